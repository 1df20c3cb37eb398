"""SQL that reads a raw column as a model does, and gives its level."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import numpy as np

from .._encoding import Column
from .._kernels import Array, Positions
from .._tables import objects

_LARGEST = "1E308"  # NaN and infinity are not below it, so they get no level


def quote(text: str, mark: str) -> str:
    """Write a name or a label between marks, so that nothing in it is read as SQL."""
    if "\0" in text or any("\ud800" <= character <= "\udfff" for character in text):
        raise ValueError(f"SQL cannot hold the text {text!r}")
    return mark + text.replace(mark, 2 * mark) + mark


def number(value: Any) -> str:
    """Write a number in full. A float gets an exponent, or it would be taken for a decimal."""
    if not isinstance(value, float | np.floating):
        return str(int(value))
    text = repr(float(value)).upper()
    return text if "E" in text else f"{text}E0"


def level_of(column: Column, name: str, groups: Positions) -> str:
    """Return an expression for the group of a value's level, or NULL if it is summed out."""
    kind = column.known.dtype.kind
    if column.form is not None:
        raise ValueError("it is read from text or objects. Convert it to numbers or dates first")
    if column.zone is not None or kind == "m":
        raise ValueError("databases differ on time zones and durations. Convert it first")
    value = _comparable(column, name)
    if column.edges is not None or column.log_near is not None:
        branches = _by_range(column, value, groups)
    else:
        branches = _by_label(column, value, groups)
    if column.missing_is_level:
        is_missing = f"{name} IS NULL" + f" OR {value} = ''" * (kind in "OUS")
        branches.insert(0, (is_missing, groups[-1]))
    return "".join(
        ["CASE", *(f"\n      WHEN {test} THEN {group}" for test, group in branches), " END"]
    )


def _comparable(column: Column, name: str) -> str:
    """Dates are compared as ISO text, which SQLite holds and other databases can write."""
    kind = column.known.dtype.kind
    if kind == "M":
        return f"REPLACE(CAST({name} AS VARCHAR), 'T', ' ')"
    return f"CAST({name} AS VARCHAR)" if kind in "OUS" else name


def _by_range(column: Column, value: str, groups: Positions) -> list[tuple[str, int]]:
    if column.edges is not None:
        levels, tests = (
            np.arange(len(column.labels)),
            [f"< {_literal(e)}" for e in column.edges[1:-1]],
        )
    else:
        levels = np.argsort(column.labels)
        tests = _between_labels(column, levels)
    tests.append("< ':'" if column.labels.dtype.kind == "M" else f"< {_LARGEST}")  # ':' follows '9'
    # Of each run of levels in one group, the last one's test is enough.
    runs = groupby(zip(groups[levels].tolist(), tests), key=lambda branch: branch[0])
    return [(f"{value} {[*run][-1][1]}", group) for group, run in runs]


def _between_labels(column: Column, levels: Positions) -> list[str]:
    """A new value gets the nearest label. The column is asked which one gets a midpoint."""
    labels = column.labels[levels]
    is_date = labels.dtype.kind == "M"
    labels = labels.astype(np.promote_types(labels.dtype, "M8[us]") if is_date else float)
    if not is_date and np.abs(labels).max() >= 2**52 and column.labels.dtype.kind in "iu":
        raise ValueError("its numbers are too large to compare. Make them labels")
    middles = labels[:-1] + np.diff(labels) / 2
    is_lower = column.encode(middles)[0] == levels[:-1]
    if is_date:  # as text, one moment can be written in more ways than one
        return [f"< {_literal(middle)}" for middle in middles + is_lower.astype(int)]
    return [
        f"<{'=' * int(is_closed)} {_literal(middle)}"
        for middle, is_closed in zip(middles, is_lower)
    ]


def _by_label(column: Column, value: str, groups: Positions) -> list[tuple[str, int]]:
    known: Array = column.known
    if known.dtype.kind in "OUS" and not all(isinstance(label, str) for label in objects(known)):
        raise ValueError("its labels are not all text, all numbers, all dates or all bools")
    of_labels = groups[np.minimum(np.arange(len(known)), len(column.labels))].tolist()
    if known.dtype.kind == "M":
        starts = known.astype(np.promote_types(known.dtype, "M8[us]"))
        tests = [
            f"{value} >= {_literal(start)} AND {value} < {_literal(start + 1)}" for start in starts
        ]
        return list(zip(tests, of_labels))
    literals: dict[int, list[str]] = {}
    for label, group in zip(known, of_labels):
        literals.setdefault(group, []).append(_literal(label))
    return [(f"{value} IN ({', '.join(labels)})", group) for group, labels in literals.items()]


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return quote(value, "'")
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if not isinstance(value, np.datetime64):
        return number(value)
    # In its shortest form, a moment sorts before every other way to write it.
    text = str(value.astype(np.promote_types(value.dtype, "M8[us]"))).replace("T", " ")
    return quote(text.rstrip("0").rstrip(".").removesuffix(" 00:00:00"), "'")
