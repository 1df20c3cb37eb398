"""Every container and dtype gives the model of its integer codes, and gets its own kind back."""

import datetime as dt
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import KBinsDiscretizer

import sktcherry
from sktcherry import (
    TCherryClassifier,
    TCherryImputer,
    TCherryJunctionTree,
    TCherryMixture,
    TCherrySelector,
)
from sktcherry._counting.sample import Sample

import oracles

DAYS = [dt.datetime(2020, 1, 1), dt.datetime(2021, 6, 1, 12)]
PANDAS = [
    (["a", "b"], object),
    (["a", "b"], "string"),
    (["a", "b"], None),
    (["a", "b"], "category"),
    (["a", "b"], pd.ArrowDtype(pa.string())),
    ([False, True], "boolean"),
    ([False, True], object),
    ([2**62, 2**62 + 1], "Int64"),
    ([-5, 2**62 + 1], "int64[pyarrow]"),
    ([2**70, 2**70 + 1], object),
    ([0.1, 0.7], "float32"),
    ([0.1, 0.7], "Float64"),
    ([0.0, 1.0], pd.SparseDtype(float, 0.0)),
    (DAYS, "datetime64[ns]"),
    (DAYS, "datetime64[us, Europe/Budapest]"),
    (DAYS, "timestamp[us][pyarrow]"),
    ([day.date() for day in DAYS], object),
    ([dt.timedelta(1), dt.timedelta(2)], "timedelta64[ns]"),
    ([pd.Interval(0, 1), pd.Interval(1, 2)], "category"),
    ([pd.Period("2020-01"), pd.Period("2020-02")], "period[M]"),
    ([(1, "a"), (2, "b")], object),
    ([day.replace(tzinfo=ZoneInfo("Asia/Tokyo")) for day in DAYS], object),
    (DAYS, pd.ArrowDtype(pa.timestamp("us", "Europe/Budapest"))),
]
POLARS = [
    (["a", "b"], pl.String),
    (["a", "b"], pl.Categorical),
    (["a", "b"], pl.Enum(["b", "a"])),
    ([False, True], pl.Boolean),
    ([2**62, 2**62 + 1], pl.Int64),
    ([2**63, 2**63 + 1], pl.UInt64),
    ([0.1, 0.7], pl.Float32),
    ([Decimal("0.5"), Decimal("1.5")], pl.Decimal(5, 2)),
    (DAYS, pl.Datetime("ms", "Europe/Budapest")),
    ([day.date() for day in DAYS], pl.Date),
    ([dt.timedelta(1), dt.timedelta(2)], pl.Duration("us")),
    ([dt.time(1), dt.time(2)], pl.Time),
]


ARROW = [
    (["a", "b"], pa.string()),
    (["a", "b"], pa.large_string()),
    ([False, True], pa.bool_()),
    ([2**62, 2**62 + 1], pa.int64()),
    ([0.1, 0.7], pa.float32()),
    ([Decimal("0.5"), Decimal("1.5")], pa.decimal128(5, 2)),
    (DAYS, pa.timestamp("ms", "Europe/Budapest")),
    ([day.date() for day in DAYS], pa.date32()),
    ([dt.timedelta(1), dt.timedelta(2)], pa.duration("us")),
    ([dt.time(1), dt.time(2)], pa.time64("us")),
    (["a", "b"], pa.dictionary(pa.int8(), pa.string())),
]


def coded(n_columns):
    rng = np.random.default_rng(0)
    return oracles.with_gaps(rng, oracles.dependent_rows(rng, 120, [2] * n_columns), 0.05)


def cells(codes, labels):
    return [None if np.isnan(code) else labels[int(code)] for code in codes]


def as_pandas(codes):
    columns = [
        pd.Series(cells(own, labels), dtype=dtype) for own, (labels, dtype) in zip(codes.T, PANDAS)
    ]
    return pd.DataFrame({f"c{j}": column for j, column in enumerate(columns)}).set_axis(
        [7] * len(codes)
    )


