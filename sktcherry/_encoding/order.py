"""Find out whether the order of a column's few values means anything.

They may be counts or codes. Two predictions of the rows at each value are compared with one
that ignores the value: that from the value's other rows, and that from its two neighbours
alone. What is predicted is how many the rows are, and what they hold in linked columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from .._kernels import Array, Counts
from .._learning import FittedTree
from .column import FAILS, HELPS, UNTESTED, Column
from .encoder import Encoder

_CLEAR = 3.0  # nats, for the neighbours to help
_VERY_CLEAR = 10.0  # nats, for the values themselves to matter although the neighbours do not
_MOST_LINKS = 6
_SHARES = np.array([0.1, 0.5, 0.9])[:, None, None]  # of the prediction that is put to the test


def with_tested_orders(encoder: Encoder, trees: Sequence[FittedTree], unit: float) -> Encoder:
    """Test the order of every column that keeps a level for each number."""
    columns = list(encoder.columns)
    for j, column in enumerate(columns):
        if column.is_quantity and column.inside is None and column.n_ordered:
            columns[j] = _tested(column, j, trees, unit)
    return replace(encoder, columns=columns)


def _tested(column: Column, variable: int, trees: Sequence[FittedTree], unit: float) -> Column:
    n = len(column.labels)
    counts = np.sum([t.structure.marginal(t.counts, [variable])[:n] for t in trees], axis=0) / unit
    gains = _frequency_gains(counts)
    for tree in trees:
        links = tree.structure.neighbours[variable]
        for other in sorted(links, key=lambda v: v != tree.structure.root)[:_MOST_LINKS]:
            gains += _link_gains(tree.structure.marginal(tree.counts, [variable, other])[:n] / unit)
    own, near = gains
    if near > max(_CLEAR, own / 10):
        return replace(column, order=HELPS, log_near=-np.log(2 * (counts + 1)))
    return replace(column, order=FAILS if own > _VERY_CLEAR else UNTESTED, log_near=None)


def _neighbours(table: Counts) -> Counts:
    """Add up, for each value, the rows of the values on either side."""
    result = np.zeros_like(table)
    result[1:] += table[:-1]
    result[:-1] += table[1:]
    return result


def _frequency_gains(counts: Counts) -> Array:
    """Return the gains over equal frequencies. Only many values can show a smooth shape."""
    own = xlogy(counts, counts / counts.mean()).sum() - len(counts)
    if len(counts) <= 8:
        return np.zeros(2)
    # In logarithms, so that a steep but steady fall counts as smooth.
    logs = np.log(counts + 0.5)
    agreement = 1 - np.square(np.diff(logs)).mean() / max(2 * logs.var(), 1e-12)
    is_smooth = agreement * np.sqrt(len(counts)) > 2.5  # von Neumann's test
    return max(own, 0.0) * np.array([1.0, is_smooth])


def _link_gains(table: Counts) -> Array:
    """Return the two gains for a (values, levels of another column) table."""
    totals, overall = table.sum(axis=1, keepdims=True), table.sum(axis=0)
    others = np.maximum(overall - table, 0) + 1 / table.shape[1]
    others /= others.sum(axis=1, keepdims=True)
    own = np.maximum(table - 1, 0) / np.maximum(totals - 1, 1)
    near = (_neighbours(table) + others) / (_neighbours(totals) + 1)
    ratios = (own / (overall / overall.sum() + 1e-300), near / others)
    gains = [(table * np.log(1 - _SHARES + _SHARES * r)).sum(axis=(1, 2)).max() for r in ratios]
    return np.maximum(np.array(gains) - 1, 0)
