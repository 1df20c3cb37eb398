"""The strengths of a chain of shrinkages, by leave-one-out likelihood.

With c and t a cell's smoothed count and its total, both without one of its rows, a shrinkage of
strength a turns the cell's probability p into (c + a p) / (t + a). The later shrinkages then turn
that into A + B p. So with the others held, a strength is the best if it has the largest

    Σ_cells N log(A + B (c + a p) / (t + a)).
"""

from __future__ import annotations

import numpy as np

from .arrays import Array, Counts, Positions, Probabilities

#: Nats, for each doubling by which a table's strength departs from that of its batch. A small
#: table cannot tell its own strength, and among a thousand of them this gains half a nat a row.
POOLING = 2.0
ROUNDING = 1e-9  # nats; a smaller gain could differ between kernels
STRIDE = 3  # between the candidates that a first look tries


def best_strengths(
    in_cell: Counts,
    in_total: Counts,
    below: Probabilities,
    counts: Counts,
    firsts: Positions,
    candidates: Array,
    n_sweeps: int,
) -> Array:
    """Choose each strength in turn, `n_sweeps` times, and return them as (shrinkages, tables).

    Parameters
    ----------
    in_cell, in_total : ndarray of shape (shrinkages, m)
        c and t of the m occupied cells.
    below : ndarray of shape (m,)
        p before the first shrinkage.
    counts : ndarray of shape (m,)
        N.
    firsts : ndarray of shape (tables + 1,)
        Where each table's cells begin.
    candidates : ndarray
        The strengths, which double up to the last, infinity.
    """
    n_tables, last = len(firsts) - 1, len(candidates) - 1
    table_of, inverses = np.arange(n_tables).repeat(np.diff(firsts)), 1 / candidates
    chosen = np.full((len(in_cell), n_tables), last)
    for _ in range(n_sweeps):
        added, kept = np.zeros(in_cell.shape), np.ones(in_cell.shape)  # A and B
        for i in range(len(in_cell) - 1, 0, -1):
            inverse = inverses[chosen[i]][table_of]
            kept[i - 1] = kept[i] / (in_total[i] * inverse + 1)
            added[i - 1] = added[i] + kept[i - 1] * in_cell[i] * inverse
        p = below
        for i, (c, t) in enumerate(zip(in_cell, in_total)):
            logs = np.log(
                added[i] + kept[i] * (c * inverses[:, None] + p) / (t * inverses[:, None] + 1)
            )
            gains = np.array(
                [np.bincount(table_of, counts * row, n_tables) for row in logs - logs[last]]
            )
            chosen[i] = (
                pooled_choice(gains[:last]) if n_tables > 1 else _climb(gains[:, 0], chosen[i, 0])
            )
            inverse = inverses[chosen[i]][table_of]
            p = (c * inverse + p) / (t * inverse + 1)
    return candidates[chosen]


def pooled_choice(gains: Array) -> Positions:
    """Choose from the (finite candidates, tables) gains over infinity, or else choose infinity."""
    doublings_away = np.abs(np.arange(len(gains)) - gains.sum(axis=1).round(9).argmax())
    best = (gains - POOLING * doublings_away[:, None]).round(9).argmax(axis=0)
    return np.where(gains[best, np.arange(len(best))] > ROUNDING, best, len(gains))


def _climb(gains: Array, start: int) -> int:
    """Go uphill from a candidate. From infinity, start at the best of every few.

    This looks at only a few of the gains, which is all that the compiled twin computes.
    """
    last = len(gains) - 1
    if start == last:
        for candidate in range(0, last, STRIDE):
            start = candidate if gains[candidate] > gains[start] + ROUNDING else start
    for step in (1, -1):
        while start < last and start + step >= 0 and gains[start + step] > gains[start] + ROUNDING:
            start += step
    return start if gains[start] > ROUNDING else last
