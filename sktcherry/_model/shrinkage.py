"""Hierarchical shrinkage: interpolated back-off with a strength for every step of every table.

A table's estimate starts from the uniform distribution. Each *shrinkage* pulls some counts M
toward the estimate P so far, which is the posterior mean under a Dirichlet prior of strength a:

    P'(v | s) = (M(s, v) + a P(v | s)) / (Σ_v M(s, v) + a).

M is the table with some parents summed out, and smoothed along its ordered axes by Gaussian
kernels. The shrinkages go from the variable alone to all its parents, and from wide kernels to
none. The strengths are those under which each row is likeliest when it is left out. One may be
infinite, so a useless parent or a false order costs nothing.

Arrays here have the axes (table, parents..., variable), and hold tables of one shape.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from math import inf
from typing import NamedTuple

import numpy as np

from .._counting import WELL_FILLED
from .._kernels import Array, Counts, Positions, Probabilities, Weights, shrinking
from .kernels import NARROWEST, Kernel, kernels_of, smooth

#: Along each axis but the first, a kernel's standard deviation over the length of the axis.
Bandwidths = tuple[float, ...]
SUMMED_OUT = inf

#: They halve, down to one level of some hundreds.
BANDWIDTHS = (0.25, 0.12, 0.06, 0.03, 0.015, 0.007, 0.003, 0.0)
#: In rows, from nearly plain counts to no effect.
_STRENGTHS = np.append(2.0 ** np.arange(-4, 17), inf)
#: A strength is first chosen as if its shrinkage were the last. Under later ones it should be
#: higher, since it then serves only the cells that they leave empty. So all are chosen again.
_SWEEPS = 3
#: Of a parent that only shifts what the others say.
_BROAD = BANDWIDTHS[1]


class Shrinkage(NamedTuple):
    """One pull toward the estimate so far, for all tables of a batch."""

    bandwidths: Bandwidths
    strengths: Array  # (tables,)

    @property
    def has_parents(self) -> bool:
        return min(self.bandwidths[:-1], default=SUMMED_OUT) < SUMMED_OUT


class Chosen(NamedTuple):
    """The shrinkage steps that some table of a batch uses, and what they give."""

    shrinkages: list[Shrinkage]
    estimate: Probabilities
    n_parameters: float  # effective ones, of all the tables
    held_out: float  # the sum over the tables of a left-out row's mean log-probability


class _Cells(NamedTuple):
    """The m occupied cells of some tables, table by table."""

    places: tuple[Positions, ...]  # (m,) along each axis
    counts: Counts
    units: Weights  # what goes from a cell when one of its rows is left out

    @classmethod
    def of(cls, tables: Counts, leaving: Counts | None) -> _Cells:
        cells = np.flatnonzero(tables > 0)
        if len(tables) == 1:  # equal counts side by side, which the kernel is quicker for
            cells = cells[np.argsort(tables.ravel()[cells], kind="stable")]
        counts = tables.ravel()[cells]
        units = np.minimum(counts, 1 if leaving is None else leaving.ravel()[cells] / counts)
        return cls(np.unravel_index(cells, tables.shape), counts, units)

    def read(self, values: Array) -> Array:
        """Return the (m,) entries of an array that broadcasts to the tables."""
        index = self.places[0]
        for places, size in zip(self.places[1:], values.shape[1:]):
            index = index * size + places if size > 1 else index
        return values.ravel()[index]


def choose_shrinkages(
    tables: Counts,
    leaving: Counts | None,
    scales: Sequence[int],
    design_effect: float,
    bias_factor: float,
) -> Chosen:
    """Choose the strengths: those of the variable alone, and then those with parents.

    `leaving` holds each cell's sum of weight times unit weight, if that is not the count.
    `scales` has the number of ordered levels of each axis but the first.
    """
    sums, alone, marginal = _summing(tables), _alone(scales), _uniform(tables)

    def choose(
        tried: list[Bandwidths], cells: _Cells, below: Array
    ) -> tuple[list[Shrinkage], Array]:
        """Return the useful shrinkages, and each cell's estimate without one of its rows."""
        in_cell, in_total = np.empty((2, len(tried), len(cells.counts)))
        for i, bandwidths in enumerate(tried):
            counts = sums(_summed_axes(bandwidths))
            kernels = kernels_of(marginal, counts.shape, scales, bandwidths)
            in_cell[i], in_total[i] = _without_one_row(smooth(counts, kernels), kernels, cells)
        firsts = np.searchsorted(cells.places[0], np.arange(len(tables) + 1))
        strengths = shrinking.best_strengths(
            in_cell,
            in_total,
            below,
            cells.counts / design_effect,
            firsts,
            design_effect * _STRENGTHS,
            _SWEEPS if len(tried) > 1 else 1,
        )
        chosen = []
        for i in np.flatnonzero(np.isfinite(strengths).any(axis=1)).tolist():
            chosen.append(Shrinkage(tried[i], bias_factor * strengths[i]))
            inverse = 1 / chosen[-1].strengths[cells.places[0]]
            below = (in_cell[i] * inverse + below) / (in_total[i] * inverse + 1)
        return chosen, below

    parents = _summed_axes(alone[0])
    cells = _Cells.of(
        sums(parents), None if leaving is None else leaving.sum(parents, keepdims=True)
    )
    # A strong pull toward the uniform distribution would swamp rare values.
    shrinkages = [Shrinkage(alone[0], np.full(len(tables), design_effect))]
    kernels = kernels_of(marginal, marginal.shape, scales, alone[0])
    in_cell, in_total = _without_one_row(smooth(sums(parents), kernels), kernels, cells)
    held_out = (in_cell + design_effect / tables.shape[-1]) / (in_total + design_effect)
    if alone[1:]:
        more, held_out = choose(alone[1:], cells, held_out)
        shrinkages += more
    estimate = marginal = _interpolate(sums, scales, shrinkages, marginal, marginal)
    if tables.ndim > 2:
        by_level = np.zeros(marginal.shape)
        by_level[cells.places] = held_out
        cells = _Cells.of(tables, leaving)
        more, held_out = choose(_with_parents(scales), cells, cells.read(by_level))
        shrinkages += more
        estimate = _interpolate(sums, scales, more, marginal, marginal)

    shares = cells.counts / np.bincount(cells.places[0], cells.counts)[cells.places[0]]
    likelihood = float(shares @ np.log(held_out))
    if not any(scales) and tables.sum() >= WELL_FILLED * design_effect * tables.size:
        return Chosen(
            shrinkages, estimate, _free_probabilities(tables.shape, shrinkages), likelihood
        )
    # A row's leverage is 1 - P₋(row) / P(row), where P₋ has not seen it. For plain counts the
    # leverages add up to the free probabilities, and for smoothed ones to fewer.
    leverages = 1 - held_out / cells.read(estimate)
    n_parameters = max(float(cells.counts / cells.units @ leverages), 0.0)
    return Chosen(shrinkages, estimate, n_parameters, likelihood)


