"""Keep the terms inside the clusters of one junction tree of affordable size."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from math import inf, prod

from .._kernels import Sizes
from .._search import Links
from ..graph._junction_tree import Cluster, adjacency, maximal


class Cover:
    """The links that the terms need, and clusters that hold them all."""

    def __init__(
        self, cards: Sizes, cluster_cells: float, total_cells: float, constraints: Links
    ) -> None:
        self.cards = cards.tolist()
        self.cluster_cells, self.total_cells = cluster_cells, total_cells  # at most
        self.links: dict[int, set[int]] = defaultdict(set)
        self.clusters: list[Cluster] = []
        self.constraints = constraints

    def holds(self, columns: Cluster) -> bool:
        """Tell whether some columns share a cluster already."""
        return any(set(columns).issubset(cluster) for cluster in self.clusters)

    def start_from(self, clusters: Sequence[Cluster]) -> None:
        """Take clusters that already form a junction tree."""
        self.clusters, self.links = list(clusters), defaultdict(set, adjacency(clusters))

    def admit(self, columns: Cluster, width: int) -> bool:
        """Link some columns, if that needs no cluster wider than `width` or too large."""
        links = defaultdict(set, {column: set(others) for column, others in self.links.items()})
        for column in columns:
            links[column].update(other for other in columns if other != column)
        if not self.holds(columns):
            clusters = self._triangulated(links, width)
            if clusters is None or not self._is_affordable(clusters):
                return False
            self.clusters = clusters
        self.links = links
        return True

    def _triangulated(self, links: Mapping[int, set[int]], width: int) -> list[Cluster] | None:
        """Remove the columns in turn, always the one whose neighbours need fewest new links."""
        graph = {column: set(others) for column, others in links.items()}

        def cost(column: int) -> tuple[float, int, int]:
            others = graph[column]
            if len(others) >= width or not self.constraints.allow({column, *others}):
                return inf, 0, column
            n_new_links = sum(b not in graph[a] for a, b in combinations(others, 2))
            return n_new_links, self._cells(others), column

        costs = {column: cost(column) for column in graph}
        clusters = []
        while graph:
            n_new_links, _, column = min(costs.values())
            if n_new_links == inf:
                return None
            others = graph.pop(column)
            del costs[column]
            clusters.append(tuple(sorted((column, *others))))
            for other in others:
                graph[other] |= others
                graph[other] -= {other, column}
            costs.update({other: cost(other) for other in others})
        return maximal(clusters[::-1])

    def _is_affordable(self, clusters: Sequence[Cluster]) -> bool:
        sizes = [self._cells(cluster) for cluster in clusters]
        return max(sizes) <= self.cluster_cells and sum(sizes) <= self.total_cells

    def _cells(self, columns: Iterable[int]) -> int:
        return prod(self.cards[column] for column in columns)
