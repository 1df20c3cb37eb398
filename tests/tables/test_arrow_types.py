"""Types that Arrow, pandas or polars can hold, but lack the functions to convert."""

import datetime as dt
import time
from contextlib import contextmanager
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import test_dtypes

from sktcherry import TCherryClassifier, TCherryJunctionTree, load

KEYS = np.arange(45) % 3
TYPES = {
    "decimal32": ((4, 1), [Decimal("0.5"), Decimal("1.5"), Decimal("7.0")]),
    "decimal64": ((12, 1), [Decimal("0.5"), Decimal("1.5"), Decimal("7.0")]),
    "uuid": ((), [bytes([i]) * 16 for i in range(3)]),
    "json_": ((), ["[]", "{}", "null"]),
    "bool8": ((), [0, 1, 1]),
    "opaque": ((pa.binary(), "point", "postgis"), [b"ash", b"elm", b"oak"]),
    "month_day_nano_interval": ((), [(1, 0, 0), (2, 0, 0), (3, 1, 0)]),
    "null": ((), [None] * 3),
    "string_view": ((), ["ash", "elm", "oak"]),
    "binary_view": ((), [b"ash", b"elm", b"oak"]),
}


PAIRS, INT = [[1, 2], [2, 3], [3, 4]], pa.int64()
REFUSED = {  # how to make each, of three values
    "list": lambda: pa.array(PAIRS),
    "large_list": lambda: pa.array(PAIRS, pa.large_list(INT)),
    "fixed_size_list": lambda: pa.array(PAIRS, pa.list_(INT, 2)),
    "list_view": lambda: pa.array(PAIRS, pa.list_view(INT)),
    "large_list_view": lambda: pa.array(PAIRS, pa.large_list_view(INT)),
    "tensor": lambda: pa.FixedShapeTensorArray.from_numpy_ndarray(np.array(PAIRS)),
    "struct": lambda: pa.array([{"a": i} for i in range(3)]),
    "map": lambda: pa.array([[tuple(pair)] for pair in PAIRS], pa.map_(INT, INT)),
    "run_end_encoded": lambda: pa.RunEndEncodedArray.from_arrays([2, 3], ["a", "b"]),
    "sparse_union": lambda: pa.UnionArray.from_sparse(
        pa.array([0, 1, 0], pa.int8()), [pa.array([1, 2, 3]), pa.array("abc")]
    ),
    "dense_union": lambda: pa.UnionArray.from_dense(
        pa.array([0, 1, 0], pa.int8()),
        pa.array([0, 0, 1], "int32"),
        [pa.array("ab"), pa.array([1])],
    ),
}
POLARS = {  # that older versions lack, with their values
    "Float16": [0.5, 1.0, 2.0],
    "Int128": [-5, 3, 2**90],
    "UInt128": [1, 3, 2**127],
    "Object": [(1, 2), "a", 3],
    "Null": [None] * 3,
}


def whole_and_gapped(values):
    whole = [values[key] for key in KEYS]
    return whole, [None if i % 7 == 0 else value for i, value in enumerate(whole)]


@pytest.mark.parametrize("in_pandas", [False, True])
@pytest.mark.parametrize("name", TYPES)
def test_a_type_is_filled_in_and_drawn_as_it_came(name, in_pandas):
    if int(pa.__version__.split(".")[0]) < 20:
        pytest.skip("older versions of Arrow lack these types, or most of their functions")
    arguments, values = TYPES[name]
    kind = getattr(pa, name)(*arguments)
    whole, X = (pa.table({"v": pa.array(own, kind), "k": KEYS}) for own in whole_and_gapped(values))
    if in_pandas:
        X = pd.DataFrame({"v": pd.arrays.ArrowExtensionArray(X["v"]), "k": KEYS})
    model = TCherryJunctionTree(2).fit(X)
    filled, drawn = (own["v"] for own in (model.impute(X), model.sample(9, random_state=0)))
    if in_pandas:
        filled, drawn = (own.array.__arrow_array__() for own in (filled, drawn))
    assert filled.type == drawn.type == kind
    assert filled.to_pylist() == whole["v"].to_pylist()


@pytest.mark.parametrize("in_pandas", [False, True])
@pytest.mark.parametrize("name", REFUSED)
def test_a_nested_type_is_refused_by_its_columns_name(name, in_pandas):
    column = REFUSED[name]()
    X = pa.table({"v": column, "k": [0, 1, 2]})
    if in_pandas:
        X = pd.DataFrame({"v": pd.arrays.ArrowExtensionArray(column), "k": [0, 1, 2]})
    with pytest.raises(TypeError, match="column 'v'"):
        TCherryJunctionTree().fit(X)


def test_the_tests_leave_out_no_type_that_a_library_lists():
    tested = [kind for _, kind in test_dtypes.ARROW] + [make().type for make in REFUSED.values()]
    tested += [getattr(pa, n)(*own) for n, (own, _) in TYPES.items() if hasattr(pa, n)]
    listed = {n: getattr(pa.lib, n) for n in dir(pa.lib) if n.startswith("Type_")}
    untested = {name for name, number in listed.items() if all(t.id != number for t in tested)}
    assert untested <= {
        "Type_INTERVAL_DAY_TIME",
        "Type_INTERVAL_MONTHS",
    }  # which Python cannot make

    def names(library, base):
        members = (getattr(library, name) for name in library.__all__)
        return {own.__name__ for own in members if isinstance(own, type) and issubclass(own, base)}

    tested = {kind.base_type().__name__ for _, kind in test_dtypes.POLARS} | {*POLARS}
    abstract = {"DataType", "BaseExtension", "Unknown"}
    assert names(pl, pl.DataType) <= tested | abstract | {"Array", "Map", "Extension"}
    tested = {type(pd.api.types.pandas_dtype(kind)).__name__ for _, kind in test_dtypes.PANDAS}
    assert names(pd, pd.api.extensions.ExtensionDtype) <= tested


