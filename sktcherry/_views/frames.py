"""Levels as pandas shows them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._encoding import Column
from .._extras import require


def level_index(column: Column) -> Any:
    """Return an index of a column's levels: intervals for bins, and else the labels."""
    pd = require("pandas", extra="pandas")
    if column.edges is None:
        return pd.Index(column.categories, tupleize_cols=False)
    edges = column.edges
    if column.inside is not None:  # so that the last bin includes the largest value
        end = column.grid.values(column.grid.positions(edges[-1:]) + 1)
        edges = np.concatenate([edges[:-1], np.maximum(end, edges[-1:])])
    breaks = pd.Index(edges.astype(float) if edges.dtype.kind == "f" else edges)
    if column.zone is not None:
        breaks = breaks.tz_localize("UTC").tz_convert(column.zone)
    intervals = pd.IntervalIndex.from_breaks(breaks, closed="left")
    return pd.Index([*intervals, None], dtype=object) if column.gap_is_level else intervals
