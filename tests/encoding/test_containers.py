"""Every container and dtype gives the model of its integer codes, and gets its own kind back."""

import datetime as dt
from decimal import Decimal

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


def as_list(codes):
    labels = [["a", "b"], [False, True], [2**62, 2**62 + 1], [0.5, 1.5], DAYS]
    return [list(row) for row in zip(*map(cells, codes.T, labels))]


CONTAINERS = {
    "pandas": (as_pandas, len(PANDAS)),
    "polars": (as_polars, len(POLARS)),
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
    plain = TCherryJunctionTree().fit(codes)
    TCherryJunctionTree().fit(X).save(tmp_path / "model")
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
    monkeypatch.setattr("sktcherry._classification.classifier.MAX_DESIGN", 0)
    monkeypatch.setattr("sktcherry._classification.classifier.MIN_ROWS", 200)
    expected = clone(estimator).fit(X.toarray(), y).score_samples(X)
    monkeypatch.setattr("sktcherry._counting.sample._BLOCK_CELLS", 5000)
    monkeypatch.setattr("sktcherry._encoding.encoder._KEPT_CELLS", 0)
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