def interpolate(
    tables: Counts, scales: Sequence[int], shrinkages: Sequence[Shrinkage]
) -> Probabilities:
    """Return the estimate of P(variable | parents), which broadcasts to the tables' shape."""
    sums, uniform = _summing(tables), _uniform(tables)
    n_alone = sum(not shrinkage.has_parents for shrinkage in shrinkages)
    marginal = _interpolate(sums, scales, shrinkages[:n_alone], uniform, uniform)
    return _interpolate(sums, scales, shrinkages[n_alone:], marginal, marginal)


def unsmoothed(n_kept: int, n_parents: int) -> Bandwidths:
    """Return the bandwidths of the plain table of a variable and its first few parents."""
    return (*[0.0] * n_kept, *[SUMMED_OUT] * (n_parents - n_kept), 0.0)


def _interpolate(
    sums: Callable[[tuple[int, ...]], Counts],
    scales: Sequence[int],
    shrinkages: Sequence[Shrinkage],
    estimate: Probabilities,
    marginal: Probabilities,
) -> Probabilities:
    """Apply the module's formula for each shrinkage."""
    for bandwidths, strengths in shrinkages:
        counts = sums(_summed_axes(bandwidths))
        counts = smooth(counts, kernels_of(marginal, counts.shape, scales, bandwidths))
        counts = counts * (1 / strengths).reshape(-1, *[1] * (counts.ndim - 1))
        estimate = counts + estimate
        estimate /= counts.sum(axis=-1, keepdims=True) + 1
    return estimate


