"""A weighted sum of networks, P(x) = Σ_c π_c P_c(x), with the methods of one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._counting import each
from .._kernels import Array, log_sum
from .network import Network

_FINALISTS = 5


@dataclass(frozen=True)
class Mixture:
    """See `Network` for the methods."""

    networks: Sequence[Network]
    log_weights: Array

    @property
    def n_parameters(self) -> int:
        return sum(network.n_parameters + 1 for network in self.networks) - 1

    def component_scores(self, codes: Array) -> Array:
        """Return the log-probability of each row together with each component."""
        if len(codes) > 1 and (codes == codes[0]).all():  # as when sampling
            return self.component_scores(codes[:1]).repeat(len(codes), axis=0)
        scores = each(lambda network: network.log_likelihood(codes), self.networks)
        return np.column_stack(list(scores)) + self.log_weights

    def log_likelihood(self, codes: Array) -> Array:
        return self._mixed(network.log_likelihood(codes) for network in self.networks)

    def log_likelihood_without_each(self, codes: Array) -> Array:
        return self._mixed(network.log_likelihood_without_each(codes) for network in self.networks)

    def log_joint(self, variables: Sequence[int], evidence: Array) -> Array:
        return self._mixed(network.log_joint(variables, evidence) for network in self.networks)

    def posteriors(self, codes: Array) -> tuple[Array, Array]:
        shares, scores = responsibilities(self.component_scores(codes))
        parts = (s[:, None] * n.posteriors(codes)[0] for s, n in zip(shares.T, self.networks))
        return reduce(np.add, parts), scores

    def complete(self, codes: Array, rng: np.random.Generator | None) -> tuple[Array, Array]:
        """As `Network.complete`. Draws are exact, but the most probable values are not.

        They are the best, under the whole mixture, of the most probable completions by
        the few components under which those are likeliest.
        """
        if rng is None:
            scores = np.column_stack([n.complete(codes, None)[1] for n in self.networks])
            best_first = np.argsort(-(scores + self.log_weights), kind="stable")
            finalists = best_first[:, :_FINALISTS]  # (n, finalists) components
            options = np.array([self._filled_by(chosen, codes, None) for chosen in finalists.T])
            scores = np.array([self.log_likelihood(option) for option in options])
            return options[scores.argmax(axis=0), np.arange(len(codes))], scores.max(axis=0)
        shares, scores = responsibilities(self.component_scores(codes))
        running = shares.cumsum(axis=1)
        chosen = (running > rng.random((len(codes), 1)) * running[:, -1:]).argmax(axis=1)
        return self._filled_by(chosen, codes, rng), scores

    def tilted(self, log_factors: Mapping[int, Array]) -> Mixture:
        return Mixture([network.tilted(log_factors) for network in self.networks], self.log_weights)

    def _mixed(self, log_values: Iterable[Array]) -> Array:
        return reduce(np.logaddexp, map(np.add, log_values, self.log_weights))

    def _filled_by(self, chosen: Array, codes: Array, rng: np.random.Generator | None) -> Array:
        filled = np.empty_like(codes)
        for component in np.unique(chosen):
            rows = chosen == component
            filled[rows] = self.networks[component].complete(codes[rows], rng)[0]
        return filled


def responsibilities(log_joint: Array) -> tuple[Array, Array]:
    """Normalize each row of log-probabilities, and return the logarithms of the sums too."""
    totals = log_sum(log_joint, 1)
    return np.exp(log_joint - np.nan_to_num(totals, neginf=0)[:, None]), totals
