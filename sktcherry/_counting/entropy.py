"""Entropies of tables that are already counted."""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from .._kernels import Array, Counts


def entropy(table: Counts) -> float:
    """Return the entropy of a table's frequencies, in bits. An empty table has none."""
    shares = table / (table.sum() or 1)
    return float(-xlogy(shares, shares).sum() / np.log(2))


def informations(tables: Counts) -> Array:
    """Return, for a stack of tables, the mutual information of the last axis and the others."""
    joint = tables.reshape(len(tables), -1, tables.shape[-1])
    parents, own = joint.sum(axis=2), joint.sum(axis=1)
    totals = own.sum(axis=1)
    table, parent, level = np.unravel_index(np.flatnonzero(joint > 0), joint.shape)
    counts = joint[table, parent, level]
    ratios = counts / parents[table, parent] * totals[table] / own[table, level]
    bits = np.bincount(table, counts * np.log2(ratios), len(tables))
    return np.maximum(bits, 0) / np.where(totals > 0, totals, 1)
