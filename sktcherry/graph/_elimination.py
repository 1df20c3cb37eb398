"""Variable elimination on a graph: remove a vertex, and link its neighbours to each other.

The vertex and its neighbours form a cluster, and the clusters of any order form a junction tree.
The order may be given, be chosen greedily by a cost, or be searched for under a constraint.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from typing import Any

from ._junction_tree import Cluster

Graph = dict[int, set[int]]  # each vertex's neighbours

_MOST_STATES = 200_000  # that the backtracking search may rule out, which takes about a second


def eliminate(graph: Graph, vertex: int) -> Cluster:
    """Remove a vertex in place, and return its cluster."""
    neighbours = graph.pop(vertex)
    for other in neighbours:
        graph[other] = (graph[other] | neighbours) - {other, vertex}
    return tuple(sorted({vertex, *neighbours}))


def fill_in(graph: Graph, vertex: int) -> int:
    """Count the links that removing a vertex would add."""
    around = graph[vertex]
    return sum(len(around - graph[other]) - 1 for other in around) // 2


def greedy_elimination(
    graph: Graph, cost: Callable[[Graph, int], Any], staying: Collection[int] = ()
) -> Iterator[tuple[int, Cluster]]:
    """Yield the vertex of least cost with its cluster, until only the `staying` ones are left."""
    graph = dict(graph)
    costs = {vertex: (cost(graph, vertex), vertex) for vertex in graph if vertex not in staying}
    while costs:
        _, vertex = min(costs.values())
        del costs[vertex]
        cluster = eliminate(graph, vertex)
        yield vertex, cluster
        costs.update({other: (cost(graph, other), other) for other in cluster if other in costs})


def constrained_elimination(
    graph: Graph, allows: Callable[[set[int]], bool], failed: set[frozenset[int]] | None = None
) -> list[Cluster] | None:
    """Return the clusters of an order in which all are allowed, or None. Backtrack if stuck.

    `failed` gathers the sets of remaining vertices from which there was no way on.
    """
    graph, failed = dict(graph), set() if failed is None else failed
    clusters: list[Cluster] = []
    while graph:
        removable = [vertex for vertex in graph if allows({vertex, *graph[vertex]})]
        # Removing a vertex whose neighbours are all linked can do no harm.
        safe = next((vertex for vertex in removable if not fill_in(graph, vertex)), None)
        if safe is None:
            break
        clusters.append(eliminate(graph, safe))
    if not graph:
        return clusters
    if frozenset(graph) in failed or len(failed) > _MOST_STATES:
        return None
    for vertex in sorted(removable, key=lambda vertex: len(graph[vertex])):
        smaller = dict(graph)
        cluster = eliminate(smaller, vertex)
        if (rest := constrained_elimination(smaller, allows, failed)) is not None:
            return [*clusters, cluster, *rest]
    failed.add(frozenset(graph))
    return None
