"""Pictures of a fitted tree. This module is imported only when one is asked for.

Both layouts are measured in points and give every label a place of its own, so nothing
overlaps. A new figure is sized to the drawing; on given axes the drawing is scaled to fit.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Patch, PathPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from .._fitted import Fitted
from ..graph import JunctionTree
from .graphs import COLOURS, full_weight_bits, link_weights
from .labels import listed
from .layout import seats

# Sizes are in points, and are chosen by eye.
_FONT = 9
_ROW = 23
_INDENT = 14
_PAD = 5
_MOST_INCHES = 200
_KEY_WIDTH = 280
_BEND = 0.12  # of a link, over its length
_ROUNDED = "round,pad=0,rounding_size=6"
_LINE = "#7a8694"
_LINK = "#2f4156"


class _Canvas:
    """Axes whose data units are points at full size, with y running down.

    `ax` may also be an empty figure, or None for a new one. Either is sized to the drawing.
    """

    def __init__(self, ax: Any, width: float, height: float) -> None:
        if ax is None or isinstance(ax, Figure):
            figure, inches = ax or plt.figure(), np.array([width, height]) / 72
            figure.set_size_inches(inches * min(1, _MOST_INCHES / inches.max()))
            ax = figure.add_axes((0, 0, 1, 1))
        box = ax.get_window_extent()
        self.ax = ax
        self.scale = (
            min(box.width / width, box.height / height, 1.5 * ax.figure.dpi / 72)
            * 72
            / ax.figure.dpi
        )
        room = np.array([box.width, box.height]) * 72 / ax.figure.dpi / self.scale
        ax.set_xlim((width - room[0]) / 2, (width + room[0]) / 2)
        ax.set_ylim((height + room[1]) / 2, (height - room[1]) / 2)
        ax.set_axis_off()

    def text(self, x: float, y: float, text: str, **style: Any) -> None:
        style = {"ha": "left", "va": "center", "parse_math": False, "usetex": False, **style}
        self.ax.text(x, y, text, fontsize=_FONT * self.scale, **style)

    def box(self, x: float, y: float, text: str, colour: str, shape: str) -> float:
        """Draw a label in a box, and return where the box ends."""
        width = _width(text) + 2 * _PAD
        style = {"facecolor": colour, "edgecolor": _LINE, "linewidth": 0.6 * self.scale}
        self.ax.add_patch(FancyBboxPatch((x, y - 8), width, 16, shape, zorder=2, **style))
        self.text(x + width / 2, y, text, ha="center")
        return x + width

    def line(
        self,
        points: Any,
        curved: bool = False,
        colour: str = _LINE,
        width: float = 0.8,
        alpha: float = 1,
    ) -> None:
        path = Path(points, [Path.MOVETO, Path.CURVE3, Path.CURVE3] if curved else None)
        style: dict[str, Any] = {
            "edgecolor": colour,
            "linewidth": width * self.scale,
            "alpha": alpha,
        }
        self.ax.add_patch(PathPatch(path, fill=False, **style))


def _width(text: str) -> float:
    size = text_to_path.get_text_width_height_descent(text, FontProperties(size=_FONT), False)
    return 1.06 * size[0]  # hinting widens small text a little


def _outline(tree: JunctionTree) -> list[tuple[int, int, int]]:
    """List each cluster, its parent and its depth, with every subtree after its top."""
    children: dict[int, list[int]] = {i: [] for i in range(len(tree))}
    for parent, child in tree.edges:
        children[parent].append(child)
    rows, stack = [], [(0, 0, 0)]
    while stack:
        rows.append(stack.pop())
        top, _, depth = rows[-1]
        stack += [(child, top, depth + 1) for child in reversed(children[top])]
    return rows


def draw_tree(fitted: Fitted, names: list[str], ax: Any) -> Any:
    """One row per cluster, under its parent, with its separator and its gain to the right.

    A classifier's clusters show what they say about the target instead.
    """
    tree = fitted.tree.junction_tree
    rows = _outline(tree)
    gains = fitted.cluster_importances if fitted.target else fitted.cluster_gains
    measure = "importance" if fitted.target else "gain (bits)"
    clusters = [listed(names, cluster) for cluster in tree]
    separators = [listed(names, separator) for separator in ((), *tree.separators)]
    left = {i: 2 * _PAD + depth * _INDENT for i, _, depth in rows}
    level = {i: (row + 1.7) * _ROW for row, (i, _, _) in enumerate(rows)}
    separator_x = max(left[i] + _width(clusters[i]) for i in left) + 6 * _PAD
    gain_x = separator_x + max(map(_width, [*separators, "separator"])) + 4 * _PAD
    bar_x, top_gain = gain_x + _width("00.000"), max(*gains, 1e-12)
    canvas = _Canvas(ax, bar_x + 70, (len(rows) + 1.5) * _ROW)
    for x, title in ((left[0], "cluster"), (separator_x, "separator"), (gain_x, measure)):
        canvas.text(x, 0.7 * _ROW, title, weight="bold")
    for i, parent, _ in rows:
        y, gain = level[i], gains[i]
        if i:
            x = left[parent] + _INDENT / 2
            canvas.line([(x, level[parent]), (x, y), (left[i], y)])
        has_target = fitted.role(tree.clusters[i][-1]) == "target"
        colour = COLOURS["informative" if has_target else "column"]
        end = canvas.box(left[i], y, clusters[i], colour, _ROUNDED)
        canvas.line([(end, y), (separator_x - _PAD, y)], colour="#e4e7eb")
        canvas.text(separator_x, y, separators[i], color="#44505c")
        canvas.text(gain_x, y, f"{gain:.3f}")
        canvas.ax.barh(y, 60 * gain / top_gain, 8, bar_x, color=_LINE)
    return canvas.ax


def draw_network(fitted: Fitted, names: list[str], ax: Any) -> Any:
    """Each variable in a box, near those that it is linked to."""
    weights, widths = link_weights(fitted), [_width(name) + 2 * _PAD for name in names]
    cell = np.array([max(widths) + 2 * _PAD, 1.3 * _ROW])
    centres = seats(len(names), weights, cell[0] / cell[1]) * cell
    size = np.maximum(centres.max(axis=0) + cell + 2 * _PAD, [_KEY_WIDTH, 0])
    centres += (size - centres.max(axis=0)) / 2
    canvas = _Canvas(ax, size[0], size[1] + 2 * _ROW)
    for (a, b), weight in weights.items():
        # A straight link could pass for two, through a box between its ends.
        bend = (centres[a] + centres[b]) / 2 + (centres[b] - centres[a])[::-1] * [_BEND, -_BEND]
        colour = COLOURS["target"] if fitted.role(b) == "target" else _LINK
        canvas.line([centres[a], bend, centres[b]], True, colour, *_stroke(weight))
    for v, ((x, y), width) in enumerate(zip(centres, widths)):
        canvas.box(x - width / 2, y, names[v], COLOURS[fitted.role(v)], _ROUNDED)
    _draw_key(canvas, fitted)
    return canvas.ax


def _stroke(weight: float) -> tuple[float, float]:
    """Return the width and the opacity of a link whose weight is from 0 to 1."""
    return 0.4 + 3.2 * weight, 0.15 + 0.85 * weight


def _draw_key(canvas: _Canvas, fitted: Fitted) -> None:
    marks: list[Any] = []
    for weight in (1, 0.5, 0.1):
        width, alpha = _stroke(weight / 2 if fitted.target else weight)
        label = f"{full_weight_bits(fitted) * weight**2:.2g} bits"
        style: dict[str, Any] = {"color": _LINK, "linewidth": width * canvas.scale, "alpha": alpha}
        marks.append(Line2D([], [], label=label, **style))
    roles = ("target", "informative") if fitted.target else ()
    marks += [Patch(color=COLOURS[role], label=role) for role in roles]
    size = _FONT * canvas.scale
    canvas.ax.legend(handles=marks, loc="lower center", ncols=3, frameon=False, fontsize=size)
