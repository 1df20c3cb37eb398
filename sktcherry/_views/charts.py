"""Numbers along the levels of one or two columns. This module is imported only when needed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.colors import CenteredNorm
from matplotlib.patches import Patch
from scipy.special import ndtri

from .._encoding import Column
from .._fitted import Fitted
from .._kernels import Array, Probabilities
from .._model import as_log_odds
from .._tables import objects
from .axes import PLAIN, along_bins, is_listed, label_levels, new_axes, shown_order
from .labels import display_names, listed, printable

_BAR, _AGAINST, _ROWS = "#4c78a8", "#e08a3c", "#d5d9de"
_BAND = 0.25  # its opacity
_MOST_PARTNERS = 3  # that a title names
_MOST_PARTS = 15  # of an explanation


def draw_effect(fitted: Fitted, positions: list[int], ax: Any, interval: float | None) -> Any:
    """Draw the mean log-odds along one column, or as a heat map for two."""
    assert fitted.target is not None
    columns = [fitted.encoder.columns[j] for j in positions]
    *all_names, target = display_names(fitted)
    names = [all_names[j] for j in positions]
    ax = ax or _axes_for(columns)
    odds = as_log_odds(fitted.effects.along(positions, [column.n_levels for column in columns]))
    classes = [printable(label) for label in objects(fitted.target.classes)]
    title = f"log-odds of {target}" + (f" = {classes[1]}" if len(classes) == 2 else "")
    shares = [_row_shares(fitted, j) for j in positions]
    if len(columns) == 1:
        draw = _draw_dots if columns[0].edges is None else _draw_steps
        odds = odds.reshape(len(odds), -1)
        margins = _margins(fitted, positions[0], interval)
        lines = draw(ax, odds, margins, shares[0], names[0], columns[0])
        _note_partners(ax, fitted, positions[0])
        (ax.set_xlabel if is_listed(columns[0]) else ax.set_ylabel)(title, **PLAIN)
        keys = {} if len(classes) == 2 else dict(zip(lines, classes))
        if margins is not None:
            keys[Patch(color=lines[0].get_color(), alpha=_BAND)] = (
                f"{100 * (interval or 0):g}% interval"
            )
        keys[Patch(color=_ROWS)] = "training rows"
        _legend(ax, list(keys), list(keys.values()))
    elif len(classes) == 2:
        image = _draw_cells(ax, odds, shares, names, columns, cmap="RdBu_r", norm=CenteredNorm())
        ax.figure.colorbar(image, ax=ax).set_label(title, **PLAIN)
    else:
        _draw_likeliest(ax, odds.argmax(axis=2), shares, names, columns, classes)
    return ax


def draw_probabilities(values: Array, names: list[str], columns: Sequence[Column], ax: Any) -> Any:
    """Draw one column as bars or a density, and two as a heat map."""
    ax, column = ax or _axes_for(columns), columns[0]
    if len(columns) == 2:
        shares = [values.sum(axis=1), values.sum(axis=0)]
        image = _draw_cells(ax, values, shares, names, columns, cmap="Blues", vmin=0)
        ax.figure.colorbar(image, ax=ax).set_label("probability")
    elif column.edges is None:
        order = shown_order(column, values, shares=values)
        levels, heights = (ax.yaxis, ax.xaxis) if is_listed(column) else (ax.xaxis, ax.yaxis)
        (ax.barh if is_listed(column) else ax.bar)(range(len(order)), values[order], color=_BAR)
        label_levels(levels, names[0], column, order)
        heights.set_label_text("probability")
        ax.margins(**{levels.axis_name: 0.5 / len(order)})
    else:
        edges, widths = along_bins(ax, column, values)
        _fill_density(ax, edges, widths, values, color=_BAR)
        missing = f" ({values[-1]:.1%} missing)" if column.missing_is_level else ""
        ax.set_xlabel(names[0] + missing, **PLAIN)
        unit = "day" if edges.dtype.kind == "M" else "unit"
        is_linear = ax.get_xscale() == "linear"
        ax.set_ylabel(f"probability per {unit}" if is_linear else "probability, as area")
        if not is_linear:
            ax.set_yticks([])
    return ax


def draw_contributions(
    baseline: float, values: Array, names: Sequence[str], outcome: str, ax: Any
) -> Any:
    """Draw a bar for each part, from where the last one ended: from the baseline to the total."""
    largest_first = [j for j in np.argsort(-np.abs(values), kind="stable") if values[j]]
    shown, rest = largest_first[:_MOST_PARTS], largest_first[_MOST_PARTS:]
    steps = np.array([baseline, *values[shown], *[values[rest].sum()] * bool(rest)])
    texts = ["baseline", *(names[j] for j in shown), *[f"{len(rest)} more"] * bool(rest)]
    if not np.isfinite(steps).all():
        raise ValueError("This row's log-odds are infinite, so they cannot be drawn.")
    ax, ends = ax or new_axes(), steps.cumsum()
    ax.use_sticky_edges = False
    colours = [_ROWS, *(_BAR if step > 0 else _AGAINST for step in steps[1:])]
    ax.barh(range(len(steps)), steps, left=ends - steps, color=colours)
    ax.barh(len(steps), ends[-1], color=_ROWS)
    labels = [f"{text}  {step:+.2f}" for text, step in zip([*texts, "total"], [*steps, ends[-1]])]
    ax.set_yticks(range(len(labels)), labels, **PLAIN)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_xlabel(f"log-odds of {outcome}", **PLAIN)
    ax.invert_yaxis()
    return ax


def _axes_for(columns: Sequence[Column]) -> Any:
    counts = [column.n_levels * is_listed(column) for column in columns]
    return new_axes(*counts) if len(counts) == 2 else new_axes(n_down=counts[0])


def _margins(fitted: Fitted, j: int, interval: float | None) -> Array | None:
    """Return the (levels, lines) half-widths of a column's band, if it has one."""
    deviations = next((term.deviations for term in fitted.terms if term.columns == (j,)), None)
    return (
        None if deviations is None or interval is None else ndtri((1 + interval) / 2) * deviations
    )


def _note_partners(ax: Any, fitted: Fitted, j: int) -> None:
    """Say so if a column also acts together with others, the strongest first."""
    names = display_names(fitted, longest=20)
    partners = list(
        {c: 0 for term in fitted.terms if j in term.columns for c in term.columns if c != j}
    )
    if partners:
        rest = len(partners[_MOST_PARTNERS:])
        text = listed(names, partners[:_MOST_PARTNERS]) + f" and {rest} more" * bool(rest)
        ax.set_title(f"On average, since it interacts with\n{text}", fontsize="small", **PLAIN)


def _row_shares(fitted: Fitted, j: int) -> Probabilities:
    """Return about what share of the training rows each of a classifier's levels has."""
    assert fitted.target is not None
    tree = fitted.tree
    counts = tree.structure.marginal(tree.counts, [j])
    if refinement := fitted.target.refinements.get(j):
        within = np.exp(fitted.classifier.log_prior) @ np.exp(refinement.log_shares)
        counts = counts[refinement.groups] * within
    return counts / counts.sum()


def _fill_density(ax: Any, edges: Array, widths: Array, shares: Array, color: str) -> None:
    heights = shares[: len(widths)] / np.where(widths > 0, widths, np.inf)
    area = ax.fill_between(edges, np.append(heights, heights[-1]), step="post", color=color, lw=0)
    area.sticky_edges.y.append(0)


def _behind(ax: Any, bounds: list[float], **shared: Any) -> Any:
    """Return bare axes behind a part of some others."""
    inset = ax.inset_axes(bounds, zorder=0, **shared)
    inset.set_axis_off()
    return inset


