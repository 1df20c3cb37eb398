"""The SQL that reads a cell as the model does, or else gives NULL.

A database may hold a number as text, write a date in any style, and compare text by a collation.
So a cell first becomes a plain *value*: a double, a whole number for a moment, or a text. Text is
never put in order, and a label must match byte for byte.
"""

from __future__ import annotations

import string
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .._encoding import Column
from .._kernels import Array, Positions
from .._tables import TextForm, loose, objects
from .sql_text import literal, search

_LARGEST = "1E308"  # NaN and infinity are not below it
_EXACT = 2**52  # up to which a double tells whole numbers apart, and their midpoints
_DAY = 86_400_000_000  # microseconds
_PLAIN = literal(string.ascii_letters + string.digits + " !#$%&()*+,-./:<=>?@[]^_|~")

Branch = tuple[str, int | str]  # a test, and the group of levels that it shows


class Cell(NamedTuple):
    """Two expressions over a column of the source."""

    value: str
    is_missing: str


def read_cell(column: Column, source: str) -> Cell:
    """Return the expressions, or refuse a column that SQL cannot read."""
    kind, text = _kind(column), f"TRIM(CAST({source} AS VARCHAR))"
    is_missing = f"{source} IS NULL OR {text} = ''"
    if kind == "text":
        return Cell(text if _can_be_trimmed(column) else f"CAST({source} AS VARCHAR)", is_missing)
    if kind == "moment":
        return Cell(_moment(f"REPLACE({text}, 'T', ' ')"), is_missing)
    is_missing += f" OR {text} IN ('NaN', 'nan', '-nan')"
    if kind == "label":
        return Cell(source, is_missing)
    # SQLite casts any text to some number, but finds them equal only if the text is that number.
    number = f"CAST({source} AS DOUBLE PRECISION)"
    return Cell(
        f"CASE WHEN {source} = {number} AND ABS({number}) < {_LARGEST} THEN {number} END",
        is_missing,
    )


def _kind(column: Column) -> str:
    """Return "text", "moment", "number", or "label" for a bool or a whole number as it is."""
    kind = column.labels.dtype.kind
    if isinstance(column.form, TextForm) and column.edges is None:
        return "text"
    if column.form is not None:
        raise ValueError("it is read from text or objects. Convert it to numbers or dates first")
    if column.zone is not None or kind == "m":
        raise ValueError("databases differ on time zones and durations. Convert it first")
    if kind == "O" and not column.holds_text:
        raise ValueError("its labels are not all text, all numbers, all dates or all bools")
    if kind in "OM":
        return "text" if kind == "O" else "moment"
    is_huge = kind in "iu" and np.abs(_listed(column).astype(float)).max(initial=0) >= _EXACT
    if is_huge and _has_ranges(column):
        raise ValueError("its numbers are too large to compare. Make them labels")
    return "label" if kind == "b" or is_huge else "number"


def _has_ranges(column: Column) -> bool:
    return column.form is None and (column.edges is not None or column.log_near is not None)


def _listed(column: Column) -> Array:
    return column.write(column.labels) if column.n_pooled or column.form else column.known


def _can_be_trimmed(column: Column) -> bool:
    """Up to format 5, labels could differ only in their outer spaces, or be nothing else."""
    labels = _listed(column)
    return len({label.strip(" ") for label in labels} - {""}) == len(labels)


def _moment(text: str) -> str:
    """Turn ISO text without a zone into the number of `_as_whole`."""
    shapes = (f"{text} LIKE '____-__-__{clock}'" for clock in ("", " __:__", " __:__:__%"))
    has_no_zone = f"LTRIM({text}, '0123456789-: .') = '' AND SUBSTR({text}, 11) NOT LIKE '%-%'"
    is_iso = f"{has_no_zone} AND ({' OR '.join(shapes)})"
    padded = f"({text} || SUBSTR(' 00:00:00', LENGTH({text}) - 9))"
    day = f"CAST(REPLACE(SUBSTR({text}, 1, 10), '-', '') AS BIGINT)"
    hour, minute, second = (f"CAST(SUBSTR({padded}, {i}, 2) AS BIGINT)" for i in (12, 15, 18))
    fraction = f"CAST(SUBSTR(SUBSTR({text}, 21) || '000000', 1, 6) AS BIGINT)"
    seconds = f"({hour} * 60 + {minute}) * 60 + {second}"
    return f"CASE WHEN {is_iso} THEN {day} * {_DAY} + ({seconds}) * 1000000 + {fraction} END"


