import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from sktcherry import (
    TCherryClassifier,
    TCherryImputer,
    TCherryJunctionTree,
    TCherryMixture,
    TCherrySelector,
)

import oracles

ALL = [
    TCherryJunctionTree(),
    TCherryMixture(2, max_iter=2),
    TCherryImputer(),
    TCherryClassifier(),
    TCherrySelector(),
]


@pytest.fixture(params=["pandas", "polars", "array", "list"])
def table(request):
    """Make a table of each kind from columns."""

    def make(*columns):
        columns = [c.tolist() if isinstance(c, np.ndarray) else list(c) for c in columns]
        named = {f"c{j}": column for j, column in enumerate(columns)}
        if request.param in ("pandas", "polars"):
            return (pd if request.param == "pandas" else pl).DataFrame(named)
        rows = [list(row) for row in zip(*columns)]
        return rows if request.param == "list" else np.array(rows, object)

    return make


def test_huge_integers_beside_floats_lose_nothing(table):
    X = table([2**53, 2**53 + 1, -7], [0.5, 1.5, 0.5])
    model = TCherryJunctionTree(alpha=0).fit(X)
    assert model.categories_[0].tolist() == [-7, 2**53, 2**53 + 1]
    np.testing.assert_allclose(model.predict_proba(X), 1 / 3)


def test_every_spelling_of_missing():
    gaps = [None, np.nan, np.float32("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "s"), ""]
    X = [[value, 1] for value in ["a", "b", *gaps]]
    for rows in (X, pd.DataFrame(X)):
        model = TCherryJunctionTree().fit(rows)
        assert model.categories_[0].tolist() == ["a", "b"]
        np.testing.assert_allclose(model.score_samples(rows)[2:], 0, atol=1e-12)
    assert TCherryJunctionTree().fit(pl.DataFrame({"a": ["x", "", None]})).categories_ == ["x"]


@pytest.mark.parametrize("later", [[True, False], [1, 0], [1.0, 0.0]])
def test_bools_with_a_gap_match_numbers(table, later):
    model = TCherryJunctionTree(alpha=0).fit(table([True, True, None, False]))
    np.testing.assert_allclose(model.predict_proba(table(later)), [2 / 3, 1 / 3])


def test_labels_match_at_any_precision_and_in_any_unit():
    days = pd.to_datetime(["2020-01-01", "2020-01-02"])
    X = pd.DataFrame({"x": [0.1, 0.3], "t": days.as_unit("ns")})
    later = X.assign(x=X.x.astype("float32"), t=days.as_unit("s"))
    np.testing.assert_allclose(TCherryJunctionTree(alpha=0).fit(X).predict_proba(later), 0.5)


def test_declared_levels_get_mass_and_are_matched_by_value():
    X = pd.DataFrame({"a": pd.Categorical(["x", "x", "y"], ["x", "y", "z"])})
    later = pd.DataFrame({"a": pd.Categorical(["x", "y", "z"], ["z", "y", "x"])})
    model = TCherryJunctionTree(smoothing="laplace", alpha=1)
    np.testing.assert_allclose(model.fit(X).predict_proba(later), [3 / 6, 2 / 6, 1 / 6])
    model.set_params(categories={"a": ["z", "x", "y"]}).fit(X.astype(object))
    np.testing.assert_allclose(model.predict_proba(later), [3 / 6, 2 / 6, 1 / 6])
    assert model.categories_[0].tolist() == ["z", "x", "y"]


@pytest.mark.parametrize(("old", "new"), [(["a", "b"], "c"), ([0, 2], 1)])
def test_unseen_labels(table, old, new):
    X, y = table([old[0]] * 30 + [old[1]] * 10, [0] * 25 + [1] * 15), [0] * 30 + [1] * 10
    rows = table([new, None, *old], [0] * 4)
    penalized = TCherryJunctionTree().fit(X).score_samples(rows)
    assert penalized[0] == pytest.approx(penalized[1] - np.log(43))
    assert penalized[0] < penalized[2]
    assert TCherryJunctionTree().fit(X).surprise(rows)[0, 0] == pytest.approx(np.log(43))
    ignored = TCherryJunctionTree(handle_unknown="ignore").fit(X).score_samples(rows)
    assert ignored[0] == ignored[1]
    chances = TCherryClassifier().fit(X, y).predict_proba(rows)
    np.testing.assert_allclose(
        chances[0], chances[1 if new == "c" else 2]
    )  # a number has a neighbour
    with pytest.raises(ValueError, match=rf"column '?c?0'?: {new!r}(.0)? is unknown.*{old[1]!r}\]"):
        TCherryJunctionTree(handle_unknown="error").fit(X).score(rows)


@pytest.mark.parametrize("twins", [["AA", "Aa"], ["Inc", "Inc."]])
def test_twins_in_case_are_kept_apart_with_one_warning_and_refused_as_classes(twins):
    with pytest.warns(UserWarning, match="column 'a'.*only in case") as caught:
        model = TCherryJunctionTree().fit(pd.DataFrame({"a": twins}))
    assert len(caught) == 1
    assert model.categories_[0].tolist() == twins
    with pytest.raises(ValueError, match="only in case"):
        TCherryClassifier().fit([[0], [1]], twins)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "twin", ["São Paulo ", "São\xa0Paulo", "Sa\u0303o Paulo", "\ufeffSão Paulo"]
)
def test_spaces_and_unicode_forms_make_no_label(twin, dtype):
    towns = ["São Paulo", "São Paulo", "Lima"]
    typed, clean = (
        pd.DataFrame({"town": [*towns, *more]}, dtype=dtype)
        for more in ([twin, " "], [towns[0], None])
    )
    model, expected = TCherryJunctionTree().fit(typed), TCherryJunctionTree().fit(clean)
    assert sorted(model.categories_[0]) == ["Lima", "São Paulo"]
    np.testing.assert_allclose(model.score_samples(typed), expected.score_samples(clean))
    assert model.impute(typed).town.tolist() == [*towns, twin, "São Paulo"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ([12, 13], "12"),
        (["12", "more"], 12),
        (["007", "008"], 7),
        (["a", "b"], "A "),
        ([True, False], "TRUE"),
    ],
)
def test_a_later_label_is_the_only_one_that_it_can_mean(table, old, new):
    model = TCherryJunctionTree().fit(table([old[0], *old]))
    assert model.score(table([new])) == model.score(table(old[:1]))


