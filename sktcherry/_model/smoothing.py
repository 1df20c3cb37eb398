"""From counts to the conditional probability of each variable given its parents.

With counts N, and a variable v of r levels whose parents s have q values in all:

    Laplace:  P(v | s) = (N(s, v) + alpha) / (N(s) + r alpha)
    BDeu:     P(v | s) = (N(s, v) + alpha / qr) / (N(s) + alpha / q)

Back-off shrinks toward the table with one parent fewer instead, as in shrinkage.py.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import prod

import numpy as np

from .._kernels import Counts, Logs, Probabilities, Sizes
from .._parallel import each
from .batches import Batch, axes_as_they_are, axes_by_usefulness, batches
from .shrinkage import Chosen, Shrinkage, choose_shrinkages, interpolate, unsmoothed
from .structure import Structure

SMOOTHINGS = ("backoff", "laplace", "bdeu")

#: The strengths among which alpha="auto" chooses for Laplace's and the BDeu smoothing, from nearly
#: plain counts to nearly uniform ones.
ALPHAS = 2.0 ** np.arange(-4, 13)

_WORTH_A_THREAD = 1 << 14  # cells in a batch, from which NumPy takes longer than Python
_ROUNDING = 1e-11  # the share of a count that adding up posteriors may move it by

_Smoothed = tuple[Batch, Probabilities]


@dataclass(frozen=True)
class SufficientStatistics:
    """What the smoothing is chosen on."""

    counts: Counts  # flat, of observed cells only
    scales: Sizes  # (d,) each variable's number of ordered levels
    leaving: Counts | None = None  # the same with each row's weight times its own weight
    design_effect: float = 1.0  # the weight of a typical independent row


class Smoother:
    """Smooths the tables of one structure, in a way that is chosen once on some counts.

    Under back-off, a given `alpha` is the strength of one unsmoothed shrinkage step for each
    parent. `bias_factor` multiplies the strengths that are chosen.

    Attributes
    ----------
    alpha : float
        The strength or, where each shrinkage step has its own, the median of those that are finite.
    n_parameters : float or None
        The effective number of parameters, where each shrinkage step has its own strength.
    held_out : float
        In that case too, the mean log-likelihood of a row that is left out. Otherwise 0.
    log_tables : ndarray
        The logarithms of the conditionals for those counts, flat.
    """

    def __init__(
        self,
        structure: Structure,
        smoothing: str,
        alpha: float | str,
        statistics: SufficientStatistics,
        bias_factor: float = 1.0,
    ) -> None:
        self.structure, self.smoothing = structure, smoothing
        self._batches = _batches_for(structure, smoothing, alpha, statistics)
        self._shrinkages: list[list[Shrinkage]] = []  # of each batch, if they were chosen
        self.n_parameters: float | None = None
        self.held_out = 0.0
        self._counts = counts = statistics.counts
        if not isinstance(alpha, str):
            self.alpha = float(alpha)
            estimates = self._estimates(counts, range(len(self._batches)))
        elif smoothing == "backoff":
            estimates = self._choose_shrinkages(statistics, bias_factor)
        else:
            self.alpha = bias_factor * self._best_alpha(statistics)
            estimates = self._estimates(counts, range(len(self._batches)))
        self.log_tables = self._write(counts, estimates, np.empty(len(counts)))
        if self._shrinkages:
            self.alpha = self._median_strength() or statistics.design_effect

    def apply(self, counts: Counts) -> Logs:
        """Return the logarithms of the conditionals for other counts, flat.

        Tables whose counts are as before, as in EM those of complete columns, are left as they are.
        """
        has_moved = self.structure.own_tables(np.abs(counts - self._counts) > _ROUNDING * counts)
        moved = [i for i, batch in enumerate(self._batches) if batch.gather(has_moved).any()]
        return self._write(counts, self._estimates(counts, moved), self.log_tables.copy())

    def _estimates(self, counts: Counts, batches: Iterable[int]) -> Iterator[_Smoothed]:
        tables = self.structure.own_tables(counts)
        for i in batches:
            batch = self._batches[i]
            if self._shrinkages:
                yield batch, interpolate(batch.gather(tables), batch.scales, self._shrinkages[i])
            else:
                yield batch, self._plain(batch.gather(tables))

    def _write(self, counts: Counts, estimates: Iterable[_Smoothed], log_tables: Logs) -> Logs:
        """Write the logarithms of some batches' estimates into the flat `log_tables`."""
        tables = self.structure.own_tables(log_tables)
        with np.errstate(divide="ignore"):
            for batch, estimate in estimates:
                batch.scatter(np.log(estimate, out=estimate), tables)
            if self.structure.root is not None:  # the prior of the classes is left unsmoothed
                prior = counts[: len(tables[0])]
                tables[0][:] = np.log(prior / prior.sum())
        return log_tables

    def _choose_shrinkages(
        self, statistics: SufficientStatistics, bias_factor: float
    ) -> Iterator[_Smoothed]:
        """Choose each batch's shrinkage steps, and yield its estimate."""
        gather = self._gatherer(statistics)

        def choose(batch: Batch) -> Chosen:
            tables, leaving = gather(batch)
            return choose_shrinkages(
                tables, leaving, batch.scales, statistics.design_effect, bias_factor
            )

        # Small tables keep Python busy, and would only make threads wait for each other.
        is_large = self.structure.n_cells > _WORTH_A_THREAD * len(self._batches)
        chosen = (each if is_large else map)(choose, self._batches)
        for batch, (shrinkages, estimate, n_parameters, held_out) in zip(self._batches, chosen):
            self.held_out += held_out
            self._shrinkages.append(shrinkages)
            self.n_parameters = (self.n_parameters or 0.0) + n_parameters
            yield batch, estimate

    def _median_strength(self) -> float | None:
        """Return that of the shrinkage steps in use that have a parent, if there are any."""
        with_parents = [
            shrinkage
            for shrinkages in self._shrinkages
            for shrinkage in shrinkages
            if shrinkage.has_parents
        ]
        strengths = np.concatenate([[], *(shrinkage.strengths for shrinkage in with_parents)])
        finite = strengths[np.isfinite(strengths)]
        return float(np.median(finite)) if len(finite) else None

    def _gatherer(
        self, statistics: SufficientStatistics
    ) -> Callable[[Batch], tuple[Counts, Counts | None]]:
        """Return the function that stacks a batch's `counts` and `leaving`."""
        tables = self.structure.own_tables(statistics.counts)
        if statistics.leaving is None:
            return lambda batch: (batch.gather(tables), None)
        leaving = self.structure.own_tables(statistics.leaving)
        return lambda batch: (batch.gather(tables), batch.gather(leaving))

    def _plain(self, tables: Counts) -> Probabilities:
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
            strengths = {n_parents: self.alpha * self._per_parents(tables)}
        shrinkages = [
            Shrinkage(unsmoothed(n, n_parents), np.array([a])) for n, a in strengths.items()
        ]
        return interpolate(tables, [0] * (n_parents + 1), shrinkages)

    def _per_parents(self, tables: Counts) -> float:
        """Return what an `alpha` of 1 adds to the cells of one value of the parents."""
        return tables.shape[-1] if self.smoothing == "laplace" else 1 / prod(tables.shape[1:-1])

    def _best_alpha(self, statistics: SufficientStatistics) -> float:
        """Choose the one strength under which each row is likeliest when it is left out."""
        alphas = ALPHAS * statistics.design_effect
        scores = np.zeros(len(alphas))
        for tables, leaving in map(self._gatherer(statistics), self._batches):
            seen = tables > 0
            counts = tables[seen]
            totals = np.broadcast_to(tables.sum(axis=-1, keepdims=True), tables.shape)[seen]
            one_row = np.minimum(counts, 1 if leaving is None else leaving[seen] / counts)
            for i, added in enumerate(alphas * self._per_parents(tables)):
                in_cell = counts - one_row + added / tables.shape[-1]
                in_total = totals - one_row + added
                scores[i] += (counts * np.log(in_cell / in_total)).sum()
        rounding = 1e-9 * (1 + abs(scores.max()))
        tied = alphas[scores >= scores.max() - rounding]
        return float(tied[np.abs(np.log(tied)).argmin()])  # the nearest to 1


def _batches_for(
    structure: Structure, smoothing: str, alpha: float | str, statistics: SufficientStatistics
) -> list[Batch]:
    """Only back-off cares for the order of the parents, and only alpha="auto" for the scales."""
    tables = structure.own_tables(statistics.counts)
    is_chosen = smoothing == "backoff" and isinstance(alpha, str)
    n_ordered = statistics.scales * is_chosen
    scales = [structure.scales_of(family, n_ordered) for family in structure.own_families]
    if smoothing == "backoff" and alpha != 0:
        return batches(tables, scales, axes_by_usefulness(tables, scales, statistics.design_effect))
    return batches(tables, scales, axes_as_they_are(tables))
