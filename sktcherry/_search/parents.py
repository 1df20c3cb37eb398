"""Choose a variable's parents among those that an order allows, and remember the work.

A variable adds the best parent while that lowers cost(variable | parents), and then drops any that
no longer pays. A *mask* has a bit for each variable that is allowed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._counting import Costs
from .._parallel import Result, each
from ..graph._junction_tree import Cluster
from .prune import without

#: Parents of which each is tried without. More hardly ever lose one, and take quadratic time.
_MOST_RECONSIDERED = 4
_TABLES_A_CALL = 8  # take as long as numbering the cells of a family


class Choice(NamedTuple):
    """Some parents in the order that they came, and how much they lower their child's cost."""

    gain: float
    parents: Cluster


class Parents:
    """Each link costs `link_cost` more, and a variable has at most `most` parents."""

    def __init__(self, costs: Costs, most: int, link_cost: float = 0.0) -> None:
        self.costs, self._most, self._link_cost = costs, most, link_cost
        self.candidates = [0] * len(costs)  # each variable's mask of possible parents and children
        self._gains: dict[tuple[int, Cluster], dict[int, float]] = {}  # of each further parent
        self._paying: dict[tuple[int, Cluster], tuple[int, list[int]]] = {}
        self._starts: list[dict[Cluster, int]] = [{(): 0} for _ in range(len(costs))]
        self._n_tables = [0] * len(costs)  # by child
        self.among = cache(self._among)
        self.gain = cache(self._gain)
        self.shrunk = cache(self._without_useless)

    @property
    def n_tables(self) -> int:
        """The tables counted so far, as a measure of time that is the same on any machine."""
        return sum(self._n_tables)

    def for_each(self, function: Callable[[int], Result], children: Sequence[int]) -> list[Result]:
        """Apply a function that chooses only its child's parents, on threads where that pays."""
        return list((each if self.costs.suits_threads else map)(function, children))

    def propose(self, child: int, parents: Iterable[int]) -> None:
        """Make some links candidates, in both directions."""
        for parent in parents:
            self.candidates[child] |= 1 << parent
            self.candidates[parent] |= 1 << child

    def start_from(self, family: Cluster) -> None:
        """Also try some parents together. In a parity, neither would pay alone."""
        *parents, child = family
        self.propose(child, parents)
        alone = self.additions(child, (), parents)
        self._starts[child][tuple(sorted(parents, key=lambda v: -alone[v]))] = mask_of(parents)

    def additions(self, child: int, parents: Cluster, others: Iterable[int]) -> dict[int, float]:
        """Return what one more parent gains, for at least some `others`."""
        gains = self._gains.setdefault((child, parents), {})
        if new := [v for v in others if v not in gains and v not in parents]:
            self._n_tables[child] += len(new) + _TABLES_A_CALL
            measured = self.costs.parent_gains(child, parents, np.array(new)) - self._link_cost
            gains.update(zip(new, measured.round(10).tolist()))
        return gains

    def best_additions(self, child: int, parents: Cluster, others: Iterable[int]) -> list[int]:
        """List those of some `others` that pay as one more parent, the best first."""
        if len(parents) >= self._most:
            return []
        others = [v for v in others if v not in parents]
        gains = self.additions(child, parents, others)
        return sorted((v for v in others if gains[v] > 0), key=gains.__getitem__, reverse=True)

    def worth(self, family: Cluster, parent: int) -> float:
        """Return how much more a family would cost without one of its parents."""
        child, with_it = family[-1], mask_of(family[:-1])
        return self.among(child, with_it).gain - self.among(child, with_it ^ 1 << parent).gain

    def _gain(self, child: int, parents: Cluster) -> float:
        if not parents:
            return 0.0
        earlier, last = parents[:-1], parents[-1]
        so_far = self.gain(child, earlier)
        return (
            so_far if so_far == -np.inf else so_far + self.additions(child, earlier, [last])[last]
        )

    def _among(self, child: int, mask: int) -> Choice:
        """The mask must lie within the child's candidates."""
        best = self._grown(child, (), mask)
        for start, needed in self._starts[child].items():
            if not needed & ~mask and self.gain(child, start) > best.gain + 1e-10:
                best = self._grown(child, start, mask)
        return best

    def _grown(self, child: int, parents: Cluster, mask: int) -> Choice:
        candidates = self.candidates[child]
        while True:
            known, paying = self._paying.get((child, parents), (0, []))
            if mask & ~known:
                paying = self.best_additions(child, parents, members(candidates))
                self._paying[child, parents] = candidates, paying
            for parent in paying:
                if mask >> parent & 1:
                    parents = (*parents, parent)
                    break
            else:
                return self.shrunk(child, parents)

    def _without_useless(self, child: int, parents: Cluster) -> Choice:
        if len(parents) > _MOST_RECONSIDERED:
            return Choice(self.gain(child, parents), parents)
        subsets = [*(without(parents, v) for v in parents), parents]
        best = max(subsets, key=lambda subset: round(self.gain(child, subset), 9))
        return Choice(self.gain(child, best), best) if best == parents else self.shrunk(child, best)


def mask_of(variables: Iterable[int]) -> int:
    return sum(1 << v for v in variables)


def members(mask: int) -> Iterator[int]:
    """Undo `mask_of`."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest
