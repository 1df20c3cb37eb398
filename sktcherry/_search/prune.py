"""Drop the links that a penalized criterion does not support."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import combinations

from .._counting import TOLERANCE, Costs
from ..graph._junction_tree import Cluster, maximal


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

    def worth(cluster: Cluster, a: int, b: int) -> float:
        apart = cost(without(cluster, a)) + cost(without(cluster, b)) - cost(without(cluster, a, b))
        return apart - cost(cluster)

    current = maximal(clusters)
    while True:
        uses = Counter(link for cluster in current for link in combinations(cluster, 2))
        pruned = []
        for cluster in current:
            free = {ab: worth(cluster, *ab) for ab in combinations(cluster, 2) if uses[ab] == 1}
            least = min(free.values(), default=1.0)
            if least > TOLERANCE:
                pruned.append(cluster)
            else:
                a, b = next(link for link in free if free[link] <= least + TOLERANCE)
                pruned += [without(cluster, b), without(cluster, a)]
        if pruned == current:
            return current
        current = maximal(pruned)
