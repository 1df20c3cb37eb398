"""Fit tables to rows with missing values, by expectation-maximization (EM).

EM raises  Σ_rows w log Σ_gaps P(row).  The M-step smooths the expected counts. The caller makes
the E-step, since it knows where the rows are:

    while not em.has_ended:
        em.maximize([expect(network) for network in em.networks])
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._model import Network, Smoother
from .._parallel import Progress, silent
from .expectation import Expected

_EXACT_TOLERANCE = 1e-10  # in any probability; far below what a user of alpha=0 compares
#: Rows among which a change is divided. A handful would creep on, each fitting only itself. At the
#: default `tol` this is half a nat in all, as from moving one parameter by its standard error.
_FEWEST_JUDGED = 5000
_DRAWN_ITERATIONS = 8  # four to settle, and four whose counts are averaged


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
