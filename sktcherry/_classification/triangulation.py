"""Keep the terms inside the clusters of one junction tree of affordable size."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy
from math import inf, prod

from .._kernels import Sizes
from .._search import Links
from ..graph._elimination import Graph, fill_in, greedy_elimination
from ..graph._junction_tree import Cluster, adjacency, maximal


class Triangulation:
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

    def on_levels(self, cards: Sizes) -> Triangulation:
        """Return the same clusters, for columns with other numbers of levels."""
        other = copy(self)
        other.cards = cards.tolist()
        return other

    def around(self, terms: Sequence[Cluster]) -> Triangulation:
        """Keep only the links of some terms, in clusters that are no wider than these."""
        other, width = copy(self), max(map(len, self.clusters), default=1)
        other.links = defaultdict(set, adjacency(terms))
        clusters = self._triangulate(other.links, width) if terms else []
        if clusters is None or not self._is_affordable(clusters):
            parts = (tuple(v for v in cluster if v in other.links) for cluster in self.clusters)
            clusters = maximal([part for part in parts if part])
        other.clusters = clusters
        return other

    def start_from(self, clusters: Sequence[Cluster]) -> None:
        """Take clusters that already form a junction tree."""
        self.clusters, self.links = list(clusters), defaultdict(set, adjacency(clusters))

    def try_add_clique(self, columns: Cluster, width: int) -> bool:
        """Link some columns, if that needs no cluster wider than `width` or too large."""
        links = defaultdict(set, {column: set(others) for column, others in self.links.items()})
        for column in columns:
            links[column].update(other for other in columns if other != column)
        if not self.holds(columns):
            clusters = self._triangulate(links, width)
            if clusters is None or not self._is_affordable(clusters):
                return False
            self.clusters = clusters
        self.links = links
        return True

    def _triangulate(self, links: Mapping[int, set[int]], width: int) -> list[Cluster] | None:
        """Remove the columns in turn, always the one whose neighbours need fewest new links."""

        def is_allowed(cluster: Collection[int]) -> bool:
            return len(cluster) <= width and self.constraints.allow(cluster)

        def cost(graph: Graph, column: int) -> tuple[float, int]:
            if not is_allowed({column, *graph[column]}):
                return inf, 0
            return fill_in(graph, column), self._cells(graph[column])

        clusters = []
        for _, cluster in greedy_elimination(dict(links), cost):
            if not is_allowed(cluster):
                return None
            clusters.append(cluster)
        return maximal(clusters[::-1])

    def _is_affordable(self, clusters: Sequence[Cluster]) -> bool:
        sizes = [self._cells(cluster) for cluster in clusters]
        return max(sizes, default=0) <= self.cluster_cells and sum(sizes) <= self.total_cells

    def _cells(self, columns: Iterable[int]) -> int:
        return prod(self.cards[column] for column in columns)
