"""One column as its distinct values and an index, whatever container it came from."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import count
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._kernels import Array, Positions

#: The kinds of dtype whose values can be binned.
ORDERED_KINDS = "iufMm"

_INFINITY = "it holds infinity; use NaN for a missing value, or clip the column"


class Cells(NamedTuple):
    """Cell i holds ``values[picks[i]]``, or is a missing value if ``picks[i]`` is -1.

    Timestamps that came with a time zone are held in UTC, and `zone` is theirs.
    """

    values: Array
    picks: Positions
    zone: dt.tzinfo | None = None

    def per_cell(self, per_value: Array, missing: Any) -> Array:
        """Give each cell its value's entry of `per_value`."""
        return np.append(per_value, np.array(missing, per_value.dtype))[self.picks]

    def part(self, rows: slice | Positions) -> Cells:
        """Return some of the cells, with only the values that they hold."""
        picks = self.picks[rows]
        is_used = np.bincount(picks + 1, minlength=len(self.values) + 1)[1:] > 0
        return Cells(self.values[is_used], np.append(np.cumsum(is_used) - 1, -1)[picks], self.zone)

    def objects(self) -> Array:
        """Return the values as Python objects, with timestamps in their own time zone."""
        if self.zone is None:
            return objects(self.values)
        timestamps = self.values.astype("M8[us]").tolist()
        return objects(m.replace(tzinfo=dt.timezone.utc).astimezone(self.zone) for m in timestamps)

    def labels(self) -> Array:
        """Return the cells as Python objects, with None for a missing value."""
        return self.per_cell(self.objects(), None)


def objects(values: Any) -> Array:
    """Return a 1-D array of Python objects, also of tuples and dates."""
    if not isinstance(values, np.ndarray):
        return np.fromiter(values, object)
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] == "ns":
        coarse = values.astype(f"{values.dtype.kind}8[us]")
        if not np.array_equal(coarse, values, equal_nan=True):
            return np.fromiter(values, object)  # Python's dates would lose the nanoseconds
        values = coarse
    return values.astype(object)


def join_cells(parts: Sequence[Cells]) -> Cells:
    """Put the cells of one column one after the other. A value may then be listed twice."""
    starts = np.cumsum([0, *(len(part.values) for part in parts)])
    picks = [np.where(part.picks < 0, -1, part.picks + start) for part, start in zip(parts, starts)]
    values = np.concatenate([part.values for part in parts])
    return Cells(values, np.concatenate(picks), parts[0].zone)


def as_decimals(numbers: Array, scale: int | None = None) -> list[Decimal]:
    """Return the shortest decimals that the numbers stand for, with at most `scale` places."""
    rounded = numbers.tolist() if scale is None else (round(n, scale) for n in numbers.tolist())
    return [Decimal(str(number)) for number in rounded]


def read_cells(column: Array) -> Cells:
    """Read a 1-D array. The values come out sorted, and typed where they are of one kind."""
    if isinstance(column, np.ma.MaskedArray):
        return _from_masked(column)
    if column.dtype.kind in "OT":
        return _from_objects(column.tolist())
    if column.dtype.kind == "c":
        raise ValueError("Complex data not supported")
    if column.dtype.kind not in "biufMmUS":
        raise TypeError(f"the dtype {column.dtype} is not supported")
    values, index = np.unique(column, return_inverse=True)
    if column.dtype.kind in "US":
        return reindex(values.astype(object), index)
    if column.dtype.kind == "f" and np.isinf(values).any():
        raise ValueError(_INFINITY)
    if column.dtype.kind in "fMm" and len(values) and np.isnan(values[-1]):
        return Cells(values[:-1], np.where(index == len(values) - 1, -1, index))
    return Cells(values, index)


def reindex(values: Array, index: Array) -> Cells:
    """Read a column that is given as any values and an index into them."""
    distinct = read_cells(values)
    return Cells(distinct.values, np.append(distinct.picks, -1)[index], distinct.zone)


def _from_masked(column: np.ma.MaskedArray[Any, Any]) -> Cells:
    shown = ~np.ma.getmaskarray(column)
    cells = read_cells(column.data[shown])
    picks = np.full(len(column), -1)
    picks[shown] = cells.picks
    return cells._replace(picks=picks)


