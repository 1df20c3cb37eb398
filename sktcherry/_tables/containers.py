"""Recognize a user's container."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .._extras import require
from .._kernels import Array
from .cells import Cells, objects, read_cells
from .table import ArrayTable, ListTable, MaskedTable, Schema, SparseTable, Table

_RESHAPE = (
    "Reshape your data with X.reshape(-1, 1) if it is one column, or X.reshape(1, -1) if one row."
)


def read_table(X: Any) -> Table:
    """Wrap X, which must have two dimensions, a row and a column."""
    kind: Callable[[Any], Table] = ArrayTable
    X = _in_memory(X)
    if library := _frame_library(X):
        kind = table_class(library)
    elif sparse.issparse(X):
        kind = SparseTable
    elif isinstance(X, list | tuple):
        kind, X = ListTable, _from_rows(X)
    elif isinstance(X, np.ma.MaskedArray):
        kind = MaskedTable
    elif hasattr(X, "__array__") and hasattr(X, "columns"):
        # A frame of an unknown library: its names must still be checked.
        pd = require("pandas", extra="pandas")
        return read_table(pd.DataFrame(np.asarray(X), columns=list(X.columns)).infer_objects())
    elif hasattr(X, "__array__"):
        X = np.asarray(X)
    else:
        raise TypeError(
            "X must be a data frame, an array, a sparse matrix or a list of rows, "
            f"got {type(X).__name__}."
        )
    if len(X.shape) != 2:
        raise ValueError(f"Expected 2D input for X, got {len(X.shape)}D instead. {_RESHAPE}")
    for size, noun in zip(X.shape, ("sample", "feature")):
        if not size:
            raise ValueError(
                f"X has 0 {noun}(s) (shape={X.shape}) while a minimum of 1 is required."
            )
    return kind(X)


def read_vector(values: Any) -> Cells:
    """Read a Series, a 1-D array or a list."""
    values = _in_memory(values)
    if nw.dependencies.is_polars_series(values):
        return _module("polars").series_cells(values)
    if nw.dependencies.is_pandas_series(values):
        return _module("pandas").series_cells(values)
    return read_cells(values if isinstance(values, np.ndarray) else objects(values))


def build_table(schema: Schema, names: Sequence[Any], columns: Sequence[Cells]) -> Any:
    """Make a container like the one that `schema` describes."""
    return table_class(schema["container"]).build(schema, names, columns)


def as_output(table: Any, library: str | None, names: list[str] | None) -> Any:
    """Prepare a transformed table for `set_output`'s `library`, and give a frame new `names`.

    scikit-learn would go through one array, which turns mixed columns into objects.
    """
    origin = _frame_library(table)
    if origin is not None and names is not None:
        if origin == "pyarrow":
            table = table.rename_columns(names)
        else:
            table.columns = names
    is_mixed = isinstance(table, np.ndarray) and table.dtype == object
    if library == "polars" and is_mixed:
        return _module("polars").typed_frame(table)
    if library != "pandas" or origin == "pandas":
        return table
    pd = require("pandas", extra="pandas")
    if origin is None:
        return pd.DataFrame(table).infer_objects() if is_mixed else table
    frame = nw.from_native(table, eager_only=True)
    try:
        return frame.to_pandas()
    except ImportError:  # polars converts through pyarrow
        return pd.DataFrame({name: frame[name].to_numpy() for name in frame.columns})


def _in_memory(value: Any) -> Any:
    """Gather a Dask collection, with its dtypes, and take an Arrow batch for a table."""
    if hasattr(type(value), "__dask_graph__"):
        return value.compute()
    if type(value).__name__ == "RecordBatch":
        return require("pyarrow", extra="pyarrow").Table.from_batches([value])
    return value


def _frame_library(value: Any) -> str | None:
    """Name the library of an eager data frame."""
    if nw.dependencies.is_pandas_dataframe(value):  # narwhals refuses some names that we take
        return "pandas"
    if isinstance(value, np.ndarray):
        return None
    frame = nw.from_native(value, eager_only=True, pass_through=True)
    return str(frame.implementation) if isinstance(frame, nw.DataFrame) else None


def _module(library: str) -> Any:
    require(library, extra=library)
    return import_module(f".{library.replace('pyarrow', 'arrow')}_table", __package__)


def table_class(container: str) -> type[Table]:
    """Return the class that reads and builds the container of this name."""
    if container == "pandas":
        return _module("pandas").PandasTable
    if container == "polars":
        return _module("polars").PolarsTable
    if container == "pyarrow":
        return _module("pyarrow").ArrowTable
    if container in ("modin", "cudf"):
        return _module("pandas").PandasLikeTable
    return {"array": ArrayTable, "list": ListTable, "sparse": SparseTable}[container]


def _from_rows(rows: Sequence[Any]) -> Array:
    if any(isinstance(row, np.ma.MaskedArray) for row in rows):
        rows = [row.tolist() if isinstance(row, np.ndarray) else row for row in rows]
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
