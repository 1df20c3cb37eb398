"""Labels as people type them.

Two texts are one label if they differ only in spaces or in Unicode form. Those that differ in case
may be two, as AA and Aa are. So case counts only for a later label that has no closer match.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._kernels import Array, Weights
from .cells import Cells, objects, reindex

_INVISIBLE = dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])


def tidy(label: Any) -> Any:
    """Return a text in its plainest spelling, which is empty for a cell of spaces."""
    if not isinstance(label, str):
        return label
    if not label.isascii():
        label = unicodedata.normalize("NFC", label).translate(_INVISIBLE)
    return " ".join(label.split())


def loose(label: Any) -> Any:
    """Return what a label means: without case or a full stop, and as a number or a bool."""
    if not isinstance(label, str):
        return label
    text = tidy(label).casefold()
    whole, _, fraction = text.removeprefix("-").partition(".")
    if (whole + fraction).isdecimal() and len(text) < 20:
        return float(text) if "." in text else int(text)
    return {"true": True, "false": False}.get(text, text.rstrip(".") or text)


class Spellings:
    """Some labels, by the other ways to type them."""

    def __init__(self, labels: Array) -> None:
        self._labels = [(key, _unique_by(key, objects(labels))) for key in (tidy, loose)]

    def match(self, value: Any) -> Any:
        """Return the only label that a value can mean, None if it is blank, or else itself."""
        for key, labels in self._labels:
            if labels and (label := labels.get(key(value))) is not None:
                return label
        return None if tidy(value) == "" else value


def _unique_by(key: Callable[[Any], Any], labels: Iterable[Any]) -> dict[Any, Any]:
    """Map keys to labels, and to None where two labels have the same."""
    result: dict[Any, Any] = {}
    for label in labels:
        own = key(label)
        result[own] = None if own in result else label
    return result


def with_one_spelling(cells: Cells, weights: Weights) -> Cells:
    """Give each label of a training column its commonest spelling. A blank becomes missing."""
    if cells.values.dtype != object or (keys := list(map(tidy, cells.values))) == [*cells.values]:
        return cells
    totals = np.bincount(cells.picks + 1, weights, len(keys) + 1)[1:]
    commonest = {keys[i]: cells.values[i] for i in totals.round(9).argsort(kind="stable")}
    return reindex(objects(map((commonest | {"": None}).get, keys)), cells.picks)


def without_twins(levels: Array, seen: Array) -> Array:
    """Keep one spelling of each level that a dtype declares: that of the `seen` labels, if any."""
    if levels.dtype != object:
        return levels
    spelt = {tidy(level): level for level in [*levels, *objects(seen)]}
    return objects(level for key, level in spelt.items() if key != "")


def case_twins(labels: Array) -> tuple[Any, Any] | None:
    """Return two labels that differ only in case, or in a full stop."""
    seen: dict[Any, Any] = {}
    for label in labels if labels.dtype == object else ():
        key = label.casefold().rstrip(".") if isinstance(label, str) else label
        if (twin := seen.setdefault(key, label)) is not label:
            return twin, label
    return None
