"""Search for a Bayesian network, through the order of its variables.

Given an order, each variable takes its parents among the earlier ones: it adds the best while
that lowers cost(variable | parents), and then drops any that no longer pays. A move takes one
variable to its best place in the order. This is the best order score search of Andrews, Ramsey,
Sanchez-Romero, Camchong and Kummerfeld (2023). Unlike moves of single links, it turns whole
paths round, and so finds which way the links into a common child point.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from operator import or_
from typing import NamedTuple

import numpy as np

from .._counting import TOLERANCE, Costs, Memo
from ..graph._junction_tree import Cluster
from .prune import without

MOST_PARENTS = 5  # a larger table is hardly ever filled


class BayesianNetwork(NamedTuple):
    """What a climb has found."""

    cost: float
    families: list[Cluster]  # each a variable after its parents, in order

    @property
    def order(self) -> list[int]:
        return [family[-1] for family in self.families]


class OrderSearch:
    """Climbs over the same costs, which share their work. Each link costs `link_cost` more."""

    def __init__(self, costs: Costs, link_cost: float) -> None:
        self._parents = _Parents(costs, link_cost)

    def climb(self, order: list[int]) -> BayesianNetwork:
        """Move some or all of the variables until no move pays."""
        while True:
            before = order
            for variable in before:
                order = _move(self._parents, order, variable)
            if order == before:
                break
        chosen = [self._parents.among(v, earlier) for v, earlier in zip(order, _masks(order))]
        families = [(*parents, v) for (_, parents), v in zip(chosen, order)]
        return BayesianNetwork(round(sum(cost for cost, _ in chosen), 10), families)

    def gain(self, family: Cluster, parent: int) -> float:
        """Return how much more a family would cost without one of its parents."""
        *parents, child = family
        with_it = sum(1 << v for v in parents)
        among = self._parents.among
        return among(child, with_it ^ 1 << parent)[0] - among(child, with_it)[0]


class _Parents:
    """Chooses parents, and remembers its work. A *mask* has a bit for each allowed parent."""

    def __init__(self, costs: Costs, link_cost: float) -> None:
        self._costs, self._link_cost = Memo(costs), link_cost
        self.among = cache(self._among)
        self._additions = cache(self._paying_additions)
        self._shrunk = cache(self._without_useless)

    def _among(self, child: int, mask: int) -> tuple[float, Cluster]:
        """Return cost(child | parents), and the parents."""
        parents: Cluster = ()
        while True:
            allowed = (v for v in self._additions(child, parents) if mask >> v & 1)
            if (best := next(allowed, None)) is None:
                return self._shrunk(child, parents)
            parents = tuple(sorted((*parents, best)))

    def _paying_additions(self, child: int, parents: Cluster) -> list[int]:
        """List the further parents that lower the child's cost, the best first."""
        if len(parents) == MOST_PARENTS:
            return []
        changes = (self._link_cost - self._costs.parent_gains(child, parents)).round(10)
        changes[[*parents, child]] = 0
        return np.argsort(changes, kind="stable")[: (changes < 0).sum()].tolist()

    def _without_useless(self, child: int, parents: Cluster) -> tuple[float, Cluster]:
        subsets = [*(without(parents, v) for v in parents), parents]
        costs = [
            float(with_each[child] - with_each[-1]) + self._link_cost * len(subset)
            for subset, with_each in zip(subsets, self._costs.with_each(subsets))
        ]
        best = int(np.argmin(np.round(costs, 10)))
        if subsets[best] == parents:
            return costs[best], parents
        return self._shrunk(child, subsets[best])


def _move(parents: _Parents, order: list[int], variable: int) -> list[int]:
    """Put a variable in the place where the network costs least."""
    others = [v for v in order if v != variable]
    masks = _masks(others)
    # Each other variable that it moves past can no longer have it as a parent.
    losses = [
        parents.among(v, earlier)[0] - parents.among(v, earlier | 1 << variable)[0]
        for v, earlier in zip(others, masks)
    ]
    of_variable = [parents.among(variable, earlier)[0] for earlier in masks]
    costs = np.cumsum([0, *losses]) + of_variable  # at each place, up to a constant
    place = int(costs.round(10).argmin())
    if costs[place] > costs[order.index(variable)] - TOLERANCE:
        return order
    return [*others[:place], variable, *others[place:]]


def _masks(order: Sequence[int]) -> list[int]:
    """Return the mask of the variables before each place, and last of them all."""
    return list(accumulate((1 << v for v in order), or_, initial=0))
