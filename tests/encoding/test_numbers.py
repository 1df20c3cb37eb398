import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare, lognorm

from sktcherry import TCherryClassifier, TCherryImputer, TCherryJunctionTree, TCherryMixture


def column(values):
    return pd.DataFrame({"x": values})


@pytest.fixture(scope="module")
def spending():
    """A label, an amount with many zeros and a long tail, and a count."""
    rng = np.random.default_rng(0)
    plan = rng.integers(2, size=900)
    amount = (rng.random(900) < 0.7) * rng.lognormal(2 + plan, 0.7).round(0)
    return pd.DataFrame(
        {
            "plan": np.array(["a", "b"])[plan],
            "amount": amount / 10,
            "n": rng.binomial(3, 0.3 + 0.3 * plan),
        }
    )


@pytest.mark.parametrize(
    "estimator", [TCherryJunctionTree(), TCherryMixture(2, max_iter=2)], ids=repr
)
def test_the_whole_grid_sums_to_one_and_samples_follow_it(spending, estimator):
    model = estimator.fit(spending)
    levels = [["a", "b"], np.arange(-3000, 20_000) / 10, range(4)]
    grid = pd.MultiIndex.from_product(levels, names=list(spending)).to_frame(index=False)
    p = model.predict_proba(grid)
    assert p.sum() == pytest.approx(1, abs=1e-6)
    drawn = model.sample(40_000, random_state=0).value_counts()
    counts = drawn.reindex(pd.MultiIndex.from_frame(grid), fill_value=0).to_numpy()
    common = p > 5 / 40_000
    observed = [*counts[common], 40_000 - counts[common].sum()]
    assert chisquare(observed, np.append(p[common], 1 - p[common].sum()) * 40_000).pvalue > 0.001
    gaps = pd.DataFrame({"plan": ["b", None], "amount": [None, 1.2], "n": [2, None]})
    parts = [(grid.plan == "b") & (grid.n == 2), grid.amount == 1.2]
    np.testing.assert_allclose(
        model.predict_proba(gaps), [p[part].sum() for part in parts], rtol=1e-5
    )
    mean = np.average(grid.amount[parts[0]], weights=p[parts[0]])
    assert model.impute(gaps).amount[0] == pytest.approx(round(mean, 1))


def test_a_heavy_value_has_a_bin_and_a_thin_tail_has_several(spending):
    model = TCherryJunctionTree().fit(spending)
    edges = model.bin_edges_[1]
    assert edges[1] <= spending.amount[spending.amount > 0].min()
    assert (edges > spending.amount.quantile(0.95)).sum() > 3
    assert model.query("amount").to_frame().index[0].left == 0
    assert model.sample(5000, random_state=0).amount.min() == 0


