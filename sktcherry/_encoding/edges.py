"""Check the bin edges that a user gives."""

from __future__ import annotations

import datetime as dt
import math

import numpy as np

from .._kernels import Array
from .._tables import best_reading, brief, objects, offset_in, read_cells, utc_times
from .grid import Grid
from .within_bin import bin_starts


def check_edges(given: Array, values: Array, zone: dt.tzinfo | None) -> Array:
    """Return rising edges that compare with a column's sorted values.

    An infinite outer edge becomes the column's extreme. Naive edges are local to its `zone`.
    """
    kind, edges = values.dtype.kind, given.tolist()
    is_open = [isinstance(edge, float) and math.isinf(edge) for edge in (edges[0], edges[-1])]
    cells = read_cells(objects(edges[is_open[0] : len(edges) - is_open[1]]))
    if cells.values.dtype == object and (reading := best_reading(cells.values, kind)):
        cells = reading.cells._replace(picks=cells.per_cell(reading.cells.picks, -1))
    finite = cells.values
    if len(finite) and finite.dtype.kind not in (kind if kind in "Mm" else "iuf"):
        raise ValueError(f"its bin_edges {brief(edges)} are not of the same kind as its values")
    if not np.array_equal(cells.picks, np.arange(len(cells.picks))):
        raise ValueError(f"its bin_edges must rise, and none may be missing, got {brief(edges)}")
    has_zone = cells.zone or any(isinstance(edge, str) and offset_in(edge) for edge in edges)
    if zone and len(finite) and not has_zone:
        finite = utc_times(finite, zone)
    if kind in "fMm":
        finite = finite.astype(
            np.promote_types(finite.dtype, values.dtype) if len(finite) else values.dtype
        )
    lowest = np.concatenate([values[:1], finite[:1]]).min(keepdims=True)
    highest = np.concatenate([values[-1:], finite[-1:]]).max(keepdims=True)
    return np.concatenate([lowest[: is_open[0]], finite, highest[: is_open[1]]])


def reaching_every_bin(grid: Grid, edges: Array) -> Grid:
    """Refine a grid until every bin has a position on it."""
    for _ in range(20):
        if (np.diff(bin_starts(grid, edges[1:-1])) > 0).all():
            return grid
        grid = grid.finer()
    raise ValueError(
        f"one of the bins between the bin_edges {brief(objects(edges))} can hold no value"
    )
