"""polars frames. This module is imported only when one is met."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from .._kernels import Array
from .cells import Cells, objects, read_cells, reindex
from .table import Fills, FrameTable, Schema, level_order
from .zones import named_zone

_PARAMETERS = ("time_unit", "time_zone", "precision", "scale")


class PolarsTable(FrameTable):
    def _cells(self, column: int, rows: slice) -> Cells:
        return series_cells(self.data.to_series(column)[rows])

    def plain_rows(self) -> list[Any] | None:
        # Python cannot hold every date of polars.
        return None if any(dtype.is_temporal() for dtype in self.data.dtypes) else self.data.rows()

    def levels(self, column: int) -> tuple[Array, bool | None] | None:
        dtype = self.data.to_series(column).dtype
        return (objects(dtype.categories), None) if dtype == pl.Enum else None

    def fill(self, blocks: Fills, trained: Schema) -> Any:
        changed = []
        for column, cells in self._join_blocks(blocks).items():
            old, picks = self.data.to_series(column), cells.picks
            labels = _labels(cells.values, old.dtype)
            if labels.dtype == pl.Object:
                merged = np.where(picks >= 0, cells.objects()[picks], objects(old))
                changed.append(pl.Series(old.name, merged.tolist(), pl.Object))
                continue
            if labels.dtype == pl.Enum and labels.dtype != old.dtype:
                order = level_order(trained, column, labels.dtype.categories.to_list())
                labels, old = labels.cast(pl.String).cast(pl.Enum(order)), old.cast(pl.String)
            new = labels.gather(np.maximum(picks, 0)).alias(old.name)
            changed.append(new.zip_with(pl.Series(picks >= 0), old.cast(labels.dtype)))
        return self.data.with_columns(changed)

    def schema(self) -> Schema:
        return {"container": "polars", "dtypes": [_describe(dtype) for dtype in self.data.dtypes]}

    @classmethod
    def build(cls, schema: Schema, names: Sequence[Any], columns: Sequence[Cells]) -> Any:
        return pl.DataFrame(
            _labels(values, _dtype(description))
            .gather(pl.Series(picks).replace(-1, None))
            .alias(name)
            for name, description, (values, picks, _) in zip(names, schema["dtypes"], columns)
        )


def typed_frame(array: Array) -> Any:
    """Make a frame of an array of objects, in which each column has the dtype of its values."""
    columns = [read_cells(column) for column in array.T]
    schema = {"dtypes": [{"name": "Null", "arguments": {}}] * len(columns)}
    return PolarsTable.build(schema, [f"x{j}" for j in range(len(columns))], columns)


def series_cells(series: Any) -> Cells:
    """Read a polars Series."""
    if series.dtype in (pl.Object, pl.Null, pl.Decimal) or series.dtype.is_nested():
        return read_cells(objects(series.to_list()))
    if isinstance(series.dtype, pl.Categorical | pl.Enum):
        series = series.cast(pl.String)
    if series.dtype == pl.Boolean:
        bits, picks, _ = series_cells(series.cast(pl.UInt8))
        return Cells(bits.astype(bool), picks)
    values = series.drop_nulls().unique().sort()
    picks = values.search_sorted(series).to_numpy().astype(np.intp)
    picks[series.is_null().to_numpy()] = -1
    cells = reindex(objects(values) if "128" in str(series.dtype) else values.to_numpy(), picks)
    return cells._replace(zone=named_zone(getattr(series.dtype, "time_zone", None)))


def _labels(values: Array, dtype: Any) -> Any:
    """Return labels as a Series of `dtype`, or of another if that would change them."""
    if dtype == pl.Object or len(set(map(type, values))) > 1:
        return pl.Series(objects(values).tolist(), dtype=pl.Object)
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] == "s":
        values = values.astype(f"{values.dtype.kind}8[us]")  # polars has no seconds
    if "Int128" in str(dtype) and all(isinstance(value, int) for value in values.tolist()):
        return pl.Series(values.tolist(), dtype=dtype)  # polars would try 64 bits
    labels = pl.Series(values.tolist() if values.dtype == object else values)
    if dtype == pl.Enum and labels.dtype == pl.String:
        dtype = pl.Enum(list(dict.fromkeys([*dtype.categories, *labels])))
    try:
        cast = labels.cast(dtype)
    except pl.exceptions.PolarsError:
        return labels
    fractional = labels.dtype.is_float() and (dtype.is_float() or dtype.is_decimal())
    same_kind = fractional or (labels.dtype.is_temporal() and dtype.is_temporal())
    return cast if same_kind or cast.to_list() == labels.to_list() else labels


def _describe(dtype: Any) -> dict[str, Any]:
    if type(dtype).__name__ == "Extension":  # whose meaning is another library's
        return _describe(dtype.ext_storage())
    arguments = {name: getattr(dtype, name) for name in _PARAMETERS if hasattr(dtype, name)}
    if dtype == pl.Enum:
        arguments["categories"] = dtype.categories.to_list()
    elif (pool := getattr(dtype, "categories", None)) is not None and pool.name():
        arguments["pool"] = [pool.name(), pool.namespace(), _describe(pool.physical())]
    return {"name": dtype.base_type().__name__, "arguments": arguments}


def _dtype(description: dict[str, Any]) -> Any:
    kind = getattr(pl, description["name"], None)
    if not (isinstance(kind, type) and issubclass(kind, pl.DataType)):
        return pl.Object  # this version of polars has no such dtype
    arguments = dict(description["arguments"])
    if (pool := arguments.pop("pool", None)) and hasattr(pl, "Categories"):
        name, namespace, physical = pool
        return pl.Categorical(pl.Categories(name, namespace, _dtype(physical)))
    return kind(**arguments)