@pytest.mark.parametrize(
    ("make", "step"),
    [
        (lambda i: i * 5 + 2**60, 5),
        (lambda i: (i / 100).astype(np.float32), np.float32(0.01)),
        (lambda i: (i // 4).astype(np.uint8), np.uint8(1)),
        (lambda i: (np.datetime64("2020-01-01") + i).astype("M8[ns]"), np.timedelta64(1, "D")),
        (lambda i: i * np.timedelta64(60, "s"), np.timedelta64(60, "s")),
    ],
)
def test_the_probability_is_that_of_one_step_under_any_binning(rng, make, step):
    X = column(make(rng.integers(1000, size=3000)))
    n_steps = (X.x.max() - X.x.min()) / step + 1
    for n_bins in (2, 40):
        model = TCherryJunctionTree(n_bins=n_bins).fit(X[:2000])
        assert model.score(X[2000:]) == pytest.approx(-np.log(n_steps), abs=0.05)
        drawn = model.sample(500, random_state=0).x
        assert (drawn.dtype, drawn.isin(make(np.arange(1000))).mean() > 0.98) == (X.x.dtype, True)


@pytest.mark.parametrize(
    "values",
    [np.random.default_rng(0).uniform(18, 70, 500), np.random.default_rng(0).poisson(40, 900)],
)
def test_a_far_value_scores_lower_than_a_near_one(values):
    model = TCherryJunctionTree().fit(column(values))
    for later in ([45, 75, 99, 999, 10**9, 1e300], [45, 12, -5, -999]):
        scores = model.score_samples(column(later))
        assert np.isfinite(scores).all()
        assert (np.diff(scores) < 0).all()


def test_an_absurd_training_value_does_not_blur_the_others(rng):
    X = column(np.append(rng.normal(size=500).round(2), [-1e300, 1e300]))
    assert TCherryJunctionTree().fit(X).score(X[:500]) == pytest.approx(-6, abs=0.5)


def test_a_new_number_acts_like_its_nearest_neighbour_in_a_classifier():
    values = np.tile(np.arange(30), 10)
    counts = TCherryClassifier().fit(column(values), values > 20)
    assert counts.predict(column([30, 99, 3.5, -1])).tolist() == [True, True, False, False]
    codes = TCherryClassifier().fit(column(values), values % 2)
    np.testing.assert_allclose(*codes.predict_proba(column([29, 30])))


def test_a_new_code_is_refused_on_request_and_a_new_count_is_not():
    values, model = np.tile(np.arange(30), 10), TCherryClassifier(handle_unknown="error")
    assert model.fit(column(values), values > 20).predict(column([30])).all()
    with pytest.raises(ValueError, match="30 is unknown"):
        model.fit(column(values), values % 2).predict(column([30]))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_codes_are_found_although_a_component_has_no_row_with_one(rng):
    has_code, code = np.arange(600) < 300, rng.integers(3, size=600)
    X = pd.DataFrame(has_code[:, None] ^ (rng.random((600, 300)) < 0.01)).add_prefix("flag")
    X["code"] = np.where(has_code, 7 * code, np.nan)
    X["kind"] = np.where(has_code, np.array(list("abc"))[code], "none")
    model = TCherryMixture(2, k=2, criterion="likelihood", handle_missing="category").fit(X)
    next_to_a, next_to_c = model.posteriors(X.iloc[[0, 0]].assign(code=[1, 13], kind=None))[-1]
    np.testing.assert_allclose(next_to_a, next_to_c)


def test_rounding_does_not_make_a_new_label():
    model = TCherryJunctionTree(alpha=0).fit(column([0.1, 0.3, 0.3]))
    np.testing.assert_allclose(model.predict_proba(column([0.1 + 0.2, 0.31])), [2 / 3, 1 / 6])


def test_few_values_are_binned_only_if_they_do_not_repeat():
    areas = np.arange(15) ** 2 + 600
    assert TCherryJunctionTree().fit(column(areas)).bin_edges_[0] is not None
    assert (
        TCherryJunctionTree().fit(column(np.tile(areas, 3))).categories_[0].tolist()
        == areas.tolist()
    )


@pytest.mark.parametrize("whole", [False, True])
def test_a_quantity_is_imputed_by_its_mean(rng, whole):
    X = pd.DataFrame({"a": rng.normal(size=2000), "group": rng.choice(list("abcdefgh"), 2000)})
    X["b"] = np.round(100 + 8 * X.a + rng.normal(0, 4, 2000), 0 if whole else 3)
    filled = TCherryImputer().fit_transform(X.assign(b=X.b.mask(X.index < 400))).b[:400]
    best = 100 + 8 * X.a[:400]
    assert np.linalg.norm(filled - X.b[:400]) < 1.08 * np.linalg.norm(best - X.b[:400])
    assert (filled % 1 == 0).all() == whole


def test_an_ordered_categorical_shares_between_neighbours(rng):
    names, grade = rng.permutation(list("abcdefghijklmnopqrst")), rng.integers(20, size=1200)
    noisy = np.clip(grade + rng.integers(-2, 3, size=1200), 0, 19)
    scores = []
    for ordered in (True, False):
        X = pd.DataFrame(
            {j: pd.Categorical(names[c], names, ordered) for j, c in enumerate((grade, noisy))}
        )
        scores.append(TCherryJunctionTree().fit(X[:200]).score(X[200:]))
    assert scores[0] > scores[1] + 0.05


def test_bins_can_be_given_by_column(spending):
    X = spending.assign(day=pd.date_range("2020", periods=900), size=np.arange(900))
    edges = {
        "amount": [-np.inf, 1, 2.25, 500, 600],
        "day": ["2020-01-01", "2021-01-01", "2023-01-01"],
    }
    model = TCherryJunctionTree(1, alpha=0, bin_edges=edges, n_bins={"size": 3}).fit(X)
    assert model.bin_edges_[1].tolist() == [0, 1, 2.25, 500, 600]
    np.testing.assert_allclose(
        model.query("amount").values, np.histogram(X.amount, model.bin_edges_[1])[0] / 900
    )
    np.testing.assert_allclose(model.query("day").values, [366 / 900, 534 / 900])
    assert len(model.categories_[4]) == 3


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ({"amount": [2, 1]}, "'amount'.*must rise"),
        ({"amount": [1]}, "'amount' a list of 2"),
        ({"plan": [0, 1]}, "'plan'.*not numbers or dates"),
        ({"amount": ["a", "b"]}, "'amount'.*same kind"),
        ({"n": [0, 1.2, 1.4, 3]}, "'n'.*can hold no value"),
    ],
)
def test_bad_edges_are_named(spending, edges, message):
    with pytest.raises(ValueError, match=message):
        TCherryJunctionTree(bin_edges=edges).fit(spending)


def test_a_gulf_between_two_groups_gets_hardly_any_probability(rng):
    values = rng.normal(rng.choice([50, 9000], 400, p=[0.7, 0.3]), 10).round(2)
    model = TCherryJunctionTree().fit(values[:, None])
    assert model.probability({0: slice(200, 8000)}) < 1 / 400


def test_a_wide_bin_keeps_the_shape_inside_it(rng):
    train, test = rng.lognormal(size=(2, 3000, 1)).round(3)
    wide = TCherryJunctionTree(bin_edges={0: [0, 0.1, 8, 100]}).fit(train)
    true_score = np.mean(lognorm(1).logpdf(test) + np.log(0.001))
    assert wide.score(test) > true_score - 0.1
