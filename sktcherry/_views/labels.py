"""Users' names and levels, as text for people to read and as pandas shows them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._encoding import Column, ValuesColumn
from .._extras import require
from .._fitted import Fitted
from .._kernels import Array
from .._tables import Cells, objects

_LONGEST = 32  # characters of a label


def printable(value: Any) -> str:
    """Return a value's text, quoted where it would otherwise be invisible or break a line."""
    text = str(value)
    return text if text and text.isprintable() and text == text.strip() else repr(text)


def distinct(texts: Sequence[str]) -> list[str]:
    """Add its position to each text that is not unique."""
    texts = list(texts)
    while len(uses := Counter(texts)) < len(texts):
        texts = [f"{text} #{j}" if uses[text] > 1 else text for j, text in enumerate(texts)]
    return texts


def display_names(fitted: Fitted, longest: int | None = None) -> list[str]:
    """Return a distinct text for each variable, cut in the middle if it is too long."""
    texts = [printable(name) for name in fitted.names]
    if fitted.encoder.names.given is None:
        texts[: len(fitted.encoder.names)] = [f"x{j}" for j in fitted.encoder.names]
    if longest is not None:
        half = (longest - 1) // 2
        texts = [t if len(t) <= longest else f"{t[:half]}…{t[-half:]}" for t in texts]
    return distinct(texts)


def listed(names: Sequence[str], variables: Sequence[int]) -> str:
    """Join some names with commas, quoting any that has one."""
    return ", ".join(repr(names[v]) if "," in names[v] else names[v] for v in variables)


def has_order(column: Column) -> bool:
    """Tell whether a column's levels are best shown in their own order."""
    return column.edges is not None or column.order is not None


def level_texts(column: Column, as_intervals: bool = False) -> list[str]:
    """Return a short, distinct text for each level. A bin is its median, or else its interval."""
    texts = list(map(short, objects(column.categories)))
    if as_intervals and column.edges is not None:
        edges = edge_texts(column)
        texts[: len(edges) - 1] = [f"[{low}, {high})" for low, high in pairwise(edges)]
    return distinct(texts)


def edge_texts(column: Column) -> list[str]:
    """Return a text for each edge of a column's bins."""
    ends = Cells(column.write(closed_edges(column)), np.empty(0, np.intp), column.zone)
    return [short(edge, digits=6) for edge in ends.objects()]


def with_values(names: Sequence[Any], values: Sequence[Any]) -> list[str]:
    """Write each column's name with a value of it."""
    return [f"{printable(name)} = {short(value, digits=6)}" for name, value in zip(names, values)]


def short(value: Any, digits: int = 4) -> str:
    """Return a value's text, rounded or cut."""
    if value is None:
        return "missing"
    if isinstance(value, float):
        return f"{float(f'{value:.{digits}g}'):.12g}"  # 12350, and not 1.235e+04
    text = printable(value).removesuffix(" 00:00:00")
    return text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"


def level_index(column: Column) -> Any:
    """Return an index of a column's levels: intervals for bins, and else the labels."""
    pd = require("pandas", extra="pandas")
    if column.edges is None:
        return pd.Index(column.categories, tupleize_cols=False)
    edges = closed_edges(column)
    breaks = pd.Index(edges.astype(float) if edges.dtype.kind == "f" else edges)
    if column.zone is not None:
        breaks = breaks.tz_localize("UTC").tz_convert(column.zone)
    intervals = pd.IntervalIndex.from_breaks(breaks, closed="left")
    return pd.Index([*intervals, None], dtype=object) if column.missing_is_level else intervals


def closed_edges(column: Column) -> Array:
    """Return a column's edges, with the last one a step past the largest value if it has steps."""
    assert column.edges is not None
    if not isinstance(column, ValuesColumn):
        return column.edges
    end = column.grid.values(column.grid.positions(column.edges[-1:]) + 1)
    return np.concatenate([column.edges[:-1], np.maximum(end, column.edges[-1:])])
