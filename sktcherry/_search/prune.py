"""Drop the links that a penalized criterion does not support."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations

from .._counting import TOLERANCE, Costs
from ..graph._junction_tree import Cluster, maximal
from .ties import first_least


def without(cluster: Cluster, *variables: int) -> Cluster:
    """Return a cluster less some variables."""
    return tuple(v for v in cluster if v not in variables)


def prune(costs: Costs, clusters: Sequence[Cluster]) -> list[Cluster]:
    """Remove links for as long as that does not raise the cost.

    A graph stays triangulated exactly when the link removed lies in a single cluster.
    """
    if not costs.penalized:
        return list(clusters)
    cost = cache(costs.of)
    current = maximal(clusters)
    while True:
        uses = Counter(link for cluster in current for link in combinations(cluster, 2))
        pruned = []
        for cluster in current:
            removable = [link for link in combinations(cluster, 2) if uses[link] == 1]
            pruned += _without_weakest(cluster, removable, cost)
        if pruned == current:
            return current
        current = maximal(pruned)


def _without_weakest(
    cluster: Cluster, removable: Sequence[tuple[int, int]], cost: Callable[[Cluster], float]
) -> list[Cluster]:
    """Split a cluster C at its weakest link a-b, if that is worth nothing:

    worth = cost(C - a) + cost(C - b) - cost(C - a - b) - cost(C).
    """
    worths = []
    for a, b in removable:
        apart = cost(without(cluster, a)) + cost(without(cluster, b)) - cost(without(cluster, a, b))
        worths.append(apart - cost(cluster))
    if not worths or min(worths) > TOLERANCE:
        return [cluster]
    a, b = removable[first_least(worths)]
    return [without(cluster, b), without(cluster, a)]
