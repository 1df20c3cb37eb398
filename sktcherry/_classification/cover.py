"""Keep the terms inside the clusters of one junction tree of affordable size."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from math import prod

from .._kernels import Array
from .._search import Links
from ..graph._junction_tree import Cluster, adjacency, maximal


class Cover:
    """The links that the terms need, and clusters that hold them all."""

    def __init__(
        self, cards: Array, cluster_cells: float, total_cells: float, constraints: Links
    ) -> None:
        self.cards, self.cluster_cells, self.total_cells = (
            cards.tolist(),
            cluster_cells,
            total_cells,
        )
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
            if (clusters := self._eliminated(links, width)) is None:
                return False
            self.clusters = clusters
        self.links = links
        return True

    def _eliminated(self, links: Mapping[int, set[int]], width: int) -> list[Cluster] | None:
        """Triangulate, by always removing the column that needs fewest new links."""
        graph = {column: set(others) for column, others in links.items()}

        def cost(column: int) -> tuple[int, int, int]:
            others = graph[column]
            if len(others) >= width or not self.constraints.allow({column, *others}):
                return len(graph) ** 2 + width**2, 0, column
            lacking = sum(b not in graph[a] for a, b in combinations(others, 2))
            return lacking, prod(self.cards[other] for other in others), column

        costs, clusters = {column: cost(column) for column in graph}, []
        while graph:
            column = min(costs.values())[-1]
            others = graph.pop(column)
            del costs[column]
            if len(others) >= width or not self.constraints.allow({column, *others}):
                return None
            clusters.append(tuple(sorted((column, *others))))
            for other in others:
                graph[other] |= others
                graph[other] -= {other, column}
            costs.update({other: cost(other) for other in others})
        clusters = maximal(clusters[::-1])
        sizes = [prod(self.cards[column] for column in cluster) for cluster in clusters]
        return (
            clusters
            if max(sizes) <= self.cluster_cells and sum(sizes) <= self.total_cells
            else None
        )
