"""Multiple imputation is unbiased, and its completions differ as much as the model is unsure."""

import numpy as np
import pandas as pd
import pytest

from sktcherry import TCherryImputer, TCherryJunctionTree, TCherryMixture


def completions(X, n):
    imputer = TCherryImputer(sample_posterior=True).fit(X)
    return [imputer.set_params(random_state=seed).transform(X) for seed in range(n)]


def test_draws_keep_a_slope_beside_a_label(rng):
    z, label = rng.normal(size=900), rng.integers(2, size=900)
    x = 0.5 * z + rng.normal(size=900)
    X = np.column_stack([x, z, label, x + z + 2 * label + 0.7 * rng.normal(size=900)])

    def slopes(rows):
        return np.linalg.lstsq(np.column_stack([rows[:, :3], np.ones(900)]), rows[:, 3])[0][:3]

    whole = slopes(X)
    X[rng.random(900) < 0.5, 0] = np.nan
    np.testing.assert_allclose(np.mean([*map(slopes, completions(X, 20))], axis=0), whole, atol=0.1)


@pytest.mark.parametrize("is_label", [True, False])
def test_completions_vary_as_a_mean_of_the_known_rows_does(rng, is_label):
    """With 80 of 400 known, a completion's mean has the variance σ² (1/80 - 1/400)."""
    X = rng.normal(size=(400, 2))
    X = 1.0 * (X > 0) if is_label else X
    X[80:, 0] = np.nan
    means = [rows[:, 0].mean() for rows in completions(X, 150)]
    assert np.var(means) == pytest.approx(X[:80, 0].var() * (1 / 80 - 1 / 400), rel=0.45)


def test_the_batches_of_one_completion_share_their_model(rng):
    X = rng.integers(2, size=(20, 2)) * 1.0
    imputer, batches = TCherryImputer(sample_posterior=True).fit(X), (3000, 3001)
    shares = [
        [
            imputer.set_params(random_state=seed).transform(np.full((n, 2), np.nan)).mean()
            for n in batches
        ]
        for seed in range(10)
    ]
    assert np.corrcoef(np.transpose(shares))[0, 1] > 0.9


@pytest.mark.filterwarnings("ignore:In column 'age', 9999")
@pytest.mark.parametrize("estimator", [TCherryJunctionTree, TCherryMixture])
def test_a_placeholder_decides_no_fill(rng, estimator):
    age = rng.integers(18, 80, 800)
    X = pd.DataFrame({"age": np.where(rng.random(800) < 0.05, 9999, age)})
    X["income"] = (age * 500 + rng.normal(0, 3000, 800)).round()
    assert np.median(abs(estimator().fit(X).impute(X.assign(age=np.nan)).age - age)) < 7