def as_polars(codes):
    columns = enumerate(zip(codes.T, POLARS))
    return pl.DataFrame(
        pl.Series(f"c{j}", cells(own, labels), dtype) for j, (own, (labels, dtype)) in columns
    )


def as_arrow(codes):
    columns = enumerate(zip(codes.T, ARROW))
    return pa.table({f"c{j}": pa.array(cells(own, labels), t) for j, (own, (labels, t)) in columns})


def as_list(codes):
    labels = [["a", "b"], [False, True], [2**62, 2**62 + 1], [0.5, 1.5], DAYS]
    return [list(row) for row in zip(*map(cells, codes.T, labels))]


CONTAINERS = {
    "pandas": (as_pandas, len(PANDAS)),
    "polars": (as_polars, len(POLARS)),
    "pyarrow": (as_arrow, len(ARROW)),
    "list": (as_list, 5),
    "objects": (lambda codes: np.array(as_list(codes), object), 5),
    "text": (lambda codes: np.array(["no", "yes", ""])[np.nan_to_num(codes, nan=2).astype(int)], 5),
    "float32": (lambda codes: (codes * 1000 - 3).astype(np.float32), 5),
    "csr": (sparse.csr_matrix, 5),
    "csr_array": (sparse.csr_array, 5),
    "numeric pandas": (pd.DataFrame, 5),
    "numeric polars": (lambda codes: pl.DataFrame(codes, orient="row", nan_to_null=True), 5),
}


def assert_same(a, b):
    assert type(a) is type(b)
    if isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(
            a.reset_index(drop=True), b.reset_index(drop=True), check_exact=True
        )
    elif isinstance(a, pl.DataFrame):
        assert (a.schema, a.rows()) == (b.schema, b.rows())
    elif isinstance(a, pa.Table):
        assert (a.schema, a.to_pylist()) == (b.schema, b.to_pylist())
    elif isinstance(a, list):
        assert repr(a) == repr(b)
    else:
        a, b = (x.toarray() if sparse.issparse(x) else x for x in (a, b))
        assert (a.dtype, repr(a.tolist())) == (b.dtype, repr(b.tolist()))


@pytest.fixture(params=CONTAINERS)
def case(request):
    convert, n_columns = CONTAINERS[request.param]
    return convert, coded(n_columns)


@pytest.mark.filterwarnings("error")
def test_density_and_imputer(case, tmp_path):
    convert, codes = case
    X = convert(codes)
    plain = TCherryJunctionTree(3).fit(codes)
    TCherryJunctionTree(3).fit(X).save(tmp_path / "model")
    model = sktcherry.load(tmp_path / "model")
    assert model.clusters_ == plain.clusters_
    np.testing.assert_allclose(model.score_samples(X), plain.score_samples(codes))
    assert_same(model.impute(X), convert(plain.impute(codes)))
    assert_same(model.sample(40, random_state=0), convert(plain.sample(40, random_state=0)))
    assert len(model.most_probable(model.most_probable())) == codes.shape[1]
    if not isinstance(X, list):
        assert_same(TCherryImputer().fit_transform(X), model.impute(X))
    np.testing.assert_allclose(model.score_samples(X), plain.score_samples(codes))  # X is intact


def test_classifier_and_selector(case):
    convert, codes = case
    X, y = convert(codes), codes[:, 1] == 1
    expected = TCherryClassifier().fit(codes, y).predict_proba(codes)
    np.testing.assert_allclose(TCherryClassifier().fit(X, y).predict_proba(X), expected)
    filled = convert(np.nan_to_num(codes))
    kept = TCherrySelector(strategy="augmented").fit(filled, y).transform(filled)
    assert_same(kept, np.array(filled, object) if isinstance(X, list) else filled)


