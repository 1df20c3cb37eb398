"""Local moves. Each turns a t-cherry tree into another, and is taken only if it lowers

    cost(tree) = Σ_clusters cost(C) - Σ_separators cost(S).

A *line* of the memo is a set's cost with each variable added, and last its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import comb

import numpy as np

from .._counting import TOLERANCE, Memo, View
from ..graph import JunctionTree
from ..graph._junction_tree import Cluster, holders_of, links, maximal
from .exact import first_least, optimal_clusters
from .greedy import grow, separators_in
from .prune import prune, without

_WINDOW_SUBSETS = 90
_PENALIZED_WINDOW = 7  # variables; all their subsets are candidates
_WIDE = 6  # the order from which a window is counted on its own
_MAX_REHUNG = 8  # clusters
_MAX_REGROWN = 12  # clusters
_REGROWTHS = 32  # per sweep


def tree_cost(costs: Memo, tree: JunctionTree) -> float:
    """Return the cost of the clusters less that of the separators."""
    return sum(map(costs.of, tree.clusters)) - sum(map(costs.of, tree.separators))


class Climber:
    """A tree that takes improving moves."""

    def __init__(self, costs: Memo, k: int) -> None:
        self.costs, self.k = costs, k
        self._solved: set[tuple[frozenset[Cluster], frozenset[Cluster]]] = set()
        self._window_size = _PENALIZED_WINDOW
        if not costs.penalized:
            sizes = range(k + 1, k + 7)
            self._window_size = max(w for w in sizes if w == k + 1 or comb(w, k) <= _WINDOW_SUBSETS)

    def climb(self, tree: JunctionTree, rng: np.random.Generator) -> JunctionTree:
        """Take moves until a whole sweep finds none."""
        self._adopt(tree, tree_cost(self.costs, tree))
        while True:
            before = self.cost
            self._reattach_leaves()
            for cluster in self._lasting_clusters():
                self._rehang(cluster)
            for cluster in self._lasting_clusters():
                self._solve_window(cluster, rng)
            self._regrow_branches(rng)
            self._try(prune(self.costs, self.tree.clusters))
            if self.cost == before:
                return self.tree

    def _lasting_clusters(self) -> Iterator[Cluster]:
        """Yield the present clusters, but for those that moves replace meanwhile."""
        return (cluster for cluster in self.tree.clusters if cluster in self._around)

    def _adopt(self, tree: JunctionTree, cost: float) -> None:
        self.tree, self.cost = tree, cost
        self._around: dict[Cluster, list[Cluster]] = {cluster: [] for cluster in tree}
        for i, j in tree.edges:
            self._around[tree.clusters[i]].append(tree.clusters[j])
            self._around[tree.clusters[j]].append(tree.clusters[i])

    def _try(self, clusters: Iterable[Cluster]) -> None:
        tree = JunctionTree(clusters)
        if (cost := tree_cost(self.costs, tree)) < self.cost - TOLERANCE:
            self._adopt(tree, cost)

    def _replace(self, old: Iterable[Cluster], new: Sequence[Cluster]) -> None:
        gone = set(old)
        self._try([*(c for c in self.tree if c not in gone), *new])

    def _walk(
        self,
        start: Cluster,
        away: Cluster,
        keep: Callable[[Cluster], bool],
        most: int | None = None,
    ) -> list[tuple[Cluster, Cluster]]:
        """List the kept clusters on one side of an edge, each with the one it was reached from.

        The list is empty if there are more than `most`.
        """
        found = [(start, away)]
        for cluster, source in found:
            found += [(c, cluster) for c in self._around[cluster] if c != source and keep(c)]
            if most is not None and len(found) > most:
                return []
        return found

    def _reattach_leaves(self) -> None:
        """Move each variable that lies in one cluster to its best separator in the tree."""
        clusters = list(self.tree)
        leaves = {v: min(at) for v, at in holders_of(clusters).items() if len(at) == 1}
        separators = sorted(separators_in(clusters, self.k, self.costs.penalized))
        columns = np.array([*leaves, -1])
        lines = np.array([line[columns] for line in self.costs.lines(separators)])
        conditional = lines[:, :-1] - lines[:, -1:]  # (separators, leaves) cost(leaf | separator)
        holders = holders_of(separators)
        joined: set[int] = set()  # variables that have taken a leaf, and so are leaves no more
        for column, (leaf, position) in enumerate(leaves.items()):
            own = list(holders.get(leaf, ()))
            conditional[own, column] = np.inf
            best = first_least(conditional[:, column])
            rest = without(clusters[position], leaf)
            now = self.costs.of(clusters[position]) - self.costs.of(rest)
            if leaf not in joined and conditional[best, column] < now - TOLERANCE:
                clusters[position] = rest
                clusters.append(tuple(sorted((*separators[best], leaf))))
                joined.update(separators[best])
                conditional[own] = np.inf
        self._try(c for c in clusters if c)

    def _rehang(self, top: Cluster) -> None:
        """Hang a subtree elsewhere, by trading one variable of its separator for another."""
        for parent in self._around[top]:
            separator = _shared(top, parent)
            for old in separator:
                if self._trade(top, parent, old):
                    return

    def _trade(self, top: Cluster, parent: Cluster, old: int) -> bool:
        """Put the best other variable in the place of `old` below an edge. Tell if that pays."""
        branch = self._walk(top, parent, lambda c: old in c, _MAX_REHUNG)
        if not branch:
            return False
        staying = set(top).intersection(parent) - {old}
        hosts = self._walk(parent, top, staying.issubset)
        options = sorted({v for cluster, _ in hosts for v in cluster}.difference(top))
        clusters = self.costs.lines([without(cluster, old) for cluster, _ in branch])
        separators = self.costs.lines([without(_shared(*edge), old) for edge in branch])
        branch_costs = np.sum(clusters, axis=0) - np.sum(separators, axis=0)  # by who stands in
        best = first_least(branch_costs[[old, *options]])  # 0 keeps the old variable
        if best:
            moved = [tuple(sorted((*without(c, old), options[best - 1]))) for c, _ in branch]
            self._replace((cluster for cluster, _ in branch), moved)
        return bool(best)

    def _solve_window(self, centre: Cluster, rng: np.random.Generator) -> None:
        """Rebuild some adjacent clusters optimally. With two of them, this is a flip."""
        window, variables = [centre], set(centre)
        for cluster in window:
            for i in rng.permutation(len(self._around[cluster])):
                other = self._around[cluster][i]
                if other not in window and len(variables.union(other)) <= self._window_size:
                    window.append(other)
                    variables.update(other)
        border = {_shared(c, o) for c in window for o in self._around[c] if o not in window}
        key = (frozenset(window), frozenset(border))
        if len(window) == 1 or key in self._solved:
            return
        names = sorted(variables)
        required = [(names.index(a), names.index(b)) for a, b in links(border)]
        # The memo would count each of the window's subsets against every variable of the table.
        is_wide = self.k >= _WIDE
        costs = self.costs.costs.among(np.array(names)) if is_wide else View(self.costs, names)
        best = optimal_clusters(costs, min(self.k, len(names)), required)
        clusters = maximal([tuple(names[v] for v in cluster) for cluster in best])
        before = self.cost
        if set(clusters) != set(window):
            self._replace(window, clusters)
        if self.cost == before:
            self._solved.add(key)

    def _regrow_branches(self, rng: np.random.Generator) -> None:
        """Remove a few small subtrees, and grow their variables back greedily."""
        sides = [(top, parent) for top in self.tree for parent in self._around[top]]
        for i in rng.permutation(len(sides))[:_REGROWTHS]:
            top, parent = sides[i]
            if parent in self._around.get(top, ()):
                gone = {c for c, _ in self._walk(top, parent, bool, _MAX_REGROWN)}
                if gone:
                    self._try(grow(self.costs, self.k, [c for c in self.tree if c not in gone]))


def _shared(a: Cluster, b: Cluster) -> Cluster:
    return tuple(v for v in a if v in b)
