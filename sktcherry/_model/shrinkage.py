"""Hierarchical shrinkage: interpolated back-off with a strength for every step of every table.

A table's estimate starts from the uniform distribution. Each *shrinkage* pulls some counts M
toward the estimate P so far, which is the posterior mean under a Dirichlet prior of strength a:

    P'(v | s) = (M(s, v) + a P(v | s)) / (Σ_v M(s, v) + a).

There is a *back-off order* for the variable alone, and one for each further parent, the most
useful first. At each order, M is the table of those variables, smoothed along its ordered axes by
a Gaussian kernel of ever smaller bandwidth. Each strength is the best by leave-one-out likelihood,
given the earlier ones. It may be infinite, so a useless parent or a false order costs nothing.

Arrays here have the axes (table, parents..., variable), and hold tables of one shape.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from .._counting import WELL_FILLED
from .._kernels import IN_CACHE, Array, Counts, Positions, Probabilities, Weights
from .kernels import NARROWEST, Kernel, kernel_smoothed, kernels_of

#: The kernel's standard deviation over the length of the axis. It halves, down to one level of some
#: hundreds.
BANDWIDTHS = (0.25, 0.12, 0.06, 0.03, 0.015, 0.007, 0.003, 0.0)

_STRENGTHS = 2.0 ** np.arange(-4, 15)  # in rows, from nearly plain counts to nearly no effect

#: Nats, for each doubling by which a table's strength departs from that of its batch. A small
#: table cannot tell its own strength, and among a thousand of them this gains half a nat a row.
_POOLING = 2.0

_ROUNDING = 1e-9  # nats; a smaller gain could differ between kernels


class Shrinkage(NamedTuple):
    """One pull toward the estimate so far, for all tables of a batch."""

    n_parents: int
    bandwidth: float
    strengths: Array  # (tables,)


class Chosen(NamedTuple):
    """The shrinkage steps that some table of a batch uses, and what they give."""

    shrinkages: list[Shrinkage]
    estimate: Probabilities
    n_parameters: float  # effective ones, of all the tables


class _LeftOut(NamedTuple):
    """The occupied cells of the tables of one order, table by table."""

    cells: Positions  # flat
    places: tuple[Positions, ...]  # along each axis
    counts: Counts
    unit: Weights  # what goes from a cell when one of its rows is left out


class _Estimate(NamedTuple):
    """The shrinkages so far at one order, and what they give."""

    shrinkages: list[Shrinkage]
    estimate: Probabilities  # broadcasts to the tables
    held_out: Probabilities  # at each occupied cell, the estimate without one of its rows


class _BackoffOrder(NamedTuple):
    """The tables of the variable and its first few parents."""

    n_parents: int
    counts: Counts
    rows: _LeftOut
    marginal: Probabilities  # the estimate with no parent
    scales: Sequence[int]
    design_effect: float
    bias_factor: float

    def shrink_from(self, start: _Estimate) -> _Estimate:
        """Take all useful shrinkage steps, or only the unsmoothed one if that does as well."""
        bandwidths = _bandwidths(self.scales, self.n_parents)
        current = reduce(self.shrink, bandwidths, start)
        if len(bandwidths) == 1:
            return current
        return self._or_direct(start, current)

    def _or_direct(self, start: _Estimate, current: _Estimate) -> _Estimate:
        """Bandwidths that each gain a little can still mislead the last."""
        direct = self.shrink(start, 0.0)
        gain = self.rows.counts @ np.log(direct.held_out / current.held_out)
        return direct if gain > -_ROUNDING else current

    def shrink(self, below: _Estimate, bandwidth: float) -> _Estimate:
        """Add the shrinkage step of one bandwidth, if any table gains by it."""
        rows = self.rows
        n_tables, *_, n_levels = self.counts.shape
        kernels = kernels_of(self.marginal, self.counts.shape, self.scales, bandwidth)
        smoothed = kernel_smoothed(self.counts, kernels, rows.cells)
        totals = smoothed.sum(axis=-1, keepdims=True)
        # M(s, v) and Σ_v M(s, v) at each occupied cell, without one of its rows.
        in_cell = np.maximum(smoothed.ravel()[rows.cells] - _unit_in_cell(rows, kernels), 0)
        in_total = np.maximum(totals.ravel()[rows.cells // n_levels] - rows.unit, 0)
        if self.n_parents == 0 and not below.shrinkages:
            # A strong pull toward the uniform distribution would swamp rare values.
            strengths = np.full(n_tables, self.design_effect)
        else:
            gains = _gains(rows, in_cell / below.held_out, in_total, n_tables, self.design_effect)
            strengths = self.bias_factor * _best_strengths(gains, self.design_effect)
        if not np.isfinite(strengths).any():
            return below
        inverse = 1 / strengths[rows.places[0]]  # so that an infinite strength needs no case
        return _Estimate(
            shrinkages=[*below.shrinkages, Shrinkage(self.n_parents, bandwidth, strengths)],
            estimate=_shrink(smoothed, totals, strengths, below.estimate),
            held_out=(in_cell * inverse + below.held_out) / (in_total * inverse + 1),
        )


def choose_shrinkages(
    tables: Counts,
    leaving: Counts | None,
    scales: Sequence[int],
    design_effect: float,
    bias_factor: float,
) -> Chosen:
    """Choose the strengths.

    `leaving` holds each cell's sum of weight times unit weight, if that is not the count.
    `scales` has the number of ordered levels of each axis but the first.
    """
    by_order = _tables_by_order(tables)
    leavings = [None] * len(by_order) if leaving is None else _tables_by_order(leaving)
    shrinkages: list[Shrinkage] = []
    estimate = np.full(by_order[0].shape, 1 / tables.shape[-1])
    marginal = estimate
    held_out = estimate  # the same for a row that is left out, at the occupied cells
    for n_parents, (counts, left) in enumerate(zip(by_order, leavings)):
        rows = _left_out(counts, left)
        start = _Estimate([], estimate, np.broadcast_to(held_out, counts.shape)[rows.places])
        order = _BackoffOrder(n_parents, counts, rows, marginal, scales, design_effect, bias_factor)
        current = order.shrink_from(start)
        shrinkages += current.shrinkages
        estimate = current.estimate
        marginal = marginal if n_parents else estimate
        held_out = np.zeros(counts.shape)
        held_out.ravel()[rows.cells] = current.held_out
    if not any(scales) and tables.sum() >= WELL_FILLED * design_effect * tables.size:
        return Chosen(shrinkages, estimate, _free_probabilities(by_order, shrinkages))
    # A row's leverage is 1 - P₋(row) / P(row), where P₋ has not seen it. For plain counts the
    # leverages add up to the free probabilities, and for smoothed ones to fewer.
    leverages = 1 - current.held_out / np.broadcast_to(estimate, counts.shape)[rows.places]
    return Chosen(shrinkages, estimate, max(float(rows.counts / rows.unit @ leverages), 0.0))


def _free_probabilities(by_order: Sequence[Counts], shrinkages: Sequence[Shrinkage]) -> float:
    """Count them in each table, up to its last parent that has an effect."""
    n_tables, *_, n_levels = by_order[0].shape
    n_parent_cells = np.ones(n_tables)
    for shrinkage in shrinkages:
        n_parent_cells[np.isfinite(shrinkage.strengths)] = prod(
            by_order[shrinkage.n_parents].shape[1:-1]
        )
    return float(n_parent_cells.sum() * (n_levels - 1))


def interpolate(
    tables: Counts, scales: Sequence[int], shrinkages: Sequence[Shrinkage]
) -> Probabilities:
    """Return the estimate of P(variable | parents), which broadcasts to the tables' shape."""
    by_order = _tables_by_order(tables)
    marginal = estimate = np.full(by_order[0].shape, 1 / tables.shape[-1])
    for n_parents, bandwidth, strengths in shrinkages:
        counts = by_order[n_parents]
        smoothed = kernel_smoothed(counts, kernels_of(marginal, counts.shape, scales, bandwidth))
        estimate = _shrink(smoothed, smoothed.sum(axis=-1, keepdims=True), strengths, estimate)
        marginal = marginal if n_parents else estimate
    return estimate


