"""Notice what is no observation: a placeholder, a row of totals, or a file that was misread."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from .._encoding import Column, Encoder
from .._kernels import Array, Counts, Positions
from .._tables import Cells, Names, Table, objects

_FAR = 3.0  # times the range of all other values; no tail of a distribution leaves such a hole
_FEWEST_OTHERS = 5  # distinct values, so that their range means something
_LEAST_SHARE = 0.005  # of the rows, for a value to be a convention and no slip
_FEWEST_SUMMED = 8  # numbers other than 0, whose sum is then no accident
_UNNAMED = re.compile(r"Unnamed: [1-9]\d*|_duplicated_\d+|")  # by pandas, polars and Arrow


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


def check_header(table: Table, names: Names) -> None:
    """Refuse a file whose lines were not split, or whose header is a title or is repeated."""
    if names.given is None or not all(isinstance(name, str) for name in names):
        return

    def cells(j: int) -> Cells:
        with names.blame(j):
            return table.cells(j)

    if names[0].startswith("sep="):
        raise ValueError("The line 'sep=' was read as the header of X. Skip it.")
    if len(names) == 1:
        _check_separator(names[0], cells(0).values[:100])
    unnamed = [j for j, name in enumerate(names) if _UNNAMED.fullmatch(name)]
    n_empty = sum(not len(cells(j).values) for j in unnamed)  # as after a separator at each end
    if len(unnamed) > n_empty and 2 * (len(unnamed) - n_empty) >= len(names) - n_empty:
        raise ValueError(
            f"Most columns of X have no name, as {names[unnamed[0]]!r}, so the title {names[0]!r} "
            "was probably read as the header. Skip the lines above the real one."
        )
    is_header = np.full(table.n_rows, len(names) > 1 and not table.is_homogeneous)
    for j, name in enumerate(names):
        if not is_header.any() or (own := cells(j)).values.dtype != object:
            return
        is_header &= own.per_cell(own.values == name, False)
    if is_header.any():
        raise ValueError(f"Row {is_header.argmax()} of X repeats the header. Drop it.")


def _check_separator(name: str, values: Array) -> None:
    texts = [text for text in values if isinstance(text, str)]
    for mark in ";\t|,":
        if mark in name and 2 * sum(mark in text for text in texts) > len(texts):
            raise ValueError(
                f"X has one column, with {mark!r} in its name and in its cells. "
                "Read the file with that as its separator."
            )


def check_totals(encoder: Encoder, cells: Callable[[int], Cells]) -> None:
    """Refuse a row that is the sum of all others: in two columns, or in one if it is at an end."""
    seen = set()
    for j, column in enumerate(encoder.columns):
        if not _may_hold_total(column):
            continue
        own = cells(j)
        numbers = own.per_cell(own.values.astype(float), 0.0)
        row = int(np.abs(numbers).argmax())
        is_sum = np.isclose(numbers.sum() - numbers[row], numbers[row], rtol=1e-5, atol=0)
        if is_sum and np.count_nonzero(numbers) > _FEWEST_SUMMED:
            if row in seen or row in (0, len(numbers) - 1):
                raise ValueError(
                    f"In column {encoder.names[j]!r}, row {row} is the sum of all others. "
                    "Drop the row of totals."
                )
            seen.add(row)


def _may_hold_total(column: Column) -> bool:
    """Tell it from the levels where they suffice, which spares reading the column again."""
    if not (column.is_numeric and column.labels.dtype.kind in "iuf"):
        return False
    sizes = np.sort(np.abs(column.labels.astype(float)))  # a narrow integer would overflow
    if column.edges is not None:  # each bin has a row, and about half of those pass its median
        return bool(np.abs(column.edges[[0, -1]].astype(float)).max() > sizes.sum() / 8)
    return len(sizes) > 2 and sizes[-1] >= 2 * sizes[-2]
