"""Classes whose true probabilities are known, and which fixed budgets would fail to learn."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression

from sktcherry import TCherryClassifier
from sktcherry.datasets import make_tcherry

import families


def regret(rng, X, chances, model=None):
    return families.divergence(rng, X, chances, TCherryClassifier() if model is None else model)


def test_a_parity_of_three_is_found_on_many_rows(rng):
    assert regret(rng, *families.parity(rng, 20_000)) < 0.005


def test_the_corner_of_two_thresholds_is_sharp(rng):
    assert regret(rng, *families.corner(rng, 23_000)) < 0.025


def test_numbers_that_are_codes_get_a_level_each_in_a_pair(rng):
    assert regret(rng, *families.pair_of_codes(rng, 15_000)) < 0.015


@pytest.mark.parametrize("n_codes", [220, 600])
def test_numbers_that_are_codes_get_an_effect_each(rng, n_codes):
    X = rng.integers(n_codes, size=(23_000, 1))
    assert regret(rng, X, rng.beta(1, 1, n_codes)[X[:, 0]]) < 0.03


def test_a_smooth_effect_of_repeated_numbers_keeps_its_bins(rng):
    X = rng.integers(600, size=(10_000, 1))
    model = TCherryClassifier().fit(X, rng.random(10_000) < X[:, 0] / 600)
    assert model.bin_edges_[0] is not None


def test_a_rare_disagreement_of_two_columns_is_a_signal(rng):
    assert regret(rng, *families.disagreement(rng, 20_000)) < 0.004


def test_a_missing_value_gets_a_level_only_if_it_matters_with_another_column(rng):
    X = rng.normal(size=(9000, 3))
    X[:, :2][rng.random((9000, 2)) < 0.4] = np.nan
    model = TCherryClassifier()
    assert regret(rng, X, expit(np.where(np.isnan(X[:, 0]), 2, -2) * X[:, 2]), model) < 0.02
    assert [c.missing_is_level for c in model._fitted.encoder.columns] == [True, False, False]


def test_many_small_linear_effects_come_near_logistic_regression():
    X, chances = families.small_effects(np.random.default_rng(0), families.N_TEST + 500)
    own, peer = (
        regret(np.random.default_rng(1), X, chances, m) for m in (None, LogisticRegression())
    )
    assert own < peer + 0.025


def test_many_complete_rows_are_not_toned_down(rng):
    assert regret(rng, *families.difference(rng, 23_000)) < 0.015


def test_a_rare_class_far_from_the_rest_is_recalled(rng):
    y = np.arange(8000) < 8
    X = rng.normal(size=(8000, 3)) - np.outer(y, [0, 9, 0])
    assert TCherryClassifier().fit(X, y).predict(rng.normal(size=(200, 3)) - [0, 9, 0]).mean() > 0.9


def test_the_algorithm_chooses_the_clusters_around_the_target():
    rows = make_tcherry(400, n_features=10, k=3, random_state=7).data
    X, y = rows[:, 1:], rows[:, 0]
    models = [TCherryClassifier(3, algorithm=a).fit(X, y) for a in ("szantai-kovacs", "malvestuto")]
    one, other = ({c for c in model.clusters_ if X.shape[1] in c} for model in models)
    assert one != other


def test_a_refitted_cluster_shows_the_gain_of_its_counts():
    X, y = load_iris(return_X_y=True)
    model = TCherryClassifier().fit(pd.DataFrame(X), y)
    assert min(model._fitted.cluster_gains[:2]) > 0.2