def test_a_later_label_that_could_mean_two_is_unseen():
    with pytest.warns(UserWarning, match="only in case"):
        model = TCherryJunctionTree().fit([["AA"], ["Aa"]])
    assert model.score([["aa"]]) == model.score([["zz"]])


def test_classes_that_differ_in_spaces_are_one():
    model = TCherryClassifier().fit([[0], [1]] * 30, ["no", "yes"] * 29 + ["no ", " yes"])
    assert model.classes_.tolist() == ["no", "yes"]
    assert model.score([[0], [1]], ["NO", "Yes"]) == 1


@pytest.mark.parametrize("kind", ["float", "integer", "date"])
def test_an_integer_n_bins_only_sets_the_bins(table, kind):
    values = {
        "float": np.arange(102) ** 2 / 7,
        "integer": np.arange(102) * 3 + 2**60,
        "date": np.datetime64("2020-01-01T00:00:00") + np.arange(102) * 86400,
    }[kind].tolist()
    model, by_name = (TCherryJunctionTree(n_bins=n).fit(table(values)) for n in (4, {0: 4}))
    assert len(model.bin_edges_[0]) == 5
    assert "4 bins" in model.summary()
    assert model.predict_proba(table(values)).sum() <= 1
    assert model.score(table(values)) == by_name.score(table(values))
    assert list(model.most_probable({0: values[3]}).values()) == [values[3]]


def test_a_grid_search_over_n_bins_prefers_those_that_show_a_link(rng):
    X = (rng.normal(size=(900, 1)) + rng.normal(0, 0.2, (900, 2))).round(2)
    search = GridSearchCV(TCherryJunctionTree(), {"n_bins": [2, 16]}, cv=3).fit(X)
    assert search.best_params_ == {"n_bins": 16}


def test_far_dates_fall_in_the_outer_bins():
    days = (np.datetime64("2020-01-01") + np.arange(100)).astype("M8[ns]")
    model = TCherryJunctionTree(n_bins=4).fit(days[:, None])
    cut = model.bin_edges_[0][1].astype("M8[D]")  # which lies at noon
    later = np.array([["1000-01-01"], [cut], [cut + 1], ["9999-12-31"]], "M8[D]")
    assert model.posteriors(later)[0].argmax(axis=1).tolist() == [0, 0, 1, 3]


