"""What the encoder needs of a container, and the containers of NumPy and SciPy."""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from copy import copy, deepcopy
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .._kernels import CACHED_CELLS, Array
from .cells import Cells, objects, read_cells

#: A description of a container and its dtypes, in plain data, from which to build another.
Schema = dict[str, Any]

#: For blocks of rows, new cells by column. Where they have a missing value, the old cell stays.
Fills = Iterable[tuple[slice, Mapping[int, Cells]]]

ALL = slice(None)


class Table(ABC):
    """A user's table. No method changes it."""

    def __init__(self, data: Any) -> None:
        self.data = data
        self.n_rows, self.n_columns = data.shape
        self._whole_columns: dict[int, Cells] = {}

    @property
    def names(self) -> list[Any] | None:
        """The column names, of any type."""
        return None

    @property
    def index(self) -> Any:
        """The labels of the rows, if the container has any."""
        return None

    @property
    @abstractmethod
    def is_homogeneous(self) -> bool:
        """Whether all columns are numbers of one plain dtype."""

    @property
    def is_compact(self) -> bool:
        """Whether its codes, at two bytes a cell, would be over half as large as the table."""
        return self.is_homogeneous and (
            sparse.issparse(self.data) or self.numbers(slice(0, 1)).itemsize < 4
        )

    @abstractmethod
    def numbers(self, rows: slice) -> Array:
        """Return some rows of a numeric table as an array."""

    def cells(self, column: int, rows: slice = ALL) -> Cells:
        """Read some rows of a column. A fit reads it several times, so it may be remembered."""
        whole = self._whole_columns.get(column)
        if rows.indices(self.n_rows)[:2] != (0, self.n_rows):
            return self._cells(column, rows) if whole is None else whole.part(rows)
        if whole is None:
            whole = self._cells(column, ALL)
            if self.n_rows * self.n_columns <= CACHED_CELLS and not sparse.issparse(self.data):
                self._whole_columns[column] = whole
        return whole

    def reading_as(self, columns: Mapping[int, Cells]) -> Table:
        """Return a table whose `cells` gives some columns as they were read already."""
        other = copy(self)
        other._whole_columns = {**self._whole_columns, **columns}
        return other

    @abstractmethod
    def _cells(self, column: int, rows: slice) -> Cells:
        """Do the work of `cells`."""

    def plain_rows(self) -> list[Any] | None:
        """Return the rows as Python values, if that is quick. They may be of any type."""
        return None

    def levels(self, column: int) -> tuple[Array, bool | None] | None:
        """Return the levels that a column's dtype declares, and whether they are ordered."""
        return None

    def take_rows(self, rows: Array) -> Table:
        """Return the rows at some positions."""
        return type(self)(self.data[rows])

    def without_weightless(self, weights: Array) -> tuple[Table, Array]:
        """Delete the rows of weight 0, from the table and from the weights."""
        if weights.all():
            return self, weights
        return self.take_rows(np.flatnonzero(weights)), weights[weights > 0]

    def for_pipeline(self) -> Table:
        """Return the table in a container that the next step of a pipeline can take."""
        return self

    def take_columns(self, columns: Array) -> Any:
        """Return the columns at some positions, in the user's container."""
        return self.data[:, columns]

    def digest(self) -> int:
        """Return a checksum of the cells."""
        checksum = 0
        for column in range(self.n_columns):
            values, picks, _ = self.cells(column)
            checksum = zlib.crc32(picks.astype(np.int64).tobytes(), checksum)
            checksum = zlib.crc32(ascii(objects(values).tolist()).encode(), checksum)
        return checksum

    @abstractmethod
    def fill(self, blocks: Fills, trained: Schema) -> Any:
        """Return a copy with new cells written in. New levels take their place in `trained`."""

    def _join_blocks(self, blocks: Fills) -> dict[int, Cells]:
        """Join the blocks' new cells, column by column."""
        fills: dict[int, Cells] = {}
        for rows, block in blocks:
            for column, cells in block.items():
                values, picks, _ = fills.get(column) or Cells(
                    cells.values, np.full(self.n_rows, -1)
                )
                picks[rows] = cells.picks
                # Numbers from inside bins differ from block to block.
                if values is not cells.values:
                    picks[rows][cells.picks >= 0] += len(values)
                    values = np.concatenate([values, cells.values])
                fills[column] = Cells(values, picks, cells.zone)
        return fills

    @abstractmethod
    def schema(self) -> Schema:
        """Describe the container."""

    @classmethod
    @abstractmethod
    def build(cls, schema: Schema, names: Sequence[Any], columns: Sequence[Cells]) -> Any:
        """Make a container like the one described."""