def _from_objects(column: list[Any]) -> Cells:
    try:
        position = dict(zip(dict.fromkeys(column), count()))
    except TypeError as error:
        if any(label is np.ma.masked for label in column):
            return _from_objects([None if label is np.ma.masked else label for label in column])
        raise TypeError(
            f"each argument must be a string, a number or another hashable label ({error})"
        ) from None
    index = np.fromiter(map(position.__getitem__, column), np.intp, len(column))
    if set(map(type, position)) == {str}:
        values = objects(sorted(filter(None, position)))
        ranks, places = np.arange(len(values)), list(map(position.__getitem__, values))
    else:
        places = [i for label, i in position.items() if not _is_missing(label)]
        values, ranks, _ = _from_labels(list(map(_plain, objects(position)[places])))
    recode = np.full(len(position), -1)
    recode[places] = ranks
    zone = _common_zone(position) if values.dtype.kind == "M" else None
    return Cells(values, recode[index], zone)


def _common_zone(timestamps: Iterable[Any]) -> dt.tzinfo | None:
    """Return the time zone of some timestamps, or UTC if they have several."""
    given = [getattr(m, "tzinfo", None) for m in timestamps if not _is_missing(m)]
    zones = [zone for zone in given if zone is not None]
    if 0 < len(zones) < len(given):
        raise ValueError("it mixes timestamps that have a time zone with naive ones")
    if len(set(map(str, zones))) > 1:
        return dt.timezone.utc
    return zones[0] if zones else None


def _from_labels(labels: list[Any]) -> Cells:
    if (typed := _typed(labels)) is not None:
        return read_cells(typed)
    rank = dict(zip(_sort(list(dict.fromkeys(labels))), count()))
    return Cells(objects(rank), np.array([rank[label] for label in labels], np.intp))


def _is_missing(value: Any) -> bool:
    if isinstance(value, str | bytes):
        return not value
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":
        return True
    return bool(value != value)


def _plain(value: Any) -> Any:
    if isinstance(value, complex | np.complexfloating):
        raise ValueError("Complex data not supported")
    if isinstance(value, float | np.floating | Decimal) and np.isinf(float(value)):
        raise ValueError(_INFINITY)
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64 | np.timedelta64):
        return value.item()
    return value


def _typed(labels: list[Any]) -> Array | None:
    """Put labels of one kind in an array of that kind, if nothing is lost."""
    if all(isinstance(label, bool) for label in labels):
        return np.array(labels, bool)
    if all(isinstance(label, dt.date | np.datetime64) for label in labels):
        return np.array([_as_time(label) for label in labels])
    if all(isinstance(label, dt.timedelta | np.timedelta64) for label in labels):
        return np.array([_as_time(label) for label in labels])
    if all(isinstance(label, int) for label in labels):
        fits = [t for t in (np.int64, np.uint64) if _in_range(labels, np.iinfo(t))]
        return np.array(labels, fits[0]) if fits else None
    if all(isinstance(label, int | float | Decimal) for label in labels):
        exact = all(isinstance(label, float) or abs(label) <= 2**53 for label in labels)
        return np.array(labels, float) if exact else None
    return None


def _in_range(labels: list[int], limits: np.iinfo[Any]) -> bool:
    return limits.min <= min(labels) and max(labels) <= limits.max


def _as_time(label: Any) -> Any:
    if hasattr(label, "to_numpy"):
        return label.to_numpy()
    if isinstance(label, dt.timedelta | np.timedelta64):
        return np.timedelta64(label)
    if getattr(label, "tzinfo", None) is not None:
        label = label.astimezone(dt.timezone.utc).replace(tzinfo=None)
    return np.datetime64(label)


def _sort(labels: list[Any]) -> list[Any]:
    def kind(label: Any) -> str:
        return "" if isinstance(label, Real) else type(label).__name__

    try:
        return sorted(labels, key=lambda label: (kind(label), label))
    except TypeError:
        return sorted(labels, key=lambda label: (kind(label), repr(label)))
