"""Columns, copies and weights are read without cliffs."""

import numpy as np
import pandas as pd
import pytest

from sktcherry import TCherryClassifier, TCherryJunctionTree, TCherryMixture
from sktcherry._preparation.columns import Tally

from families import words


@pytest.mark.parametrize("n_labels", [64, 65, 150])
def test_a_label_that_is_seen_once_keeps_its_effect(rng, n_labels):
    classes = rng.integers(2, size=n_labels)
    labels = np.append(np.arange(n_labels), rng.integers(n_labels // 2, size=2 * n_labels))
    model = TCherryClassifier().fit(pd.DataFrame({"label": words(labels)}), classes[labels])
    assert model.score(pd.DataFrame({"label": words(np.arange(n_labels))}), classes) > 0.95


@pytest.mark.parametrize("n_rows", [250, 300, 400, 600])
def test_numeric_codes_score_like_the_same_codes_as_text(rng, n_rows):
    codes, kinds = rng.choice(90_000, 150, replace=False), rng.integers(6, size=150)
    items = rng.integers(150, size=n_rows)
    X = pd.DataFrame({"code": codes[items], "kind": words(kinds[items])})
    as_text = X.assign(code=words(items))
    scores = [TCherryJunctionTree().fit(own).score(own) for own in (X, as_text)]
    assert scores[0] == pytest.approx(scores[1], abs=0.15)


def test_a_higher_order_leaves_pairs_their_levels(rng):
    minutes = rng.normal(150, 40, size=(4000, 3)).round(1)
    X = np.hstack([minutes, (minutes * [0.2, 0.1, 0.05]).round(2)])
    two, three = (TCherryJunctionTree(k).fit(X[:3200]).score(X[3200:]) for k in (2, 3))
    assert three > two - 0.05


def test_a_heaped_number_stays_ordered(rng):
    terms = rng.choice([6, 12, 18, 24, 36, 48], 2000, p=[0.03, 0.4, 0.02, 0.3, 0.23, 0.02])
    X = pd.DataFrame({"term": terms, "is_long": terms + rng.normal(0, 6, 2000) > 24})
    new = pd.DataFrame({"term": [7, 47, 7, 47], "is_long": [False, True, True, False]})
    likely, unlikely = TCherryJunctionTree().fit(X).score_samples(new).reshape(2, 2)
    assert (likely > unlikely + 1).all()


def test_the_repeats_of_a_narrow_table_are_evidence(rng):
    rule, pairs = rng.integers(3, size=(9, 9)), rng.integers(9, size=(1300, 2))
    X, y = pd.DataFrame(pairs).apply(words), rule[pairs[:, 0], pairs[:, 1]]
    model = TCherryClassifier().fit(X[:300], y[:300])
    assert model.score(X[300:], y[300:]) > 0.9
    assert "copies" not in model.summary()


def test_a_common_row_of_zeros_is_no_copy(rng):
    flags = rng.normal(size=(900, 1)) + 0.6 * rng.normal(size=(900, 50)) > 0.6
    assert (~flags.any(axis=1)).sum() > 100
    assert "copies" not in TCherryClassifier().fit(flags[:, 1:], flags[:, 0]).summary()


@pytest.mark.parametrize("total", [1, 30, 1000, 2_000_000])
def test_fractional_weights_are_relative(rng, total):
    y = rng.integers(3, size=900)
    X = np.where(rng.random(900) < 0.9, y, rng.integers(3, size=900))[:, None]
    model = TCherryClassifier().fit(X, y, sample_weight=np.full(900, total / 900))
    np.testing.assert_allclose(
        model.predict_proba(X), TCherryClassifier().fit(X, y).predict_proba(X)
    )


def test_relative_weights_count_as_their_effective_number_unless_they_are_counted(rng):
    X, weights = rng.integers(2, size=(1000, 2)), np.resize([2500.5, 7501.5], 1000)
    assert " 800 rows" in TCherryJunctionTree().fit(X, sample_weight=weights).summary()
    counted = TCherryJunctionTree(handle_duplicates="count").fit(X, sample_weight=weights)
    assert " 5,001,000 rows" in counted.summary()


def test_counts_that_went_through_percentages_are_still_counts():
    counts = np.array([7, 29, 57, 7]) / 100 * 100
    assert (counts % 1).any()
    model = TCherryJunctionTree().fit([[0, 0], [0, 1], [1, 0], [1, 1]], sample_weight=counts)
    assert " 100 rows" in model.summary()


def test_absurd_sizes_are_refused(rng):
    X = rng.normal(size=(50, 2))
    with pytest.raises(ValueError, match="limit is 4,096"):
        TCherryJunctionTree(bin_edges={0: np.linspace(-4, 4, 20_000)}).fit(X)
    with pytest.raises(ValueError, match="limit is 10,000"):
        TCherryMixture(10**8).fit(X)


def test_an_unseen_label_is_rarer_than_the_lightest_seen_one():
    X, weights = [["a"], ["b"], ["c"]], [60, 40, 0.001]
    lightest, unseen = (
        TCherryJunctionTree(alpha=0).fit(X, None, weights).score_samples([["c"], ["d"]])
    )
    assert lightest - 0.01 < unseen < lightest


def test_finer_levels_are_charged_for_the_cells_that_they_add(rng, monkeypatch):
    codes = rng.choice(10**6, 300, replace=False)[rng.integers(300, size=2500)]
    X = pd.DataFrame({"code": codes, **{j: words(rng.integers(40, size=2500)) for j in "abc"}})
    charged = []

    def gaining_nothing(sample, columns, fine_codes, penalties, for_last):
        charged.append((sample.cards[0], *penalties))
        return np.zeros(len(columns))

    monkeypatch.setattr("sktcherry._preparation.plan.finer_gains", gaining_nothing)
    TCherryJunctionTree(4).fit(X)
    ((n_bins, penalty),) = charged
    added = (X.code.nunique() - n_bins) * 40
    assert penalty == pytest.approx((1 + added / 40_000) / np.sqrt(2500), rel=1e-9)


@pytest.mark.parametrize(
    ("values", "n_levels"), [(np.delete(range(12), 4), 12), ([0, 1, 2, 11], 4)]
)
def test_the_holes_of_a_grid_get_levels_only_if_they_are_few(values, n_levels):
    seen = np.full(len(values), 5.0)
    tally = Tally(np.array(values), seen[:, None], seen, has_missing=False)
    assert len(tally.on_whole_grid(most=100).values) == n_levels


@pytest.mark.parametrize("how", ["weights", "copies"])
def test_balancing_a_narrow_table_makes_no_noise_certain(rng, how):
    X = rng.integers(60, size=(1000, 3))
    y = rng.random(1000) < 0.002 * X[:, 0]
    times = np.where(y, 15, 1)
    rows = np.arange(1000).repeat(times if how == "copies" else 1)
    model = TCherryClassifier().fit(X[rows], y[rows], times / 1.9 if how == "weights" else None)
    assert model.informative_features_.tolist() == [0]
