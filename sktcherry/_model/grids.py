"""Let each parent enter a large table on the grid that pays.

A *grid* merges levels: runs of neighbours on a scale, and otherwise all but the commonest labels.
A parent's grids form a *ladder*, each rung with twice the levels of the last, up to all of them.
The parents start low, and the one that gains most for each added cell climbs, while

    held-out gain of the finer grid, in nats over all rows  >  the price of the added cells.

So a table grows with what the rows support. Three bills of 122 bins would fill 1.8 million cells.
If one parent decides the third bill closely and the other roughly, they get 122 and 16 levels.
The price is one for all tables, and rises where together they would far outgrow the data.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from .._counting import Sample, coarse_levels
from .._kernels import CODE, LEAVE_ONE_OUT, CodeStore, Counts, Positions, incrementing
from .._parallel import each
from ..graph._junction_tree import Cluster
from .structure import Grids, Structure

#: A table may have so many cells, or one for each row, without showing that they pay.
_FREE_CELLS = 1 << 14
#: In nats over all rows, for each cell. At the lowest, a nat a row buys 2,000 cells a row. The
#: highest still lets a postcode fix its town.
_LOWEST_PRICE, _HIGHEST_PRICE = 5e-4, 5e-3
#: For each value of the data. A saved cell takes half a byte, and a value in a CSV file about five.
_CELLS_PER_VALUE = 16
_UNDER_EM = 3  # times the memory of a cell, in all the arrays that EM holds
_FIRST_RUNG = 4  # levels; on fewer, a U shape or a joint effect could not show
#: The variable's levels on which a gain is measured. A smooth effect shows best on few.
_RESOLUTIONS = (8, 32, np.iinfo(CODE).max)


class _Rungs(NamedTuple):
    """One stage of a table's climb."""

    grids: list[Positions]  # of each parent
    n_cells: int
    worth: float  # the highest price at which the climb gets here


def large_families(structure: Structure, n_rows: float) -> list[Cluster]:
    """List the steps whose tables must show that their cells pay."""
    sizes = np.diff(structure.offsets)
    steps = np.flatnonzero(sizes > max(_FREE_CELLS, n_rows)).tolist()
    return [family for step in steps if len(family := structure.own_families[step]) > 1]


def choose_grids(
    structure: Structure, n_rows: float, rows_of: Callable[[Cluster], Sample], runs_em: bool
) -> Grids:
    """Choose grids for the parents that have none. `rows_of` gives a family's merged rows."""
    families, free = large_families(structure, n_rows), max(_FREE_CELLS, n_rows)
    climbs = list(each(lambda family: _climb(rows_of(family), free), families))

    if not climbs:
        return {}

    def bought_at(price: float) -> list[_Rungs]:
        return [[rungs for rungs in climb if rungs.worth >= price][-1] for climb in climbs]

    most_cells = _CELLS_PER_VALUE * n_rows * len(structure.cards) / (_UNDER_EM if runs_em else 1)
    for price in sorted({min(rungs.worth, _HIGHEST_PRICE) for climb in climbs for rungs in climb}):
        if sum(rungs.n_cells for rungs in bought_at(price)) <= most_cells:
            break
    return {
        (parent, family[-1]): grid
        for family, rungs in zip(families, bought_at(price))
        for parent, grid in zip(family, rungs.grids)
        if grid.max() + 1 < len(grid)
    }


def _climb(rows: Sample, free_cells: float) -> list[_Rungs]:
    """Refine the parents of the last variable, for as long as that pays the lowest price."""
    rows = rows.where(rows.codes().min(axis=1) >= 0)
    *of_parents, of_variable = zip(rows.marginals(), rows.scales.tolist())
    ladders = [_ladder(counts, n_ordered) for counts, n_ordered in of_parents]
    sizes = [[int(grid.max()) + 1 for grid in ladder] for ladder in ladders]
    gain_of = _gains(rows, ladders, [coarse_levels(*of_variable, most) for most in _RESOLUTIONS])

    def n_cells(rungs: Sequence[int]) -> int:
        return prod(size[rung] for size, rung in zip(sizes, rungs)) * int(rows.cards[-1])

    rungs = [0] * len(ladders)
    for height in range(1, max(map(len, ladders))):  # all climb together while that is free
        higher = [min(height, len(ladder) - 1) for ladder in ladders]
        if n_cells(higher) <= free_cells / 4:
            rungs = higher
    # Thin cells hide a smooth effect from plain counts, but not from the smoothing. Half as wide a
    # level leaves a quarter of the loss, so that much of a rung's gain is expected of the next.
    expected, worth, climb = np.zeros(len(ladders)), np.inf, []
    while worth > _LOWEST_PRICE:
        climb.append(_Rungs([grids[r] for grids, r in zip(ladders, rungs)], n_cells(rungs), worth))
        moves = []  # each the gain for a cell, the gain, the parent and its new rung
        for parent, ladder in enumerate(ladders):
            # The top rung too, since codes may say nothing until each has its level.
            for rung in sorted({rungs[parent] + 1, len(ladder) - 1} - {rungs[parent], len(ladder)}):
                gain = max(gain_of(rungs, parent, rung), expected[parent])
                added = n_cells([*rungs[:parent], rung, *rungs[parent + 1 :]]) - n_cells(rungs)
                moves.append((round(gain / added, 12), gain, parent, rung))
        per_cell, gain, parent, rung = max(moves, key=lambda move: move[0], default=(0, 0, 0, 0))
        rungs[parent], expected[parent] = rung, gain / 4 * (rows.scales[parent] > 0)
        worth = min(worth, per_cell)
    return climb


def _ladder(counts: Counts, n_ordered: int) -> list[Positions]:
    """List a variable's grids, the coarsest first. Labels of equal counts stay together."""
    grids, most = {}, _FIRST_RUNG
    while 1.5 * most <= len(counts):
        if n_ordered:
            grid = coarse_levels(counts, n_ordered, most)
        else:
            is_apart = counts.round(9) > np.sort(counts.round(9))[-most]
            grid = np.cumsum(is_apart) * is_apart
        grids[grid.max()], most = grid, 2 * most
    return list((grids | {len(counts) - 1: np.arange(len(counts))}).values())


def _gains(
    rows: Sample, ladders: Sequence[Sequence[Positions]], of_variable: Sequence[Positions]
) -> Callable[[Sequence[int], int, int], float]:
    """Return the function that gives what one parent's higher rung adds to all parents' rungs."""
    by_column = [*ladders, list({grid.max(): grid for grid in of_variable}.values())]
    firsts = np.cumsum([0, *map(len, by_column)])
    store = CodeStore(
        np.array([grid.max() + 1 for grids in by_column for grid in grids], np.intp),
        np.array([g[c] for grids, c in zip(by_column, rows.codes().T) for g in grids], np.uint16),
        rows.weights,
        rows.weights * rows.unit_weights,
        rows.design_effect,
    )
    variables = np.arange(*firsts[-2:])
    dropped = np.full(len(variables), len(ladders))
    below = np.full(len(variables), 4 * store.design_effect)

    def gain(rungs: Sequence[int], parent: int, rung: int) -> float:
        if not len(rows):
            return 0.0
        separator = np.append(firsts[:-2] + rungs, firsts[parent] + rung)
        gains, _ = incrementing.increments(
            store, separator, variables, dropped, below, LEAVE_ONE_OUT
        )
        return float(gains.max() / store.design_effect)

    return gain
