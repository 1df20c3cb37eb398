"""A junction tree spelt out as one table per variable."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from .._counting import Sample, entropy
from .._kernels import Array, Counts, Layout, Positions, propagation
from ..graph import JunctionTree
from ..graph._junction_tree import families, relabelled


class Structure:
    """The steps of a tree, and where their tables lie in a flat array.

    Step i has the table of ``families[i]``: the parents, then the step's own variable.
    If a `root` is given, the tree is turned to start with it. Variables that enter in one
    cluster come as they do in `order`, or else by position.
    """

    def __init__(
        self, tree: JunctionTree, cards: Array, root: int | None = None, order: Iterable[int] = ()
    ) -> None:
        if root is not None and root not in tree.clusters[0]:
            tree = JunctionTree([next(c for c in tree if root in c), *tree])
        self.tree, self.cards, self.root = tree, cards, root
        places = {variable: place for place, variable in enumerate(order)} | {root: -1}
        self.families = families(tree, lambda v: places.get(v, len(places) + v))
        sizes = cards.tolist()
        self.shapes = [tuple(sizes[v] for v in family) for family in self.families]
        strides: list[int] = []
        offsets = [0]
        for shape in self.shapes:
            own = [1]
            for size in reversed(shape):
                own.append(own[-1] * size)
            offsets.append(offsets[-1] + own.pop())
            strides += reversed(own)
        starts = np.cumsum([0, *map(len, self.families)])
        members = np.array([v for family in self.families for v in family], np.intp)
        self.layout = Layout(cards, starts, members, np.array(strides), np.array(offsets))
        self.n_cells = offsets[-1]
        self.variables = members[starts[1:] - 1]

    @property
    def n_parameters(self) -> int:
        """The number of free probabilities."""
        cells = np.diff(self.layout.offsets)
        return int((cells - cells // self.cards[self.variables]).sum())

    def split(self, flat: Array) -> list[Array]:
        """Return a view of each step's table."""
        ends = self.layout.offsets.tolist()
        return [flat[a:b].reshape(shape) for a, b, shape in zip(ends, ends[1:], self.shapes)]

    @cached_property
    def step_of(self) -> Positions:
        """The step that brings each variable."""
        return np.argsort(self.variables)

    def marginal(self, counts: Counts, variables: Sequence[int]) -> Counts:
        """Return the counts of some variables that share a cluster, with axes in their order."""
        step = self.step_of[list(variables)].max()
        start, stop = self.layout.offsets[step : step + 2]
        family, table = self.families[step], counts[start:stop].reshape(self.shapes[step])
        return np.einsum(table, range(len(family)), [family.index(v) for v in variables])

    def relabelled(self, names: Positions) -> Structure:
        """Call each variable v ``names[v]``. The flat arrays stay as they are."""
        return Structure(
            relabelled(self.tree, names.tolist()),
            self.cards[np.argsort(names)],
            None if self.root is None else int(names[self.root]),
            names[self.variables].tolist(),
        )

    def batches(self) -> Iterator[tuple[Array, Array]]:
        """Yield steps whose tables have one shape, and the places of their cells.

        The steps lie along the last axis, which keeps sums over the short axes fast.
        """
        groups = defaultdict(list)
        for step, shape in enumerate(self.shapes):
            groups[shape].append(step)
        for shape, steps in groups.items():
            cells = np.arange(np.prod(shape)).reshape(shape)
            yield np.array(steps), np.add.outer(cells, self.layout.offsets[steps])

    def count(self, sample: Sample) -> Array:
        """Count every table on the rows that have all its variables."""
        counts = np.zeros(self.n_cells)
        for codes, weights in sample.blocks():
            counts += propagation.observed_counts(self.layout, codes, weights)
        return counts

    def gains(self, counts: Array) -> Array:
        """Return, in bits, the mutual information of each step's variable and its parents."""
        gains = np.zeros(len(self.families))
        for steps, places in self.batches():
            tables = counts[places].reshape(-1, *places.shape[-2:])
            totals = tables.sum(axis=(0, 1))
            joint = tables / np.where(totals > 0, totals, 1)
            parts = (joint.reshape(-1, len(steps)), joint.sum(axis=0), joint.sum(axis=1))
            both, own, parents = (xlogy(part, part).sum(axis=0) for part in parts)
            gains[steps] = np.maximum(both - own - parents, 0) / np.log(2)
        return gains


def by_entropy(variables: Sequence[int], tables: Iterable[Counts]) -> list[int]:
    """Sort variables by the falling entropy of their counts: an order that no position sways."""
    entropies = {v: round(entropy(table), 9) for v, table in zip(variables, tables)}
    return sorted(variables, key=lambda v: -entropies[v])
