"""The greedy algorithms of the paper: one growth loop, with two weights and two starts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from .._counting import TOLERANCE, Costs, Pairs, Progress, Workers, silent
from ..graph import JunctionTree
from ..graph._junction_tree import Cluster
from .prune import prune
from .start import first_cluster

SZANTAI_KOVACS = "szantai-kovacs"
MALVESTUTO = "malvestuto"


def greedy_tree(costs: Costs, k: int, algorithm: str, start: str, workers: Workers) -> JunctionTree:
    """Run one of the two algorithms."""
    by_gain = algorithm == SZANTAI_KOVACS
    if k == 2 and len(costs) <= Pairs.MAX_VARIABLES:
        costs = Pairs(costs)
    first = first_cluster(costs, 2 if costs.penalized else k, by_gain, start, workers)
    # Under a penalty the first cluster grows only while that pays. Triples are always
    # tried, because three variables can depend on each other when no two do.
    while costs.penalized and len(first.cluster) < k:
        larger = first_cluster(costs, len(first.cluster) + 1, by_gain, start, workers)
        if larger.merit <= first.merit + TOLERANCE:
            break
        first = larger
    if isinstance(costs, Pairs) and not costs.penalized:
        return JunctionTree(_grow_pairs(costs, first.cluster, by_gain, workers.progress))
    clusters = grow(costs, k, [first.cluster], by_gain, workers.progress)
    return JunctionTree(prune(costs, clusters))


def _grow_pairs(costs: Pairs, first: Cluster, by_gain: bool, progress: Progress) -> list[Cluster]:
    """Do what `grow` does for k=2, with far less work in each step. This is Prim's algorithm."""
    d = len(costs)
    # weights[p, v] is that of v joining p. It is set to -inf once v is in the tree.
    weights = costs.singles[:, None] - costs.joint + (costs.singles if by_gain else 0)
    weights[:, first] = -np.inf
    best, is_in = weights[first, :].max(axis=0), np.isin(np.arange(d), first)
    clusters = [first]
    for step in range(1, d - 1):
        variable = int((best >= best.max() - TOLERANCE).argmax())
        parent = int((is_in & (weights[:, variable] >= best[variable] - TOLERANCE)).argmax())
        clusters.append((min(parent, variable), max(parent, variable)))
        is_in[variable], weights[:, variable], best[variable] = True, -np.inf, -np.inf
        np.maximum(best, weights[variable], out=best)
        progress("growth", step, d - 2)
    return clusters


def grow(
    costs: Costs,
    k: int,
    clusters: Sequence[Cluster],
    by_gain: bool = True,
    progress: Progress = silent,
) -> list[Cluster]:
    """As `grow_families`, and return all clusters, each sorted."""
    added = grow_families(costs, k, clusters, by_gain, progress)
    return [*clusters, *(tuple(sorted(family)) for family in added)]


def grow_families(
    costs: Costs,
    k: int,
    clusters: Sequence[Cluster],
    by_gain: bool = True,
    progress: Progress = silent,
) -> list[Cluster]:
    """Add the best admissible hypercherry until every variable is in the tree.

    Its weight is the variable's gain from the separator if `by_gain`, and otherwise minus
    its conditional entropy. Each is returned as its separator and then its variable.
    """
    frontier = Frontier(costs, clusters, by_gain)
    frontier.offer(separators_in(clusters, k, costs.penalized))
    added: list[Cluster] = []
    n_steps = len(frontier.outside)
    for step in range(1, n_steps + 1):
        variable, separator = frontier.pop()
        added.append((*separator, variable))
        frontier.offer(s for s in separators_in(added[-1:], k, costs.penalized) if variable in s)
        progress("growth", step, n_steps)
    return added


def separators_in(clusters: Iterable[Cluster], k: int, any_size: bool) -> list[Cluster]:
    """List the sets that a new variable may join: of k - 1 variables, or of up to that."""
    sizes = range(k) if any_size else [k - 1]
    ordered = map(sorted, clusters)
    return list({s for cluster in ordered for size in sizes for s in combinations(cluster, size)})


class Frontier:
    """The best separator so far of each variable outside the tree."""

    def __init__(self, costs: Costs, clusters: Iterable[Cluster], by_gain: bool = True) -> None:
        self.costs = costs
        self.outside = np.setdiff1d(np.arange(len(costs)), [v for c in clusters for v in c])
        self._bonus = costs.singles if by_gain else np.zeros(len(costs))
        self._best = np.full(len(costs), -np.inf)  # minus the conditional cost
        self._choice = np.zeros(len(costs), np.intp)  # where its separator is in `_offered`
        self._offered: list[Cluster] = []

    def offer(self, separators: Iterable[Cluster]) -> None:
        """Score new separators against all outside variables."""
        if not len(self.outside):
            return
        ordered = sorted(separators)
        for size in sorted(set(map(len, ordered))):
            batch = [s for s in ordered if len(s) == size]
            step = 1 + (1 << 20) // len(self.outside)
            for start in range(0, len(batch), step):
                self._score(batch[start : start + step])

    def _score(self, separators: list[Cluster]) -> None:
        own, joint = self.costs.extend(separators, self.outside)
        weights = own[:, None] - joint  # (separators, outside) minus each conditional cost
        top = weights.max(axis=0)
        margin = top - self._best[self.outside]
        choice = (weights >= top - TOLERANCE).argmax(axis=0) + len(self._offered)
        self._offered += separators
        better = margin > TOLERANCE
        is_tied = np.abs(margin) <= TOLERANCE
        for i in np.flatnonzero(is_tied):  # the smaller separator wins, and then the earlier
            new, old = self._offered[choice[i]], self._offered[self._choice[self.outside[i]]]
            better[i] = (len(new), new) < (len(old), old)
        improved = self.outside[better]
        self._best[improved], self._choice[improved] = top[better], choice[better]

    def pop(self) -> tuple[int, Cluster]:
        """Take out the variable of largest weight, and return it with its separator."""
        weights = (self._best + self._bonus)[self.outside]
        variable = int(self.outside[(weights >= weights.max() - TOLERANCE).argmax()])
        self.outside = self.outside[self.outside != variable]
        return variable, self._offered[self._choice[variable]]
