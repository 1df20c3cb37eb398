"""Fit the tables of a structure to rows with gaps, by expectation-maximization (EM).

EM raises  Σ_rows w log Σ_gaps P(row).  The M-step smooths the expected counts.
The E-step spreads each row over the cells that its gaps may stand for, by their posterior.
That takes time in the product of the levels of the gaps that share a cluster. Where it would
take too long, a row's gaps are drawn instead, by a Gibbs sampler that runs alongside.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._counting import Sample, Workers, row_blocks
from .._kernels import Codes, Counts, Logs, Positions
from .._model import Network, Smoother, Structure

_EXACT_TOLERANCE = 1e-10  # in any probability
_FREE_CELLS = 2e6  # an E-step that visits no more is always exact
_CELLS_PER_STEP = 128  # otherwise, the most that an exact row visits per table, on average
_DRAWN_ITERATIONS = 8  # the counts of the second half are averaged
_FIRST_SWEEPS = 4
_MOST_DRAWS = 256  # of one distinct row


@dataclass(frozen=True)
class Stopping:
    """When EM ends. The fields are the estimators' parameters."""

    max_iter: int = 200
    tol: float = 1e-4  # nats per row and iteration
    warns: bool = True


class Expectation:
    """The E-step on one sample, for networks with the given structure."""

    def __init__(self, structure: Structure, sample: Sample, workers: Workers) -> None:
        self.structure, self.workers = structure, workers
        cells = sample.map(structure.cells_visited)
        is_whole = cells == 0
        is_cheap = cells.sum() <= _FREE_CELLS
        is_drawn = cells / _copies(sample) > (
            np.inf if is_cheap else _CELLS_PER_STEP * len(sample.cards)
        )
        self.whole_counts = structure.count(sample.reweighted(sample.weights * is_whole))
        self.exact = sample.reweighted(sample.weights * ~(is_whole | is_drawn))
        self.drawn = _unmerged(sample.reweighted(sample.weights * is_drawn))
        self._rng = np.random.default_rng(0)
        self._filled: Codes | None = None

    def __call__(self, network: Network) -> tuple[Counts, float]:
        """Return the expected counts, and the log-likelihood of the rows that were spread."""
        counts, likelihood = network.expected_counts(self.exact)
        counts += self.whole_counts
        if len(self.drawn):
            counts += self.structure.count(replace(self.drawn, rows=self._draw(network)))
        return counts, likelihood

    def _draw(self, network: Network) -> Codes:
        codes = self.drawn.codes()
        sweeps = _FIRST_SWEEPS if self._filled is None else 1
        filled = self._first_fill(codes) if self._filled is None else self._filled
        for rows in row_blocks(*codes.shape):
            for _ in range(sweeps):
                filled[rows] = network.resample(filled[rows], codes[rows] < 0, self._rng)
        self._filled = filled
        return filled

    def _first_fill(self, codes: Codes) -> Codes:
        """Fill each gap with a draw from its own column."""
        filled = codes.copy()
        for column, counts in zip(filled.T, self.drawn.marginals()):
            chances = (counts + 1 / len(counts)) / (counts.sum() + 1)
            column[column < 0] = self._rng.choice(
                len(counts), np.count_nonzero(column < 0), p=chances
            )
        return filled


def _copies(sample: Sample) -> Positions:
    """Return the number of draws that each row deserves: one for each observation in it."""
    observations = sample.weights / np.maximum(sample.own_weights, 1e-300)
    return np.clip(np.ceil(observations - 1e-9), 1, _MOST_DRAWS).astype(np.intp)


def _unmerged(sample: Sample) -> Sample:
    """Repeat the heavy rows, or all of a row's weight would go to the one cell that is drawn."""
    copies = _copies(sample)
    return sample.take(
        np.arange(len(sample)).repeat(copies), (sample.weights / copies).repeat(copies)
    )


class Converged(NamedTuple):
    """The result of EM."""

    counts: Counts
    n_iter: int


def expectation_maximization(
    expect: Expectation,
    smoother: Smoother,
    start: Logs,
    stopping: Stopping,
    settled: Counts | float = 0.0,
) -> Converged:
    """Run EM from some tables, with `settled` counts of other rows added at each step."""
    structure, progress = smoother.structure, expect.workers.progress
    n_steps = min(stopping.max_iter, _DRAWN_ITERATIONS) if len(expect.drawn) else stopping.max_iter
    tables, average, previous = start, np.zeros(structure.n_cells), -np.inf
    for iteration in range(1, n_steps + 1):
        counts, likelihood = expect(Network(structure, tables))
        counts += settled
        if len(expect.drawn):
            has_converged = iteration == n_steps
            average += (counts - average) / max(iteration - n_steps // 2, 1)
        elif smoother.alpha:
            has_converged = abs(likelihood - previous) <= stopping.tol * expect.exact.total
            average, previous = counts, likelihood
        else:  # without smoothing, the user wants the maximum itself and not a model as good
            change = np.abs(counts - average).max() / counts[: prod(structure.shapes[0])].sum()
            has_converged, average = change <= min(_EXACT_TOLERANCE, stopping.tol), counts
        progress("EM", n_steps if has_converged else iteration, n_steps)
        if has_converged:
            return Converged(average, iteration)
        tables = smoother.apply(counts)
    if stopping.warns:
        message = f"EM over the gaps did not converge in max_iter={n_steps} iterations."
        warnings.warn(f"{message} Raise max_iter or tol.", ConvergenceWarning, stacklevel=2)
    return Converged(average, n_steps)
