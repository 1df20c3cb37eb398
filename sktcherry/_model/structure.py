"""A junction tree spelt out as one table per variable."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.special import xlogy

from .._counting.sample import Sample
from .._kernels import propagation
from .._kernels.arrays import Array, Layout
from ..graph import JunctionTree
from ..graph._junction_tree import families


class Structure:
    """The steps of a tree, and where their tables lie in a flat array.

    Step i has the table of ``families[i]``: the parents, then the step's own variable.
    """

    def __init__(self, tree: JunctionTree, cards: Array, root: int | None = None) -> None:
        self.tree, self.cards, self.root = tree, cards, root
        self.families = families(tree, root)
        sizes = cards.tolist()
        self.shapes = [tuple(sizes[v] for v in family) for family in self.families]
        strides, offsets = [], [0]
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
        parts = np.split(flat, self.layout.offsets[1:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes)]

    def batches(self) -> Iterator[tuple[Array, Array]]:
        """Yield steps whose tables have one shape, and their stacked places in a flat array."""
        groups = defaultdict(list)
        for step, shape in enumerate(self.shapes):
            groups[shape].append(step)
        for shape, steps in groups.items():
            cells = np.arange(np.prod(shape)).reshape(shape)
            for batch in np.array_split(steps, min(len(steps), 1 + (len(steps) * cells.size >> 20))):
                yield batch, np.add.outer(self.layout.offsets[batch], cells)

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
            tables = counts[places].reshape(len(steps), -1, places.shape[-1])
            totals = tables.sum(axis=(1, 2), keepdims=True)
            joint = tables / np.where(totals > 0, totals, 1)
            parts = (joint.reshape(len(steps), -1), joint.sum(axis=1), joint.sum(axis=2))
            both, own, parents = (xlogy(part, part).sum(axis=1) for part in parts)
            gains[steps] = np.maximum(both - own - parents, 0) / np.log(2)
        return gains