def _as_whole(moment: np.datetime64) -> int:
    """Return yyyymmdd times the microseconds of a day, plus those since midnight, rounded up."""
    day = moment.astype("M8[D]")
    microseconds = -((day - moment) // np.timedelta64(1, "us"))
    return int(str(day).replace("-", "")) * _DAY + int(microseconds)


def _literal(value: Any) -> str:
    return literal(_as_whole(value) if isinstance(value, np.datetime64) else value)


def level_of(column: Column, cell: Cell, groups: Positions) -> str:
    """Return an expression for the group of a cell's level, or NULL if SQL cannot know it."""
    if _has_ranges(column):
        branches: list[Branch] = [
            (f"{cell.value} IS NOT NULL", search(_by_range(column, cell.value, groups)))
        ]
    else:
        branches = _by_label(column, cell.value, groups)
    if column.n_pooled:
        branches.append((_is_surely_pooled(column, cell.value), groups[len(column.labels)]))
    if column.missing_is_level:  # after the labels, which may be "nan" or a blank
        branches.append((cell.is_missing, groups[-1]))
    return (
        "CASE" + "".join(f"\n      WHEN {test} THEN {group}" for test, group in branches) + " END"
    )


def _by_range(column: Column, value: str, groups: Positions) -> list[Branch]:
    if column.edges is not None:
        levels, tests = (
            np.arange(len(column.labels)),
            [f"< {_literal(e)}" for e in column.edges[1:-1]],
        )
    else:
        levels = np.argsort(column.labels)
        tests = _between_labels(column, levels)
    # Of each run of levels in one group, the last one's test is enough.
    runs = groupby(zip(groups[levels].tolist(), [*tests, "IS NOT NULL"]), key=lambda pair: pair[0])
    return [(f"{value} {[*run][-1][1]}", group) for group, run in runs]


def _between_labels(column: Column, levels: Positions) -> list[str]:
    """A new value gets the nearest label. The column is asked which one gets a midpoint."""
    labels = column.labels[levels]
    is_date = labels.dtype.kind == "M"
    labels = labels.astype(np.promote_types(labels.dtype, "M8[us]") if is_date else float)
    middles = labels[:-1] + np.diff(labels) / 2
    is_lower = column.encode(middles)[0] == levels[:-1]
    return [
        f"<{'=' * int(is_closed)} {_literal(middle)}"
        for middle, is_closed in zip(middles, is_lower)
    ]


def _by_label(column: Column, value: str, groups: Positions) -> list[Branch]:
    labels = _listed(column)
    of_labels = groups[np.minimum(np.arange(len(labels)), len(column.labels))].tolist()
    if _kind(column) != "text":
        return [(f"{value} = {_literal(label)}", group) for label, group in zip(labels, of_labels)]
    is_trimmed = _can_be_trimmed(column)
    texts = [literal(label.strip(" ") if is_trimmed else label) for label in labels]
    # A collation may find other texts equal too, but REPLACE goes by their bytes.
    tests = [f"{value} = {text} AND LENGTH(REPLACE({value}, {text}, '')) = 0" for text in texts]
    return list(zip(tests, of_labels))


def _is_surely_pooled(column: Column, value: str) -> str:
    """Test that a value is no label, not even one that is typed otherwise."""
    if _kind(column) != "text":
        return f"{value} IS NOT NULL"
    keys = list(map(loose, objects(column.labels)))
    spelt = ["", "true", "false", *(key for key in keys if isinstance(key, str))]
    tests = [
        f"LTRIM({value}, {_PLAIN}) = '' AND {value} NOT LIKE '%  %'",
        f"LOWER(RTRIM({value}, '.')) NOT IN ({', '.join(map(literal, spelt))})",
    ]
    if not all(isinstance(key, str) for key in keys):  # which 7 and 007 would both match
        tests.append(f"LTRIM({value}, '-.0123456789') <> ''")
    return " AND ".join(tests)
