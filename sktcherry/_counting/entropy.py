"""Entropies of tables that are already counted."""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from .._kernels import Counts


def entropy(table: Counts) -> float:
    """Return the entropy of a table's frequencies, in bits. An empty table has none."""
    shares = table / (table.sum() or 1)
    return float(-xlogy(shares, shares).sum() / np.log(2))


def information(table: Counts) -> float:
    """Return the mutual information of a table's last axis and its others, in bits."""
    joint = table.reshape(-1, table.shape[-1])
    return max(entropy(joint.sum(axis=0)) + entropy(joint.sum(axis=1)) - entropy(joint), 0.0)