def _tables_by_order(tables: Counts) -> list[Counts]:
    """Return the tables with no parent, with the first, and so on. Lost axes have length 1."""
    by_order = [tables]
    for axis in range(tables.ndim - 2, 0, -1):
        by_order.append(by_order[-1].sum(axis=axis, keepdims=True))
    return by_order[::-1]


def _bandwidths(scales: Sequence[int], n_parents: int) -> list[float]:
    """List the bandwidths that reach a neighbouring level along some axis, and then 0."""
    longest = max(*scales[:n_parents], scales[-1], 0)
    return [
        bandwidth for bandwidth in BANDWIDTHS if not bandwidth or bandwidth * longest >= NARROWEST
    ]


def _left_out(counts: Counts, leaving: Counts | None) -> _LeftOut:
    cells = np.flatnonzero(counts > 0)
    occupied = counts.ravel()[cells]
    unit = np.minimum(occupied, 1 if leaving is None else leaving.ravel()[cells] / occupied)
    return _LeftOut(cells, np.unravel_index(cells, counts.shape), occupied, unit)


def _unit_in_cell(rows: _LeftOut, kernels: dict[int, Kernel]) -> Weights:
    """Return what a row adds to its own kernel-smoothed cell. To its total it adds all."""
    of_variable = kernels.get(len(rows.places) - 1)
    if of_variable is None or of_variable.staying is None:
        return rows.unit
    return rows.unit * of_variable.staying[rows.places[-1]]


