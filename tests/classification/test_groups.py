"""Rows that come from one source are not independent evidence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from sktcherry import TCherryClassifier, TCherrySelector
from sktcherry._counting import Sample
from sktcherry._preparation import design_effects_of

import planted


@pytest.mark.parametrize("is_fixed", [True, False])
@pytest.mark.parametrize("sizes", [np.full(150, 8), np.resize([1, 1, 2, 3, 40], 150)])
def test_the_model_is_for_new_people(rng, sizes, is_fixed):
    X, y, people = planted.visits(rng, sizes, is_fixed)
    new, truth, _ = planted.visits(rng, np.ones(3000, int), is_fixed)
    models = TCherryClassifier().fit(X, y, groups=people), LogisticRegression().fit(X, y)
    own, linear = (log_loss(truth, model.predict_proba(new)) for model in models)
    assert own < linear + 0.03
    assert {0} <= set(TCherrySelector().fit(X, y, groups=people).informative_features_) <= {0, 1}


def test_the_design_effect_follows_the_correlation_within_groups(rng):
    """Each group has a rate from Beta(2, 2), so two of its rows have the correlation 1 / 5."""
    groups = np.repeat(np.arange(6000), np.resize([1, 4, 11], 6000))
    classes = rng.random(len(groups)) < rng.beta(2, 2, 6000)[groups]
    steady, free = rng.integers(2, size=(6000, 2))[groups], rng.integers(2, size=len(groups))
    codes = np.column_stack([steady, free, classes]).astype(np.int16)
    found = design_effects_of(groups, Sample(codes, np.ones(len(groups)), np.full(4, 2), "abcy"))
    np.testing.assert_allclose(found.of_rows[[0, 1, 5]], [1, 1.6, 3], rtol=0.06)
    # The free column's scores are independent, so it gets back what the weights have lost.
    regained = (found.of_rows**-2).sum() / (1 / found.of_rows).sum()
    np.testing.assert_allclose(found.of_columns, [1, 1, regained], rtol=0.06)


@pytest.mark.parametrize("n_sites", [1, 2, 3])
def test_few_groups_keep_what_varies_within_them_and_not_what_is_theirs(rng, n_sites):
    sites = rng.integers(n_sites, size=3000)
    X = np.column_stack([rng.normal(size=(3000, 3)), rng.normal(size=n_sites)[sites]])
    y = planted.drawn(rng, X[:, :3] @ [1, 0.6, 0.3] + sites - 1)
    chances = TCherryClassifier().fit(X, y, groups=sites).inclusion_probabilities_
    assert chances[:3].min() > 0.95 and chances[3] < 0.8


@pytest.mark.parametrize("estimator", [TCherryClassifier, TCherrySelector])
def test_columns_that_drift_between_recordings_are_no_findings(rng, estimator):
    recordings = np.repeat(np.arange(50), 30)
    X = rng.normal(size=(50, 8))[recordings] + 0.3 * rng.normal(size=(1500, 8))
    model = estimator(min_features=1) if estimator is TCherrySelector else estimator()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No column is informative")
        model.fit(X, recordings % 2, groups=recordings // 2)
    assert model.inclusion_probabilities_.max() < 0.9


def test_a_whole_weight_is_so_many_rows_of_its_group(rng):
    X, people = rng.integers(3, size=(200, 3)), np.arange(200) // 2
    y, times = planted.drawn(rng, X[:, 0] - 1.0), rng.integers(1, 6, 200)
    rows = np.arange(200).repeat(times)
    weighted = TCherryClassifier().fit(X, y, times, people)
    repeated = TCherryClassifier().fit(X[rows], y[rows], groups=people[rows])
    np.testing.assert_allclose(weighted.predict_proba(X), repeated.predict_proba(X), atol=1e-6)


def test_a_row_repeated_in_its_group_counts_once_in_the_intervals_and_each_time_in_the_counts(rng):
    X = rng.integers(3, size=(300, 2))
    y, rows = planted.drawn(rng, X[:, 0] - 1.0), np.repeat(np.arange(300), 5)
    once = TCherryClassifier().fit(X, y).effects().to_frame()
    repeated = TCherryClassifier().fit(X[rows], y[rows], groups=rows).effects().to_frame()
    pd.testing.assert_frame_equal(repeated, once.assign(n_rows=5 * once.n_rows), atol=1e-6)


def test_groups_of_one_row_change_nothing(rng):
    X, y, _ = planted.visits(rng, np.ones(200, int), is_fixed=False)
    weights, names = rng.integers(4, size=200) / 2, [f"p{i}" for i in range(200)]
    plain, grouped = (TCherryClassifier().fit(X, y, weights, own) for own in (None, names))
    np.testing.assert_allclose(plain.predict_proba(X), grouped.predict_proba(X))


def test_relative_weights_keep_their_meaning_within_groups(rng):
    X, y, people = planted.visits(rng, np.full(100, 5), is_fixed=True)
    weights = np.where(y, 1.5, 0.5) * (people > 0)
    model = TCherryClassifier().fit(X, y, weights, np.where(people > 0, people, np.nan))
    assert model.predict_proba([[None] * 8])[0, 1] == pytest.approx(np.average(y, weights=weights))


def test_groups_are_routed_through_a_search_and_a_pipeline(rng):
    X, y, people = planted.visits(rng, np.full(60, 6), is_fixed=True)
    steps = make_pipeline(TCherrySelector(min_features=2), TCherryClassifier())
    search = GridSearchCV(steps, {"tcherryclassifier__k": [2]}, cv=GroupKFold(2))
    with config_context(enable_metadata_routing=True):
        best = search.fit(X, y, groups=people).best_estimator_
    assert all("360 rows (with copies or groups, so counted as " in s.summary() for s in best)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([1, 2, 3], "groups has 3 labels, but X has 4 rows"),
        (["a", None, "b", "b"], "groups has a missing value, first in row 1"),
        (np.zeros((4, 2)), "groups must be a 1d array"),
        ("patient", "groups must be a 1d array"),
    ],
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises(ValueError, match=message):
        TCherryClassifier().fit([[0], [1], [0], [1]], [0, 1, 0, 1], groups=groups)


def test_groups_are_refused_on_dask():
    rows = pytest.importorskip("dask.array").zeros((4, 1))
    with pytest.raises(ValueError, match="groups cannot be used with a Dask collection"):
        TCherrySelector().fit(rows, [0, 1, 0, 1], groups=[0, 0, 1, 1])
