"""A junction tree spelt out as one table per variable."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from math import prod

import numpy as np

from .._counting import Sample, entropy, informations
from .._kernels import (
    Array,
    Bits,
    Codes,
    Counts,
    Layout,
    Positions,
    Sizes,
    Weights,
    message_passing,
)
from ..graph import JunctionTree
from ..graph._junction_tree import Cluster, families, from_families, relabel

#: By (parent, variable), the level in the variable's table of each of the parent's levels.
Grids = Mapping[tuple[int, int], Positions]

_SMALL = 1024  # cells of a table for which NumPy's overhead is most of the time
_SHARED_CELLS = 1 << 18  # of all tables, up to which each thread can afford a copy


class Structure:
    """The steps of a tree, and where their tables lie in a flat array.

    Step i has the table of ``families[i]``: the parents, then the step's own variable.
    If a `root` is given, the tree is turned to start with it. Variables that enter in one
    cluster come as they do in `order`, or else by position.

    A parent enters a table on all its levels, unless `grids` merges some. With the grid
    [0, 0, 0, 1, 1, 1], a parent of six levels has an axis of two.
    """

    def __init__(
        self, tree: JunctionTree, cards: Sizes, root: int | None = None, order: Iterable[int] = ()
    ) -> None:
        if root is not None and root not in tree.clusters[0]:
            tree = JunctionTree([next(c for c in tree if root in c), *tree])
        self.tree, self.cards, self.root = tree, cards, root
        places = {variable: place for place, variable in enumerate(order)} | {root: -1}
        # A variable that `order` lacks comes after all that it has.
        self._lay_out(families(tree, lambda v: places.get(v, len(places) + v)), {})

    @classmethod
    def in_order(cls, steps: Sequence[Cluster], cards: Sizes, root: int | None = None) -> Structure:
        """Make a structure whose steps, and their axes, stay exactly in the order given."""
        structure = cls.__new__(cls)
        structure.tree, structure.cards, structure.root = from_families(steps), cards, root
        structure._lay_out(list(steps), {})
        return structure

    def with_grids(self, grids: Grids) -> Structure:
        """Return the same steps, with the parents on other grids."""
        structure = Structure.__new__(Structure)
        structure.tree, structure.cards, structure.root = self.tree, self.cards, self.root
        structure._lay_out(self.families, grids)
        return structure

    def _lay_out(self, steps: list[Cluster], grids: Grids) -> None:
        sizes, widths = self.cards.tolist(), {link: int(g.max()) + 1 for link, g in grids.items()}
        self.families, self.grids = steps, grids
        self.shapes = [tuple(widths.get((v, f[-1]), sizes[v]) for v in f) for f in steps]
        self.offsets = np.array(list(accumulate(map(prod, self.shapes), initial=0)))
        self.n_cells = int(self.offsets[-1])
        self.variables = np.array(
            [family[-1] for family in steps], np.intp
        )  # that each step brings

    @cached_property
    def layout(self) -> Layout:
        """What the kernels read."""
        starts = np.cumsum([0, *map(len, self.families)])
        members = np.array([v for family in self.families for v in family], np.intp)
        strides = np.array([prod(s[axis + 1 :]) for s in self.shapes for axis in range(len(s))])
        widths = self.cards[members]
        firsts = np.cumsum(widths) - widths
        levels = np.arange(widths.sum()) - firsts.repeat(widths)
        places, slots, examples = levels * strides.repeat(widths), levels.copy(), levels.copy()
        for (parent, variable), in_bucket in self._bucket_grids().items():
            step = self.step_of[variable]
            member = starts[step] + self.families[step].index(parent)
            span, grid = firsts[member] + np.arange(len(in_bucket)), self.grids[parent, variable]
            widths[member], strides[member] = in_bucket.max() + 1, strides[member] * grid.any()
            places[span], slots[span] = grid * strides[member], in_bucket
            examples[span[: widths[member]]] = np.unique(in_bucket, return_index=True)[1]
        steps = self.cards, starts, members, strides, self.offsets, bool(self.grids)
        return Layout(*steps, widths, firsts, places, slots, examples)

    def _bucket_grids(self) -> Grids:
        """Refine each grid until it tells apart all that the later steps do.

        A step sends its message to that of its last parent, which has all the other parents too.
        """
        grids = dict(self.grids)
        for *parents, variable in self.families[::-1] if grids else ():
            for parent in parents[:-1]:
                if (of_host := grids.get((parent, parents[-1]))) is not None:
                    needed = grids.get((parent, variable), np.arange(len(of_host)))
                    both = of_host * len(needed) + needed
                    grids[parent, parents[-1]] = np.unique(both, return_inverse=True)[1]
        return grids

    def scales_of(self, family: Cluster, scales: Sizes) -> tuple[int, ...]:
        """Count the ordered levels along each axis of a table, from the (d,) of the variables."""
        grids = (self.grids.get((v, family[-1])) for v in family)
        return tuple(
            n if grid is None or not n else int(grid[n - 1]) + 1
            for n, grid in zip(scales[list(family)].tolist(), grids)
        )

    def on_all_levels(self, family: Cluster, table: Array) -> Array:
        """Repeat a step's table for all the levels that its grids merge."""
        for axis, parent in enumerate(family[:-1]):
            if (grid := self.grids.get((parent, family[-1]))) is not None:
                table = table.take(grid, axis)
        return table

    def on_grids(self, counts: Counts) -> Counts:
        """Add up counts that have the same steps, on all levels."""
        tables = []
        for family, table in zip(self.families, self.with_grids({}).split(counts)):
            for axis, parent in enumerate(family[:-1]):
                if (grid := self.grids.get((parent, family[-1]))) is not None:
                    order = np.argsort(grid, kind="stable")
                    firsts = np.unique(grid[order], return_index=True)[1]
                    table = np.add.reduceat(table.take(order, axis), firsts, axis)
            tables.append(table.ravel())
        return np.concatenate(tables)

    @property
    def n_parameters(self) -> int:
        """The number of free probabilities."""
        cells = np.diff(self.offsets)
        return int((cells - cells // self.cards[self.variables]).sum())

    def n_rows(self, counts: Counts) -> float:
        """Return the weight of the rows behind some counts, which is the sum of any one table."""
        return float(counts[: self.offsets[1]].sum())

    def split(self, flat: Array) -> list[Array]:
        """Return a view of each step's table."""
        ends = self.offsets.tolist()
        return [flat[a:b].reshape(shape) for a, b, shape in zip(ends, ends[1:], self.shapes)]

    @cached_property
    def own_families(self) -> list[Cluster]:
        """Each step's family, without the parents whose grid has one level."""
        idle = {link for link, grid in self.grids.items() if not grid.any()}
        return [tuple(v for v in f if (v, f[-1]) not in idle) for f in self.families]

    def own_tables(self, flat: Array) -> list[Array]:
        """As `split`, with the axes of `own_families`."""
        steps = zip(self.families, self.own_families, self.split(flat))
        return [
            table if own == family else table.reshape([table.shape[family.index(v)] for v in own])
            for family, own, table in steps
        ]

    @cached_property
    def step_of(self) -> Positions:
        """The step that brings each variable."""
        return np.argsort(self.variables)

    @cached_property
    def neighbours(self) -> dict[int, list[int]]:
        """The variables that share a cluster with each, in the order they came."""
        result: dict[int, list[int]] = {}
        for *parents, variable in self.families:
            result[variable] = parents
            for parent in parents:
                result[parent].append(variable)
        return result

    def marginal(self, counts: Counts, variables: Sequence[int]) -> Counts:
        """Return the counts of some variables that share a cluster, with axes in their order.

        The last of them to come has all its levels, and the others those of its table.
        """
        step = self.step_of[list(variables)].max()
        start, stop = self.offsets[step : step + 2]
        family, table = self.families[step], counts[start:stop].reshape(self.shapes[step])
        return np.einsum(table, range(len(family)), [family.index(v) for v in variables])

    def moved(self, counts: Counts, other: Structure) -> Counts:
        """Lay counts out for another structure, whose clusters lie inside these.

        Neither may have grids.
        """
        step_of = self.step_of.tolist()
        hosts = [max(step_of[v] for v in family) for family in other.families]
        alike = defaultdict(list)  # the steps whose tables are summed and turned in one way
        for step, (host, family) in enumerate(zip(hosts, other.families)):
            alike[self.shapes[host], tuple(map(self.families[host].index, family))].append(step)
        result = np.empty(other.n_cells)
        for (shape, axes), steps in alike.items():
            tables = self.stacked(counts, [hosts[step] for step in steps])
            turned = np.einsum(tables, [..., *range(len(shape))], [..., *axes])
            result[other._cells_of(steps)] = turned.ravel()
        return result

    def stacked(self, flat: Array, steps: Sequence[int]) -> Array:
        """Return some steps' tables, which have one shape, along a first axis."""
        return flat[self._cells_of(steps)].reshape(len(steps), *self.shapes[steps[0]])

    def _cells_of(self, steps: Sequence[int]) -> Positions | slice:
        start, stop = self.offsets[steps[0] : steps[0] + 2]
        if len(steps) == 1:
            return slice(start, stop)
        return (self.offsets[steps][:, None] + np.arange(stop - start)).ravel()

    def stacks(self, flat: Array) -> Iterator[tuple[list[int], Array]]:
        """Yield some steps and their stacked tables, until all are done. A large one is alone."""
        alike = defaultdict(list)
        for step, shape in enumerate(self.shapes):
            alike[shape if prod(shape) <= _SMALL else step].append(step)
        return ((steps, self.stacked(flat, steps)) for steps in alike.values())

    def relabel(self, names: Positions) -> Structure:
        """Call each variable v ``names[v]``. The flat arrays stay as they are."""
        new = names.tolist()
        root = None if self.root is None else new[self.root]
        tree, order = relabel(self.tree, new), [new[v] for v in self.variables]
        structure = Structure(tree, self.cards[np.argsort(names)], root, order)
        grids = {(new[parent], new[v]): grid for (parent, v), grid in self.grids.items()}
        return structure.with_grids(grids) if grids else structure

    def count(self, sample: Sample) -> Counts:
        """Count every table on the rows that have all its variables."""

        def count_block(codes: Codes, weights: Weights, into: Counts | None = None) -> Counts:
            return message_passing.observed_counts(self.layout, codes, weights, into)

        counts = np.zeros(self.n_cells)
        if self.n_cells <= _SHARED_CELLS:
            return sum(sample.each_block(count_block), counts)
        for codes, weights in sample.blocks():
            counts = count_block(codes, weights, counts)
        return counts

    def cells_visited(self, codes: Codes) -> Array:
        """Return, for each row, the number of cells that its missing values may stand for."""
        # A missing value of one level counts too.
        spans = np.maximum(self.layout.widths, 1.001).astype(np.float32)[:, None]
        is_missing, visited = codes.T < 0, np.zeros(len(codes))
        for family, first in zip(self.families, self.layout.starts.tolist()):
            sizes = np.where(is_missing[list(family)], spans[first : first + len(family)], 1)
            cells = sizes.prod(axis=0)
            visited += cells * (cells > 1)
        return visited

    def gains(self, counts: Counts) -> Bits:
        """Return the mutual information of each step's variable and its parents."""
        gains = np.zeros(len(self.families))
        for steps, tables in self.stacks(counts):
            gains[steps] = informations(tables)
        return gains


def by_entropy(variables: Sequence[int], tables: Iterable[Counts]) -> list[int]:
    """Sort variables by the falling entropy of their counts: an order that no position sways."""
    entropies = {v: round(entropy(table), 9) for v, table in zip(variables, tables)}
    return sorted(variables, key=lambda v: -entropies[v])


def align(table: Array, variables: Sequence[int], scope: Sequence[int]) -> Array:
    """View a table of some `variables` so that it broadcasts against one of `scope`."""
    turned = table.transpose([variables.index(v) for v in scope if v in variables])
    return turned[tuple(slice(None) if v in variables else None for v in scope)]
