"""The mean, the variance and the quantiles of an ordered column, under many distributions at once.

`beliefs` is (n, levels). A level for missing is left out, and the rest normalized.
"""

from __future__ import annotations

import numpy as np

from .._encoding import Column, ValuesColumn
from .._kernels import Array, Positions, Probabilities
from .._tables import Cells


def mean_positions(column: Column, beliefs: Probabilities) -> Array:
    """Return the position of each mean value."""
    return column.grid.at_amounts(_of_values(column, beliefs) @ column.amounts)


def position_variances(column: Column, beliefs: Probabilities) -> Array:
    """Return each variance, in positions."""
    shares = _of_values(column, beliefs)
    deviations = column.centres - (shares @ column.centres)[:, None]
    inside = column.within_bin.variances if isinstance(column, ValuesColumn) else 0
    return np.einsum("nl,nl->n", shares, deviations**2 + inside)


def quantile_cells(column: Column, beliefs: Probabilities, shares: Array) -> Cells:
    """Return the least values at which each distribution reaches some shares, row by row."""
    by_place = column.has_declared_order or column.edges is not None
    order = np.arange(len(column.labels)) if by_place else np.argsort(column.labels)
    places, within = _reaching(_of_values(column, beliefs)[:, order], shares)
    if not isinstance(column, ValuesColumn):
        return Cells(column.write(column.labels), order[places.ravel()], column.zone)
    return column.at(column.keep_sign(column.within_bin.draw(places.ravel(), within.ravel())))


def _of_values(column: Column, beliefs: Probabilities) -> Probabilities:
    shares = beliefs[:, : len(column.labels)]
    totals = shares.sum(axis=1, keepdims=True)
    if not totals.all():
        raise ValueError("The column is missing for certain, so it has no mean or quantile.")
    return shares / totals


def _reaching(chances: Probabilities, shares: Array) -> tuple[Positions, Array]:
    """Return, as (n, shares), the first level whose running sum reaches each, and how far in."""
    ends, wanted = chances.cumsum(axis=1), np.maximum(shares - 1e-12, 1e-300)
    places = np.column_stack([(ends >= share).argmax(axis=1) for share in wanted])
    passed, in_level = (np.take_along_axis(a, places, axis=1) for a in (ends, chances))
    return places, np.clip(1 - (passed - wanted) / in_level, 0, 1)