@pytest.mark.parametrize("kind", [sparse.csc_matrix, sparse.coo_array, sparse.lil_matrix])
def test_sparse_one_hot_bins_are_the_same_as_dense(rng, kind):
    X = KBinsDiscretizer(4, strategy="uniform").fit_transform(rng.normal(size=(200, 3)))
    dense = TCherryJunctionTree().fit(X.toarray()).score_samples(X.toarray())
    np.testing.assert_allclose(TCherryJunctionTree().fit(kind(X)).score_samples(kind(X)), dense)


@pytest.mark.parametrize(
    "estimator",
    [TCherryJunctionTree(2), TCherryClassifier(2), TCherryMixture(2, 2, max_iter=1)],
    ids=repr,
)
def test_a_large_sparse_matrix_is_never_made_dense_at_once(estimator, monkeypatch):
    X = sparse.random(4000, 20, 0.1, format="csr", random_state=0) > 0
    y = X[:, 3].toarray().ravel()
    monkeypatch.setattr("sktcherry._classification.all_rows.MAX_DESIGN", 0)
    monkeypatch.setattr("sktcherry._classification.all_rows.MIN_ROWS", 200)
    monkeypatch.setattr("sktcherry._classification.refit._PROBED_ROWS", 200)
    expected = clone(estimator).fit(X.toarray(), y).score_samples(X)
    monkeypatch.setattr("sktcherry._counting.sample._BLOCK_CELLS", 5000)
    monkeypatch.setattr("sktcherry._encoding.encoder.CACHED_CELLS", 0)
    sizes, codes, toarray = [], Sample.codes, type(X).toarray
    monkeypatch.setattr(Sample, "codes", lambda self: sizes.append(len(self)) or codes(self))
    monkeypatch.setattr(type(X), "toarray", lambda m: sizes.append(m.shape[0]) or toarray(m))
    np.testing.assert_allclose(clone(estimator).fit(X, y).score_samples(X), expected)
    assert max(sizes) < 300


def test_a_column_that_cannot_hold_its_fill_is_widened():
    model = TCherryJunctionTree().fit(pd.DataFrame({"a": ["x", "x", "y"], "b": [1, 1, 2]}))
    for empty in (np.nan, pd.Categorical([None], ["y"])):
        assert model.impute(pd.DataFrame({"a": empty, "b": [1]})).a.tolist() == ["x"]
    assert model.impute(pl.DataFrame({"a": [None], "b": [1]})).rows() == [("x", 1)]


def test_variable_width_text():
    X = np.array([["a"], ["a"], [""]], np.dtypes.StringDType())
    model = TCherryJunctionTree().fit(X)
    assert model.impute(X).tolist() == model.sample(3).tolist() == [["a"]] * 3


def test_masked_cells_are_gaps():
    X = np.ma.masked_equal([[1, 2], [1, 9], [3, 4]], 9)
    assert TCherryJunctionTree().fit(X).categories_[1].tolist() == [2, 4]


@pytest.mark.parametrize("dtype", ["M8[ns]", "float32", "int64", "U3", "longdouble"])
def test_a_masked_array_is_its_data_with_gaps(dtype, tmp_path):
    data = np.array([[1], [1], [2], [3]]).astype(dtype)
    masked = np.ma.array(data, mask=[[0], [0], [0], [1]])
    TCherryJunctionTree(alpha=0).fit(masked).save(tmp_path / "model")
    model = sktcherry.load(tmp_path / "model")
    np.testing.assert_allclose(model.predict_proba(data[:3]), [2 / 3, 2 / 3, 1 / 3])
    filled = model.impute(masked)
    assert (filled.dtype, filled.tolist()) == (data.dtype, data[[0, 1, 2, 0]].tolist())


@pytest.mark.filterwarnings("ignore:A column-vector")
def test_masks_are_gaps_in_rows_classes_and_weights():
    masked = np.ma.masked_equal([[1], [9]], 9)
    for rows in (list(masked), [[1], [np.ma.masked]]):
        assert TCherryJunctionTree().fit(rows).categories_[0].tolist() == [1]
    for y in (masked, masked[:, 0]):
        with pytest.raises(ValueError, match="missing value, first in row 1"):
            TCherryClassifier().fit([[0], [1]], y)
    with pytest.raises(ValueError, match="sample_weight"):
        TCherryJunctionTree().fit([[0], [1]], sample_weight=masked[:, 0])


