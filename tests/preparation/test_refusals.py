"""What is no table of rows is refused by its cause, and a batch that has gone wrong is noticed."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sktcherry import TCherryClassifier, TCherryImputer, TCherryJunctionTree

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def shop(rng):
    X = pd.DataFrame({"plan": rng.choice(["free", "pro"], 300), "age": rng.integers(18, 80, 300)})
    return X.assign(noise=rng.choice(["x", "y"], 300))


@pytest.mark.parametrize(("row", "n_columns"), [(60, 1), (0, 1), (7, 2)])
def test_a_row_of_totals(rng, row, n_columns):
    X = rng.integers(1, 90, (60, n_columns))
    with pytest.raises(ValueError, match=f"row {row} is the sum of all others"):
        TCherryJunctionTree().fit(np.insert(X, row, X.sum(axis=0), axis=0))


@pytest.mark.parametrize("values", [[1, 1, 2, 4, 8], [*[1] * 10, 20, *[1] * 10]])
def test_a_sum_that_may_be_chance_is_a_row(values):
    assert f"{len(values)} rows" in TCherryJunctionTree().fit(np.c_[values]).summary()


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text.replace(",", ";"), "separator"),
        (lambda text: "Customers,,\n" + text, "title 'Customers'"),
        (lambda text: text.split("\n")[0] + "\n" + text, "Row 0 of X repeats the header"),
    ],
)
def test_a_file_that_was_misread(shop, read, spoil, cause):
    X = read(io.StringIO(spoil(shop.to_csv(index=False, lineterminator="\n"))))
    with pytest.raises(ValueError, match=cause):
        TCherryJunctionTree().fit(X)


def test_an_index_and_empty_columns_are_no_title(shop):
    lines = shop[["plan"]].to_csv(lineterminator="\n").replace("\n", ",,\n")
    assert TCherryJunctionTree().fit(pd.read_csv(io.StringIO(lines))).n_features_in_ == 4


@pytest.mark.parametrize(
    "later",
    [{"plan": [0, 1]}, {"age": ["young", "old"]}, {"age": pd.date_range("2020", periods=2)}],
)
def test_a_later_column_of_another_type(shop, later):
    with pytest.raises(ValueError, match=f"column '{next(iter(later))}': none of its values"):
        TCherryJunctionTree().fit(shop).score(shop[:2].assign(**later))


def test_labels_that_are_merely_all_new_are_scored(shop):
    assert np.isfinite(TCherryJunctionTree().fit(shop).score(shop[:2].assign(plan=["a", "b"])))


@pytest.mark.parametrize(
    ("later", "cause"), [({"plan": "team"}, "declared"), ({"age": 30.25}, "lies between")]
)
def test_a_stream_refuses_a_batch_whole(shop, later, cause):
    model = TCherryJunctionTree(categories={"plan": ["free", "pro"]}, n_bins={"age": 5})
    before = model.partial_fit(shop).score(shop)
    with pytest.raises(ValueError, match=cause):
        model.partial_fit(shop.assign(noise="z", **later))
    assert model.score(shop) == before


@pytest.mark.parametrize("broken", [None, "unheard of"])
def test_a_failed_join_is_named_with_both_shares(shop, broken):
    X = shop.assign(plan=shop.plan.mask(shop.index < 30))
    model = TCherryClassifier().fit(X, shop.plan == "pro")
    for call in (model.predict, TCherryImputer().fit(X).transform):
        with pytest.warns(UserWarning, match="'plan', 100% .* against 10% in training") as heard:
            call(X.assign(plan=broken))
        assert len(heard) == 1
    model.predict(X.assign(noise=broken))  # which it does not use
    model.predict(X[:20].assign(plan=broken))
    TCherryJunctionTree().fit(X).impute(X.assign(plan=None))  # which asks for the column
