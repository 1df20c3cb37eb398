"""Small tables of text for a terminal and a notebook, such as a query's answer."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .._encoding import Column
from .._kernels import Array
from .labels import has_order, level_texts, printable

_MOST_ROWS = 20
_MOST_SAMPLES = 5


class TextTable(NamedTuple):
    """A titled table, which may have more rows than it holds."""

    title: str
    header: list[str]
    rows: list[list[str]]
    n_hidden: int = 0

    def cut(self, max_rows: int | None) -> TextTable:
        """Keep the first rows."""
        rows = self.rows[:max_rows]
        return self._replace(rows=rows, n_hidden=self.n_hidden + len(self.rows) - len(rows))

    def as_text(self) -> str:
        table = [list(map(_without_controls, row)) for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*table)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n  ".join([_without_controls(self.title), *lines, *self._notes])

    def as_html(self, is_open: bool = True) -> str:
        body = _html_row(self.header, "th") + "".join(_html_row(row, "td") for row in self.rows)
        return (
            f"<details{' open' * is_open}><summary>{html_text(self.title)}</summary>"
            f"<table>{body}</table>{''.join(self._notes)}</details>"
        )

    @property
    def _notes(self) -> list[str]:
        return [f"... and {self.n_hidden} more"] * bool(self.n_hidden)


def html_text(text: str) -> str:
    """Keep a user's text from being read as HTML, or as mathematics."""
    return escape(text).replace("$", "<span>$</span>")


def html_block(html: str) -> str:
    """Wrap HTML in the classes that keep a notebook from reading dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def _without_controls(text: str) -> str:
    """Spell out the characters that a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _html_row(cells: list[str], tag: str) -> str:
    opening = f'<{tag} style="text-align:left;padding-right:1em">'
    return "<tr>" + "".join(f"{opening}{html_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def probability_table(values: Array, names: Sequence[Any], columns: Sequence[Column]) -> TextTable:
    """List the cells in their order if they are few, and else the likeliest."""
    flat, title = values.ravel(), "Probabilities"
    shown = np.arange(flat.size)
    if flat.size > _MOST_ROWS:
        shown, title = np.argsort(-flat, kind="stable")[:_MOST_ROWS], "The largest probabilities"
        if len(columns) == 1 and has_order(columns[0]):
            shown.sort()
    texts = [level_texts(column, as_intervals=True) for column in columns]
    rows = [
        [*(axis[level] for axis, level in zip(texts, levels)), f"{probability:.3g}"]
        for probability, *levels in zip(flat[shown], *np.unravel_index(shown, values.shape))
    ]
    return TextTable(title, [*map(printable, names), "probability"], rows, flat.size - len(rows))


def contribution_table(
    baseline: Array, contributions: Array, parts: Sequence[str], classes: Array
) -> TextTable:
    """Show the first few samples side by side, each for `explained_class`."""
    samples = range(min(len(baseline), _MOST_SAMPLES))
    chosen = [explained_class(baseline[i], contributions[i]) for i in samples]
    starts, values = (np.array([row[part] for row in chosen]) for part in (1, 2))
    largest_first = np.argsort(-np.abs(values).max(axis=0), kind="stable")
    shown = [j for j in largest_first if values[:, j].any()]
    lines = [("baseline", starts), *((parts[j], values[:, j]) for j in shown[:_MOST_ROWS])]
    if rest := shown[_MOST_ROWS:]:
        lines.append((f"({len(rest)} more)", values[:, rest].sum(axis=1)))
    lines.append(("total", starts + values.sum(axis=1)))
    header = ["", *(f"row {i}: {printable(classes[row[0]])}" for i, row in zip(samples, chosen))]
    rows = [[name, *(f"{value:+.2f}" for value in line)] for name, line in lines]
    title = f"Log-odds of a class, for {len(samples)} of {len(baseline):,} rows"
    return TextTable(title, header, rows)


def explained_class(baseline: Array, contributions: Array) -> tuple[int, float, Array]:
    """Choose the second of two classes, or else the likeliest. Return one sample's terms for it."""
    if contributions.ndim == 1:
        return 1, float(baseline), contributions
    best = int((baseline + contributions.sum(axis=0)).argmax())
    return best, float(baseline[best]), contributions[:, best]
