"""The increments of a child's further parents, where its parents came in a known order.

Each table backs off with the strengths that its last parent found. A second shrinkage can fit a
table better than one, even if it brings nothing new, and every further parent would earn that
again. So an increment counts only by how much it beats that of a constant.

Numbers are seen on two coarse resolutions, but the first parent keeps the one that suits it. If a
date fixes its season, a coarse date would leave the temperature something to add.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from math import prod

import numpy as np

from .._kernels import Array, CodeStore, Positions, incrementing
from .._parallel import parts, spread
from ..graph._junction_tree import Cluster

_FILLED = 4  # rows in a cell


class Chains:
    """`variables` (resolutions, d) has the stored variable for each one, the coarsest first."""

    def __init__(self, store: CodeStore, variables: Positions, measure: int) -> None:
        self._store, self._measure, self._sizes = store, measure, store.cards.tolist()
        self._variables: list[list[int]] = variables.tolist()
        # Of any candidate, if the second resolution keeps every variable whole.
        is_whole = self._variables[:2][-1] == self._variables[-1]
        self._most_levels = max(self._sizes) if is_whole else np.inf
        self._of_first: dict[tuple[int, int], int] = {}  # its resolution, by child and first parent
        # By child, earlier parents and last parent, the strength at each coarse resolution.
        self._strengths: dict[tuple[int, Cluster], dict[int, Sequence[float]]] = {}

    def begin(self, child: int, parent: int, resolution: int, strengths: Array) -> None:
        """Note the best resolution of a single parent, and its strengths at the coarse ones."""
        self._of_first[child, parent] = resolution
        self._strengths.setdefault((child, ()), {})[parent] = strengths.tolist()

    def knows(self, child: int, parents: Cluster) -> bool:
        """Tell whether the last of some parents has been measured after the others."""
        return parents[-1] in self._strengths.get((child, parents[:-1]), ())

    def increments(self, child: int, parents: Cluster, candidates: Positions) -> Array:
        """Return each candidate's best increment over the resolutions, in nats over all rows."""
        n_rows, others = self._store.columns.shape[1], candidates.tolist()
        belows = self._strengths[child, parents[:-1]][parents[-1]]
        best, strengths, tried = np.full(len(others), -np.inf), [], None
        first, *later = parents
        tables = [
            (
                [
                    self._variables[max(self._of_first[child, first], r)][first],
                    *(stored[v] for v in (*later, child)),
                ],
                [stored[v] for v in others],
            )
            for r, stored in enumerate(self._variables[: len(belows)])
        ]
        # Where the rows fill the table of all levels, a coarser one shows only what it has blurred.
        if _FILLED * self._n_cells(tables[-1][0]) * self._most_levels <= n_rows:
            tables, belows = tables[-1:] * len(tables), [belows[-1]] * len(tables)
        for (family, added), below in zip(tables, belows):
            # A finer table is tried only while the rows can fill it.
            if not tried or ((family, added) != tried and self._n_cells(family) <= 4 * n_rows):
                increments, found = self._measured(family, [*added, len(self._sizes) - 1], below)
                np.maximum(best, increments[:-1] - max(increments[-1], 0), out=best)
            # With the high strength of a weak last parent, the next would earn the others' gain.
            strengths.append(np.minimum(found, below).tolist())
            tried = family, added
        self._strengths.setdefault((child, parents), {}).update(zip(others, zip(*strengths)))
        return best

    def _n_cells(self, family: list[int]) -> int:
        return prod(self._sizes[v] for v in family)

    def _measured(self, family: list[int], candidates: list[int], below: float) -> Array:
        """Return the (2, c) increments and strengths."""
        work = self._store.columns.shape[1] * len(candidates)
        of_some = partial(
            _of_some, self._store, np.array(family), np.array(candidates), below, self._measure
        )
        return np.concatenate([*spread(of_some, parts(len(candidates), work), work)], axis=1)


def _of_some(
    store: CodeStore, family: Positions, others: Positions, below: float, measure: int, some: slice
) -> Array:
    return np.asarray(incrementing.parent_increments(store, family, others[some], below, measure))
