"""Sets, ranges and likelihoods, against the joint enumerated over the whole grid."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy.stats import chisquare

from sktcherry import TCherryJunctionTree, TCherryMixture

SIZES = pd.CategoricalDtype(["small", "medium", "large"], ordered=True)
PLANS = ["<other>", "b", "c", "d"]  # "a" and "e" are pooled

# Each with the likelihood that it gives a row.
EVIDENCE = [
    ({"plan": ["c", "<other>"]}, lambda g: g.plan.isin(["c", "<other>"])),
    (
        {"plan": {"d": 0.2, "b": 0.9}, "size": {"small"}},
        lambda g: g.plan.map({"d": 0.2, "b": 0.9}).fillna(0) * (g["size"] == "small"),
    ),
    (
        {"age": slice(40.5, 61), "size": slice("medium", None)},
        lambda g: g.age.between(41, 61) & (g["size"] != "small"),
    ),
    ({"age": pd.Interval(30, 33), "plan": "c"}, lambda g: g.age.between(31, 33) & (g.plan == "c")),
    ({"age": pd.Interval(30, 33, "left")}, lambda g: g.age.between(30, 32)),
    (
        {"age": [25, 26, 70], "visits": slice(None, 1.5)},
        lambda g: g.age.isin([25, 26, 70]) & (g.visits < 2),
    ),
    ({"age": {44: 0.5, 45: 0.25}}, lambda g: g.age.map({44: 0.5, 45: 0.25}).fillna(0)),
    ({"age": slice(130, 150)}, lambda g: g.age.between(130, 150)),
    ({"age": slice(-20, 3), "visits": 2}, lambda g: g.age.between(-20, 3) & (g.visits == 2)),
]


@pytest.fixture(scope="module", params=["tree", "mixture"])
def case(request):
    rng = np.random.default_rng(0)
    age = rng.normal(50, 15, 700).round().astype(int)
    plan = np.clip(age // 20 + rng.integers(-1, 2, size=700), 0, 4)
    size = pd.Categorical.from_codes(
        np.clip(plan // 2 + rng.integers(2, size=700), 0, 2), dtype=SIZES
    )
    X = pd.DataFrame(
        {
            "age": age,
            "plan": np.array([*"abcde"])[plan],
            "size": size,
            "visits": rng.binomial(2, 0.1 + plan / 6),
        }
    )
    options = {"n_bins": {"age": 6}, "max_categories": 4}
    model = (
        TCherryJunctionTree(**options) if request.param == "tree" else TCherryMixture(2, **options)
    )
    levels = [range(-20, 151), PLANS, SIZES.categories, range(3)]
    grid = pd.MultiIndex.from_product(levels, names=list(X)).to_frame(index=False)
    return model.fit(X), grid, model.predict_proba(grid)


def bounded(evidence):
    """Leave out the far tails, which the grid does not reach."""
    return {"age": slice(-20, 150), **evidence}


@pytest.mark.parametrize(("evidence", "likelihood"), EVIDENCE)
def test_answers_agree_with_the_enumerated_joint(case, evidence, likelihood):
    (model, grid, p), evidence = case, bounded(evidence)
    weights = p * likelihood(grid).to_numpy(float)
    assert model.probability(evidence) == pytest.approx(weights.sum(), rel=1e-9)
    weights /= weights.sum()
    event = {"plan": ["b", "<other>"], "age": slice(32, None)}
    expected = weights[grid.plan.isin(["b", "<other>"]) & (grid.age >= 32)].sum()
    assert model.probability(event, given=evidence) == pytest.approx(expected, abs=1e-9)
    by_size = [weights[grid["size"] == size].sum() for size in SIZES.categories]
    np.testing.assert_allclose(model.query("size", evidence).values, by_size, atol=1e-9)
    ages, by_age = model.query("age", evidence), np.bincount(grid.age + 20, weights).cumsum()
    assert ages.mean() == pytest.approx(weights @ grid.age, abs=1e-7)
    shares = [0.1, 0.5, 0.97]
    assert ages.quantile(shares).tolist() == (np.searchsorted(by_age, shares) - 20).tolist()
    best = (grid == pd.Series(model.most_probable(evidence))).all(axis=1)
    peaks = weights / np.where(grid.plan == "<other>", 2, 1)  # of one of its labels
    assert peaks[best].sum() > peaks.max() * (
        0.8 if isinstance(model, TCherryMixture) else 1 - 1e-9
    )


@pytest.mark.parametrize(("evidence", "likelihood"), EVIDENCE)
def test_conditional_samples_fit_the_distribution(case, evidence, likelihood):
    model, grid, p = case
    expected = p * likelihood(grid).to_numpy(float)
    expected *= 20_000 / expected.sum()
    drawn = model.sample(20_000, evidence=bounded(evidence), random_state=0).astype(
        {"size": object}
    )
    counts = drawn.value_counts().reindex(pd.MultiIndex.from_frame(grid), fill_value=0).to_numpy()
    assert counts[expected > 0].sum() == 20_000
    common = expected > 5
    observed, wanted = ([*x[common], x[~common].sum() + 1e-9] for x in (counts, expected))
    assert chisquare(observed, wanted).pvalue > 0.001


def test_open_ranges_cover_the_tails(case):
    model = case[0]
    halves = [
        model.probability({"age": ages}) for ages in (slice(None, 60), pd.Interval(60, np.inf))
    ]
    assert sum(halves) == pytest.approx(1, abs=1e-12)
    assert model.sample(20, evidence={"age": slice(10**7, None)}, random_state=0).age.min() >= 10**7


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ({"plan": []}, "'plan'.*empty"),
        ({"plan": {"b": 0}}, "'plan'.*empty"),
        ({"age": slice(3.2, 3.8)}, "'age'.*impossible"),
        ({"visits": slice(7, None)}, "'visits'.*impossible"),
        ({"age": slice(60, 30)}, "'age'.*reversed"),
        ({"size": slice("large", "small")}, "'size'.*reversed"),
        ({"plan": slice("a", "c")}, "'plan'.*no order"),
        ({"age": slice(1, 9, 2)}, "'age'.*no step"),
        ({"age": slice(dt.date(2020, 1, 1), None)}, "'age'.*same kind"),
        ({"plan": ["b", "z"]}, "'plan'.*'z' is unknown"),
        ({"plan": {"b": -1}}, "'plan'.*at least 0"),
    ],
)
def test_bad_evidence_names_the_column(case, evidence, message):
    model = case[0]
    for call in (model.probability, model.most_probable, lambda e: model.sample(evidence=e)):
        with pytest.raises(ValueError, match=message):
            call(evidence)


def test_a_known_label_wins_over_other_readings():
    labels = [("a", "b"), "a", "b", pd.Interval(0, 1)]
    model = TCherryJunctionTree(alpha=0).fit(pd.DataFrame({"x": pd.Series(labels, dtype=object)}))
    facts = [("a", "b"), ("b", "a"), pd.Interval(0, 1)]
    assert [model.probability({"x": fact}) for fact in facts] == pytest.approx([0.25, 0.5, 0.25])


def test_ranges_of_dates_and_of_decimals_include_their_ends():
    X = pd.DataFrame(
        {
            "day": pd.date_range("2020", periods=200, tz="Asia/Tokyo"),
            "x": np.arange(200, dtype="f4") / 10,
        }
    )
    model = TCherryJunctionTree(1, alpha=0).fit(X)
    assert model.probability({"x": slice(0.3, 0.7)}) == pytest.approx(
        model.probability({"x": [0.3, 0.4, 0.5, 0.6, 0.7]})
    )
    days = model.query("day", {"day": slice(X.day[40], X.day[42])})
    assert (days.quantile(0), days.quantile(1)) == (X.day[40], X.day[42])
    assert abs(days.mean() - X.day[41]) < dt.timedelta(hours=3)


def test_results_are_drawn_and_refuse_what_they_cannot_do(case):
    model = case[0]
    bars = model.query("size").plot()
    assert [bar.get_height() for bar in bars.patches] == model.query("size").values.tolist()
    assert model.query("age").plot().get_ylabel() == "probability per unit"
    assert model.query(["age", "size"]).plot().images[0].get_array().shape == (3, 6)
    plt.close("all")
    for call in (model.query("plan").mean, model.query(["age", "size"]).mean):
        with pytest.raises(ValueError, match="one ordered column"):
            call()
