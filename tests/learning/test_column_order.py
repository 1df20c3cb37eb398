import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from sktcherry import TCherryClassifier, TCherryJunctionTree, TCherryMixture

import oracles

ESTIMATORS = [
    *(
        TCherryJunctionTree(algorithm=algorithm, criterion=criterion, effort=1)
        for algorithm in ("szantai-kovacs", "malvestuto", "refined", "exact")
        for criterion in ("likelihood", "bic")
    ),
    TCherryJunctionTree(2, n_bins=4),
    TCherryJunctionTree(smoothing="laplace"),
    TCherryMixture(2, max_iter=3),
    TCherryMixture(2, method="bagging"),
    TCherryClassifier(),
    TCherryClassifier(strategy="joint"),
]


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_moving_columns_does_not_change_the_distribution(estimator, gaps, rng):
    X = oracles.dependent_rows(rng, 600, [2, 3, 4, 3, 2, 3, 4, 2, 3, 2]).astype(float)
    X[:, 1:4] += rng.random((600, 3))  # bins of equal weight, whose entropies tie
    X, y = pd.DataFrame(oracles.with_gaps(rng, X[:, 1:], gaps)).add_prefix("c"), X[:, 0]
    moved = X.iloc[:, rng.permutation(9)]
    scores = [clone(estimator).fit(rows, y).score_samples(rows) for rows in (X, moved)]
    np.testing.assert_allclose(*scores, atol=1e-6)
