"""pandas frames. This module is imported only when one is met."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._kernels import Array
from .cells import Cells, objects, read_cells, reindexed
from .table import ALL, Fills, Schema, Table


class PandasTable(Table):
    @property
    def names(self) -> list[Any]:
        return self.data.columns.tolist()

    @cached_property
    def _dtypes(self) -> list[Any]:
        return list(self.data.dtypes)

    @property
    def is_numeric(self) -> bool:
        first = self._dtypes[0]
        same = all(isinstance(dtype, np.dtype) and dtype == first for dtype in self._dtypes)
        return same and first.kind in "biuf"

    def numbers(self, rows: slice) -> Array:
        return self.data.iloc[rows].to_numpy()

    def cells(self, column: int, rows: slice = ALL) -> Cells:
        return series_cells(self.data.iloc[rows, column])

    def levels(self, column: int) -> tuple[Array, bool] | None:
        dtype = self._dtypes[column]
        if isinstance(dtype, pd.CategoricalDtype):
            return _to_numpy(dtype.categories), bool(dtype.ordered)
        return None

    def take_rows(self, rows: Array) -> Table:
        return PandasTable(self.data.iloc[rows])

    def take_columns(self, columns: Array) -> Any:
        return self.data.iloc[:, columns]

    def filled(self, blocks: Fills) -> Any:
        result = self.data.copy()
        for column, (values, picks) in self._joined(blocks).items():
            new = _labels(values, self._dtypes[column])
            series = result.iloc[:, column].astype(new.dtype)
            spread = pd.Series(new.array.take(np.maximum(picks, 0)), series.index, new.dtype)
            result.isetitem(column, _merged(series, spread, picks >= 0))
        return result

    def schema(self) -> Schema:
        return {"container": "pandas", "dtypes": [_describe(dtype) for dtype in self._dtypes]}

    @classmethod
    def build(cls, schema: Schema, names: Sequence[Any], columns: Sequence[Cells]) -> Any:
        series = []
        for description, (values, picks) in zip(schema["dtypes"], columns):
            labels = _labels(values, _dtype(description))
            taken = labels.array.take(picks, allow_fill=True)
            series.append(pd.Series(taken, dtype=object if labels.dtype == object else None))
        return pd.DataFrame(dict(enumerate(series))).set_axis(list(names), axis=1)


def series_cells(series: Any) -> Cells:
    """Read a pandas Series."""
    if series.dtype == object:
        return read_cells(series.to_numpy())
    try:
        picks, values = series.factorize()
    except NotImplementedError:  # Arrow's nested types, which are refused further on
        return read_cells(objects(series))
    return reindexed(_to_numpy(values), picks)


def _merged(old: Any, new: Any, where: Array) -> Any:
    # Sparse columns cannot be assigned to, and `mask` may change a dtype.
    positions = np.arange(len(old)) + where * len(old)
    return pd.concat([old, new]).iloc[positions]


def _to_numpy(index: Any) -> Array:
    """Convert values without gaps. Dates with a time zone become dates in UTC."""
    if isinstance(index.dtype, pd.CategoricalDtype):
        index = index.categories.take(index.codes)
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        index = index.tz_convert(None)
    return index.to_numpy()


def _labels(values: Array, dtype: Any) -> Any:
    """Return labels as a Series of `dtype`, or of a wider one if that would change them."""
    if isinstance(dtype, pd.CategoricalDtype):
        labels = _labels(values, dtype.categories.dtype)
        new = [label for label in labels.unique() if label not in dtype.categories]
        categories = dtype.categories.append(pd.Index(new)) if new else dtype.categories
        return labels.astype(pd.CategoricalDtype(categories, dtype.ordered))
    as_objects = pd.Series(objects(values), dtype=object)
    if dtype == np.dtype(object):
        return as_objects
    labels = pd.Series(values, dtype=object if values.dtype == object else None)
    if values.dtype.kind == "M" and getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None):
        labels = labels.dt.tz_localize("UTC")
    try:
        cast = labels.astype(dtype)
    except (TypeError, ValueError, NotImplementedError):
        return as_objects
    kept = values.dtype.kind == dtype.kind in "fMm" or cast.tolist() == labels.tolist()
    return cast if kept or (values.dtype.kind == "f" and "decimal" in str(dtype)) else as_objects


def _describe(dtype: Any) -> Any:
    if isinstance(dtype, pd.CategoricalDtype):
        inner = _describe(dtype.categories.dtype)
        return {"levels": _to_numpy(dtype.categories), "of": inner, "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.SparseDtype):
        return {"sparse": str(dtype.subtype), "fill": dtype.fill_value}
    if isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA:
        return f"string[{dtype.storage}]"
    if isinstance(dtype, pd.ArrowDtype) and str(dtype) == "string[pyarrow]":
        return "utf8[pyarrow]"  # its own name would be read back as a StringDtype
    return str(dtype)


def _dtype(description: Any) -> Any:
    if isinstance(description, dict) and "sparse" in description:
        return pd.SparseDtype(description["sparse"], description["fill"])
    if isinstance(description, dict):
        categories = _labels(description["levels"], _dtype(description["of"]))
        return pd.CategoricalDtype(pd.Index(categories), description["ordered"])
    try:
        dtype = pd.api.types.pandas_dtype(description)
    except (TypeError, NotImplementedError, ImportError):
        return np.dtype(object)
    # pandas 2 reads the "str" of pandas 3 as NumPy's fixed-width text.
    return np.dtype(object) if isinstance(dtype, np.dtype) and dtype.kind == "U" else dtype
