"""Search for a Bayesian network, through the order of its variables.

Given an order, each variable takes its parents among the earlier ones. A move takes one variable to
its best place in the order. This is the best order score search of Andrews, Ramsey, Sanchez-Romero,
Camchong and Kummerfeld (2023). Unlike moves of single links, it turns whole paths round, and so
finds which way the links into a common child point.

A move looks only at a variable's few *candidates*, so it takes no longer in a wide table. After a
climb all other variables are tried as further parents, and the best become candidates, as in
Friedman, Nachman and Pe'er (1999).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import accumulate
from math import inf
from operator import or_
from typing import NamedTuple

from .._counting import TOLERANCE
from ..graph._junction_tree import Cluster
from .parents import Parents, mask_of, members

#: Candidates that a variable gets from one look at all others: so many of the earlier ones, and of
#: any.
_PROPOSED = 3


class BayesianNetwork(NamedTuple):
    """What a climb has found."""

    cost: float
    families: list[Cluster]  # each a variable after its parents, in order

    @property
    def order(self) -> list[int]:
        return [family[-1] for family in self.families]


def network_in(parents: Parents, order: Sequence[int]) -> BayesianNetwork:
    """Give each of some or all variables its best parents among the earlier ones."""
    chosen = [
        parents.among(v, earlier & parents.candidates[v])
        for v, earlier in zip(order, _masks(order))
    ]
    cost = float(parents.costs.singles[list(order)].sum()) - sum(gain for gain, _ in chosen)
    return BayesianNetwork(round(cost, 10), [(*own.parents, v) for own, v in zip(chosen, order)])


def climb(parents: Parents, order: Sequence[int], most_tables: float = inf) -> BayesianNetwork:
    """Move some or all of the variables until no move pays, or so many tables are counted."""
    order, present = list(order), mask_of(order)
    earlier = {v: mask & parents.candidates[v] for v, mask in zip(order, _masks(order))}
    unsettled = set(order)
    while unsettled:
        for variable in [v for v in order if v in unsettled]:
            if parents.n_tables > most_tables:
                return network_in(parents, order)
            unsettled.remove(variable)
            others = list(members(parents.candidates[variable] & present))
            for passed in _move(parents, order, earlier, variable, others):
                unsettled.update(members(parents.candidates[passed] & present), others)
    return network_in(parents, order)


def climb_and_widen(parents: Parents, order: Sequence[int], most_tables: float) -> BayesianNetwork:
    """Climb, until no variable outside the candidates would be among the best further parents."""
    while True:
        network, before = climb(parents, order, most_tables), list(parents.candidates)
        order = network.order
        chosen = {family[-1]: family[:-1] for family in network.families}
        found = parents.for_each(partial(_paying, parents, chosen), order)
        for child, earlier, of_child in zip(order, _masks(order), found):
            for paying in of_child:
                parents.propose(child, paying[:_PROPOSED])
                parents.propose(child, [v for v in paying if earlier >> v & 1][:_PROPOSED])
        if parents.candidates == before:
            return network


def _paying(parents: Parents, chosen: Mapping[int, Cluster], child: int) -> list[list[int]]:
    """List the variables that pay as a child's only parent, and as one more beside those chosen."""
    others = parents.costs.neighbours_of(child).tolist()
    return [parents.best_additions(child, given, others) for given in ((), chosen[child])]


def _move(
    parents: Parents, order: list[int], earlier: dict[int, int], variable: int, others: list[int]
) -> list[int]:
    """Put a variable in its best place among `others`, and list those that it has passed.

    `earlier` has each variable's mask of earlier candidates. It is changed in place, as `order` is.
    """
    others, bit, among = sorted(others, key=order.index), 1 << variable, parents.among
    masks = _masks(others)

    def gains_of(child: int) -> list[float]:
        """Each other variable that it moves past can no longer have it as a parent."""
        allowed = masks if child == variable else [earlier[child] | bit, earlier[child] & ~bit]
        return [among(child, mask).gain for mask in allowed]

    own, *of_others = parents.for_each(gains_of, [variable, *others])
    losses = accumulate((with_it - without for with_it, without in of_others), initial=0.0)
    gains = [round(gain - lost, 10) for gain, lost in zip(own, losses)]  # at each place
    old, new = masks.index(earlier[variable]), gains.index(max(gains))
    if gains[new] <= gains[old] + TOLERANCE:
        return []
    order.remove(variable)
    order.insert(
        order.index(others[new - 1]) + 1 if new > old else order.index(others[new]), variable
    )
    passed, earlier[variable] = others[min(old, new) : max(old, new)], masks[new]
    for other in passed:
        earlier[other] ^= bit
    return passed


def _masks(order: Sequence[int]) -> list[int]:
    """Return the mask of the variables before each place, and last of them all."""
    return list(accumulate((1 << v for v in order), or_, initial=0))