def _draw_dots(
    ax: Any, odds: Array, margins: Array | None, shares: Array, name: str, column: Column
) -> list[Any]:
    """Draw (levels, lines) values as dots, which are joined if the levels have an order."""
    order = shown_order(column, odds[:, -1], shares)
    places = np.arange(len(order))
    if is_listed(column):
        _behind(ax, [0, 0, 0.25, 1], sharey=ax).barh(places, shares[order], color=_ROWS)
        label_levels(ax.yaxis, name, column, order)
        ax.grid(axis="y", color=_ROWS, linewidth=0.4)
        ax.set_ylim(-1, len(order))
        lines = ax.plot(odds[order], places, "o")
        for low, high, style in _bands(lines, odds, margins):
            ax.hlines(places, low[order], high[order], linewidth=5, **style)
        return lines
    _behind(ax, [0, 0, 1, 0.2], sharex=ax).bar(places, shares, color=_ROWS)
    lines = ax.plot(odds, "o")
    for line, values in zip(lines, odds.T):
        ax.plot(values[: column.n_ordered], color=line.get_color())
    for low, high, style in _bands(lines, odds, margins):
        ax.vlines(places, low, high, linewidth=5, **style)
    label_levels(ax.xaxis, name, column, order)
    return lines


def _draw_steps(
    ax: Any, odds: Array, margins: Array | None, shares: Array, name: str, column: Column
) -> list[Any]:
    """Draw (levels, lines) values along bins."""
    n_bins, (edges, widths) = len(column.labels), along_bins(ax, column, shares)
    at_edges = [*range(n_bins), n_bins - 1]
    lines = ax.plot(edges, odds[at_edges], drawstyle="steps-post")
    for low, high, style in _bands(lines, odds, margins):
        ax.fill_between(edges, low[at_edges], high[at_edges], step="post", linewidth=0, **style)
    _fill_density(_behind(ax, [0, 0, 1, 0.2], sharex=ax), edges, widths, shares, color=_ROWS)
    for line, value in zip(lines if column.missing_is_level else (), odds[-1]):
        ax.axhline(value, color=line.get_color(), linestyle=":")
    ax.set_xlabel(name + " (dotted: missing)" * column.missing_is_level, **PLAIN)
    return lines


def _bands(
    lines: Sequence[Any], odds: Array, margins: Array | None
) -> Iterator[tuple[Array, Array, dict[str, Any]]]:
    """Yield the lower end, the upper end and the style of each line's band."""
    for line, values, margin in zip(lines, odds.T, () if margins is None else margins.T):
        yield values - margin, values + margin, {"color": line.get_color(), "alpha": _BAND}


def _draw_cells(
    ax: Any,
    values: Array,
    shares: list[Array],
    names: list[str],
    columns: Sequence[Column],
    **style: Any,
) -> Any:
    orders = [
        shown_order(column, values.mean(axis=1 - i), shares[i]) for i, column in enumerate(columns)
    ]
    cells = values[np.ix_(*orders)].T
    image = ax.imshow(cells, origin="lower", aspect="auto", interpolation="nearest", **style)
    for axis, name, column, order in zip((ax.xaxis, ax.yaxis), names, columns, orders):
        label_levels(axis, name, column, order)
    return image


def _draw_likeliest(
    ax: Any,
    likeliest: Array,
    shares: list[Array],
    names: list[str],
    columns: Sequence[Column],
    classes: list[str],
) -> None:
    shown, cells = np.unique(likeliest, return_inverse=True)
    palette = plt.get_cmap("tab10" if len(shown) <= 10 else "turbo", max(len(shown), 10))
    style = {"cmap": palette, "vmin": -0.5, "vmax": palette.N - 0.5}
    _draw_cells(ax, cells.reshape(likeliest.shape), shares, names, columns, **style)
    _legend(ax, [Patch(color=palette(i)) for i in range(len(shown))], [classes[c] for c in shown])


def _legend(ax: Any, handles: list[Any], texts: list[str]) -> None:
    legend = ax.legend(
        handles,
        [" "] * len(texts),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=1 + len(texts) // 20,
    )
    for shown, text in zip(legend.get_texts(), texts):  # set afterwards, or "_x" would be dropped
        shown.set(text=text, **PLAIN)
