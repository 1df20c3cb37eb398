"""The levels of a classifier's terms, as labels and intervals, and the terms as text."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._encoding import OTHER, Column
from .._extras import require
from .._fitted import Fitted
from .._kernels import Array, Positions
from .._tables import objects
from ..graph._junction_tree import Cluster
from .labels import display_names, edge_texts, level_index, level_texts, listed, printable
from .tables import TextTable

_CELLS_SHOWN = 8  # of each term
_MOST_ROWS = 60


def term_levels(fitted: Fitted, columns: Cluster) -> list[list[Any]]:
    """Return the levels along each axis of a term, as pandas holds them."""
    return [_values(fitted.columns[c], fitted.term_groups(columns, c)) for c in columns]


def effect_table(fitted: Fitted, intercept: Array, figures: Sequence[Array]) -> TextTable:
    """Show a few cells of each term. `figures` are the (levels..., classes, 3) of each."""
    assert fitted.target is not None
    classes = list(map(printable, objects(fitted.target.classes)))[-len(intercept) :]
    names = display_names(fitted)
    rows = [
        ["intercept", "", label, f"{odds:+.2f}", "", ""] for label, odds in zip(classes, intercept)
    ]
    n_rows = len(rows) + sum(of_term.size // 3 for of_term in figures)
    for (columns, *_), of_term in zip(fitted.terms[:_MOST_ROWS], figures):
        texts = [_texts(fitted.columns[c], fitted.term_groups(columns, c)) for c in columns]
        n_cells = of_term[..., 0, 0].size
        shown = np.linspace(0, n_cells - 1, min(n_cells, _CELLS_SHOWN)).round().astype(int)
        for cell in zip(*np.unravel_index(shown, of_term.shape[:-2])):
            level = ", ".join(labels[i] for labels, i in zip(texts, cell))
            for label, (odds, deviation, count) in zip(classes, of_term[cell]):
                std = "" if np.isnan(deviation) else f"{deviation:.2f}"
                rows.append(
                    [listed(names, columns), level, label, f"{odds:+.2f}", std, f"{count:,.0f}"]
                )
    header = ["term", "level", "class", "log_odds", "std", "n_rows"]
    title = "Effects, in a few cells of each term"
    return TextTable(title, header, rows, n_rows - len(rows)).cut(_MOST_ROWS)


def _members(groups: Positions) -> list[Positions]:
    """Return the fine levels in each group."""
    return np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1])


def _values(column: Column, groups: Positions) -> list[Any]:
    pd = require("pandas", extra="pandas")
    fine = list(level_index(column).astype(object))
    if column.missing_is_level:
        fine[-1] = None
    if column.edges is not None:
        return _intervals(pd, column, fine, groups)

    def value(levels: Positions) -> Any:
        labels = [fine[level] for level in levels]
        if len(labels) == 1:
            return labels[0]
        if not column.n_ordered:
            return OTHER
        is_range = column.is_numeric and column.form is None and not column.has_declared_order
        return pd.Interval(labels[0], labels[-1], "both") if is_range else tuple(labels)

    return list(map(value, _members(groups)))


def _intervals(pd: Any, column: Column, fine: list[Any], groups: Positions) -> list[Any]:
    """Join runs of bins. The first and the last take any number beyond them."""
    n_bins = len(column.labels)
    if not _are_runs(groups, n_bins):
        return [fine[members[0]] if len(members) == 1 else OTHER for members in _members(groups)]
    firsts = np.unique(groups[:n_bins], return_index=True)[1]
    edges = [*(fine[first].left for first in firsts), fine[n_bins - 1].right]
    if column.labels.dtype.kind in "iuf":
        edges[0], edges[-1] = -np.inf, np.inf
    intervals = [pd.Interval(low, high, "left") for low, high in pairwise(edges)]
    return intervals + fine[n_bins:]


def _texts(column: Column, groups: Positions) -> list[str]:
    fine, members = level_texts(column, as_intervals=True), _members(groups)
    is_binned = column.edges is not None and _are_runs(groups, len(column.labels))
    edges = edge_texts(column) if is_binned else []

    def text(levels: Positions) -> str:
        if len(levels) == 1:
            return fine[levels[0]]
        if is_binned:
            return f"[{edges[levels[0]]}, {edges[levels[-1] + 1]})"
        return f"{fine[levels[0]]} to {fine[levels[-1]]}" if column.n_ordered else OTHER

    return list(map(text, members))


def _are_runs(groups: Positions, n_bins: int) -> bool:
    """Tell whether the groups keep the bins in order, and any missing level apart."""
    steps = np.diff(groups)
    return bool((steps >= 0).all() and (steps[n_bins - 1 :] > 0).all())