class FrameTable(Table):
    """A frame of polars or Arrow, through narwhals.

    The subclasses read and write single columns. narwhals cannot name many of their types, such as
    a UUID or the unit of a time of day, and so could not give a column back as it came.
    """

    @cached_property
    def frame(self) -> nw.DataFrame[Any]:
        return nw.from_native(self.data, eager_only=True)

    @property
    def names(self) -> list[Any]:
        return self.frame.columns

    @cached_property
    def is_homogeneous(self) -> bool:
        first, *others = set(self.frame.schema.dtypes())
        if others or "128" in str(first):  # which NumPy lacks
            return False
        # With a null, integers would be converted to floats and lose digits.
        return first.is_float() or (first.is_integer() and not any(self.frame.null_count().row(0)))

    def numbers(self, rows: slice) -> Array:
        return self.frame[rows].to_numpy()

    def take_columns(self, columns: Array) -> Any:
        return self.frame[:, columns.tolist()].to_native()


class ArrayTable(Table):
    @property
    def is_homogeneous(self) -> bool:
        return self.data.dtype.kind in "biuf"

    def numbers(self, rows: slice) -> Array:
        return self.data[rows]

    def _cells(self, column: int, rows: slice) -> Cells:
        return read_cells(self.data[rows, column])

    def plain_rows(self) -> list[Any] | None:
        return self.data.tolist() if self.data.dtype.kind in "biufUO" else None

    def fill(self, blocks: Fills, trained: Schema) -> Any:
        result = self.data.copy()
        for rows, fills in blocks:
            part = _write(result[rows], fills)
            result = result.astype(part.dtype, copy=False)
            result[rows] = part
        return result

    def schema(self) -> Schema:
        dtype = self.data.dtype
        return {"container": "array", "dtype": "O" if dtype.kind == "T" else dtype.str}

    @classmethod
    def build(cls, schema: Schema, names: Sequence[Any], columns: Sequence[Cells]) -> Any:
        dtype = np.dtype(schema["dtype"])
        blank = np.zeros((len(columns[0].picks), len(columns)), dtype)
        if any((cells.picks < 0).any() for cells in columns):
            blank = blank.astype(object) if dtype.kind in "biu" else blank
            blank[...] = "" if dtype.kind in "US" else None
        return _write(blank, dict(enumerate(columns)))


class ListTable(ArrayTable):
    def for_pipeline(self) -> Table:
        return ArrayTable(self.data)

    def fill(self, blocks: Fills, trained: Schema) -> Any:
        return super().fill(blocks, trained).tolist()

    def schema(self) -> Schema:
        return {**super().schema(), "container": "list"}

    @classmethod
    def build(cls, schema: Schema, names: Sequence[Any], columns: Sequence[Cells]) -> Any:
        return super().build(schema, names, columns).tolist()


class MaskedTable(ArrayTable):
    """Masked cells are missing values. Writing to one unmasks it."""

    @property
    def is_homogeneous(self) -> bool:
        return self.data.dtype.kind == "f"

    def numbers(self, rows: slice) -> Array:
        return self.data[rows].filled(np.nan)


