"""Links that a tree must have, and links that it must not.

They become costs: a forbidden link is infinitely dear, and a required one earns a reward that
no gain can match. The greedy searches are rewarded for the links of a triangulation of the
required ones. They then add its variables by most links first, which never gets stuck.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from .._counting import Costs, Derived
from .._kernels import Bits, Positions
from ..graph._elimination import constrained_elimination
from ..graph._junction_tree import Cluster, adjacency, connected_parts, links, maximal

Pair = tuple[int, int]

_REWARD = 1e4  # bits, more than the gains of any tree that is rearranged for it
_MOST_SUSPECTS = 50  # links that are left out in turn; an error message lists fewer


@dataclass(frozen=True)
class Links:
    """Sorted pairs of variables."""

    required: frozenset[Pair] = frozenset()
    forbidden: frozenset[Pair] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.required or self.forbidden)

    def relabel(self, names: Sequence[int] | Mapping[int, int]) -> Links:
        """Call each variable v ``names[v]``."""
        return Links(
            required=frozenset(pair_of(names[a], names[b]) for a, b in self.required),
            forbidden=frozenset(pair_of(names[a], names[b]) for a, b in self.forbidden),
        )

    def without(self, variable: int) -> Links:
        """Drop the links of one variable."""
        return Links(
            required=frozenset(pair for pair in self.required if variable not in pair),
            forbidden=frozenset(pair for pair in self.forbidden if variable not in pair),
        )

    def apart(self, some: Iterable[int], others: Iterable[int]) -> Links:
        """Forbid the links between some variables and others, unless required ones connect them."""
        pairs = {pair_of(a, b) for a, b in product(some, others) if a != b}
        for part in connected_parts(self.required):
            pairs.difference_update(combinations(sorted(part), 2))
        return Links(self.required, self.forbidden | pairs)

    def allow(self, cluster: Iterable[int]) -> bool:
        """Tell whether some variables may share a cluster."""
        return not self.forbidden or self.forbidden.isdisjoint(combinations(sorted(cluster), 2))

    def broken_by(self, clusters: Iterable[Cluster]) -> list[Pair]:
        """List the constraints that some clusters do not meet."""
        present = set(links(clusters))
        return sorted((self.required - present) | (self.forbidden & present))

    def triangulation(self, k: int) -> list[Cluster]:
        """Return clusters of at most k variables, with all required links and no forbidden one."""
        clusters = self._eliminate(self.required, k)
        if clusters is None:
            raise UnmetLinksError(self._culprits(k))
        return maximal(clusters[::-1])

    def _eliminate(self, required: Iterable[Pair], k: int) -> list[Cluster] | None:
        def allows(cluster: set[int]) -> bool:
            return len(cluster) <= k and self.allow(cluster)

        return constrained_elimination(adjacency(required), allows)

    def _culprits(self, k: int) -> list[Pair]:
        """Narrow the required links down to some that cannot be met together."""
        needed = set(self.required)
        for pair in sorted(needed)[:_MOST_SUSPECTS]:
            if self._eliminate(needed - {pair}, k) is None:
                needed.remove(pair)
        return sorted(needed)


class UnmetLinksError(ValueError):
    """Its argument lists the pairs of variables whose constraints cannot be met."""


def pair_of(a: int, b: int) -> Pair:
    """Sort two variables."""
    return (a, b) if a < b else (b, a)


class Constrained(Derived):
    """Directed costs with rewards for some links, and no way to make others."""

    def __init__(self, costs: Costs, rewarded: Iterable[Pair], forbidden: Iterable[Pair]) -> None:
        super().__init__(costs, costs.cards)
        self.singles, self.penalized, self.directed = costs.singles, True, True
        # What each link adds to the cost, by both of its ends.
        self._changes: dict[int, dict[int, float]] = defaultdict(dict)
        for pairs, change in ((rewarded, -_REWARD), (forbidden, np.inf)):
            for a, b in pairs:
                self._changes[a][b] = self._changes[b][a] = change

    def for_triples(self) -> Costs:
        return self.costs.for_triples()

    def neighbours_of(self, variable: int) -> Positions:
        return np.union1d(
            self.costs.neighbours_of(variable), np.array([*self._changes[variable]], np.intp)
        )

    def parent_gains(self, child: int, parents: Cluster, candidates: Positions) -> Bits:
        changes = [self._changes[child].get(parent, 0.0) for parent in candidates.tolist()]
        return self.costs.parent_gains(child, parents, candidates) - changes

    def _extend(
        self, separators: Positions, candidates: Positions, first: Positions
    ) -> tuple[Bits, Bits]:
        costs = self.costs.extend(separators, candidates, first).conditional
        for of_separator, separator in zip(costs, separators.tolist()):
            changes = np.zeros(len(self))  # to each variable's cost given this separator
            changes[separator] = np.inf
            for member in separator:
                of_links = self._changes[member]
                changes[list(of_links)] += list(of_links.values())
            of_separator += changes[candidates]
        return np.zeros(len(separators)), costs


@contextmanager
def unmet_links_named(names: Sequence[object]) -> Iterator[None]:
    """Name the links that could not be met because of a limit on the clusters."""
    try:
        yield
    except UnmetLinksError as error:
        pairs = [(names[a], names[b]) for a, b in error.args[0]]
        raise ValueError(
            f"The required_links {pairs} need a larger cluster than these settings allow. "
            "Raise k, or give their columns fewer levels."
        ) from None
