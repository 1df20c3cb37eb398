"""Weighted rows of codes, read a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from .._kernels import Array

_BLOCK_CELLS = 1 << 19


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

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def is_whole(self) -> bool:
        """Whether all weights are whole numbers that add up exactly."""
        return self.total < 2**53 and bool((self.weights == np.floor(self.weights)).all())

    @cached_property
    def has_gaps(self) -> bool:
        return any(codes.min() < 0 for codes, _ in self.blocks())

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield the codes and the weights of each block of rows."""
        for block in row_blocks(len(self), len(self.cards)):
            yield self.rows[block], self.weights[block]

    def map(self, function: Callable[[Array], Array]) -> Array:
        """Apply a function of rows to each block, and join the results."""
        return np.concatenate([function(codes) for codes, _ in self.blocks()])

    def codes(self) -> Array:
        """Return all rows in one array."""
        return self.rows if isinstance(self.rows, np.ndarray) else self.map(np.asarray)

    def take(self, index: Array, weights: Array) -> Sample:
        """Return the rows at some positions, with new weights."""
        rows = (
            self.rows[index] if isinstance(self.rows, np.ndarray) else _Selected(self.rows, index)
        )
        return replace(self, rows=rows, weights=weights)

    def reweighted(self, weights: Array) -> Sample:
        """Give the rows new weights, and drop those that get none."""
        return self.take(np.flatnonzero(weights > 0), weights[weights > 0])

    def with_variable(self, column: Array, card: int, name: object) -> Sample:
        """Add a last variable."""
        lazy = _Widened(self.rows, column)
        rows = lazy[:] if isinstance(self.rows, np.ndarray) else lazy
        return Sample(rows, self.weights, np.append(self.cards, card), [*self.names, name])

    def merged(self) -> Sample:
        """Merge equal rows, and sort them by a 128-bit hash.

        The result does not depend on the order of the rows, or on whether a row was
        repeated or weighted. Whatever draws random numbers per row starts from here.
        """
        factors = np.random.default_rng(0).integers(2**63, size=(2, len(self.cards)))
        # An unseen label is a gap like any other.
        hashes = self.map(lambda codes: np.einsum("ij,kj->ik", np.maximum(codes, -1), factors))
        keys = np.ascontiguousarray(hashes, ">i8").view("V16").ravel()
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        totals = np.bincount(inverse, self.weights)
        return self.take(first[totals > 0], totals[totals > 0])

    def fold_weights(self, n_folds: int, rng: np.random.Generator, strata: Array) -> Array:
        """Deal each row's units of weight out to folds, evenly within each stratum.

        Returns an (n_folds, n) array whose columns add up to the weights.
        """
        order = np.lexsort([rng.random(len(self)), strata])
        units = np.maximum(np.ceil(self.weights - 1e-9), 1)
        before = np.empty(len(self))
        before[order] = np.cumsum(units[order]) - units[order]
        folds = np.arange(n_folds)[:, None]
        dealt = np.ceil((before + units - folds) / n_folds) - np.ceil((before - folds) / n_folds)
        return dealt * (self.weights / units)