class UnknownFrame:
    def __init__(self, frame):
        self.columns, self.values = list(frame), frame.to_numpy()

    def __array__(self, dtype=None, copy=None):
        return self.values


@pytest.mark.parametrize("library", ["pyarrow", "modin", "unknown"])
def test_any_frame_has_its_names_checked(library, monkeypatch):
    monkeypatch.setenv("MODIN_ENGINE", "python")
    frame = pd.DataFrame({"a": [0.0, 1, 1, np.nan], "b": [1.0, 0, 0, 0]})
    if library == "modin":
        convert = pytest.importorskip("modin.pandas").DataFrame
    else:
        convert = {"pyarrow": pa.table, "unknown": UnknownFrame}[library]
    model = TCherryJunctionTree().fit(convert(frame))
    assert model.feature_names_in_.tolist() == ["a", "b"]
    assert np.asarray(model.impute(convert(frame)))[3].tolist() == [1, 0]
    if library != "unknown":
        assert type(model.sample(2)) is type(model.impute(convert(frame))) is type(convert(frame))
    with pytest.raises(ValueError, match="same order"):
        model.score(convert(frame[["b", "a"]]))


def test_filled_levels_take_their_trained_place():
    levels, ordered = ["lo", "mid", "hi"], pa.dictionary(pa.int8(), pa.string(), ordered=True)
    for column, read in [
        (
            lambda c, own: pd.DataFrame({"s": pd.Categorical(c, own, True)}),
            lambda f: f.s.cat.categories,
        ),
        (
            lambda c, own: pl.DataFrame({"s": pl.Series(c, dtype=pl.Enum(own))}),
            lambda f: f["s"].dtype.categories,
        ),
        (
            lambda c, _: pa.table({"s": pa.array(c, ordered)}),
            lambda f: f["s"].chunk(0).dictionary.to_pylist(),
        ),
    ]:
        imputer = TCherryImputer().fit(column([*levels, "mid"], levels))
        assert list(read(imputer.transform(column(["lo", None, "hi"], ["lo", "hi"])))) == levels


def test_an_arrow_dictionary_in_pandas_survives():
    column = pd.arrays.ArrowExtensionArray(pa.array(["a", "a", "b", None]).dictionary_encode())
    frame = pd.DataFrame({"c": column})
    model = TCherryJunctionTree().fit(frame)
    assert model.sample(2).c.dtype == model.impute(frame).c.dtype == frame.c.dtype
    assert model.impute(frame).c.tolist() == list("aaba")


@pytest.mark.parametrize("zone", [dt.timezone(dt.timedelta(hours=-3.5)), ZoneInfo("Asia/Tokyo")])
def test_moments_come_back_in_their_time_zone(zone, tmp_path):
    noon = dt.datetime(2024, 1, 1, 12, tzinfo=zone)
    for X in ([[noon]], pd.DataFrame([[noon]])):
        TCherryJunctionTree().fit(X).save(tmp_path / "model")
        model = sktcherry.load(tmp_path / "model")
        for moment in (model.most_probable()[0], model.impute([[None]])[0][0]):
            assert moment.isoformat() == noon.isoformat()


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, lambda c: list(zip(*c.values()))])
def test_numbers_stay_numbers_under_pandas_output(make):
    X = make({"a": ["x", None] * 5, "b": [1.5, 2.5] * 5})
    assert (
        TCherryImputer().set_output(transform="pandas").fit_transform(X).dtypes.iloc[1] == "float64"
    )


@pytest.mark.filterwarnings("ignore:A column-vector")
def test_y_may_be_a_frame_with_any_column_name():
    model = TCherryClassifier().fit([[0], [1]] * 9, pd.DataFrame({"name": ["a", "b"] * 9}))
    assert model.predict([[1]]).tolist() == ["b"]