def _alone(scales: Sequence[int]) -> list[Bandwidths]:
    """List the shrinkages of the variable alone."""
    parents = [SUMMED_OUT] * (len(scales) - 1)
    return [(*parents, bandwidth) for bandwidth in _reaching(scales[-1])]


def _with_parents(scales: Sequence[int]) -> list[Bandwidths]:
    """List the shrinkages that each further parent brings, from the smoothest to plain counts."""
    *parents, n_ordered = scales
    tried = []
    for n_earlier, newest in enumerate(parents):
        earlier, rest = parents[:n_earlier], [SUMMED_OUT] * (len(parents) - n_earlier - 1)
        *widths, _ = _reaching(max(*earlier, newest, n_ordered))
        if earlier:  # the new parent alone, which may be the one that tells most
            alone = _reaching(max(newest, n_ordered))[-3::2]
            tried += [(*[SUMMED_OUT] * n_earlier, h, *rest, h) for h in alone]
        # All axes narrow together, and on the way the new parent stays broad.
        tried += [(*[h] * n_earlier, h, *rest, h) for h in widths[:-1]]
        if earlier and newest:
            tried += [(*[h] * n_earlier, _BROAD, *rest, h) for h in widths[-2:]]
        tried += [(*[h] * n_earlier, h, *rest, h) for h in widths[-1:]]
        if any(earlier) or newest:  # exact parents, as where a date is a code for its weather
            tried += [(*[0.0] * n_earlier, 0.0, *rest, h) for h in _reaching(n_ordered)[1:-1:2]]
        tried.append(unsmoothed(n_earlier + 1, len(parents)))
    # A kernel that reaches no neighbour is none, which makes some the same. The last stays.
    effective = [
        tuple(h if h == SUMMED_OUT or h * n >= NARROWEST else 0.0 for h, n in zip(widths, scales))
        for widths in tried
    ]
    return list(dict.fromkeys(effective[::-1]))[::-1]


def _reaching(n_ordered: int) -> list[float]:
    """List the bandwidths that reach a neighbouring level, and then 0."""
    return [h for h in BANDWIDTHS if not h or h * n_ordered >= NARROWEST]


def _uniform(tables: Counts) -> Probabilities:
    shape = len(tables), *[1] * (tables.ndim - 2), tables.shape[-1]
    return np.full(shape, 1 / tables.shape[-1])


def _summing(tables: Counts) -> Callable[[tuple[int, ...]], Counts]:
    """Return the function that sums some axes out, and leaves them with a length of 1."""

    @cache
    def sums(axes: tuple[int, ...]) -> Counts:
        return sums(axes[1:]).sum(axes[0], keepdims=True) if axes else tables

    return sums


def _summed_axes(bandwidths: Bandwidths) -> tuple[int, ...]:
    return tuple(axis for axis, h in enumerate(bandwidths, start=1) if h == SUMMED_OUT)


def _without_one_row(
    smoothed: Counts, kernels: dict[int, Kernel], cells: _Cells
) -> tuple[Counts, Counts]:
    """Return M(s, v) and Σ_v M(s, v) at each occupied cell, without one of its rows."""
    in_cell, of_variable = cells.units, kernels.get(smoothed.ndim - 1)
    if of_variable is not None and of_variable.staying is not None:  # the rest went to neighbours
        in_cell = in_cell * of_variable.staying[cells.places[-1]]
    totals = cells.read(smoothed.sum(axis=-1, keepdims=True))
    return np.maximum(cells.read(smoothed) - in_cell, 0), np.maximum(totals - cells.units, 0)


def _free_probabilities(shape: tuple[int, ...], shrinkages: Sequence[Shrinkage]) -> float:
    """Count them in each table, over the parents that have an effect."""
    has_effect = np.zeros((shape[0], len(shape) - 1), bool)
    for bandwidths, strengths in shrinkages:
        has_effect |= np.outer(np.isfinite(strengths), np.isfinite(bandwidths))
    lines = np.where(has_effect, shape[1:], 1)[:, :-1].prod(axis=1)
    return float(lines.sum() * (shape[-1] - 1))
