"""Count a separator against many candidates, and sum a term over each table's cells."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlogy

from .arrays import BATCH_CELLS, Array, BitStore, DenseStore, Levels, SparseStore, Store


def scan(store: Store, separators: Array, candidates: Array, first: Array, prior: float) -> Array:
    """Sum a term over the cells of the table of each separator with each candidate.

    Parameters
    ----------
    store : Store
        The rows.
    separators : ndarray of shape (m, size)
        Sets of variables.
    candidates : ndarray of shape (c,)
        Distinct single variables.
    first : ndarray of shape (m,)
        For each separator, how many candidates to skip. Their sums are -inf.
    prior : float
        If 0, the term of a count n is n ln n. Otherwise it is lnΓ(n + a) - lnΓ(a), where
        a is `prior` over the table's number of cells.

    Returns
    -------
    ndarray of shape (m, c)
    """
    cards = store.levels.cards
    out = np.full((len(separators), len(candidates)), -np.inf)
    for sums, separator, skip in zip(out, separators, first):
        chosen = candidates[skip:]
        if not len(chosen):
            continue
        if isinstance(store, BitStore):
            counts, owner = _count_bits(store, separator, chosen)
        elif isinstance(store, SparseStore):
            counts, owner = _count_sparse(store, separator, chosen)
        else:
            counts, owner = _count_dense(store, separator, chosen)
        if prior:
            share = prior / (cards[separator].prod() * cards[chosen][owner])
            terms = gammaln(counts + share) - gammaln(share)
        else:
            terms = xlogy(counts, counts)
        sums[skip:] = np.bincount(owner, terms.sum(axis=0), len(chosen))
    return out


def _slots_of(levels: Levels, variables: Array) -> tuple[Array, Array]:
    """Return the slots of some variables, and the position of the variable that owns each."""
    sizes = levels.cards[variables] - 1
    owner = np.repeat(np.arange(len(variables)), sizes)
    shift = levels.slots[variables] - (np.cumsum(sizes) - sizes)
    return np.arange(len(owner)) + shift[owner], owner


def _with_level_zero(counts: Array, totals: Array, owner: Array, n: int) -> tuple[Array, Array]:
    running = np.column_stack([np.zeros(len(counts)), counts.cumsum(axis=1)])
    above_zero = np.diff(running[:, np.searchsorted(owner, np.arange(n + 1))], axis=1)
    zero = np.maximum(totals[:, None] - above_zero, 0)
    return np.hstack([counts, zero]), np.concatenate([owner, np.arange(n)])


def _count_bits(store: BitStore, separator: Array, candidates: Array) -> tuple[Array, Array]:
    levels, planes = store
    masks = ~np.zeros((1, planes.shape[1]), np.uint64)
    for variable in separator:
        bits = planes[levels.slots[variable] : levels.slots[variable + 1]]
        bits = np.vstack([~np.bitwise_or.reduce(bits, axis=0), bits])
        masks = (masks[:, None] & bits).reshape(-1, planes.shape[1])
        masks = np.vstack([masks[:1], masks[1:][masks[1:].any(axis=1)]])
    slots, owner = _slots_of(levels, candidates)
    counts = np.empty((len(masks), len(slots)))
    step = max(1, BATCH_CELLS // masks.size)
    for start in range(0, len(slots), step):
        shared = masks[1:, None] & planes[slots[start : start + step]]
        counts[1:, start : start + step] = np.bitwise_count(shared).sum(axis=2, dtype=np.uint32)
    counts[0] = levels.totals[slots] - counts[1:].sum(axis=0)
    totals = np.bitwise_count(masks).sum(axis=1, dtype=float)
    totals[0] = levels.total - totals[1:].sum()  # the mask of cell 0 includes the padding
    return _with_level_zero(counts, totals, owner, len(candidates))


def _count_sparse(store: SparseStore, separator: Array, candidates: Array) -> tuple[Array, Array]:
    levels, weights = store.levels, store.weights
    cell = np.zeros(len(weights), np.intp)
    for variable in separator:
        cell *= levels.cards[variable]
        bounds = store.slot_starts[levels.slots[variable] : levels.slots[variable + 1] + 1]
        rows = store.slot_rows[bounds[0] : bounds[-1]]
        cell[rows] += np.repeat(np.arange(1, len(bounds)), np.diff(bounds))
    cell = np.unique(cell, return_inverse=True)[1]
    members = sparse.csr_array((weights, (cell, np.arange(len(cell)))))
    one_hot = sparse.csr_array(
        (np.ones(len(store.row_slots)), store.row_slots, store.row_starts),
        shape=(len(cell), len(levels.totals)),
    )
    slots, owner = _slots_of(levels, candidates)
    counts = (members @ one_hot).toarray()[:, slots]
    return _with_level_zero(counts, np.bincount(cell, weights), owner, len(candidates))


def _count_dense(store: DenseStore, separator: Array, candidates: Array) -> tuple[Array, Array]:
    levels, weights, columns = store
    cell = np.zeros(columns.shape[1], np.intp)
    for variable in separator:
        cell = cell * levels.cards[variable] + columns[variable]
    occupied, cell = np.unique(cell, return_inverse=True)
    tables = []
    step = max(1, BATCH_CELLS // len(cell))
    for start in range(0, len(candidates), step):
        batch = candidates[start : start + step]
        ends = np.cumsum(levels.cards[batch])
        index = columns[batch] + (ends - levels.cards[batch])[:, None] + cell * ends[-1]
        repeated = np.tile(weights, len(batch)) if len(weights) else None
        counts = np.bincount(index.ravel(), repeated, len(occupied) * ends[-1])
        tables.append(counts.reshape(len(occupied), -1))
    return np.hstack(tables), np.repeat(np.arange(len(candidates)), levels.cards[candidates])
