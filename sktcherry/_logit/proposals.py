"""Weigh terms that a posterior does not have yet, on what it leaves unexplained."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._kernels import Array, Logs
from .overlap import shares_of_candidates
from .posterior import Estimate, Posterior
from .prior import chances_of, prior_odds
from .propagation import Cavities
from .terms import Term, Terms


class Proposals:
    """Candidate terms. Each one that is taken leaves less for the others to explain."""

    def __init__(self, posterior: Posterior, candidates: Sequence[Term]) -> None:
        self._terms, self._freedom = Terms(candidates), posterior.outcomes.freedom
        self._gradients = posterior.residuals.gradients.copy()  # (n, c)
        self._row_hessians = posterior.row_hessians
        plain = self._terms.project(self._row_hessians, power=2) + 1e-9
        hessians = plain * shares_of_candidates(posterior, self._terms, plain)
        self._hessians = self._terms.split(hessians)

        cavities = self._cavities(self._terms, hessians)
        log_factors, known = cavities.log_factors(), posterior.estimates
        clusters = [term.columns for term in [*candidates, *(estimate.term for estimate in known)]]
        of_all = np.array([*log_factors, *(estimate.log_factors for estimate in known)])
        self._odds = prior_odds(clusters, of_all, posterior.n_possible)[: len(candidates)]
        #: (candidates,) the nats that each is expected to gain
        self.gains = _weigh(cavities, log_factors, self._odds)[2]

    def estimate(self, i: int) -> Estimate:
        """Weigh a candidate on what is left now."""
        term = self._terms[i]
        cavities = self._cavities(Terms([term]), self._hessians[i])
        log_factors = cavities.log_factors()
        means, variances, (gain,) = _weigh(cavities, log_factors, self._odds[i : i + 1])
        return Estimate(term, means, variances, log_factors[0], gain=gain)

    def take(self, estimate: Estimate) -> Estimate:
        """Take a term's effect out of what is left, and return it with means of 0 for the fit."""
        change = Terms([estimate.term]).on_rows(estimate.means)
        explained = self._row_hessians * change
        # Its coefficients were fitted one by one, and may overshoot together.
        slope, curvature = (self._gradients * change).sum(), (explained * change).sum()
        self._gradients -= min(slope / (curvature + 1e-20), 1) * explained
        return estimate._replace(means=np.zeros_like(estimate.means))

    def _cavities(self, terms: Terms, hessians: Array) -> Cavities:
        return Cavities(terms, terms.project(self._gradients), hessians, self._freedom)


def _weigh(cavities: Cavities, log_factors: Logs, odds: Array) -> tuple[Array, Array, Array]:
    """Return the means, the V that gives them, and each term's gain."""
    variances = cavities.variances_for_means(chances_of(log_factors, odds))
    means = cavities.gradients / (cavities.hessians + 1 / variances)
    return means, variances, cavities.terms.sums(cavities.hessians * means**2) / 2