def test_a_null_among_a_dictionarys_levels_is_a_missing_value():
    whole, gapped = whole_and_gapped("xyz")
    X = pa.table({"v": pa.array(gapped).dictionary_encode(null_encoding="encode"), "k": KEYS})
    filled = TCherryJunctionTree(2).fit(X).impute(X)
    assert (filled.schema, filled["v"].to_pylist()) == (X.schema, whole)


def test_record_batches_are_streamed_like_their_table():
    X, model = pa.table({"v": whole_and_gapped("xyz")[0], "k": KEYS}), TCherryJunctionTree(2)
    for batch in X.to_batches(15):
        model.partial_fit(batch)
    assert model.score(X) == pytest.approx(-np.log(3), abs=0.05)


new_polars = pytest.mark.skipif(not hasattr(pl, "Map"), reason="older versions lack these types")


@new_polars
@pytest.mark.parametrize("name", [*POLARS, "Categories"])
def test_a_type_of_polars_comes_back(name, tmp_path):
    named = pl.Categorical(pl.Categories("trees", physical=pl.UInt8))
    whole, gapped = whole_and_gapped(POLARS.get(name, ["ash", "elm", "oak"]))
    column = pl.Series(gapped, dtype=getattr(pl, name) if name in POLARS else named)
    X = pl.DataFrame({"v": column, "k": KEYS})
    TCherryJunctionTree(2).fit(X).save(tmp_path / "model")
    model = load(tmp_path / "model")
    assert model.impute(X)["v"].to_list() == whole
    assert model.sample(9, random_state=0).schema == X.schema


@new_polars
def test_nested_types_of_polars_are_refused_and_an_extension_is_its_storage():
    for values, dtype in [(PAIRS, pl.Array(pl.Int64, 2)), ([{1: 2}], pl.Map(pl.Int64, pl.Int64))]:
        with pytest.raises(TypeError, match="column 'v'"):
            TCherryJunctionTree().fit(pl.DataFrame({"v": pl.Series(values, dtype=dtype)}))
    X = pl.DataFrame({"v": pl.Series(KEYS).ext.to(pl.Extension("grade", pl.Int64))})
    assert set(TCherryJunctionTree().fit(X).sample(50, random_state=0)["v"]) == {0, 1, 2}


def test_one_row_may_hold_a_date_that_python_cannot():
    X = pl.DataFrame({"t": pl.Series(KEYS * 4 * 10**14).cast(pl.Datetime("ms"))})
    assert TCherryClassifier().fit(X, KEYS).predict(X[2:3]).tolist() == [2]


@pytest.mark.parametrize(("hours", "name"), [(9, "JST"), (1, "CET"), (-5, "EST")])
def test_a_fixed_offset_is_not_taken_for_the_zone_of_its_name(hours, name):
    offset = dt.timedelta(hours=hours)
    X = pd.DataFrame({"t": pd.date_range("2021-08-01", periods=3, tz=dt.timezone(offset, name))})
    drawn = TCherryJunctionTree().fit(X.iloc[KEYS]).sample(9, random_state=0).t
    assert {(t.hour, t.utcoffset()) for t in drawn} == {(0, offset)}
    assert isinstance(drawn.dtype, pd.DatetimeTZDtype)


@contextmanager
def local_days(zone):
    """Give a table of midnights, in dateutil's local zone."""
    tz = pytest.importorskip("dateutil.tz")
    if not hasattr(time, "tzset"):
        pytest.skip("the local zone cannot be set")
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            yield pd.DataFrame({"t": pd.date_range("2021-01-01", periods=300, tz=tz.tzlocal())})
    finally:
        time.tzset()


@pytest.mark.parametrize("zone", ["America/Chicago", "XYZ-7"])
def test_midnights_in_the_local_zone_stay_midnights(zone, tmp_path):
    with local_days(zone) as X:
        TCherryJunctionTree().fit(X).save(tmp_path / "model")
    assert set(load(tmp_path / "model").sample(40, random_state=0).t.dt.hour) == {0}


def test_a_zone_without_a_name_is_refused():
    refused = pytest.raises(ValueError, match=r"column 't'.*has no name")
    with local_days("CET-1CEST,M3.5.0,M10.5.0/3") as X, refused:
        TCherryJunctionTree().fit(X)


@pytest.mark.parametrize("given", [pa.nulls(2), pa.array([1, None])], ids=["null", "int64"])
def test_a_type_that_cannot_hold_the_filled_values_is_widened(given):
    X = pa.table({"key": KEYS, "dose": KEYS + 0.5})
    filled = TCherryJunctionTree(2).fit(X).impute(pa.table({"key": [1, 2], "dose": given}))
    assert filled["dose"].type == pa.float64()
    assert filled["dose"].to_pylist() == [given[0].as_py() or 1.5, 2.5]
