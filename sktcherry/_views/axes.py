"""Lay a column's levels out along an axis. This module is imported only when needed."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.ticker import StrMethodFormatter

from .._encoding import Column
from .._kernels import Array, Positions
from .labels import closed_edges, has_order, level_texts

PLAIN = {"parse_math": False, "usetex": False}  # users' text stays text

_SCALE_TICKS = 9  # along ordered levels, between which a reader can interpolate
_MOST_UPRIGHT = 8  # unordered labels that fit side by side
_INCHES = 0.17  # for each label
_MOST_INCHES = 200
_SQUEEZED = (
    0.2  # of an axis; if most rows lie so near 0, and the rest reach far beyond, it is stretched
)


def is_listed(column: Column) -> bool:
    """Tell whether a column's labels are best listed one under the other."""
    return not has_order(column) and column.n_levels > _MOST_UPRIGHT


def new_axes(n_across: int = 0, n_down: int = 0) -> Any:
    """Make a figure with room for so many labels along each axis."""
    needed = _INCHES * np.array([n_across, n_down]) + [2.5, 1.0]
    size = np.clip(needed, plt.rcParams["figure.figsize"], _MOST_INCHES)
    return plt.subplots(layout="constrained", figsize=size)[1]


def shown_order(column: Column, values: Array) -> Positions:
    """Return the levels in their own order or, if they are listed, by rising value."""
    return np.argsort(values, kind="stable") if is_listed(column) else np.arange(column.n_levels)


def label_levels(axis: Any, name: str, column: Column, order: Positions) -> None:
    """Label an axis that has a place for each level. Every unordered label is shown."""
    places = np.arange(len(order))
    if has_order(column) and column.is_numeric and len(order) > 12:
        places = np.unique(np.linspace(0, len(order) - 1, _SCALE_TICKS).round()).astype(int)
    texts = np.array(level_texts(column), object)[order[places]].tolist()
    style: dict[str, Any] = {"fontsize": "small"} if is_listed(column) else {}
    if axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 50:
        angle = 90 if is_listed(column) else 45
        style |= {"rotation": angle, "ha": "right", "va": "center", "rotation_mode": "anchor"}
    axis.set_ticks(places, texts, **style, **PLAIN)
    axis.set_label_text(name, **PLAIN)


def along_bins(ax: Any, column: Column, shares: Array) -> tuple[Array, Array]:
    """Scale the x axis for a column. Return the edges to plot, and the bins' widths on that scale.

    `shares` are those of the bins. A skewed number gets a scale that is linear near 0, and
    logarithmic beyond.
    """
    edges = closed_edges(column)
    if edges.dtype.kind == "M":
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
