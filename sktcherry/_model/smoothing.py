"""From counts to the conditional probability of each variable given its parents."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from .._counting import coarse_levels, each
from .._kernels import Array, Counts, Logs, Positions
from .ladder import Rung, choose_rungs, climb
from .structure import Structure

SMOOTHINGS = ("backoff", "laplace", "bdeu")

#: The strengths among which alpha="auto" chooses, for Laplace's and the BDeu smoothing.
ALPHAS = 2.0 ** np.arange(-4, 13)

_BATCH_CELLS = 1 << 16
_WORTH_A_THREAD = 1 << 14  # cells in a batch
_COARSE = 6  # levels along a scale, on which parents are compared


@dataclass(frozen=True)
class Evidence:
    """What the smoothing is chosen on."""

    counts: Counts  # flat, of observed cells only
    scales: Array  # (d,) each variable's number of ordered levels
    leaving: Counts | None = None  # the same with each row's weight times its own weight
    unit: float = 1.0  # the weight of a typical independent row


class _Batch(NamedTuple):
    """Tables of one shape. Each has its parents in an order of its own, the most useful first."""

    steps: list[int]
    axes: list[tuple[int, ...]]
    scales: tuple[int, ...]

    def gather(self, tables: Sequence[Array]) -> Array:
        """Stack the batch's tables along a first axis."""
        return np.array(
            [tables[step].transpose(axes) for step, axes in zip(self.steps, self.axes)], order="C"
        )

    def scatter(self, values: Array, tables: Sequence[Array]) -> None:
        """Undo `gather`, broadcasting."""
        for step, axes, value in zip(self.steps, self.axes, values):
            tables[step].transpose(axes)[...] = value


class Smoother:
    """Smooths the tables of one structure, in a way that is chosen once on some evidence.

    Laplace's and the BDeu smoothing add to every cell. Back-off climbs a ladder; a given
    `alpha` is the strength of one unblurred rung for each parent. `caution` multiplies the
    strengths that are chosen.

    Attributes
    ----------
    alpha : float
        The strength or, where each rung has its own, the median of those that are finite.
    log_tables : ndarray
        The logarithms of the conditionals for the evidence itself, flat.
    """

    def __init__(
        self,
        structure: Structure,
        smoothing: str,
        alpha: float | str,
        evidence: Evidence,
        caution: float = 1.0,
    ) -> None:
        self.structure, self.smoothing = structure, smoothing
        tables = structure.split(evidence.counts)
        is_ladder = smoothing == "backoff" and isinstance(alpha, str)
        scales = evidence.scales if is_ladder else np.zeros_like(evidence.scales)
        self._batches = _batches(
            structure, tables, scales, smoothing == "backoff" and alpha != 0, evidence.unit
        )
        self._rungs: list[list[Rung]] = []
        if is_ladder:
            self.log_tables = self._written(evidence.counts, self._choose_rungs(evidence, caution))
            strengths = [r.strengths for rungs in self._rungs for r in rungs if r.n_parents]
            finite = [a for a in np.concatenate([[np.inf], *strengths]) if a < np.inf]
            self.alpha = float(np.median(finite)) if finite else evidence.unit
        else:
            self.alpha = (
                caution * self._best_alpha(evidence) if isinstance(alpha, str) else float(alpha)
            )
            self.log_tables = self.apply(evidence.counts)

    def apply(self, counts: Counts) -> Logs:
        """Return the logarithms of the conditionals for other counts, flat."""
        tables = self.structure.split(counts)
        if self._rungs:
            ladders = zip(self._batches, self._rungs)
            return self._written(
                counts, (climb(b.gather(tables), b.scales, rungs) for b, rungs in ladders)
            )
        return self._written(counts, (self._plain(batch.gather(tables)) for batch in self._batches))

    def _written(self, counts: Counts, estimates: Iterable[Array]) -> Logs:
        log_tables = np.empty(len(counts))
        tables = self.structure.split(log_tables)
        with np.errstate(divide="ignore"):
            for batch, estimate in zip(self._batches, estimates):
                batch.scatter(np.log(estimate, out=estimate), tables)
            if self.structure.root is not None:  # the prior of the classes is left unsmoothed
                prior = counts[: len(tables[0])]
                tables[0][:] = np.log(prior / prior.sum())
        return log_tables

    def _choose_rungs(self, evidence: Evidence, caution: float) -> Iterator[Array]:
        """Choose each batch's rungs, and yield its estimate."""
        tables = self.structure.split(evidence.counts)
        leaving = None if evidence.leaving is None else self.structure.split(evidence.leaving)

        def choose(batch: _Batch) -> tuple[list[Rung], Array]:
            own_leaving = batch.gather(leaving) if leaving else None
            return choose_rungs(
                batch.gather(tables), own_leaving, batch.scales, evidence.unit, caution
            )

        # Small tables keep Python busy, and would only make threads wait for each other.
        is_large = self.structure.n_cells > _WORTH_A_THREAD * len(self._batches)
        for rungs, estimate in (each if is_large else map)(choose, self._batches):
            self._rungs.append(rungs)
            yield estimate

    def _gathered(self, evidence: Evidence) -> Iterator[tuple[Counts, Counts | None]]:
        tables = self.structure.split(evidence.counts)
        leaving = None if evidence.leaving is None else self.structure.split(evidence.leaving)
        return ((b.gather(tables), b.gather(leaving) if leaving else None) for b in self._batches)

    def _plain(self, tables: Counts) -> Array:
        """Smooth with the one strength `alpha`."""
        uniform = 1 / tables.shape[-1]
        if not self.alpha:
            # Parents that were never seen together have probability 0, so any conditional will do.
            totals = tables.sum(axis=-1, keepdims=True)
            return np.where(totals > 0, tables / np.where(totals > 0, totals, 1), uniform)
        n_parents = tables.ndim - 2
        if self.smoothing == "backoff":
            # A strong pull toward the uniform distribution would swamp rare values.
            strengths = dict(enumerate([min(self.alpha, 1), *[self.alpha] * n_parents]))
        else:
            strengths = {n_parents: self.alpha * self._per_line(tables)}
        rungs = [Rung(parents, 0, np.array([a])) for parents, a in strengths.items()]
        return climb(tables, [0] * (n_parents + 1), rungs)

    def _per_line(self, tables: Counts) -> float:
        """Return what an `alpha` of 1 adds to the cells of one value of the parents."""
        return tables.shape[-1] if self.smoothing == "laplace" else 1 / prod(tables.shape[1:-1])

    def _best_alpha(self, evidence: Evidence) -> float:
        """Choose the one strength under which each row is likeliest when it is left out."""
        alphas = ALPHAS * evidence.unit
        scores = np.zeros(len(alphas))
        for tables, leaving in self._gathered(evidence):
            seen = tables > 0
            counts = tables[seen]
            own = np.minimum(counts, 1 if leaving is None else leaving[seen] / counts)
            totals = np.broadcast_to(tables.sum(axis=-1, keepdims=True), tables.shape)[seen]
            for i, added in enumerate(alphas * self._per_line(tables)):
                left_out = (counts - own + added / tables.shape[-1]) / (totals - own + added)
                scores[i] += (counts * np.log(left_out)).sum()
        near_best = alphas[scores >= scores.max() - 1e-9 * (1 + abs(scores.max()))]
        return float(near_best[np.abs(np.log(near_best)).argmin()])


