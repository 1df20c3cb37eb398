import pickle

import numpy as np
import pandas as pd
import pytest

from sktcherry import TCherryJunctionTree
from sktcherry.datasets import load_lizards

import oracles

LIZARDS = load_lizards()


def streamed(X, size, **parameters):
    model = TCherryJunctionTree(**parameters)
    for start in range(0, len(X), size):
        model.partial_fit(X[start : start + size])
    return model


def test_partial_fit_adds_up_to_one_fit(rng):
    X = rng.permutation(LIZARDS.data)
    model = TCherryJunctionTree(categories=[range(n) for n in LIZARDS.table.shape])
    first = model.partial_fit(X[:50]).clusters_
    model.partial_fit(X[50:300]).partial_fit(X[300:], sample_weight=np.full(264, 2))
    whole = TCherryJunctionTree(structure=first).fit(np.vstack([X, X[300:]]))
    assert model.clusters_ == first
    assert model.weight_ == pytest.approx(whole.weight_)
    np.testing.assert_allclose(model.score_samples(X), whole.score_samples(X))


@pytest.mark.parametrize("handle_missing", ["marginalize", "category"])
def test_new_labels_get_levels(handle_missing):
    X = [["b", None, 1], ["b", None, 2]] * 5 + [["a", "u", 0], ["z", "v", None], ["b", "u", 1]] * 30
    parameters = {"structure": [(0, 1), (1, 2)], "handle_missing": handle_missing}
    stream, whole = streamed(X, 10, **parameters), TCherryJunctionTree(**parameters).fit(X)
    np.testing.assert_equal(stream.categories_, whole.categories_)
    np.testing.assert_allclose(stream.predict_proba(X), whole.predict_proba(X), atol=0.01)


def test_a_pooled_label_can_earn_a_level():
    X = [[label] for label in "aaabbbcd" + "c" * 8 + "abdefccc"]
    model = streamed(X, 8, max_categories=3, alpha=0)
    assert model.categories_[0].tolist() == ["a", "c", "<other>"]
    # The first "c" was pooled, and stays there.
    np.testing.assert_allclose(model.query(0).values * 24, [4, 11, 9])


@pytest.mark.parametrize(("size", "backlog"), [(20, 1 << 17), (1000, 1 << 17), (500, 0)])
def test_a_stream_with_heavy_gaps_agrees_with_one_fit(rng, size, backlog, monkeypatch):
    monkeypatch.setattr("sktcherry._learning.stream.MAX_BACKLOG", backlog)
    a = rng.integers(2, size=2000)
    X = np.column_stack([a, a ^ (rng.random(2000) < 0.05)]).astype(float)
    X[rng.random(2000) < 0.8, 1] = np.nan
    models = (streamed(X, size, structure=[(0, 1)]), TCherryJunctionTree(structure=[(0, 1)]).fit(X))
    np.testing.assert_allclose(*map(oracles.joint_of_model, models), atol=0.015)


def test_a_saved_stream_keeps_its_backlog(rng):
    X = oracles.with_gaps(rng, LIZARDS.data[rng.permutation(564)], 0.3)
    model = TCherryJunctionTree().partial_fit(X[:30])
    copy = pickle.loads(pickle.dumps(model))
    assert copy.partial_fit(X[30:]).score(X) == model.partial_fit(X[30:]).score(X)


def test_the_charge_for_an_unseen_label_counts_all_batches():
    model = streamed([["a"], ["b"]] * 50, 10)
    assert model.predict_proba([["new"]]) == pytest.approx(1 / 103)
    assert "100 rows" in model.summary()


@pytest.mark.filterwarnings("error")
def test_quantities_go_on_learning_inside_their_bins(rng):
    X = pd.DataFrame({"x": rng.gamma(2, 10, 6000).round(1)})
    stream, whole = streamed(X[:4000], 200), TCherryJunctionTree().fit(X[:4000])
    assert stream.score(X[4000:]) == pytest.approx(whole.score(X[4000:]), abs=0.05)
    assert stream.predict_proba(
        pd.DataFrame({"x": np.arange(-2000, 20_000) / 10})
    ).sum() == pytest.approx(1, abs=1e-4)


def test_a_few_numbers_become_bins_when_more_arrive(rng):
    X = rng.normal(size=(500, 1))
    model = TCherryJunctionTree().partial_fit(X[:3]).partial_fit(X[3:])
    np.testing.assert_allclose(model.bin_edges_[0], TCherryJunctionTree().fit(X).bin_edges_[0])


@pytest.mark.parametrize("n_bins", ["auto", 5])
def test_rows_that_outgrow_the_bins_draw_a_warning(rng, n_bins):
    model = TCherryJunctionTree(n_bins=n_bins).partial_fit(rng.random((200, 1)))
    with pytest.warns(UserWarning, match="column 0, 100% of the rows lie outside the bins"):
        model.partial_fit(5 + rng.random((200, 1)))


def test_a_later_batch_changes_the_distribution_within_a_bin(rng):
    model = TCherryJunctionTree(bin_edges={0: [0, 500, 1000]})
    model.partial_fit(rng.integers(1000, size=(400, 1))).partial_fit(np.full((600, 1), 123))
    assert model.predict_proba([[123]]) == pytest.approx(0.6, abs=0.01)


def test_a_batch_with_missing_values_gives_bins_no_level_for_them():
    values = np.random.default_rng(0).normal(size=(600, 1))
    model = TCherryJunctionTree(1, n_bins=4).partial_fit(values)
    model.partial_fit(np.vstack([values, np.full((600, 1), np.nan)]))
    assert model.score_samples([[np.nan]]) == pytest.approx(0)


def test_a_column_that_starts_empty_keeps_the_rows_of_the_other_columns():
    first = np.column_stack([np.zeros(30), np.full(30, np.nan)])
    second = np.column_stack([np.ones(10), np.arange(10) % 2])
    model = TCherryJunctionTree(2, alpha=1e-9, criterion="likelihood")
    model.partial_fit(first).partial_fit(second)
    assert model.predict_proba([[0, np.nan]]) == pytest.approx(0.75)


@pytest.mark.parametrize("unit", [1, 1 / 50])
def test_later_weights_keep_the_unit_of_the_first_batch(unit):
    stream = TCherryJunctionTree(alpha=0).partial_fit([["a"]] * 50, sample_weight=[unit] * 50)
    stream = pickle.loads(pickle.dumps(stream))
    stream.partial_fit([["b"]] * 50, sample_weight=[unit / 49] * 50)
    assert stream.probability({0: "b"}) == pytest.approx(0.02)


def test_a_batch_without_weights_leaves_the_unit_of_later_weights():
    model, light = TCherryJunctionTree(alpha=0), np.full(100, 0.01)
    model.partial_fit([["a"]] * 100, sample_weight=light).partial_fit([["b"]] * 100)
    model.partial_fit([["c"]] * 100, sample_weight=light)
    np.testing.assert_allclose(model.score_samples([["a"], ["b"], ["c"]]), -np.log(3))
