"""Lay a column's levels out along an axis. This module is imported only when needed."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import StrMethodFormatter

from .._encoding import Column
from .._kernels import Array, Positions
from .labels import closed_edges, has_order, level_texts

PLAIN = {"parse_math": False, "usetex": False}  # users' text stays text

_SCALE_TICKS = 9  # along ordered levels, between which a reader can interpolate
_MOST_UPRIGHT = 8  # unordered labels that fit side by side
_INCHES = 0.17  # for each label
_MOST_LISTED = 30  # unordered labels on an axis; the commonest are shown
# If most rows lie within this share of an axis from 0, that part is stretched.
_SQUEEZED = 0.2


def is_listed(column: Column) -> bool:
    """Tell whether a column's labels are best listed one under the other."""
    return not has_order(column) and column.n_levels > _MOST_UPRIGHT


def new_axes(n_across: int = 0, n_down: int = 0) -> Any:
    """Make a figure with room for a list of so many labels along each axis."""
    needed = _INCHES * np.minimum([n_across, n_down], _MOST_LISTED) + [2.5, 1.0]
    size = np.maximum(needed, plt.rcParams["figure.figsize"])
    return plt.subplots(layout="constrained", figsize=size)[1]


def shown_order(column: Column, values: Array, shares: Array) -> Positions:
    """Return all levels in their own order or, if listed, the commonest ones by rising value."""
    if not is_listed(column):
        return np.arange(column.n_levels)
    commonest = np.sort(np.argsort(-shares, kind="stable")[:_MOST_LISTED])
    return commonest[np.argsort(values[commonest], kind="stable")]


def label_levels(axis: Any, name: str, column: Column, order: Positions) -> None:
    """Label an axis that has a place for each of some levels, and say if others are left out."""
    places = np.arange(len(order))
    if has_order(column) and column.is_numeric and len(order) > 12:
        places = np.unique(np.linspace(0, len(order) - 1, _SCALE_TICKS).round()).astype(int)
    texts = np.array(level_texts(column), object)[order[places]].tolist()
    style: dict[str, Any] = {"fontsize": "small"} if is_listed(column) else {}
    if axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 50:
        angle = 90 if is_listed(column) else 45
        style |= {"rotation": angle, "ha": "right", "va": "center", "rotation_mode": "anchor"}
    axis.set_ticks(places, texts, **style, **PLAIN)
    if len(order) < column.n_levels:
        name += f" (the {len(order)} commonest of {column.n_levels})"
    axis.set_label_text(name, **PLAIN)


def along_bins(ax: Any, column: Column, shares: Array) -> tuple[Array, Array]:
    """Scale the x axis for a column. Return the edges to plot, and the bins' widths on that scale.

    `shares` are those of the bins. A skewed number gets a scale that is linear near 0, and
    logarithmic beyond.
    """
    edges = closed_edges(column)
    if edges.dtype.kind == "M":
        ax.xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
        return edges, np.diff(edges) / np.timedelta64(1, "D")
    edges = edges / np.timedelta64(1, "s") if edges.dtype.kind == "m" else edges.astype(float)
    weights, medians = shares[: len(edges) - 1], edges[:-1] / 2 + edges[1:] / 2
    low, high = np.quantile(medians, [0.1, 0.9], weights=weights + 1e-12, method="inverted_cdf")
    reach = max(-edges[0], edges[-1])  # a normal column's is under five times that of most rows
    if len(edges) > 4 and 0 < max(-low, high) < _SQUEEZED * reach:
        linear_end = 10 ** np.floor(np.log10(max(-low, high) / 3))
        ax.set_xscale("symlog", linthresh=linear_end, linscale=0.5)
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.set_xlim(edges[0], edges[-1])
    return edges, np.diff(ax.xaxis.get_transform().transform(edges))
