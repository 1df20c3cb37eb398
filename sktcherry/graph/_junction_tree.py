"""The junction tree: clusters in an order that has the running intersection property."""

from __future__ import annotations

import heapq
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations

Cluster = tuple[int, ...]


class JunctionTree:
    """Clusters of variables, joined in a tree with the running intersection property.

    Parameters
    ----------
    clusters : iterable of iterables of int
        Their order is kept if each cluster meets all earlier ones inside one of them;
        otherwise they are reordered from the first. A cluster inside another is dropped.
        Parts that share no variable are joined by empty separators.

    Attributes
    ----------
    clusters : tuple of tuple of int
        The clusters, each sorted.
    separators : tuple of tuple of int
        ``separators[i]`` is what ``clusters[i + 1]`` shares with the clusters before it.
    edges : tuple of (int, int)
        ``edges[i]`` holds the positions of the two clusters that ``separators[i]`` joins.
    variables : tuple of int
        All variables, sorted.
    width : int
        The size of the largest cluster, as in the paper (the treewidth plus one).

    Raises
    ------
    ValueError
        If no order of the clusters has the running intersection property.

    Examples
    --------
    >>> tree = JunctionTree([(0, 1, 2), (1, 2, 3), (2, 3, 4)])
    >>> tree.separators
    ((1, 2), (2, 3))
    >>> tree.separates([0], [4], given=[2, 3])
    True
    """

    __module__ = "sktcherry.graph"  # so that pickles name the public path

    def __init__(self, clusters: Iterable[Iterable[int]]) -> None:
        ordered = maximal(as_clusters(clusters))
        if not ordered:
            raise ValueError("A junction tree needs at least one cluster.")
        try:
            separators, edges = _join(ordered)
        except ValueError:
            ordered = _by_overlap(ordered)
            separators, edges = _join(ordered)
        self.clusters = tuple(ordered)
        self.separators = tuple(separators)
        self.edges = tuple(edges)
        self.variables = tuple(sorted(set().union(*ordered)))
        self.width = max(map(len, ordered))

    def neighbors(self, variable: int) -> Cluster:
        """Return the variables that share a cluster with one: its Markov blanket.

        Parameters
        ----------
        variable : int
            A variable of the tree.

        Returns
        -------
        tuple of int
            Its neighbours, sorted.
        """
        self._require([variable])
        shared = {v for cluster in self.clusters if variable in cluster for v in cluster}
        return tuple(sorted(shared - {variable}))

    def separates(self, a: Iterable[int], b: Iterable[int], given: Iterable[int] = ()) -> bool:
        """Tell whether every path from `a` to `b` passes through `given`.

        If so, `a` and `b` are conditionally independent in every distribution that
        factorizes over the tree.

        Parameters
        ----------
        a, b, given : iterable of int
            Disjoint sets of variables.

        Returns
        -------
        bool
            Whether `given` separates `a` from `b`.
        """
        reached, goal, blocked = ({s} if isinstance(s, str) else set(s) for s in (a, b, given))
        if names := sorted(v for v in reached | goal | blocked if isinstance(v, str)):
            raise ValueError(
                f"separates takes lists of column positions, and not names such as {names[0]!r}. "
                "For a fitted model, list(model.feature_names_in_).index(name) gives one."
            )
        self._require(reached | goal | blocked)
        if shared := (reached & goal) | (blocked & (reached | goal)):
            raise ValueError(f"a, b and given must be disjoint, but share {sorted(shared)}.")
        graph = adjacency(self.clusters)
        frontier = list(reached)
        while frontier:
            new = graph[frontier.pop()] - reached - blocked
            reached |= new
            frontier.extend(new)
        return not reached & goal

    def _require(self, variables: Iterable[int]) -> None:
        if unknown := set(variables).difference(self.variables):
            raise ValueError(f"Variables {sorted(unknown, key=str)} are not in the tree.")

    def __iter__(self) -> Iterator[Cluster]:
        return iter(self.clusters)

    def __len__(self) -> int:
        return len(self.clusters)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JunctionTree) and set(self) == set(other)

    def __hash__(self) -> int:
        return hash(frozenset(self))

    def __repr__(self) -> str:
        return f"JunctionTree({list(self.clusters)})"

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return JunctionTree, (self.clusters,)


def as_clusters(edges: Iterable[Iterable[int]]) -> list[Cluster]:
    """Check the edges of a hypergraph and sort each."""
    clusters = []
    for edge in edges:
        try:
            cluster = tuple(sorted(map(operator.index, edge)))
        except TypeError:
            raise TypeError(f"A cluster must be a collection of integers, got {edge!r}.") from None
        if not cluster or cluster[0] < 0 or len(set(cluster)) < len(cluster):
            raise ValueError(f"A cluster must hold distinct non-negative integers, got {edge!r}.")
        clusters.append(cluster)
    return clusters


def adjacency(clusters: Iterable[Cluster]) -> dict[int, set[int]]:
    """Map each variable to those that share a cluster with it."""
    graph: dict[int, set[int]] = defaultdict(set)
    for cluster in clusters:
        for variable in cluster:
            graph[variable].update(cluster)
    return {variable: graph[variable] - {variable} for variable in sorted(graph)}


def links(clusters: Iterable[Cluster]) -> list[tuple[int, int]]:
    """List the edges of the Markov network: the pairs that share a cluster."""
    return sorted({pair for cluster in clusters for pair in combinations(cluster, 2)})


def connected_parts(clusters: Iterable[Cluster]) -> list[set[int]]:
    """List the sets of variables that the clusters connect."""
    parts: list[set[int]] = []
    for cluster in sorted(clusters):
        joined = set(cluster).union(*(part for part in parts if not part.isdisjoint(cluster)))
        parts = [*(part for part in parts if part.isdisjoint(joined)), joined]
    return parts


def families(tree: JunctionTree, place: Callable[[int], float] = float) -> list[Cluster]:
    """Spell a tree out one variable at a time.

    Each family ends with a new variable, after its parents in the order they came.
    The product of P(variable | parents) over the families is the tree's distribution.
    The new variables of one cluster come by rising `place`.
    """
    rank: dict[int, int] = {}
    result = []
    for cluster, separator in zip(tree.clusters, ((), *tree.separators)):
        family = tuple(sorted(separator, key=rank.__getitem__))
        new = [variable for variable in cluster if variable not in rank]
        for variable in sorted(new, key=place):
            rank[variable] = len(rank)
            family += (variable,)
            result.append(family)
    return result


def from_families(steps: Iterable[Cluster]) -> JunctionTree:
    """Undo `families`. A step whose parents are a whole cluster enlarges it in its place."""
    clusters: list[Cluster] = []
    positions: dict[Cluster, int] = {}
    for family in steps:
        cluster = tuple(sorted(family))
        position = positions.pop(tuple(sorted(family[:-1])), len(clusters))
        clusters[position : position + 1] = [cluster]
        positions[cluster] = position
    return JunctionTree(clusters)


def relabel(tree: JunctionTree, names: Sequence[int]) -> JunctionTree:
    """Call each variable v ``names[v]``."""
    return JunctionTree([names[v] for v in cluster] for cluster in tree)


def arriving_together(tree: JunctionTree) -> list[int]:
    """List the variables that enter the tree in one cluster with others."""
    steps = zip(tree.clusters, ((), *tree.separators))
    return [v for c, s in steps if len(c) > len(s) + 1 for v in c if v not in s]


def maximal(clusters: Sequence[Cluster]) -> list[Cluster]:
    """Drop repeated clusters and those inside another, keeping the order."""
    distinct = list(dict.fromkeys(clusters))
    if len(set(map(len, distinct))) == 1:
        return distinct
    holders = holders_of(distinct)
    return [c for c in distinct if len(set.intersection(*(holders[v] for v in c))) == 1]


def holders_of(clusters: Sequence[Cluster]) -> dict[int, set[int]]:
    """Map each variable to the positions of the clusters that hold it."""
    holders: dict[int, set[int]] = defaultdict(set)
    for position, cluster in enumerate(clusters):
        for variable in cluster:
            holders[variable].add(position)
    return holders


def first_holder(holders: Mapping[int, set[int]], variables: Iterable[int]) -> int:
    """Return the position of the first cluster that holds all of some variables."""
    return min(set.intersection(*(holders[variable] for variable in variables)))


def _join(clusters: Sequence[Cluster]) -> tuple[list[Cluster], list[tuple[int, int]]]:
    # If any earlier cluster holds the separator, the one that brought its last variable does.
    home = dict.fromkeys(clusters[0], 0)
    separators, edges = [], []
    for position, cluster in enumerate(clusters[1:], start=1):
        separator = tuple(v for v in cluster if v in home)
        parent = max(map(home.__getitem__, separator), default=0)
        if not set(separator).issubset(clusters[parent]):
            raise ValueError(
                f"The clusters lack the running intersection property: {cluster} shares "
                f"{separator} with the others, and no single one of them holds all of that. "
                "sktcherry.graph.triangulate makes a junction tree of any graph."
            )
        separators.append(separator)
        edges.append((parent, position))
        for variable in cluster:
            home.setdefault(variable, position)
    return separators, edges


def _by_overlap(clusters: Sequence[Cluster]) -> list[Cluster]:
    """Order by maximum cardinality search: next is the cluster with most variables seen."""
    holders = holders_of(clusters)
    overlap = dict.fromkeys(range(len(clusters)), 0)
    queue = [(0, position) for position in overlap]
    ordered = []
    while overlap:
        _, position = heapq.heappop(queue)
        if overlap.pop(position, None) is None:
            continue
        ordered.append(clusters[position])
        for variable in clusters[position]:
            for other in holders.pop(variable, set()) & overlap.keys():
                overlap[other] += 1
                heapq.heappush(queue, (-overlap[other], other))
    return ordered
