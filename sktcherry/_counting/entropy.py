"""Entropies and informations of a few tables, outside the search."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from .._kernels import Array, Bits, Counts
from .sample import Sample


def entropy(table: Counts) -> float:
    """Return the entropy of a table's frequencies, in bits. An empty table has none."""
    shares = table / (table.sum() or 1)
    return float(-xlogy(shares, shares).sum() / np.log(2))


def informations(tables: Counts) -> Array:
    """Return, for a stack of tables, the mutual information of the last axis and the others."""
    joint = tables.reshape(len(tables), -1, tables.shape[-1])
    parents, children = joint.sum(axis=2), joint.sum(axis=1)
    totals = children.sum(axis=1)
    table, parent, level = np.unravel_index(np.flatnonzero(joint > 0), joint.shape)
    counts = joint[table, parent, level]
    ratios = counts / parents[table, parent] * totals[table] / children[table, level]
    bits = np.bincount(table, counts * np.log2(ratios), len(tables))
    return np.maximum(bits, 0) / np.where(totals > 0, totals, 1)


def family_informations(sample: Sample, families: Sequence[Sequence[int]]) -> Bits:
    """Return I(v; S) = H(v) + H(S) - H(S, v) of each family (S..., v), on the rows that have it.

    Only occupied cells are counted, so a large table costs no more than its rows.
    """

    def entropy_of(cells: Array, weights: Array) -> float:
        if cells.max(initial=0) > 8 * len(cells):
            cells = np.unique(cells, return_inverse=True)[1]
        counts = np.bincount(cells, weights)
        return entropy(counts[counts > 0])

    columns, result = np.ascontiguousarray(sample.codes().T), np.zeros(len(families))
    for i, family in enumerate(families):
        codes, cards = columns[list(family)], sample.cards[list(family)]
        is_whole = codes.min(axis=0) >= 0
        cells = np.ravel_multi_index(tuple(codes[:, is_whole]), tuple(cards))
        parts = (*np.divmod(cells, cards[-1]), cells)
        of_parents, of_child, of_all = (
            entropy_of(part, sample.weights[is_whole]) for part in parts
        )
        result[i] = max(of_parents + of_child - of_all, 0)
    return result
