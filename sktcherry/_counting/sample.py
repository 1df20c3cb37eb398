"""Weighted rows of codes, read a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from .._kernels import MISSING, Array, Codes, Counts, Mask, Positions, Weights
from .._parallel import Result, each

#: With so many independent rows in each cell, a table is *well filled*: its plain frequencies are
#: within about a fifth of the truth, and smoothing hardly matters.
WELL_FILLED = 20

_BLOCK_CELLS = 1 << 19  # a few MB of working memory, and a few milliseconds of work


class Rows(Protocol):
    """An (n, d) array of codes, or something that makes its rows on demand."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice | Array, /) -> Array: ...


class _Selected:
    def __init__(self, rows: Rows, index: Array) -> None:
        self.rows, self.index = rows, index

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: slice | Array) -> Array:
        return self.rows[self.index[rows]]


class _Widened:
    def __init__(self, rows: Rows, column: Array) -> None:
        self.rows, self.column = rows, column

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, rows: slice | Array) -> Array:
        return np.column_stack([self.rows[rows], self.column[rows]])


class _Reordered:
    def __init__(self, rows: Rows, columns: Positions) -> None:
        self.rows, self.columns = rows, columns

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice | Array) -> Codes:
        return self.rows[rows].take(self.columns, axis=1)


def row_blocks(n_rows: int, cells_per_row: int) -> Iterator[slice]:
    """Cut rows into blocks that bound the working memory. Blocks start at multiples of 64."""
    size = max(1, _BLOCK_CELLS // (64 * max(cells_per_row, 1))) * 64
    return (slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size))


@dataclass(frozen=True)
class Sample:
    """Rows of codes with their frequencies. Rows that are made on demand stay so."""

    rows: Rows
    weights: Array
    cards: Array
    names: Sequence[object]  # of the variables, for error messages
    #: (d,) how many of each variable's first levels lie on a scale. None if none do.
    ordered: Array | None = None
    #: (n,) the weight of one independent observation of each row, which is more than 1 for
    #: duplicates. None if that is 1, or the row's weight if it is lighter.
    design_effects: Weights | None = None
    seed: int = 0  # of whatever is drawn from the rows

    def __post_init__(self) -> None:
        assert self.design_effects is None or len(self.design_effects) == len(self.weights)

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @property
    def scales(self) -> Array:
        """`ordered`, as an array in any case."""
        return np.zeros_like(self.cards) if self.ordered is None else self.ordered

    @cached_property
    def unit_weights(self) -> Weights:
        """The weight that goes when one observation of each row is left out."""
        return np.minimum(self.weights, 1 if self.design_effects is None else self.design_effects)

    @cached_property
    def design_effect(self) -> float:
        """The weight of a typical independent observation."""
        return (
            1.0
            if self.design_effects is None
            else max(float((self.design_effects * self.weights).sum() / self.total), 1.0)
        )

    @cached_property
    def is_whole(self) -> bool:
        """Whether all weights are whole numbers that add up exactly."""
        return self.total < 2**53 and bool((self.weights == np.floor(self.weights)).all())

    @cached_property
    def has_missing(self) -> bool:
        return any(codes.min() < 0 for codes, _ in self.blocks())

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield the codes and the weights of each block of rows."""
        for block in row_blocks(len(self), len(self.cards)):
            yield self.rows[block], self.weights[block]

    def each_block(self, function: Callable[[Codes, Weights], Result]) -> Iterator[Result]:
        """Yield a function of each block's codes and weights, in order, on any threads in use."""
        blocks = list(row_blocks(len(self), len(self.cards)))
        return each(lambda rows: function(self.rows[rows], self.weights[rows]), blocks)

    def map(self, function: Callable[[Array], Array]) -> Array:
        """Apply a function of rows to each block, and join the results."""
        return np.concatenate(list(self.each_block(lambda codes, _: function(codes))))

    def codes(self) -> Array:
        """Return all rows in one array."""
        return self.rows if isinstance(self.rows, np.ndarray) else self.map(np.asarray)

    def take(self, index: Array, weights: Array) -> Sample:
        """Return the rows at some positions, with new weights."""
        rows = (
            self.rows[index] if isinstance(self.rows, np.ndarray) else _Selected(self.rows, index)
        )
        design_effects = None if self.design_effects is None else self.design_effects[index]
        return replace(self, rows=rows, weights=weights, design_effects=design_effects)

    def head(self, n: int) -> Sample:
        """Return the first n rows, in one array."""
        design_effects = None if self.design_effects is None else self.design_effects[:n]
        return replace(
            self, rows=self.rows[:n], weights=self.weights[:n], design_effects=design_effects
        )

    def reweight(self, weights: Array) -> Sample:
        """Give the rows new weights, and drop those that get none."""
        return self.take(np.flatnonzero(weights > 0), weights[weights > 0])

    def where(self, is_kept: Mask) -> Sample:
        """Keep some of the rows."""
        return self.reweight(self.weights * is_kept)

    def with_shares(self, shares: Array) -> Sample:
        """Keep a share of each row, and of each of its observations."""
        lighter = replace(self, design_effects=self.unit_weights * shares)
        return lighter.reweight(self.weights * shares)

    def with_variable(self, column: Array, card: int, name: object) -> Sample:
        """Add a last variable."""
        lazy = _Widened(self.rows, column)
        rows = lazy[:] if isinstance(self.rows, np.ndarray) else lazy
        cards, ordered = np.append(self.cards, card), np.append(self.scales, 0)
        return replace(self, rows=rows, cards=cards, names=[*self.names, name], ordered=ordered)

    def with_variables(self, variables: Positions) -> Sample:
        """Keep some of the variables, in the order given."""
        lazy = _Reordered(self.rows, variables)
        return replace(
            self,
            rows=lazy[:] if isinstance(self.rows, np.ndarray) else lazy,
            cards=self.cards[variables],
            names=[self.names[v] for v in variables],
            ordered=self.scales[variables],
        )

    def marginals(self, variables: Positions | slice = slice(None)) -> list[Counts]:
        """Count each of some variables alone, on the rows that have it."""
        # Each variable's missing values, and then its levels.
        ends = np.cumsum(self.cards[variables] + 1)
        firsts = ends - self.cards[variables]

        def count(codes: Codes, weights: Weights) -> Counts:
            places = np.maximum(codes[:, variables], MISSING) + firsts
            return np.bincount(places.ravel(), weights.repeat(len(ends)), ends[-1])

        counts = sum(self.each_block(count), np.zeros(ends[-1]))
        return [counts[first:end] for first, end in zip(firsts, ends)]

    def groups(self) -> tuple[Positions, Positions]:
        """Return one of each set of equal rows, sorted by a 128-bit hash, and each row's set."""
        # An unseen label is a missing value like any other.
        return group_by_hash(self.map(lambda codes: row_hashes(np.maximum(codes, MISSING))))

    def merge(self) -> Sample:
        """Merge equal rows, and sort them by a 128-bit hash.

        The result does not depend on the order of the rows, or on whether a row was
        repeated or weighted. Whatever draws random numbers per row starts from here.
        """
        first, group = self.groups()
        totals = _sums(self.weights, group)
        kept = totals > 0
        merged = self.take(first[kept], totals[kept])
        if self.design_effects is None:
            return merged
        weighted = _sums(self.weights * self.design_effects, group)
        return replace(merged, design_effects=weighted[kept] / totals[kept])


