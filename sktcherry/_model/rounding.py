"""Round large tables, so that they can be saved as small integers.

    log P(v | s) = q(s, v) / 16 - log Σ_v exp(q(s, v) / 16),    q an integer, and 0 at the mode.

A probability moves by 2% as a rule, which is far less than the rows can tell in such a table, and
costs 0.00016 nats a row. A fit ends with this, so a saved model is exactly the fitted one.
"""

from __future__ import annotations

import numpy as np

from .._kernels import Array, Counts, Logs
from .structure import Structure

_STEPS_PER_NAT = 16  # part of the saved format
_FEWEST_CELLS = 512  # a smaller table takes no more room than its columns' labels
_ROWS_PER_CELL = 250  # with more, the rows know a cell to within a step


def round_tables(structure: Structure, log_tables: Logs, counts: Counts) -> None:
    """Round, in place, the tables that are large and not too well known, and thin counts."""
    if structure.root is not None:  # a classifier's tables are small, and its effects exact
        return
    n_rows = structure.n_rows(counts)
    for log_table, table in zip(structure.split(log_tables), structure.split(counts)):
        if table.size >= max(_FEWEST_CELLS, n_rows / _ROWS_PER_CELL):
            log_table[...] = from_steps(to_steps(log_table))
        if table.size >= max(_FEWEST_CELLS, n_rows) and n_rows >= 1:
            _round_counts(table.reshape(-1), n_rows)


def _round_counts(counts: Counts, n_rows: float) -> None:
    """EM leaves a trace of a row in every cell. Round the running sum, which keeps the totals."""
    unit = min(1 / 16, 2 ** np.floor(np.log2(n_rows) - 14))
    cells = np.flatnonzero(counts)
    counts[cells] = np.diff(np.rint(counts[cells].cumsum() / unit), prepend=0) * unit


def to_steps(log_table: Logs) -> Array:
    """Return q."""
    steps = (log_table - log_table.max(axis=-1, keepdims=True)) * _STEPS_PER_NAT
    return np.rint(np.maximum(steps, -700 * _STEPS_PER_NAT)).astype(np.int16)


def from_steps(steps: Array) -> Logs:
    """Return the logarithms that q stands for."""
    logs = steps / _STEPS_PER_NAT
    logs -= np.log(np.exp(logs).sum(axis=-1, keepdims=True))
    return logs
