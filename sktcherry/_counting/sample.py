"""Weighted rows of codes, read a block at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from .._kernels.arrays import Array

_BLOCK_CELLS = 1 << 19


class Rows(Protocol):
    """An (n, d) array of codes, or something that makes its rows on demand."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


def row_blocks(n_rows: int, cells_per_row: int) -> Iterator[slice]:
    """Cut rows into blocks that bound the working memory. Blocks start at multiples of 64."""
    size = max(1, _BLOCK_CELLS // (64 * max(cells_per_row, 1))) * 64
    return (slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size))


@dataclass(frozen=True)
class Sample:
    """Rows of codes with their frequencies."""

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

    def codes(self) -> Array:
        """Return all rows in one array."""
        if isinstance(self.rows, np.ndarray):
            return self.rows
        return np.concatenate([codes for codes, _ in self.blocks()])

    def reweighted(self, weights: Array) -> Sample:
        """Give the rows new weights, and drop those that get none."""
        kept = weights > 0
        return replace(self, rows=self.codes()[kept], weights=weights[kept])

    def merged(self) -> Sample:
        """Merge equal rows and sort them.

        The result does not depend on the order of the rows, or on whether a row was
        repeated or weighted. Whatever draws random numbers per row starts from here.
        """
        codes, weights = zip(*(_merge(*block) for block in self.blocks()))
        rows, total = _merge(np.concatenate(codes), np.concatenate(weights))
        return replace(self, rows=rows[total > 0], weights=total[total > 0])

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


def _merge(codes: Array, weights: Array) -> tuple[Array, Array]:
    keys = np.ascontiguousarray(codes).view(f"V{codes.shape[1] * codes.itemsize}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return codes[first], np.bincount(inverse, weights)
