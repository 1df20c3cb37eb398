"""Local moves, each of which turns a t-cherry tree into another.

A move is taken only if it lowers

    cost(tree) = Σ_clusters cost(C) - Σ_separators cost(S).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import comb

import numpy as np

from .._counting import TOLERANCE, Memo, View
from ..graph import JunctionTree
from ..graph._junction_tree import Cluster, families, from_families, links, maximal
from .exact import optimal_clusters
from .local import regrow
from .prune import prune, without
from .ties import first_least

_WINDOW_SUBSETS = 90  # nine variables at k=3, which are solved in a few milliseconds
_PENALIZED_WINDOW = 7  # variables; with all their subsets as candidates, that takes as long
_WIDE = 6  # the order from which the memo costs more than counting a window anew
_MAX_REHUNG = 8  # clusters; a larger branch depends too much on the variable it would lose
_REGROWTHS = 32  # per sweep, so that they take no longer than a wide table's other moves


def tree_cost(costs: Memo, tree: JunctionTree) -> float:
    """Return the cost of the clusters less that of the separators."""
    return sum(map(costs.of, tree.clusters)) - sum(map(costs.of, tree.separators))


class Climber:
    """A tree that takes improving moves."""

    def __init__(self, costs: Memo, k: int) -> None:
        self.costs, self.k = costs, k
        # The windows, with their borders, that are known to be optimal.
        self._solved: set[tuple[frozenset[Cluster], frozenset[Cluster]]] = set()
        self._window_size = _PENALIZED_WINDOW if costs.penalized else _widest_window(k)

    def climb(self, tree: JunctionTree, rng: np.random.Generator) -> JunctionTree:
        """Take moves until a whole sweep finds none."""
        self._adopt(tree, tree_cost(self.costs, tree))
        while True:
            before = self.cost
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
        """Take a tree, and list the clusters around each."""
        self.tree, self.cost = tree, cost
        self._around: dict[Cluster, list[Cluster]] = {cluster: [] for cluster in tree}
        for i, j in tree.edges:
            self._around[tree.clusters[i]].append(tree.clusters[j])
            self._around[tree.clusters[j]].append(tree.clusters[i])

    def _try(self, clusters: Iterable[Cluster]) -> None:
        """Adopt the tree of these clusters if it is better."""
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

    def _rehang(self, top: Cluster) -> None:
        """Hang a subtree elsewhere, by trading one variable of its separator for another."""
        for parent in self._around[top]:
            separator = _shared(top, parent)
            for old in separator:
                if self._trade(top, parent, old):
                    return

    def _trade(self, top: Cluster, parent: Cluster, old: int) -> bool:
        """Put the best other variable in the place of `old` below an edge. Tell if that pays."""
        branch = self._walk(top, parent, lambda cluster: old in cluster, _MAX_REHUNG)
        if not branch:
            return False
        staying = set(_shared(top, parent)) - {old}
        hosts = self._walk(parent, top, staying.issubset)
        others = sorted({v for host, _ in hosts for v in host}.difference(top))
        rests = [without(cluster, old) for cluster, _ in branch]
        separators = [without(_shared(*edge), old) for edge in branch]
        # The cost of the branch with each variable in the place of the old one.
        of_rests, of_separators = map(self.costs.with_each, (rests, separators))
        with_each = np.sum(of_rests, 0) - np.sum(of_separators, 0)
        options = [old, *others]
        new = options[first_least(with_each[options])]
        if new == old:
            return False
        moved = [tuple(sorted((*rest, new))) for rest in rests]
        self._replace((cluster for cluster, _ in branch), moved)
        return True

    def _solve_window(self, centre: Cluster, rng: np.random.Generator) -> None:
        """Rebuild some adjacent clusters optimally. With two of them, this is a flip."""
        window = self._window_around(centre, rng)
        border = {
            _shared(cluster, other)
            for cluster in window
            for other in self._around[cluster]
            if other not in window
        }
        key = (frozenset(window), frozenset(border))
        if len(window) == 1 or key in self._solved:
            return
        before = self.cost
        clusters = self._optimal_in(window, border)
        if set(clusters) != set(window):
            self._replace(window, clusters)
        if self.cost == before:
            self._solved.add(key)

    def _window_around(self, centre: Cluster, rng: np.random.Generator) -> list[Cluster]:
        """Gather adjacent clusters, the nearest first, while their variables are few enough."""
        window, variables = [centre], set(centre)
        for cluster in window:
            around = self._around[cluster]
            for other in (around[i] for i in rng.permutation(len(around))):
                if other not in window and len(variables.union(other)) <= self._window_size:
                    window.append(other)
                    variables.update(other)
        return window

    def _optimal_in(self, window: list[Cluster], border: set[Cluster]) -> list[Cluster]:
        """Find the best clusters of a window's variables that keep its `border` separators."""
        names = sorted({v for cluster in window for v in cluster})
        required = [(names.index(a), names.index(b)) for a, b in links(border)]
        # The memo would count each of the window's subsets against every variable of the table.
        is_wide = self.k >= _WIDE
        costs = self.costs.costs.among(np.array(names)) if is_wide else View(self.costs, names)
        best = optimal_clusters(costs, min(self.k, len(names)), required)
        return maximal([tuple(names[v] for v in cluster) for cluster in best])

    def _regrow_branches(self, rng: np.random.Generator) -> None:
        """Regrow from a few variables, with the tree turned to start at a random cluster."""
        root = self.tree.clusters[rng.integers(len(self.tree))]
        tree = families(JunctionTree([root, *self.tree]))
        for variable in rng.permutation(len(tree))[:_REGROWTHS].tolist():
            tree = regrow(self.costs, self.k, tree, variable) or tree
        self._try(from_families(tree))


def _shared(a: Cluster, b: Cluster) -> Cluster:
    return tuple(v for v in a if v in b)


def _widest_window(k: int) -> int:
    """Return the number of variables whose k-subsets are few enough to solve at every cluster."""
    return max([k + 1, *(w for w in range(k + 2, k + 7) if comb(w, k) <= _WINDOW_SUBSETS)])
