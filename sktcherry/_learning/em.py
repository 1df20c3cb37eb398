"""Fit tables to rows with missing values, by expectation-maximization (EM).

EM raises  Σ_rows w log Σ_gaps P(row).  The M-step smooths the expected counts. The caller makes
the E-step, since it knows where the rows are:

    while not em.has_ended:
        em.maximize([expect(network) for network in em.networks])

The E-step divides each row among the cells that its missing values may stand for, by their
posterior. That takes time in the product of the levels of the missing values that share a cluster.
Where it would take too long, the missing values are drawn instead, by a Gibbs sampler.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._counting import Sample, row_blocks
from .._kernels import Codes, Counts, Positions
from .._model import Network, Smoother, Structure
from .._parallel import Progress, silent

_EXACT_TOLERANCE = 1e-10  # in any probability; far below what a user of alpha=0 compares
#: Rows among which a change is divided. A handful would creep on, each fitting only itself. At the
#: default `tol` this is half a nat in all, as from moving one parameter by its standard error.
_FEWEST_JUDGED = 5000
_DRAWN_ITERATIONS = 8  # four to settle, and four whose counts are averaged

_FREE_CELLS = 2e6  # an E-step that visits no more takes milliseconds, and is always exact

#: Otherwise, the most that an exact row visits per table, which is about what drawing costs.
_CELLS_PER_STEP = 128

_MOST_DRAWS = 256  # of one distinct row, which give its posterior to within 3%


@dataclass(frozen=True)
class Stopping:
    """When EM ends. The fields are the estimators' parameters."""

    max_iter: int = 200
    tol: float = 1e-4  # nats per row and iteration
    warns: bool = True

    def warn_of_no_convergence(self) -> None:
        if self.warns:
            message = f"EM over the missing values did not converge in max_iter={self.max_iter}."
            warnings.warn(f"{message} Raise max_iter or tol.", ConvergenceWarning, stacklevel=3)


class EM:
    """The M-step and the rule for stopping, for one tree or for all the trees of a mixture.

    Attributes
    ----------
    networks : list of Network
        The tables for the next E-step or, at the end, the result.
    counts : list of ndarray
        The expected counts behind them.
    """

    def __init__(
        self, smoothers: Sequence[Smoother], stopping: Stopping, progress: Progress = silent
    ) -> None:
        self.smoothers, self.stopping, self.progress = smoothers, stopping, progress
        self.networks = [Network(smoother.structure, smoother.log_tables) for smoother in smoothers]
        self.counts = [np.zeros(smoother.structure.n_cells) for smoother in smoothers]
        self.n_iter, self.has_ended = 0, False
        self._log_likelihood = -np.inf
        self._sums = self.counts  # of the iterations that are averaged

    def maximize(self, expected: Sequence[Expected]) -> None:
        """Take each tree's E-step, and make the next tables."""
        self.n_iter += 1
        if any(step.n_drawn for step in expected):  # there is then no exact likelihood to watch
            self._average(expected)
        else:
            self._watch(expected)
        self.networks = [
            Network(smoother.structure, smoother.apply(counts))
            for smoother, counts in zip(self.smoothers, self.counts)
        ]

    def _average(self, expected: Sequence[Expected]) -> None:
        """Run a fixed number of iterations, and end with the mean counts of the second half."""
        n_planned = min(self.stopping.max_iter, _DRAWN_ITERATIONS)
        n_discarded = n_planned // 2
        self.counts = [step.counts for step in expected]
        if self.n_iter > n_discarded:
            self._sums = [total + counts for total, counts in zip(self._sums, self.counts)]
        self.has_ended = self.n_iter >= n_planned
        if self.has_ended:
            self.counts = [total / (n_planned - n_discarded) for total in self._sums]
        self.progress("EM", self.n_iter, n_planned)

    def _watch(self, expected: Sequence[Expected]) -> None:
        """End when the likelihood has settled."""
        tol, max_iter = self.stopping.tol, self.stopping.max_iter
        log_likelihood = sum(step.log_likelihood for step in expected)
        n_exact = sum(step.n_exact for step in expected)
        if not n_exact:
            has_converged = True
        elif all(smoother.alpha for smoother in self.smoothers):
            n_rows = self.smoothers[0].structure.n_rows(expected[0].counts)
            n_judged = max(n_exact, min(n_rows, _FEWEST_JUDGED))
            has_converged = abs(log_likelihood - self._log_likelihood) <= tol * n_judged
        else:  # without smoothing, the user wants the maximum itself and not a model as good
            has_converged = self._largest_change(expected) <= min(_EXACT_TOLERANCE, tol)
        self.counts, self._log_likelihood = [step.counts for step in expected], log_likelihood
        self.has_ended = has_converged or self.n_iter == max_iter
        self.progress("EM", max_iter if has_converged else self.n_iter, max_iter)
        if self.has_ended and not has_converged:
            self.stopping.warn_of_no_convergence()

    def _largest_change(self, expected: Sequence[Expected]) -> float:
        """Return the most that any cell's share of the rows has moved."""
        return max(
            np.abs(new.counts - old).max() / smoother.structure.n_rows(new.counts)
            for new, old, smoother in zip(expected, self.counts, self.smoothers)
        )