def test_a_classifier_cuts_where_the_class_changes(rng):
    x = rng.random((1000, 1))
    model = TCherryClassifier(n_bins=3).fit(x, (x[:, 0] > 0.13) & (x[:, 0] < 0.21))
    np.testing.assert_allclose(model.bin_edges_[0][1:-1], [0.13, 0.21], atol=0.005)


@pytest.mark.parametrize(
    ("choice", "binned"),
    [
        ("auto", [True, True, False]),
        ("all", [False, False, False]),
        (["c0"], [False, True, False]),
        ([False, True, False], [True, False, False]),
        ({"c2": False}, [True, True, True]),
    ],
)
def test_the_guess_can_be_overridden(choice, binned):
    X = pd.DataFrame({"c0": np.arange(40) * 10, "c1": np.arange(40), "c2": np.arange(40) % 3})
    model = TCherryJunctionTree(1, categorical_features=choice).fit(X)
    assert [edges is not None for edges in model.bin_edges_] == binned


def test_an_id_column_is_pooled_and_never_informative(table, rng):
    y = rng.integers(2, size=300)
    X = table([f"id{i}" for i in range(300)], y)
    for strategy in ("joint", "augmented", "selective"):
        model = TCherryClassifier(strategy=strategy).fit(X, y)
        assert (model.informative_features_.tolist(), model.categories_[0].tolist()) == (
            [1],
            ["<other>"],
        )


def test_pooled_labels_share_their_level():
    labels = ["a"] * 5 + ["b"] * 4 + ["c"] * 3 + ["d"] * 2 + ["e", "f"]
    model = TCherryJunctionTree(alpha=0, max_categories=3).fit([[label] for label in labels])
    assert model.categories_[0].tolist() == ["a", "b", "<other>"]
    np.testing.assert_allclose(
        model.predict_proba([[v] for v in "abcdef"]) * 16, [5, 4, *[7 / 4] * 4]
    )
    assert model.impute([[None]]) == [["a"]]  # although the pool as a whole is likelier
    assert {label for (label,) in model.sample(300, random_state=0)} == {"a", "b", "<other>"}


@pytest.mark.parametrize(
    "columns",
    [
        [[7, 7, 7, 7], [None] * 4, [0, 1, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1]],
        [[1], ["a"], [2.5]],
        [[0, 1, 1]],
        [[None, None]],
    ],
)
@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_degenerate_tables_lose_no_column(table, columns, estimator):
    model = clone(estimator).fit(table(*columns), np.arange(len(columns[0])) % 2)
    assert len(model.categories_) == len(columns)
    if hasattr(model, "score_samples"):
        cells = oracles.all_rows(list(map(len, model.categories_))).T
        everything = table(*(labels[own] for labels, own in zip(model.categories_, cells)))
        assert np.exp(model.score_samples(everything)).sum() == pytest.approx(1)


@pytest.mark.parametrize("names", [["a", "b"], [0, 1], [(0, "a"), (0, "b")]])
@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_reordered_columns_are_refused(estimator, names):
    X = pd.DataFrame([[0, 1], [1, 1]], columns=names)
    model = clone(estimator).fit(X, [0, 1])
    with pytest.raises(ValueError, match="must be in the same order"):
        (getattr(model, "transform", None) or model.predict_proba)(X.iloc[:, ::-1])


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame({"a": [1, 2], "b": [1, np.inf]}), "column 'b'.*infinity"),
        (pl.DataFrame({"a": [1.0, -np.inf]}), "column 'a'.*infinity"),
        ([["a", 1], ["b", float("inf")]], "column 1.*infinity"),
        (pd.DataFrame({"a": [1j, 2j]}), "column 'a'.*Complex"),
        (pl.DataFrame({"a": [[1], [2]]}), "column 'a'.*hashable"),
        (pd.DataFrame([[1, 2], [1, 2]], columns=[3, 3]), "more than one|unique"),
        ([[1, 2], [3]], "differ in length"),
        ([1, 2], "2D"),
        (np.empty((0, 2)), "0 sample"),
        ("data.csv", "got str"),
    ],
)
@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_bad_input_is_named(estimator, X, message):
    with pytest.raises((ValueError, TypeError), match=message):
        clone(estimator).fit(X, [0, 1])


