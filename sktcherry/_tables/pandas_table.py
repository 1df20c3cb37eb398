"""pandas frames. This module is imported only when one is met."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .._kernels import Array, Positions
from .cells import Cells, as_decimals, objects, read_cells, reindex
from .table import Fills, Schema, Table, level_order
from .zones import named_zone, zone_name

_DECIMALS = "Decimal objects"  # pandas knows no such dtype, so it is read as that of objects


class PandasTable(Table):
    @property
    def names(self) -> list[Any]:
        return self.data.columns.tolist()

    @property
    def index(self) -> Any:
        return self.data.index

    @cached_property
    def _dtypes(self) -> list[Any]:
        return list(self.data.dtypes)

    @property
    def is_homogeneous(self) -> bool:
        first = self._dtypes[0]
        same = all(isinstance(dtype, np.dtype) and dtype == first for dtype in self._dtypes)
        return same and first.kind in "biuf"

    def numbers(self, rows: slice) -> Array:
        return self.data.iloc[rows].to_numpy()

    def _cells(self, column: int, rows: slice) -> Cells:
        return series_cells(self.data.iloc[rows, column])

    def plain_rows(self) -> list[Any] | None:
        with suppress(ValueError, NotImplementedError):  # a type that Python has no value for
            return self.data.to_numpy(object).tolist()
        return None

    def levels(self, column: int) -> tuple[Array, bool] | None:
        dtype = self._dtypes[column]
        if isinstance(dtype, pd.CategoricalDtype):
            return _to_numpy(dtype.categories), bool(dtype.ordered)
        if isinstance(dtype, pd.ArrowDtype):
            return _arrow().array_levels(self.data.iloc[:, column].array.__arrow_array__())
        return None

    def take_rows(self, rows: Array) -> Table:
        views = [j for j, dtype in enumerate(self._dtypes) if _is_left_to_arrow(dtype)]
        if not views:
            return PandasTable(self.data.iloc[rows])
        # pandas cannot take rows of some of these, such as views, so a stand-in holds their place.
        result = self.data.copy(deep=False)
        for j in views:
            result.isetitem(j, np.zeros(self.n_rows))
        result = result.iloc[rows].copy()
        for j in views:
            taken = _arrow().take(self.data.iloc[:, j].array.__arrow_array__(), rows)
            result.isetitem(j, pd.arrays.ArrowExtensionArray(taken))
        return PandasTable(result)

    def take_columns(self, columns: Array) -> Any:
        return self.data.iloc[:, columns]

    def fill(self, blocks: Fills, trained: Schema) -> Any:
        result = self.data.copy()
        for column, cells in self._join_blocks(blocks).items():
            old = self._dtypes[column]
            if _is_left_to_arrow(old):
                array = self.data.iloc[:, column].array.__arrow_array__()
                merged = _arrow().fill_array(array, cells, partial(level_order, trained, column))
                result.isetitem(column, pd.arrays.ArrowExtensionArray(merged))
                continue
            new = _labels(_in_decimals(cells) if self._holds_decimals(column) else cells, old)
            if isinstance(old, pd.CategoricalDtype) and len(new.cat.categories) > len(
                old.categories
            ):
                levels = new.cat.categories
                in_order = pd.Index(level_order(trained, column, levels), levels.dtype)
                new = new.cat.reorder_categories(in_order)
            series = result.iloc[:, column].astype(new.dtype)
            per_cell = pd.Series(
                new.array.take(np.maximum(cells.picks, 0)), series.index, new.dtype
            )
            result.isetitem(column, _merge(series, per_cell, cells.picks >= 0))
        return result

    def _holds_decimals(self, column: int) -> bool:
        is_objects = self._dtypes[column] == np.dtype(object)
        return is_objects and pd.api.types.infer_dtype(self.data.iloc[:, column]) == "decimal"

    def schema(self) -> Schema:
        schema: Schema = {"container": "pandas", "dtypes": list(map(_describe, self._dtypes))}
        for column in filter(self._holds_decimals, range(self.n_columns)):
            schema["dtypes"][column] = _DECIMALS
        if isinstance(self.data.columns, pd.MultiIndex):
            schema["header"] = list(self.data.columns.names)
        return schema

    @classmethod
    def build(cls, schema: Schema, names: Sequence[Any], columns: Sequence[Cells]) -> Any:
        series = []
        for description, cells in zip(schema["dtypes"], columns):
            if _is_left_to_arrow(dtype := _dtype(description)):
                built = _arrow().build_array(cells, dtype.pyarrow_dtype)
                series.append(pd.Series(pd.arrays.ArrowExtensionArray(built)))
                continue
            values = _in_decimals(cells) if description == _DECIMALS else cells
            labels = _labels(values, dtype)
            taken = labels.array.take(cells.picks, allow_fill=True)
            series.append(pd.Series(taken, dtype=object if labels.dtype == object else None))
        header = list(names)
        if "header" in schema:
            header = pd.MultiIndex.from_tuples(header, names=schema["header"])
        return pd.DataFrame(dict(enumerate(series))).set_axis(header, axis=1)


class PandasLikeTable(PandasTable):
    """A frame of a library that mirrors pandas, such as Modin, read through a pandas copy."""

    def __init__(self, data: Any) -> None:
        frame = nw.from_native(data, eager_only=True)
        super().__init__(frame.to_pandas())
        self.library, self.kind = str(frame.implementation), type(data)

    def take_rows(self, rows: Positions) -> Table:
        return PandasLikeTable(self.kind(self.data.iloc[rows]))

    def take_columns(self, columns: Positions) -> Any:
        return self.kind(super().take_columns(columns))

    def fill(self, blocks: Fills, trained: Schema) -> Any:
        return self.kind(super().fill(blocks, trained))

    def schema(self) -> Schema:
        return {**super().schema(), "container": self.library}

    @classmethod
    def build(cls, schema: Schema, names: Sequence[Any], columns: Sequence[Cells]) -> Any:
        namespace = nw.Implementation.from_string(schema["container"]).to_native_namespace()
        return namespace.DataFrame(super().build(schema, names, columns))


def series_cells(series: Any) -> Cells:
    """Read a pandas Series."""
    if series.dtype == object:
        return read_cells(series.to_numpy())
    if _is_left_to_arrow(series.dtype):
        return _arrow().array_cells(series.array.__arrow_array__())
    try:
        picks, values = series.factorize()
    except NotImplementedError:  # Arrow's nested types, which are refused further on
        return read_cells(objects(series))
    cells = reindex(_to_numpy(values), picks)
    return cells._replace(zone=cells.zone or _zone(series.dtype))


def _is_left_to_arrow(dtype: Any) -> bool:
    """Tell the Arrow types that pandas holds, but cannot convert."""
    kinds = "dictionary", "decimal", "_view", "extension", "null", "_interval", "union", "run_end"
    return isinstance(dtype, pd.ArrowDtype) and any(kind in str(dtype) for kind in kinds)


def _in_decimals(cells: Cells) -> Cells:
    is_numbers = cells.values.dtype.kind in "iuf"
    return cells._replace(values=objects(as_decimals(cells.values))) if is_numbers else cells


def _zone(dtype: Any) -> dt.tzinfo | None:
    if isinstance(dtype, pd.CategoricalDtype):
        return _zone(dtype.categories.dtype)
    zone = getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)
    return named_zone(zone) if isinstance(zone, str) else zone


def _arrow() -> Any:
    from . import arrow_table

    return arrow_table


def _merge(old: Any, new: Any, where: Array) -> Any:
    # Sparse columns cannot be assigned to, and `mask` may change a dtype.
    positions = np.arange(len(old)) + where * len(old)
    return pd.concat([old, new]).iloc[positions]


def _to_numpy(index: Any) -> Array:
    """Convert values without missing values. Dates with a time zone become dates in UTC."""
    if isinstance(index.dtype, pd.CategoricalDtype):
        index = index.categories.take(index.codes)
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        index = index.tz_convert(None)
    return index.to_numpy()


def _labels(cells: Cells, dtype: Any) -> Any:
    """Return labels as a Series of `dtype`, or of a wider one if that would change them."""
    values = cells.values
    if _is_left_to_arrow(dtype):
        return pd.Series(pd.arrays.ArrowExtensionArray(_arrow().labels(cells, dtype.pyarrow_dtype)))
    if isinstance(dtype, pd.CategoricalDtype):
        labels = _labels(cells, dtype.categories.dtype)
        new = [label for label in labels.unique() if label not in dtype.categories]
        categories = (
            dtype.categories.append(pd.Index(new, labels.dtype)) if new else dtype.categories
        )
        return labels.astype(pd.CategoricalDtype(categories, dtype.ordered))
    if dtype == np.dtype(object):
        return pd.Series(cells.objects(), dtype=object)
    labels = pd.Series(values, dtype=object if values.dtype == object else None)
    if values.dtype.kind == "M" and _zone(dtype):
        labels = labels.dt.tz_localize("UTC")
    try:
        cast = labels.astype(dtype)
    except (TypeError, ValueError, NotImplementedError):
        return _labels(cells, _wider(dtype, values))
    kept = values.dtype.kind == dtype.kind in "fMm" or cast.tolist() == labels.tolist()
    return cast if kept else _labels(cells, _wider(dtype, values))


def _wider(dtype: Any, values: Array) -> Any:
    """Return the dtype for values that one cannot hold. Numbers among numbers stay numbers."""
    if dtype.kind not in "iu" or values.dtype.kind != "f":
        return np.dtype(object)
    if isinstance(dtype, pd.ArrowDtype):
        return pd.api.types.pandas_dtype("double[pyarrow]")
    return np.dtype(float) if isinstance(dtype, np.dtype) else pd.Float64Dtype()


def _describe(dtype: Any) -> Any:
    if isinstance(dtype, pd.CategoricalDtype):
        inner = _describe(dtype.categories.dtype)
        return {"levels": _to_numpy(dtype.categories), "of": inner, "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.SparseDtype):
        return {"sparse": str(dtype.subtype), "fill": dtype.fill_value}
    if isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA:
        return f"string[{dtype.storage}]"
    if isinstance(dtype, pd.ArrowDtype):
        return {"arrow": _arrow().describe(dtype.pyarrow_dtype)}
    if isinstance(dtype, pd.DatetimeTZDtype) and type(dtype.tz).__module__.startswith("dateutil"):
        library = "" if type(dtype.tz).__name__ == "tzlocal" else "dateutil/"
        return f"datetime64[{dtype.unit}, {library}{zone_name(dtype.tz)}]"
    if isinstance(dtype, pd.DatetimeTZDtype) and isinstance(dtype.tz, dt.timezone):
        # A fixed offset's name, such as "CET", may be that of another zone, or of none.
        return str(pd.DatetimeTZDtype(dtype.unit, dt.timezone(dtype.tz.utcoffset(None))))
    return str(dtype)


def _dtype(description: Any) -> Any:
    if isinstance(description, dict) and "sparse" in description:
        return pd.SparseDtype(description["sparse"], description["fill"])
    if isinstance(description, dict) and "arrow" in description:
        return pd.ArrowDtype(_arrow().parse_type(description["arrow"]))
    if isinstance(description, dict):
        levels = Cells(description["levels"], np.empty(0, np.intp))
        categories = _labels(levels, _dtype(description["of"]))
        return pd.CategoricalDtype(pd.Index(categories), description["ordered"])
    try:
        dtype = pd.api.types.pandas_dtype(description)
    except (TypeError, NotImplementedError, ImportError):
        return np.dtype(object)
    # pandas 2 reads the "str" of pandas 3 as NumPy's fixed-width text.
    return np.dtype(object) if isinstance(dtype, np.dtype) and dtype.kind == "U" else dtype