def _sums(values: Array, group: Positions) -> Array:
    """Add up each group's values. Fractions go from the least, so that they always round alike."""
    if (values == np.floor(values)).all():
        return np.bincount(group, values)
    order = np.argsort(values)
    return np.bincount(group[order], values[order])


def row_hashes(words: Array, columns: slice = slice(None), n_columns: int | None = None) -> Array:
    """Return (n, 2) hashes of rows of integers: two random linear forms, modulo 2⁶⁴.

    So the hashes of some `columns` at a time add up to those of the whole rows.
    """
    factors = _factors(n_columns or words.shape[1])[:, columns]
    return np.einsum("ij,kj->ik", words, factors, dtype=np.int64, casting="unsafe")


@lru_cache(maxsize=4)
def _factors(n_columns: int) -> Array:
    return np.random.default_rng(0).integers(2**63, size=(2, n_columns))


def float_words(numbers: Array) -> Array:
    """Return integers that are equal where the floats are, with all their bits in play."""
    words = np.where(np.isnan(numbers), np.nan, numbers + 0.0).astype(float).view(np.uint64)
    words = (words ^ (words >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return words ^ (words >> np.uint64(29))


def group_by_hash(hashes: Array) -> tuple[Positions, Positions]:
    """Group rows by their (n, 2) hashes. Return one row of each group, and each row's group."""
    order = np.argsort(hashes[:, 0])
    changes = np.diff(hashes[order], axis=0) != 0
    if (changes[:, 1] > changes[:, 0]).any():  # different rows share the first half
        order = np.lexsort(hashes.T[::-1])
        changes = np.diff(hashes[order], axis=0) != 0
    is_first = np.append(True, changes[:, 0] | changes[:, 1])
    group = np.empty(len(order), np.intp)
    group[order] = np.cumsum(is_first) - 1
    return order[is_first], group
