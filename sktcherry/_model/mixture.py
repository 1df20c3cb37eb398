"""A weighted sum of networks, P(x) = Σ_c π_c P_c(x), with the methods of one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._kernels import Codes, Logs, Positions, Probabilities
from .._parallel import each
from .network import Network

#: Components that propose a row's most probable completion; each costs a pass of the whole mixture.
_FINALISTS = 5


@dataclass(frozen=True)
class Mixture:
    """See `Network` for the methods."""

    networks: Sequence[Network]
    log_weights: Logs  # (components,)

    def component_scores(self, codes: Codes) -> Logs:
        """Return log P(row, component), as (n, components)."""
        if len(codes) > 1 and (codes == codes[0]).all():  # as when sampling
            return self.component_scores(codes[:1]).repeat(len(codes), axis=0)
        scores = each(lambda network: network.log_likelihood(codes), self.networks)
        return np.column_stack(list(scores)) + self.log_weights

    def log_likelihood(self, codes: Codes) -> Logs:
        return self._mix(network.log_likelihood(codes) for network in self.networks)

    def log_likelihood_without_each(self, codes: Codes) -> Logs:
        return self._mix(network.log_likelihood_without_each(codes) for network in self.networks)

    def log_joint(self, variables: Sequence[int], evidence: Codes) -> Logs:
        return self._mix(network.log_joint(variables, evidence) for network in self.networks)

    def posteriors(self, codes: Codes) -> tuple[Probabilities, Logs]:
        responsibilities, scores = normalize_rows(self.component_scores(codes))
        weighted = (
            shares[:, None] * network.posteriors(codes)[0]
            for shares, network in zip(responsibilities.T, self.networks)
        )
        return reduce(np.add, weighted), scores

    def complete(self, codes: Codes, rng: np.random.Generator | None) -> tuple[Codes, Logs]:
        """As `Network.complete`. Draws are exact, but the most probable values are not."""
        return self._likeliest(codes) if rng is None else self._draw(codes, rng)

    def with_virtual_evidence(self, log_factors: Mapping[int, Logs]) -> Mixture:
        return Mixture(
            [network.with_virtual_evidence(log_factors) for network in self.networks],
            self.log_weights,
        )

    def _mix(self, log_values: Iterable[Logs]) -> Logs:
        return reduce(np.logaddexp, map(np.add, log_values, self.log_weights))

    def _draw(self, codes: Codes, rng: np.random.Generator) -> tuple[Codes, Logs]:
        """Draw each row's component, and then its missing values from that component."""
        responsibilities, scores = normalize_rows(self.component_scores(codes))
        running = responsibilities.cumsum(axis=1)
        thresholds = rng.random((len(codes), 1)) * running[:, -1:]
        chosen = (running > thresholds).argmax(axis=1)
        return self._fill_by(chosen, codes, rng), scores

    def _likeliest(self, codes: Codes) -> tuple[Codes, Logs]:
        """Let the few surest components each complete a row, and the whole mixture choose."""
        component_scores = np.column_stack(
            [network.complete(codes, None)[1] for network in self.networks]
        )
        best_first = np.argsort(-(component_scores + self.log_weights), kind="stable")
        finalists = best_first[:, :_FINALISTS]  # (n, finalists) components
        proposals = np.array([self._fill_by(chosen, codes, None) for chosen in finalists.T])
        scores = np.array([self.log_likelihood(rows) for rows in proposals])  # (finalists, n)
        return proposals[scores.argmax(axis=0), np.arange(len(codes))], scores.max(axis=0)

    def _fill_by(self, chosen: Positions, codes: Codes, rng: np.random.Generator | None) -> Codes:
        """Complete each row by its chosen component."""
        filled = np.empty_like(codes)
        for component in np.unique(chosen):
            rows = chosen == component
            filled[rows] = self.networks[component].complete(codes[rows], rng)[0]
        return filled


def normalize_rows(log_joint: Logs) -> tuple[Probabilities, Logs]:
    """Normalize each row of log-probabilities, and return the logarithms of the sums too."""
    by_column = np.ascontiguousarray(log_joint.T)  # NumPy is slow to reduce a short last axis
    tops = np.nan_to_num(by_column.max(axis=0), neginf=0)
    shares = np.exp(by_column - tops)
    sums = reduce(np.add, shares)  # in one order, however many rows there are
    with np.errstate(divide="ignore"):
        return (shares / np.maximum(sums, 1)).T, np.log(sums) + tops
