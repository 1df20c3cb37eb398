"""The classifier as a table of terms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy.special import softmax

import sktcherry
from sktcherry import TCherryClassifier

import planted
import saved_models

FIXTURES = Path(__file__).parents[1] / "io" / "fixtures"


def table(rng, n_classes=2, n_rows=1200):
    X = pd.DataFrame(rng.normal(size=(n_rows, 2)), columns=["dose", "age"])
    X["ward"] = rng.choice(["east", "north", "west"], n_rows)
    odds = 1.5 * X.dose * (X.ward == "west") + X.dose / 2 + np.abs(X.age) - 1
    chances = softmax(np.outer(odds, np.arange(n_classes)), axis=1)
    return X, (rng.random((n_rows, 1)) > chances.cumsum(axis=1)).sum(axis=1)


def holds(level, value):
    return value in level if isinstance(level, pd.Interval) else value == level


def add_up(model, rows):
    """Look each row's cells up in the frame, as a reader would."""
    effects = model.effects()
    frame, totals = effects.to_frame(), []
    for _, row in rows.iterrows():
        cells = zip(frame.term, frame.level)
        own = frame[[all(map(holds, level, row[list(term)])) for term, level in cells]]
        totals.append(own.groupby("class").log_odds.sum().to_numpy() + effects.intercept)
    return np.squeeze(totals)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "options",
    [{}, {"discriminative": False}, {"strategy": "joint"}, {"class_weight": "balanced"}],
    ids=str,
)
def test_a_rows_cells_add_up_to_its_decision_and_each_term_is_centred(rng, n_classes, options):
    X, y = table(rng, n_classes)
    model, rows = TCherryClassifier(**options).fit(X, y), X[:5].assign(age=[-9, 9, 0, 1, 2])
    np.testing.assert_allclose(add_up(model, rows), model.decision_function(rows), atol=1e-9)
    for _, cells in model.effects().to_frame().groupby(["term", "class"]):
        assert cells.n_rows.sum() == pytest.approx(len(X))
        assert cells.log_odds @ cells.n_rows == pytest.approx(0, abs=1e-6)


def test_the_cells_count_their_rows_and_a_well_known_one_has_the_usual_error(rng):
    X = pd.DataFrame({"smokes": rng.random(20_000) < 0.5})
    y = planted.drawn(rng, X.smokes - 0.5)
    frame = TCherryClassifier().fit(X, y).effects().to_frame()
    assert frame.level.tolist() == [(False,), (True,)]
    assert frame.n_rows.tolist() == X.smokes.value_counts().sort_index().tolist()
    woolf = np.sqrt((1 / pd.crosstab(X.smokes, y)).sum().sum())  # of the log odds ratio
    np.testing.assert_allclose(frame["std"], woolf / 2, rtol=0.03)


def test_the_bands_cover_the_true_effects(rng):
    shares = np.mean([planted.band_coverage(rng, TCherryClassifier(), 1500) for _ in range(15)], 0)
    assert ((shares > 0.85) & (shares < 0.95)).all()


def test_the_plot_has_the_tables_band_and_names_an_interaction(rng):
    model = TCherryClassifier().fit(*table(rng))
    frame = model.effects().to_frame()
    ax = model.plot_effect("ward", interval=0.95)
    widths = [np.ptp(segment[:, 1]) for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(widths, 2 * 1.96 * frame[frame.term == ("ward",)]["std"], rtol=1e-4)
    assert "interacts with\ndose" in ax.get_title()
    assert len(model.plot_effect("age").collections) == 1
    assert not model.plot_effect("age", interval=None).collections
    with pytest.raises(ValueError, match="interval must be None or between 0 and 1"):
        model.plot_effect("age", interval=90)
    plt.close("all")


def test_an_explanations_plot_shows_the_rows_values(rng):
    X, y = table(rng)
    rows = pd.DataFrame({"dose": [0.0, 1.25], "age": 2.0, "ward": "west"})
    ax = TCherryClassifier().fit(X, y).explain(rows).plot(-1)
    shown = {label.get_text().split("  ")[0] for label in ax.get_yticklabels()}
    assert shown == {"baseline", "dose = 1.25", "age = 2", "ward = west", "total"}
    plt.close("all")


def test_the_summary_and_the_plot_say_the_same_of_each_cluster(rng):
    model = TCherryClassifier().fit(*table(rng))
    header, *lines = model.summary().split("Clusters")[1].splitlines()[1:]
    drawn = {text.get_text() for text in model.plot().texts}
    assert {line.split()[-1] for line in [header, *lines]} <= drawn
    plt.close("all")


def test_the_printed_effects_name_each_label(rng):
    lines = repr(TCherryClassifier().fit(*table(rng)).effects()).splitlines()
    levels = [line.split()[1] for line in lines if line.split()[:1] == ["ward"]]
    assert levels == ["east", "north", "west"]


def test_the_effects_print_and_are_saved(rng, tmp_path):
    model = TCherryClassifier(monotonic_cst={"dose": 1}).fit(*table(rng))
    assert "dose, ward" in repr(model.effects())
    model.save(tmp_path / "model.skt")
    loaded = sktcherry.load(tmp_path / "model.skt")
    pd.testing.assert_frame_equal(loaded.effects().to_frame(), model.effects().to_frame())
    assert loaded.monotonic_cst == {"dose": 1}


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.filterwarnings("ignore")
def test_a_model_of_an_earlier_release_has_effects_without_deviations(version):
    model = sktcherry.load(FIXTURES / f"v{version}" / "TCherryClassifier.skt")
    rows = pd.DataFrame(saved_models.training_rows()[0][1:4], dtype=object)
    rows[3] = pd.to_datetime(rows[3])
    assert model.effects().to_frame()["std"].isna().all()
    assert np.isnan(model.inclusion_probabilities_).all()
    np.testing.assert_allclose(add_up(model, rows), model.decision_function(rows), atol=1e-9)