class Expected(NamedTuple):
    """What an E-step finds in some rows."""

    counts: Counts  # flat
    log_likelihood: float = 0.0  # of the rows that were divided exactly
    n_exact: float = 0.0  # their weight
    n_drawn: float = 0.0  # the weight of the rows whose missing values were drawn


class Expectation:
    """The E-step on one sample, for networks with the given structure."""

    def __init__(self, structure: Structure, sample: Sample) -> None:
        self.structure = structure
        cells = sample.map(structure.cells_visited)  # (n,)
        is_cheap = cells.sum() <= _FREE_CELLS
        most_cells = np.inf if is_cheap else _CELLS_PER_STEP * len(sample.cards)
        is_whole = cells == 0
        is_drawn = cells / _n_draws(sample) > most_cells
        self.whole_counts = structure.count(sample.where(is_whole))
        self.exact = sample.where(~is_whole & ~is_drawn)
        self.drawn = _repeat_heavy_rows(sample.where(is_drawn))
        self._rng = np.random.default_rng(sample.seed)
        self._filled: Codes | None = None  # the sampler's state

    def __call__(self, network: Network) -> Expected:
        counts, likelihood = network.expected_counts(self.exact)
        counts += self.whole_counts
        if len(self.drawn):
            counts += self.structure.count(replace(self.drawn, rows=self._draw(network)))
        return Expected(counts, likelihood, self.exact.total, self.drawn.total)

    def _draw(self, network: Network) -> Codes:
        """Move the sampler on, and return the rows with their missing values filled."""
        codes = self.drawn.codes()
        filled = self._first_fill(codes) if self._filled is None else self._filled
        for rows in row_blocks(*codes.shape):
            filled[rows] = network.resample(filled[rows], codes[rows] < 0, self._rng)
        self._filled = filled
        return filled

    def _first_fill(self, codes: Codes) -> Codes:
        """Fill each missing value with a draw from its own column."""
        filled = codes.copy()
        for column, counts in zip(filled.T, self.drawn.marginals()):
            chances = (counts + 1 / len(counts)) / (counts.sum() + 1)
            missing = np.flatnonzero(column < 0)
            column[missing] = self._rng.choice(len(counts), len(missing), p=chances)
        return filled


def _n_draws(sample: Sample) -> Positions:
    """Return the number of draws that each row deserves: one for each observation in it."""
    observations = sample.weights / np.maximum(sample.unit_weights, 1e-300)
    return np.clip(np.ceil(observations - 1e-9), 1, _MOST_DRAWS).astype(np.intp)


def _repeat_heavy_rows(sample: Sample) -> Sample:
    """Repeat the heavy rows, or all of a row's weight would go to the one cell that is drawn."""
    n_draws = _n_draws(sample)
    originals = np.arange(len(sample)).repeat(n_draws)
    return sample.take(originals, (sample.weights / n_draws)[originals])
