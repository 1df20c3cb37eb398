"""Choose what fills each ordered column, by hiding cells of the training rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._counting import Sample, canonical_order
from .._encoding import HELPS, Column
from .._fitted import Filling, Fitted, Regression
from .._kernels import MISSING, Array, Probabilities, Weights
from .._search import first_least
from .._tables import Table
from .filling import plain_filling
from .kernel_density import positions_of
from .regression import Line, fit_regression, lines_of
from .scoring import typical_rows
from .statistics import mean_positions

NUMERIC_FILLS = ("auto", "mean", "median", "mode")

_FITTED_ROWS = 20_000  # for the lines, whose slopes are then known to a hundredth
_PROBED_ROWS = 400  # that are hidden in each column; more take as long as the fit itself
_FEW_LEVELS = 8  # of a label that shifts the lines
_PASSES = 5  # each hides a fifth of the columns
_DOUBTS = np.append(4.0 ** np.arange(-3, 4), 1e12)[::-1]  # on a tie, the tree is trusted
_TIED = 1e-9  # of the tree's own error


class _Probe(NamedTuple):
    """Some known cells of one column, and what is said of them when they are hidden."""

    truths: Array  # (r,) positions
    weights: Weights  # (r,)
    beliefs: Probabilities  # (r, levels)
    line: Line | None


def choose_filling(fitted: Fitted, table: Table, sample: Sample, numeric: str) -> Filling:
    """Return the filling that the imputer's parameter `numeric` asks for."""
    columns = fitted.encoder.columns
    ordered = [j for j, column in enumerate(columns) if column.is_numeric or column.n_ordered]
    numbers = [j for j in ordered if columns[j].is_numeric]
    if numeric == "mode":
        return Filling([])
    if numeric != "auto":  # ordered categories have no mean
        means = numbers * (numeric == "mean")
        return Filling(means, [j for j in ordered if j not in means])
    medians = plain_filling(columns).medians
    smooth = [j for j in numbers if columns[j].is_averaged or columns[j].order == HELPS]
    # In an order of their own, since that decides which columns are hidden together.
    candidates = canonical_order(sample, [j for j in smooth if j not in medians]).tolist()
    linked = {j for scope in fitted.tree.network.scopes if {*scope} & {*candidates} for j in scope}
    labelled = [
        j for j in linked.difference(candidates, medians) if columns[j].n_levels <= _FEW_LEVELS
    ]
    rows = some_rows(table, sample, _FITTED_ROWS)
    lines = fit_regression(
        fitted.encoder, *rows, candidates, canonical_order(sample, labelled).tolist()
    )
    means, doubts = [], {}
    for j, probe in _probes(fitted, *some_rows(table, sample, _PROBED_ROWS), candidates, lines):
        doubts[j], positions = _best_doubt(columns[j], probe)
        if columns[j].is_averaged or _beats_the_mode(columns[j], probe, positions):
            means.append(j)
    if lines:
        lines = lines._replace(doubts=np.array([doubts[j] for j in lines.columns]))
    return Filling(sorted(means), medians, lines)


def some_rows(table: Table, sample: Sample, most: int) -> tuple[Table, Weights]:
    """Return at most so many rows that stand for all, with their weights."""
    rows, weights = typical_rows(table, sample, most)
    return table.take_rows(rows), weights


def _probes(
    fitted: Fitted, table: Table, weights: Weights, columns: Sequence[int], lines: Regression | None
) -> Iterator[tuple[int, _Probe]]:
    """Hide each of some columns, a few at a time."""
    if not columns:
        return
    encoder = fitted.encoder.for_filling()
    starts = np.append(0, encoder.cards.cumsum())
    whole = encoder.block(table, slice(0, table.n_rows), {})
    for first in range(min(_PASSES, len(columns))):
        hidden, block = columns[first::_PASSES], whole._replace(codes=whole.codes.copy())
        block.codes[:, hidden] = MISSING
        beliefs, _ = fitted.distribution.posteriors(block.codes)
        by_lines = lines_of(lines, encoder, table, block) if lines else {}
        for j in hidden:
            truths = positions_of(encoder.columns[j], table.cells(j))
            known = ~np.isnan(truths)
            line = by_lines[j].on_rows(known) if j in by_lines else None
            of_column = beliefs[known, starts[j] : starts[j + 1]]
            yield j, _Probe(truths[known], weights[known], of_column, line)


def _best_doubt(column: Column, probe: _Probe) -> tuple[float, Array]:
    """Return the least doubt whose squared error is within a standard error of the best's.

    The tree has seen the probed rows, which flatters it. Return the fills under that doubt too.
    """
    if probe.line is None:
        return 1.0, mean_positions(column, probe.beliefs)
    doubted = probe.line._replace(variances=_DOUBTS[:, None] * probe.line.variances)
    tried = doubted.average(column, probe.beliefs)  # (doubts, r)
    squares = np.square(np.clip(tried - probe.truths, -1e70, 1e70))
    errors = squares @ probe.weights
    # Where another column fixes this one, the errors differ only by rounding.
    best = first_least(errors, _TIED * errors[0])
    standard_errors = np.sqrt(np.square(squares - squares[best]) @ probe.weights)
    is_close = errors - errors[best] < standard_errors - _TIED * errors[0]
    chosen = np.flatnonzero(is_close).max(initial=best)
    return _DOUBTS[chosen], tried[chosen]


def _beats_the_mode(column: Column, probe: _Probe, means: Array) -> bool:
    """Tell whether, among few values, the mean cuts the squared error more than it adds misses."""
    modes = probe.beliefs[:, : len(column.labels)].argmax(axis=1)

    def badness(levels: Array) -> float:
        errors = column.centres[levels] - probe.truths
        return float((errors**2 @ probe.weights) * ((errors != 0) @ probe.weights))

    return badness(column.at(means).picks) < badness(modes)
