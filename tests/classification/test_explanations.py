"""A classifier whose columns have coarse and fine levels: gaps, explanations and pictures."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

from sktcherry import TCherryClassifier
from sktcherry._model.effects import _table_values

import oracles


@pytest.fixture(scope="module", params=[(2, True), (3, True), (2, False)], ids=str)
def case(request):
    n_classes, discriminative = request.param
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        rng.integers([14, 12, 2, 3], size=(1500, 4)), columns=["a", "b", "$c^$", "noise"]
    )
    X["echo"] = (X.a + rng.integers(4, size=1500)) // 2
    score = (X.a - 6.5) * (X.b - 5.5) / 8 + X.a / 3 + 2 * X["$c^$"] + rng.logistic(size=1500)
    y = pd.qcut(score, n_classes, labels=False)
    model = TCherryClassifier(discriminative=discriminative).fit(X, y)
    assert set(model._fitted.target.refinements) >= {0, 1}
    gapped = X[:40].mask(rng.random((40, 5)) < 0.3).set_axis(range(100, 140))
    return model, X, gapped


def joint_of(model, X):
    cards = [len(labels) for labels in model.categories_]
    cells = pd.DataFrame(oracles.all_rows(cards), columns=X.columns)
    return (np.exp(model.score_samples(cells))[:, None] * model.predict_proba(cells)).reshape(
        *cards, -1
    )


def test_gaps_are_summed_out_exactly(case):
    model, X, gapped = case
    joint = joint_of(model, X)
    parts = np.array(
        [oracles.marginal(oracles.restricted(joint, [*row, np.nan]), [5]) for row in gapped.values]
    )
    assert joint.sum() == pytest.approx(1)
    np.testing.assert_allclose(
        model.predict_proba(gapped), parts / parts.sum(1, keepdims=True), atol=1e-9
    )
    np.testing.assert_allclose(np.exp(model.score_samples(gapped)), parts.sum(1), rtol=1e-9)


def test_a_cluster_contributes_what_revealing_its_columns_changes(case):
    model, _, gapped = case
    explanation, shown = model.explain(gapped), gapped * np.nan
    for part, cluster in enumerate(explanation.clusters):
        before = model.decision_function(shown)
        shown[list(cluster or gapped)] = gapped[list(cluster or gapped)]
        np.testing.assert_allclose(
            explanation.contributions[:, part], model.decision_function(shown) - before, atol=1e-9
        )


def test_columns_add_up_to_the_decision_and_a_gap_adds_nothing(case):
    model, _, gapped = case
    explanation = model.explain(gapped)
    frame, decision = explanation.by_column(), model.decision_function(gapped)
    assert list(frame) == list(gapped)
    assert frame.index.equals(explanation.to_frame().index)
    assert frame.index.get_level_values(0).unique().equals(gapped.index)
    np.testing.assert_allclose(
        frame.sum(axis=1), (decision - explanation.baseline).ravel(), atol=1e-9
    )
    np.testing.assert_allclose(
        frame.values[gapped.isna().values.repeat(len(frame) // 40, axis=0)], 0, atol=1e-9
    )


def test_a_shared_term_is_split_evenly(rng):
    X = oracles.all_rows([2, 2, 2, 2]).repeat(100, axis=0)
    y = rng.random(1600) < 1 / (1 + np.exp(-2 * (2 * (X[:, 0] ^ X[:, 1]) - 1) - (2 * X[:, 2] - 1)))
    frame = TCherryClassifier().fit(X, y).explain([[0, 1, 1, 0], [1, 1, 0, 1]]).by_column()
    np.testing.assert_allclose(frame, [[1, 1, 1, 0], [-1, -1, -1, 0]], atol=0.2)


def test_an_effect_is_the_mean_decision_over_the_other_columns(case):
    model, X, _ = case
    cells = pd.DataFrame(oracles.all_rows([14, 12, 2, 3, 9]), columns=X.columns)
    weights = np.prod(
        [X[c].value_counts()[cells[c]].values for c in X.columns[1:]], axis=0, dtype=float
    )
    decisions = model.decision_function(cells).reshape(14, len(cells) // 14, -1)
    means = np.average(decisions, axis=1, weights=weights[: len(cells) // 14])
    ax = model.plot_effect("a")
    drawn = np.column_stack([line.get_ydata() for line in ax.lines[: means.shape[1]]])
    np.testing.assert_allclose(drawn, means, atol=0.1)
    ax = model.plot_effect(["a", "$c^$"])
    ax.figure.canvas.draw()
    assert (ax.images[0].get_array().shape, ax.get_ylabel()) == ((2, 14), "$c^$")
    plt.close("all")


def test_the_tree_shows_what_each_cluster_says_about_the_target(rng):
    X = rng.integers(2, size=(3000, 3))[:, [0, 1, 1, 2]]
    y = rng.random(3000) < 0.1 + 0.7 * X[:, 0] + 0.1 * X[:, 1]
    model = TCherryClassifier().fit(X, y)
    bars = [bar.get_width() for bar in model.plot().patches if isinstance(bar, plt.Rectangle)]
    assert max(bars) / sum(bars) == pytest.approx(model.feature_importances_[0])
    plt.close("all")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("most", [0, 1 << 20])
def test_exports_are_exact(case, most, monkeypatch, tmp_path):
    gum = pytest.importorskip("pyagrum")
    monkeypatch.setattr("sktcherry._io.exports._MOST_SPELT_OUT", most)
    model, _, gapped = case
    names = dict(zip(gapped, model.export(tmp_path / "model.bif")))
    network = gum.loadBN(str(tmp_path / "model.bif"))
    for (_, row), expected in zip(gapped[:8].iterrows(), model.predict_proba(gapped)):
        evidence = {names[column]: f"int__{value:.0f}" for column, value in row.dropna().items()}
        np.testing.assert_allclose(
            gum.getPosterior(network, target="target", evs=evidence).toarray(), expected, atol=1e-5
        )


def test_a_shared_table_is_split_as_the_mean_over_all_orders(rng):
    table = rng.normal(size=(3, 3, 3, 2))  # the last level of each column stands for its mean
    row, expected = np.array([0, 1, 0]), np.zeros((3, 2))
    for order in permutations(range(3)):
        shown = np.full(3, -1)
        for column in order:
            before = table[tuple(shown)]
            shown[column] = row[column]
            expected[column] += (table[tuple(shown)] - before) / 6
    np.testing.assert_allclose(_table_values(table, row[None])[0], expected)
