"""Write names, labels, numbers and searches so that every database reads them alike."""

from __future__ import annotations

from collections.abc import Sequence
from math import isqrt
from typing import Any

import numpy as np

#: One backslash, whether or not a backslash escapes the next character.
_BACKSLASH = r"SUBSTR('\\', 1, 1)"
_LONGEST_RUN = 12


def name(text: str) -> str:
    """Quote the name of a column or a table."""
    if "\\" in text:  # which some dialects would let escape the closing mark
        raise ValueError(f"SQL cannot hold a backslash in the name {text!r}")
    return _quote(text, '"')


def literal(value: Any) -> str:
    """Write a text, a bool or a number. A float gets an exponent, or it would be a decimal."""
    if isinstance(value, str):
        parts = [_quote(part, "'") for part in value.split("\\")]
        return parts[0] if len(parts) == 1 else "(" + f" || {_BACKSLASH} || ".join(parts) + ")"
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if not isinstance(value, float | np.floating):
        return str(int(value))
    text = repr(float(value)).upper()
    return text if "E" in text else f"{text}E0"


def search(branches: Sequence[tuple[str, Any]], otherwise: str = "NULL") -> str:
    """Return the result of the first test that holds, where each test implies the next.

    A database tries them one by one. So many are cut into runs, and the run is found first.
    """
    if len(branches) > _LONGEST_RUN:
        size = isqrt(len(branches))
        runs = [branches[i : i + size] for i in range(0, len(branches), size)]
        branches = [(run[-1][0], "\n      " + search(run, otherwise)) for run in runs]
    whens = "".join(f" WHEN {test} THEN {result}" for test, result in branches)
    return f"CASE{whens} ELSE {otherwise} END"


def _quote(text: str, mark: str) -> str:
    if "\0" in text or any("\ud800" <= character <= "\udfff" for character in text):
        raise ValueError(f"SQL cannot hold the text {text!r}")
    return mark + text.replace(mark, 2 * mark) + mark
