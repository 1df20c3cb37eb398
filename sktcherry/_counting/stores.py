"""Lay complete rows out in the way that makes their tables cheapest to count.

Every store gets one extra variable, the last, which is constant. Counted against a
separator it gives the separator's own table.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from .._kernels import (
    CACHED_CELLS,
    Array,
    BitStore,
    DenseStore,
    Levels,
    SparseStore,
    Store,
    active_kernel,
)
from .sample import Sample, row_blocks

_MAX_COUNTERS = 1 << 23  # cells times slots in the bit and sparse kernels: 67 MB

#: Bits a nanosecond, as measured on a current x86 core.
_BIT_RATES = {"avx512": 300, "avx2": 150, "popcnt": 100, "portable": 35}

_MAX_XLOGX = 1 << 16  # counts whose n ln n is looked up; the table stays in the cache


def choose_store(sample: Sample, k: int) -> tuple[Store, float]:
    """Build the best store for tables of k variables, with its rough nanoseconds per table."""
    cards = sample.cards
    first_block = sample.head(next(row_blocks(len(sample), len(cards))).stop)
    slots_each = max(float(cards.mean()) - 1, 0.1)
    cells = min((slots_each + 1) ** (k - 1), len(sample))
    most_cells = min(np.sort(cards)[::-1][: k - 1].prod(dtype=float), len(sample))
    roomy = most_cells * (cards - 1).sum() <= _MAX_COUNTERS
    modes, density = _modes(first_block.head(256))

    # Nanoseconds per row and table, as measured on a current x86 core.
    dense = 0.8
    mean_weight = sample.total / len(sample)
    bits = (
        mean_weight * cells * slots_each / _bit_rate()
        if roomy and sample.is_whole and mean_weight < 8
        else np.inf
    )
    listed = (1 - (1 - density) ** max(k - 1, 1)) * (1.2 * density + 8 / len(cards))
    # A listed cell takes 8 bytes, against 1 for every cell of the dense store.
    if not roomy or (density > 1 / 8 and len(sample) * len(cards) > CACHED_CELLS):
        listed = np.inf
    if bits <= min(dense, 2 * listed):
        return bit_store(sample), bits * len(sample) + 4 * cells
    if len(first_block.merge()) < 0.75 * len(first_block):
        sample = sample.merge()
    store = sparse_store(sample, modes) if listed < dense / 2 else dense_store(sample)
    return store, min(listed, dense) * len(sample) + 2 * cells * (slots_each + 1)


def _bit_rate() -> float:
    """Return the bits per nanosecond that this CPU's instructions intersect and count."""
    return next((rate for name, rate in _BIT_RATES.items() if name in active_kernel()), 30)


def bit_store(sample: Sample) -> BitStore:
    """Pack rows into one plane of bits per slot. Whole weights become repeated rows."""
    if (sample.weights != 1).any():
        index = np.arange(len(sample)).repeat(sample.weights.astype(np.intp))
        sample = sample.take(index, np.ones(len(index)))
    cards, slots = sample.cards, _slots(sample.cards)
    planes = _aligned_zeros(slots[-1], -(-len(sample) // 512) * 64)
    for block in row_blocks(len(sample), len(cards)):
        codes = sample.rows[block]
        if len(codes) % 8:
            codes = np.pad(codes, ((0, -len(codes) % 8), (0, 0)))
        place = slice(block.start // 8, (block.start + len(codes)) // 8)
        for level in range(1, cards.max()):
            # Which bit a row gets does not matter, and this order needs no transpose.
            eighths = (codes == level).view(np.uint8).reshape(8, -1, len(cards))
            packed = eighths[0]
            for eighth in eighths[1:]:
                packed += packed
                packed += eighth
            owners = np.flatnonzero(cards > level)
            planes[slots[owners] + level - 1, place] = packed.T[owners]
    words = planes.view(np.uint64)
    return BitStore(_levels(sample, np.bitwise_count(words).sum(axis=1, dtype=float)), words)


def sparse_store(sample: Sample, modes: Array) -> SparseStore:
    """List the cells that differ from their column's mode.

    The mode trades places with level 0, which changes no entropy.
    """
    slots = _slots(sample.cards)
    lengths, listed = [np.zeros(1, np.intp)], []
    for codes, _ in sample.blocks():
        differs = codes != modes
        cells = np.flatnonzero(differs)
        columns, levels = cells % len(modes), codes.ravel()[cells]
        levels = np.where(levels == 0, modes[columns], levels)
        listed.append((slots[columns] + levels - 1).astype(np.int32))
        lengths.append(differs.sum(axis=1))
    row_starts, row_slots = np.concatenate(lengths).cumsum(), np.concatenate(listed)
    by_slot = sparse.csr_matrix(
        (np.ones(len(row_slots), bool), row_slots, row_starts), shape=(len(sample), slots[-1])
    ).tocsc()
    return SparseStore(
        _levels(sample, sample.weights @ by_slot),
        sample.weights,
        row_starts,
        row_slots,
        by_slot.indptr.astype(np.intp),
        by_slot.indices.astype(np.int32, copy=False),
    )


def dense_store(sample: Sample) -> DenseStore:
    """Keep one code per cell, column by column."""
    dtype = np.uint8 if sample.cards.max() <= 256 else np.uint16
    columns = np.zeros((len(sample.cards) + 1, len(sample)), dtype)
    for block in row_blocks(len(sample), len(sample.cards)):
        columns[:-1, block] = sample.rows[block].T
    weights = np.empty(0) if (sample.weights == 1).all() else sample.weights
    return DenseStore(_levels(sample, np.empty(0)), weights, columns)


def _aligned_zeros(n_rows: int, width: int) -> Array:
    """Return bytes that start on a cache line, so that no vector load straddles two."""
    buffer = np.zeros(n_rows * width + 64, np.uint8)
    return buffer[-buffer.ctypes.data % 64 :][: n_rows * width].reshape(n_rows, width)


def _slots(cards: Array) -> Array:
    return np.concatenate([[0], cards - 1, [0]]).cumsum()


def _levels(sample: Sample, totals: Array) -> Levels:
    n_small = int(min(sample.total + 1, _MAX_XLOGX)) if sample.is_whole else 0
    cards = np.append(sample.cards, 1)
    return Levels(cards, _slots(sample.cards), totals, sample.total, _xlogx()[:n_small])


@cache
def _xlogx() -> Array:
    small = np.arange(_MAX_XLOGX, dtype=float)
    return xlogy(small, small)


def _modes(sample: Sample) -> tuple[Array, float]:
    """Return each column's most frequent level, and the share of cells that differ from it."""
    starts = np.cumsum(sample.cards) - sample.cards
    counts = np.bincount((sample.codes() + starts).ravel(), minlength=sample.cards.sum())
    order = np.lexsort([-counts, np.repeat(starts, sample.cards)])
    modes = (order[starts] - starts).astype(sample.codes().dtype)
    return modes, 1 - counts[order[starts]].mean() / len(sample)