@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_weights_equal_repeating_and_deleting_rows(table, rng, estimator):
    codes = oracles.dependent_rows(rng, 150, [3, 3, 3, 2])
    columns = [
        np.where(rng.random(150) < 0.1, None, np.array(list("abc"), object)[codes[:, 0]]),
        codes[:, 1] + rng.random(150),
        np.where(np.arange(150) == 0, 99, codes[:, 2]),
    ]
    weights, y = np.append(0, rng.integers(3, size=149)), codes[:, 3]
    order = rng.permutation(np.arange(150).repeat(weights))
    weighted = clone(estimator).fit(table(*columns), y, sample_weight=weights)
    repeated = clone(estimator).fit(table(*(column[order] for column in columns)), y[order])
    np.testing.assert_equal(weighted.categories_, repeated.categories_)
    np.testing.assert_equal(weighted.bin_edges_, repeated.bin_edges_)
    assert weighted.summary() == repeated.summary()
    if hasattr(weighted, "score_samples"):
        np.testing.assert_allclose(
            *(m.score_samples(table(*columns)) for m in (weighted, repeated))
        )


@pytest.mark.parametrize("weights", [[-1, 2], [np.nan, 1], [0, 0], [1], ["a", "b"]])
@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_bad_weights_are_refused(estimator, weights):
    with pytest.raises(ValueError, match="sample_weight"):
        clone(estimator).fit([[0], [1]], [0, 1], sample_weight=weights)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("alpha", ["auto", 0])
def test_weights_that_sum_to_one_are_relative(rng, alpha):
    X = [[f"l{v}", v % 2] for v in np.minimum(rng.geometric(0.05, 2000), 100).tolist()]
    plain, relative = (
        TCherryJunctionTree(alpha=alpha).fit(X, sample_weight=w) for w in (None, [1 / 2000] * 2000)
    )
    np.testing.assert_allclose(relative.score_samples(X), plain.score_samples(X))


def test_an_unseen_label_is_less_likely_than_any_seen_one():
    light = TCherryJunctionTree(alpha=0).fit([[0], [1]], sample_weight=[9.9, 0.1])
    for model in (light, TCherryJunctionTree(1).fit_marginals({(0,): [0.99, 0.01]})):
        np.testing.assert_allclose(model.predict_proba([[1], [7]]), [1 / 100, 1 / 103])


def test_missing_can_be_declared():
    model = TCherryJunctionTree(handle_missing="category", categories=[["a", "b", None]])
    assert model.fit([["a"], ["b"]]).categories_[0].tolist() == ["a", "b", None]


def test_thousands_of_columns(rng):
    X, y = rng.integers(2, size=(60, 2000)), np.arange(60) % 3
    model = TCherryClassifier(2, strategy="augmented", discriminative=False).fit(X, y)
    np.testing.assert_allclose(model.predict_proba(X).sum(axis=1), 1)
    assert (model.score_samples(X) < -1000).all()
    assert np.isfinite(model.score_samples(X)).all()


@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_oversized_tables_are_refused_by_name(rng, estimator):
    X = pd.DataFrame(rng.integers(50, size=(2000, 6)), columns=list("abcdef"))
    with pytest.raises(
        ValueError, match=r"\['a', 'b', 'c', 'd', 'e'\].*312,500,000 cells.*Lower k"
    ):
        clone(estimator).set_params(k=5, criterion="likelihood").fit(X, np.arange(2000) % 2)


def test_an_oversized_query_is_refused_by_name(rng):
    model = TCherryJunctionTree(1).fit(
        pd.DataFrame(rng.integers(50, size=(2000, 6)), columns=list("abcdef"))
    )
    with pytest.raises(ValueError, match=r"\['a', .*15,625,000,000 cells.*fewer"):
        model.query(list("abcdef"))


def test_a_repeated_value_inside_a_bin_is_a_point_mass():
    prices = np.random.default_rng(0).uniform(0, 1000, 5000).round(2)
    prices[:50] = 499.99  # too light for a bin of its own
    model = TCherryJunctionTree(1).fit(prices[:, None])
    assert model.predict_proba([[499.99]])[0] == pytest.approx(0.01, rel=0.3)


def test_a_tail_falls_as_the_inverse_cube():
    model = TCherryJunctionTree(1).fit(np.random.default_rng(0).normal(size=(1000, 1)).round(3))
    near, far = model.score_samples([[1e3], [1e4]])
    assert near - far == pytest.approx(3 * np.log(10), abs=0.05)
