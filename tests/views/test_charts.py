"""Charts and printed results that can be read."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from sktcherry import TCherryClassifier, TCherryJunctionTree

plt = pytest.importorskip("matplotlib.pyplot")

RNG = np.random.default_rng(0)
GATES = RNG.integers(70, size=5000)
X = pd.DataFrame({"gate": [f"g{i}" for i in GATES], "$wait<": RNG.lognormal(2, 1.3, 5000).round()})
Y = pd.Series(RNG.logistic(size=5000) + GATES % 5 + np.log1p(X["$wait<"]) > 4, name="late")
TREE, CLASSIFIER = TCherryJunctionTree().fit(X), TCherryClassifier().fit(X, Y)


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.mark.parametrize("draw", [TREE.query("gate").plot, lambda: CLASSIFIER.plot_effect("gate")])
def test_the_commonest_of_many_labels_are_named_and_none_overlaps(draw):
    ax = draw()
    ax.figure.canvas.draw()
    labels = ax.get_yticklabels()
    counts, shown = X.gate.value_counts(), [label.get_text() for label in labels]
    assert len(set(shown)) == 30 and counts[shown].min() >= counts.drop(shown).max()
    assert ax.get_ylabel() == "gate (the 30 commonest of 70)"
    assert not any(a.overlaps(b) for a, b in pairwise(t.get_window_extent() for t in labels))


def test_sorted_bars_keep_their_own_names():
    result = TREE.query("gate")
    ax, expected = result.plot(), dict(zip(result.categories[0], result.values))
    widths = [bar.get_width() for bar in ax.patches]
    assert widths == sorted(widths) == [expected[t.get_text()] for t in ax.get_yticklabels()]


@pytest.mark.parametrize("days", [2, 200, 700, 5000])
def test_dates_along_an_effect_do_not_overlap(days):
    elapsed = np.random.default_rng(0).random(500)
    dates = pd.DataFrame({"at": pd.Timestamp("2020-01-01") + pd.to_timedelta(days * elapsed, "D")})
    ax = TCherryClassifier().fit(dates, elapsed > 0.5).plot_effect("at")
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) >= 3 and not any(a.overlaps(b) for a, b in pairwise(boxes))


def test_a_skewed_number_is_spread_over_its_axis_and_the_rows_are_shown():
    ax = CLASSIFIER.plot_effect("$wait<")
    to_axes = (ax.transData + ax.transAxes.inverted()).transform
    low, high = (to_axes((x, 0))[0] for x in X["$wait<"].quantile([0.1, 0.9]))
    assert high - low > 0.25
    assert ax.get_ylabel() == "log-odds of late = True"
    assert len(ax.child_axes[0].collections) == 1


def test_the_bars_of_an_explanation_end_at_the_decision():
    *steps, total = CLASSIFIER.explain(X[:3]).plot(row=2).patches
    decision = CLASSIFIER.decision_function(X[2:3])[0]
    assert steps[-1].get_x() + steps[-1].get_width() == pytest.approx(decision)
    assert total.get_width() == pytest.approx(decision)


def test_the_key_of_a_network_gives_the_strongest_link():
    key = CLASSIFIER.plot("network").get_legend().get_texts()
    assert key[0].get_text() == f"{CLASSIFIER.links()[0][2]:.2g} bits"


def test_results_print_as_labelled_tables():
    result = TREE.query(["gate", "$wait<"], {"gate": ["g1", "g2"]})
    lines = repr(result).splitlines()
    assert lines[1].split() == ["gate", "$wait<", "probability"]
    assert lines[2].endswith(f"{result.values.max():.3g}")
    assert lines[-1] == f"  ... and {result.values.size - 20} more"
    assert "<span>$</span>wait&lt;" in result._repr_html_()
    totals = repr(CLASSIFIER.explain(X[:2])).splitlines()[-1].split()
    assert totals == ["total", *(f"{d:+.2f}" for d in CLASSIFIER.decision_function(X[:2]))]


def test_the_legend_names_the_interval():
    legend = CLASSIFIER.plot_effect("$wait<", interval=0.8).get_legend()
    assert "80% interval" in [text.get_text() for text in legend.get_texts()]
