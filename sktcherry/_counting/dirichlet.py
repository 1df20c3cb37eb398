"""Marginal likelihoods under a Dirichlet prior that is centred on independence.

With counts N, and a prior of a rows in which each variable has its own frequencies,

    log P(rows) = log Γ(a) / Γ(a + n) + Σ_cells log Γ(a p + N) / Γ(a p),   p = Π_v P(v).

This is the BDe score of Heckerman, Geiger and Chickering (1995). BDeu takes p as uniform. That
fits rare values so badly that any further variable gains, just by splitting the prior's rows.
"""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np
from scipy.special import gammaln

from .._kernels import Array, Positions, Probabilities
from ..graph._junction_tree import Cluster
from .costs import Costs
from .sample import Sample

_KEPT_CELLS = 1 << 22  # rows times sets, whose cells are remembered


class DirichletCosts(Costs):
    """Costs of complete rows. They are counted in NumPy, and so suit few sets."""

    penalized = True

    def __init__(self, sample: Sample, prior: float) -> None:
        self.cards, self.total, self._prior = sample.cards, sample.total, prior
        self._codes, self._weights = np.ascontiguousarray(sample.codes().T), sample.weights
        self._shares = [(counts + 1) / (counts + 1).sum() for counts in sample.marginals()]
        self._cells = lru_cache(max(_KEPT_CELLS // len(sample), 8))(self._number_cells)
        self._cost = cache(self._count)

    def _extend(self, separators: Array, candidates: Array, first: Array) -> tuple[Array, Array]:
        sets = [set(separator) for separator in separators.tolist()]
        alone = [self._cost(tuple(sorted(own))) for own in sets]
        joint = [
            [self._cost(tuple(sorted({*own, v}))) for v in candidates.tolist()] for own in sets
        ]
        return np.array(alone), np.array(joint)

    def _count(self, variables: Cluster) -> float:
        cells, shares = self._cells(variables)
        counts, added = np.bincount(cells, self._weights), self._prior * shares
        of_cells = (gammaln(counts + added) - gammaln(added)).sum()
        of_all = gammaln(self.total + self._prior) - gammaln(self._prior)
        return float(of_all - of_cells) / (self.total * np.log(2))

    def _number_cells(self, variables: Cluster) -> tuple[Positions, Probabilities]:
        """Return each row's place among the occupied cells, and p in each of those."""
        if not variables:
            return np.zeros(len(self._weights), np.intp), np.ones(1)
        (cells, shares), last = self._cells(variables[:-1]), variables[-1]
        cells = cells * self.cards[last] + self._codes[last]
        is_occupied = np.bincount(cells) > 0
        earlier, levels = np.divmod(np.flatnonzero(is_occupied), self.cards[last])
        return (is_occupied.cumsum() - 1)[cells], shares[earlier] * self._shares[last][levels]
