"""Notice cells that are probably no observations: placeholders, and a row of totals."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._encoding import Column, Encoder, ValuesColumn
from .._kernels import Array, Counts, Positions
from .._tables import Table, objects

_FAR = 3.0  # times the range of all other values; no tail of a distribution leaves such a hole
_FEWEST_OTHERS = 5  # distinct values, so that their range means something
_LEAST_SHARE = 0.005  # of the rows, for a value to be a convention and no slip


def placeholders(positions: Array, seen: Counts) -> Positions:
    """Find those of some rising values that repeat and lie far off, as 9999 among ages."""
    if len(positions) <= _FEWEST_OTHERS:
        return np.empty(0, np.intp)
    ends = np.array([0, len(positions) - 1])
    holes = positions[[1, -1]] - positions[[0, -2]]
    repeats = seen[ends] >= max(2, _LEAST_SHARE * seen.sum())
    # Zero is a true value even of an amount that is otherwise large.
    return ends[repeats & (holes > _FAR * (positions[-2] - positions[1])) & (positions[ends] != 0)]


def placeholder_note(column: Column, values: Array, seen: Counts) -> str | None:
    """Name a numeric column's placeholders. `values` are sorted."""
    if not column.is_numeric or values.dtype.kind == "b":
        return None
    if not len(found := placeholders(values.astype(float), seen)):
        return None
    shown = " and ".join(map(str, objects(column.write(values[found]))))
    return f"{shown} lies far from all other values, and is kept; if it means missing, make it NaN"


def totals_note(encoder: Encoder, table: Table) -> dict[Any, str]:
    """Name a row that is the sum of all others: in two columns, or in one if it is the last row."""
    columns_by_row: dict[int, list[int]] = {}
    for j, column in enumerate(encoder.columns):
        if _may_hold_total(column) and (row := _row_of_total(column, table, j)) is not None:
            columns_by_row.setdefault(row, []).append(j)
    return {
        encoder.names[columns[0]]: f"row {row} is the sum of the others; drop a row of totals"
        for row, columns in columns_by_row.items()
        if len(columns) > 1 or row == table.n_rows - 1
    }


def _may_hold_total(column: Column) -> bool:
    is_number = column.is_numeric and column.labels.dtype.kind in "iuf"
    return is_number and (isinstance(column, ValuesColumn) or len(column.labels) > 2)


def _row_of_total(column: Column, table: Table, j: int) -> int | None:
    if column.edges is None:
        sizes = np.sort(np.abs(column.labels.astype(float)))  # a narrow integer would overflow
        if sizes[-1] < 2 * sizes[-2]:
            return None  # without reading the column again
    cells, _ = column.read(table.cells(j))
    numbers = cells.per_cell(cells.values.astype(float), 0.0)
    row = int(np.abs(numbers).argmax())
    is_sum = np.isclose(numbers.sum() - numbers[row], numbers[row], rtol=1e-6, atol=0)
    return row if is_sum and np.count_nonzero(numbers) > 3 else None
