"""Carry values between some tables and the rows, each of which has one cell in every table.

The tables lie end to end, as (cells, c).
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._kernels import Array, Positions, looking
from .._parallel import each, parts

_MOST_PATTERNS = 4096  # of a pack, so that its table stays in the cache
_ROWS_PER_PATTERN = 8  # at least, so that a pack's inner pass costs little beside the outer one
_FEWEST_PATTERNS = 512  # for packing to be worth its calls


class Lookups:
    """`cells` has each table's (n,) cells, and `sizes` their numbers of cells."""

    def __init__(self, cells: Sequence[Positions], sizes: Sequence[int]) -> None:
        self._cells, self._starts = np.array(cells, np.uint16), np.cumsum([0, *sizes])

    def look_up(self, tables: Array) -> Array:
        """Return the (n, c) sum of each row's cells."""
        result = np.zeros((self._cells.shape[1], tables.shape[1]))

        def look_up(rows: slice) -> None:
            looking.look_up(self._cells[:, rows], self._starts, tables, result[rows])

        list(each(look_up, parts(len(result), len(self._cells) * result.size / 2)))
        return result

    def add_up(self, values: Array) -> Array:
        """Return the sum of (n, c) values in each cell."""
        sums = np.zeros((self._starts[-1], values.shape[1]))

        def add_up(some: slice) -> None:
            looking.add_up(self._cells[some], self._starts[some], values, sums)

        list(each(add_up, parts(len(self._cells), len(self._cells) * values.size / 2)))
        return sums


class _Pack(NamedTuple):
    cells: Array  # (tables, patterns)
    starts: Positions  # of its tables
    patterns: slice  # among those of all packs


class PackedLookups:
    """Does the same in fewer passes over the rows, after some work to set it up.

    In a *pack* of neighbouring tables, the rows have only a few *patterns* of cells. So the pack is
    added up once for each pattern, and each row then looks up its pattern.
    """

    def __init__(self, cells: Sequence[Positions], sizes: Sequence[int], most: int) -> None:
        firsts, patterns, counts = [0], [cells[0].astype(np.intp)], [sizes[0]]
        for i in range(1, len(cells)):
            if joined := _join_table(patterns[-1], counts[-1], cells[i], sizes[i], most):
                patterns[-1], counts[-1] = joined
            else:
                firsts.append(i)
                patterns.append(cells[i].astype(np.intp))
                counts.append(sizes[i])
        self._outer, self._n_cells = Lookups(patterns, counts), sum(sizes)
        self._packs = []
        starts, pattern_starts = np.cumsum([0, *sizes]), np.cumsum([0, *counts]).tolist()
        for i, (first, end) in enumerate(pairwise([*firsts, len(cells)])):
            examples = np.zeros(counts[i], np.intp)  # a row of each pattern
            examples[patterns[i]] = np.arange(len(patterns[i]))
            inner = np.array([of_table[examples] for of_table in cells[first:end]], np.uint16)
            self._packs.append(_Pack(inner, starts[first:end], slice(*pattern_starts[i : i + 2])))

    def look_up(self, tables: Array) -> Array:
        of_patterns = np.zeros((self._packs[-1].patterns.stop, tables.shape[1]))
        for cells, starts, patterns in self._packs:
            looking.look_up(cells, starts, tables, of_patterns[patterns])
        return self._outer.look_up(of_patterns)

    def add_up(self, values: Array) -> Array:
        of_patterns = self._outer.add_up(values)
        sums = np.zeros((self._n_cells, values.shape[1]))
        for cells, starts, patterns in self._packs:
            looking.add_up(cells, starts, of_patterns[patterns], sums)
        return sums


def lookups_for_many_passes(
    cells: Sequence[Positions], sizes: Sequence[int]
) -> Lookups | PackedLookups:
    """Pack the tables, if there are rows enough."""
    most = min(len(cells[0]) // _ROWS_PER_PATTERN, _MOST_PATTERNS)
    return Lookups(cells, sizes) if most < _FEWEST_PATTERNS else PackedLookups(cells, sizes, most)


def _join_table(
    patterns: Positions, count: int, cells: Positions, size: int, most: int
) -> tuple[Positions, int] | None:
    """Number the patterns again with one more table, unless that gives more than `most`."""
    if count * size > 256 * most:
        return None
    both, is_seen = patterns * size + cells, np.zeros(count * size, bool)
    is_seen[both] = True
    if len(seen := np.flatnonzero(is_seen)) > most:
        return None
    numbers = np.empty(count * size, np.intp)
    numbers[seen] = np.arange(len(seen))
    return numbers[both], len(seen)
