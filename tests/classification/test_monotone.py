import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from sktcherry import TCherryClassifier
from sktcherry._logit.monotone import _floors

import families
import planted


def steps_along(model, rows, column, values):
    return np.diff([model.decision_function(rows.assign(**{column: v})) for v in values], axis=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strategy": "augmented"},
        {"n_bins": 8},
        {"handle_missing": "category"},
    ],
    ids=str,
)
def test_no_row_steps_the_wrong_way_although_the_truth_does(rng, options):
    X = pd.DataFrame(rng.normal(size=(1500, 3)), columns=list("abc"))
    y = planted.drawn(rng, np.sin(2 * X.a) + X.a * (X.b + 0.5) - X.b + X.b * X.c)
    X = X.mask(rng.random(X.shape) < 0.03)
    model = TCherryClassifier(monotonic_cst={"a": 1, "b": -1}, **options).fit(X, y)
    rows, grid = X.dropna()[:200], np.linspace(-4, 4, 60)
    assert any(len(term) > 1 for term in model.effects().terms)
    assert steps_along(model, rows, "a", grid).min() >= 0
    assert steps_along(model, rows, "b", grid).max() <= 0
    assert steps_along(model, rows, "a", grid[[0, -1]]).mean() > 1


def test_it_holds_on_coarse_levels_too(rng, monkeypatch):
    monkeypatch.setattr("sktcherry._classification.levels._FINER_CELLS", 0)
    X = pd.DataFrame(rng.normal(size=(2000, 2)), columns=list("ab"))
    model = TCherryClassifier(monotonic_cst=[1, 0]).fit(X, planted.drawn(rng, X.a * (1 + X.b)))
    assert steps_along(model, X[:200], "a", np.linspace(-3, 3, 80)).min() >= 0


def test_a_direction_leaves_a_column_of_many_labels_its_effect(rng):
    X = pd.DataFrame(rng.normal(size=(6000, 2)), columns=list("ab"))
    shops, effects = rng.integers(320, size=6000), rng.normal(scale=2, size=320)
    y = planted.drawn(rng, X.a * (1 + X.b) + effects[shops])
    model = TCherryClassifier(monotonic_cst={"a": 1}).fit(X.assign(shop=shops.astype(str)), y)
    each_shop = pd.DataFrame({"a": 0.0, "b": 0.0, "shop": np.arange(320).astype(str)})
    assert ("a", "b") in model.effects().terms
    assert np.corrcoef(model.decision_function(each_shop), effects)[0, 1] > 0.85


@pytest.mark.parametrize(
    "values",
    [
        [False, True],
        [0, 5],
        pd.to_datetime(["2020-01-01", "2020-03-01", "2021-01-01"]),
        pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True),
    ],
    ids=["bools", "two numbers", "dates", "categories"],
)
def test_any_ordered_column_takes_a_direction(rng, values):
    levels = rng.integers(len(values), size=400)
    X, y = pd.DataFrame({"x": pd.Series(values).take(levels)}), planted.drawn(rng, 2.0 * levels - 1)
    grid = pd.DataFrame({"x": values})
    rising, falling = (
        TCherryClassifier(monotonic_cst=[s], required_links=[("x", "target")]) for s in (1, -1)
    )
    assert np.diff(rising.fit(X, y).decision_function(grid)).min() > 1
    assert -0.05 < np.diff(falling.fit(X, y).decision_function(grid)).max() <= 0


def test_other_columns_take_over_what_a_constrained_one_may_not_say(rng):
    cause, noise = rng.normal(size=(2, 3000))
    X, y = np.column_stack([cause, cause + noise / 2]), planted.drawn(rng, -2 * cause)
    constrained, alone = TCherryClassifier(monotonic_cst=[1, 0]), TCherryClassifier()
    found, wanted = (
        constrained.fit(X, y).predict_proba(X),
        alone.fit(X[:, 1:], y).predict_proba(X[:, 1:]),
    )
    assert np.abs(found - wanted).mean() < 0.01


def test_a_true_direction_costs_nothing():
    X = np.random.default_rng(1).normal(size=(families.N_TEST + 2000, 3))
    chances = expit(X[:, 0] * (1 + np.tanh(X[:, 1])) - (X[:, 2] > 0.5))
    free, constrained = (
        families.divergence(
            np.random.default_rng(0), X, chances, TCherryClassifier(monotonic_cst=c)
        )
        for c in (None, [1, 0, -1])
    )
    assert constrained < free + 0.001


def test_the_floors_are_those_of_the_nearest_allowed_steps(rng):
    steps = [rng.normal(size=(1, m)) - 0.5 for m in (1, 4, 7)]

    def distance(floors):
        return sum(np.mean(np.maximum(f - own, 0) ** 2) for f, own in zip(floors, steps))

    nearest = minimize(distance, np.zeros(3), constraints={"type": "eq", "fun": np.sum}, tol=1e-12)
    np.testing.assert_allclose(np.ravel(_floors(steps)), nearest.x, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "n_classes", "message"),
    [
        ({"monotonic_cst": {"town": 1}}, 2, "'town', which is read as labels without an order"),
        ({"monotonic_cst": {"nowhere": 1}}, 2, "Unknown column 'nowhere' in monotonic_cst"),
        ({"monotonic_cst": {"age": 2}}, 2, "must give -1, 0 or 1, got 2 for 'age'"),
        ({"monotonic_cst": [1]}, 2, "an entry for each of the 2 columns"),
        ({"monotonic_cst": [1, 0]}, 3, "needs two classes, but y has 3"),
        ({"monotonic_cst": [1, 0], "strategy": "joint"}, 2, "needs discriminative=True"),
    ],
)
def test_impossible_directions_are_refused(options, n_classes, message):
    X = pd.DataFrame({"age": np.arange(30), "town": list("abc") * 10})
    with pytest.raises(ValueError, match=message):
        TCherryClassifier(**options).fit(X, X.age % n_classes)