def _shrink(
    counts: Counts, totals: Counts, strengths: Array, toward: Probabilities
) -> Probabilities:
    """Apply the formula of one shrinkage step, with a strength for each table."""
    inverse = (1 / strengths).reshape(-1, *[1] * (counts.ndim - 1))
    estimate = counts * inverse
    estimate += toward
    estimate /= totals * inverse + 1
    return estimate


def _gains(
    rows: _LeftOut, above: Array, beneath: Array, n_tables: int, design_effect: float
) -> Array:
    """Return each table's leave-one-out gain over the estimate so far, as (strengths, tables).

    With strength a it is  Σ_cells N log((above + a) / (beneath + a)),  in nats.
    """
    strengths = design_effect * _STRENGTHS
    gains = np.zeros((len(strengths), n_tables))
    table_of_cell = rows.places[0]
    if not len(table_of_cell):
        return gains
    firsts = np.append(0, np.flatnonzero(table_of_cell[1:] != table_of_cell[:-1]) + 1)  # by table
    step = max(IN_CACHE // len(above), 1)
    for start in range(0, len(strengths), step):
        some = slice(start, start + step)
        tried = strengths[some, None]
        terms = rows.counts * np.log((above + tried) / (beneath + tried))
        gains[some, table_of_cell[firsts]] = np.add.reduceat(terms, firsts, axis=1) / design_effect
    return gains


def _best_strengths(gains: Array, design_effect: float) -> Array:
    """Choose each table's strength from (strengths, tables) gains, or infinity if none gains."""
    best_for_all = gains.sum(axis=1).round(9).argmax()
    doublings_away = np.abs(np.arange(len(_STRENGTHS)) - best_for_all)
    chosen = (gains - _POOLING * doublings_away[:, None]).round(9).argmax(axis=0)
    gained = gains[chosen, np.arange(len(chosen))]
    return np.where(gained > _ROUNDING, design_effect * _STRENGTHS[chosen], np.inf)