def _batches(
    structure: Structure, tables: Sequence[Counts], scales: Array, sort_parents: bool, unit: float
) -> list[_Batch]:
    """Group the tables by shape. One that has an ordered axis stands alone."""
    axes = [tuple(range(table.ndim)) for table in tables]
    own_scales = [
        tuple(scales[list(family)].tolist()) if scales.any() else (0,) * len(family)
        for family in structure.families
    ]
    if sort_parents:
        wide = [step for step, table in enumerate(tables) if table.ndim > 2]
        coarse = {step: _coarsened(tables[step], own_scales[step]) for step in wide}
        for steps in _grouped(wide, lambda step: coarse[step].shape):
            stacked = np.array([coarse[step] for step in steps]) / unit
            for step, order in zip(steps, _most_useful_first(stacked).tolist()):
                axes[step] = (*order, len(order))
    shapes = [tuple(table.shape[a] for a in order) for table, order in zip(tables, axes)]
    batches = []
    for steps in _grouped(
        range(len(tables)), lambda s: (shapes[s], s if any(own_scales[s]) else -1)
    ):
        size = max(_BATCH_CELLS // prod(shapes[steps[0]]), 1)
        for part in (steps[i : i + size] for i in range(0, len(steps), size)):
            sorted_scales = tuple(own_scales[part[0]][a] for a in axes[part[0]])
            batches.append(_Batch(part, [axes[step] for step in part], sorted_scales))
    return batches


def _grouped(steps: Iterable[int], key: Callable[[int], Any]) -> Iterable[list[int]]:
    groups = defaultdict(list)
    for step in steps:
        groups[key(step)].append(step)
    return groups.values()


def _coarsened(table: Counts, scales: Sequence[int]) -> Counts:
    for axis, n_ordered in enumerate(scales):
        if n_ordered > _COARSE:
            others = tuple(a for a in range(table.ndim) if a != axis)
            levels = coarse_levels(table.sum(axis=others), n_ordered, _COARSE)
            table = np.add.reduceat(table, np.unique(levels, return_index=True)[1], axis=axis)
    return table


def _most_useful_first(tables: Counts) -> Positions:
    """Order each table's parents by backward elimination. Returns (tables, parents)."""
    n_parents = tables.ndim - 2
    if n_parents == 1:
        return np.zeros((len(tables), 1), np.intp)
    reduced = [tables.sum(axis=1 + parent) for parent in range(n_parents)]
    fits = np.array([_fit(table) for table in reduced])
    dropped = (fits >= fits.max(axis=0) - 1e-9 * (1 + np.abs(fits).max(axis=0))).argmax(axis=0)
    order = np.empty((len(tables), n_parents), np.intp)
    order[:, -1] = dropped
    for parents in _grouped(np.unique(dropped).tolist(), lambda parent: reduced[parent].shape):
        chosen = np.concatenate([np.flatnonzero(dropped == parent) for parent in parents])
        rest = _most_useful_first(np.concatenate([reduced[p][dropped == p] for p in parents]))
        order[chosen, :-1] = rest + (rest >= dropped[chosen, None])
    return order


def _fit(tables: Counts) -> Array:
    """Return each table's conditional log-likelihood less its parameters in use, as in AIC."""
    tables = tables.reshape(len(tables), -1, tables.shape[-1])
    totals = tables.sum(axis=2)
    spent = xlogy(totals, totals) + np.minimum(totals, 1) * (tables.shape[2] - 1)
    return xlogy(tables, tables).sum(axis=(1, 2)) - spent.sum(axis=1)
