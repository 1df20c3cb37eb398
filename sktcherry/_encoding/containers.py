"""Recognize a user's container."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._extras import require
from .._kernels import Array
from .cells import Cells, objects, read_cells
from .table import ArrayTable, ListTable, Schema, SparseTable, Table

_RESHAPE = (
    "Reshape your data with X.reshape(-1, 1) if it is one column, or X.reshape(1, -1) if one row."
)


def read_table(X: Any) -> Table:
    """Wrap X, which must have two dimensions, a row and a column."""
    kind: type[Table] = ArrayTable
    if library := _library(X, "DataFrame"):
        kind = _table_class(library)
    elif sparse.issparse(X):
        kind = SparseTable
    elif isinstance(X, list | tuple):
        kind, X = ListTable, _from_rows(X)
    elif isinstance(X, np.ma.MaskedArray):
        X = np.where(np.ma.getmaskarray(X), np.array(None), X.data.astype(object))
    elif hasattr(X, "__array__") and not hasattr(X, "column_names"):
        X = np.asarray(X)
    else:
        raise TypeError(
            "X must be a pandas or polars DataFrame, an array, a sparse matrix or a list of "
            f"rows, got {type(X).__name__}."
        )
    if len(X.shape) != 2:
        raise ValueError(f"Expected 2D input for X, got {len(X.shape)}D instead. {_RESHAPE}")
    for size, unit in zip(X.shape, ("sample", "feature")):
        if not size:
            raise ValueError(
                f"X has 0 {unit}(s) (shape={X.shape}) while a minimum of 1 is required."
            )
    return kind(X)


def read_vector(values: Any) -> Cells:
    """Read a Series, a 1-D array or a list."""
    if library := _library(values, "Series"):
        return _module(library).series_cells(values)
    return read_cells(values if isinstance(values, np.ndarray) else objects(values))


def build_table(schema: Schema, names: Sequence[Any], columns: Sequence[Cells]) -> Any:
    """Make a container like the one that `schema` describes."""
    return _table_class(schema["container"]).build(schema, names, columns)


def _library(value: Any, class_name: str) -> str | None:
    for library in ("pandas", "polars"):
        if isinstance(value, getattr(sys.modules.get(library), class_name, ())):
            return library
    return None


def _module(library: str) -> Any:
    require(library, extra=library)
    if library == "pandas":
        from . import pandas_table

        return pandas_table
    from . import polars_table

    return polars_table


def _table_class(container: str) -> type[Table]:
    if container == "pandas":
        return _module(container).PandasTable
    if container == "polars":
        return _module(container).PolarsTable
    return {"array": ArrayTable, "list": ListTable, "sparse": SparseTable}[container]


def _from_rows(rows: Sequence[Any]) -> Array:
    array = np.array(rows, object)
    if array.ndim == 1 and any(isinstance(row, list | tuple | np.ndarray) for row in rows):
        raise ValueError("The rows of X differ in length; write None for a missing cell.")
    types = set(map(type, array.flat))
    if len(types) == 1 and (dtype := np.dtype(types.pop())).kind in "biuf":
        try:
            return array.astype(dtype)
        except OverflowError:
            pass
    return array