class SparseTable(Table):
    """Cells that are not stored are zeros. Only a block or a column is ever made dense."""

    def __init__(self, data: Any) -> None:
        super().__init__(data.tocsr())

    @property
    def is_homogeneous(self) -> bool:
        return self.data.dtype.kind in "biuf"

    @cached_property
    def _by_column(self) -> Any:
        return self.data.tocsc()

    def numbers(self, rows: slice) -> Array:
        return self.data[rows].toarray()

    def _cells(self, column: int, rows: slice) -> Cells:
        return read_cells(self._by_column[rows, column : column + 1].toarray().ravel())

    def fill(self, blocks: Fills, trained: Schema) -> Any:
        fills = self._join_blocks(blocks)
        result = self.data.tocsc().astype(_holding(self.data.dtype, fills))
        result.sum_duplicates()
        for column, cells in fills.items():  # a missing value is always a stored NaN
            stored = slice(result.indptr[column], result.indptr[column + 1])
            picks = cells.picks[result.indices[stored]]
            result.data[stored][picks >= 0] = cells.values[picks[picks >= 0]]
        result.eliminate_zeros()
        return result.tocsr()

    def schema(self) -> Schema:
        is_matrix = sparse.isspmatrix(self.data)
        return {"container": "sparse", "dtype": self.data.dtype.str, "matrix": is_matrix}

    @classmethod
    def build(cls, schema: Schema, names: Sequence[Any], columns: Sequence[Cells]) -> Any:
        kind = sparse.csr_matrix if schema["matrix"] else sparse.csr_array
        return kind(ArrayTable.build(schema, names, columns))


def _write(array: Array, fills: Mapping[int, Cells]) -> Array:
    result = array.astype(_holding(array.dtype, fills))
    for column, cells in fills.items():
        values = cells.objects() if result.dtype == object else cells.values
        result[cells.picks >= 0, column] = values[cells.picks[cells.picks >= 0]]
    return result


def _holding(dtype: np.dtype[Any], fills: Mapping[int, Cells]) -> np.dtype[Any]:
    """Return `dtype` if it can hold the new values unchanged, and otherwise one that can."""
    for values, *_ in fills.values():
        if dtype.kind in "US" and all(isinstance(v, str | bytes) for v in values):
            dtype = np.promote_types(dtype, values.astype(dtype.kind).dtype)
        elif dtype.kind == "f" and values.dtype.kind == "f":
            continue  # labels are matched at the precision of the narrower float
        elif dtype.kind != "O" and not _survives(values, dtype):
            return np.dtype(object)
    return dtype


def _survives(values: Array, dtype: np.dtype[Any]) -> bool:
    try:
        return objects(values.astype(dtype)).tolist() == objects(values).tolist()
    except (TypeError, ValueError, OverflowError):
        return False


def level_order(trained: Schema, column: int, levels: Sequence[Any]) -> list[Any]:
    """Sort a dtype's levels as they were in training, if they were all among those."""
    description = trained["dtypes"][column] if "dtypes" in trained else None
    if not isinstance(description, dict):
        return list(levels)
    known = description.get("levels", description.get("arguments", {}).get("categories", ()))
    rank = {level: i for i, level in enumerate(objects(known))}
    return sorted(levels, key=rank.__getitem__) if rank.keys() >= set(levels) else list(levels)


def with_only_levels(schema: Schema, labels: Mapping[int, Array]) -> Schema:
    """Drop all but some labels from the levels that some columns' dtypes declare."""
    result = deepcopy(schema) if labels else schema
    for column, kept in labels.items():
        description, wanted = result.get("dtypes", {column: None})[column], set(objects(kept))
        if isinstance(description, dict) and "levels" in description:
            levels = description["levels"]
            description["levels"] = levels[[level in wanted for level in objects(levels)]]
        elif isinstance(description, dict) and "categories" in (
            own := description.get("arguments", {})
        ):
            own["categories"] = [level for level in own["categories"] if level in wanted]
    return result
