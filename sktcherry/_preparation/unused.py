"""A classifier keeps no identifier from a column that it does not use."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._encoding import Column, Encoder
from .._kernels import Positions
from .._model import Refinement


def nameless_levels(encoder: Encoder) -> dict[int, Positions]:
    """Map the levels of each column of identifiers to one pool, and then any missing level."""
    return {
        j: (np.arange(column.n_levels) == column.missing_code).astype(np.intp)
        for j, column in enumerate(encoder.columns)
        if column.withholds and len(column.labels)
    }


def without_unused(
    encoder: Encoder, used: Positions, refinements: Mapping[int, Refinement]
) -> tuple[Encoder, dict[int, Refinement]]:
    """Pool the identifiers that the tree has on `nameless_levels`, and watch only used columns."""
    columns, kept = list(encoder.columns), dict(refinements)
    for j, groups in nameless_levels(encoder).items():
        if j not in used and j in kept and np.array_equal(kept[j].groups, groups):
            columns[j] = _all_pooled(columns[j])
            del kept[j]
    for j in np.setdiff1d(range(len(columns)), used).tolist():
        columns[j] = replace(columns[j], share_unread=1.0)
    return encoder.with_columns(columns), kept


def _all_pooled(column: Column) -> Column:
    n_pooled = len(column.labels) + column.n_pooled
    return replace(column, labels=column.labels[:0]).with_pool(n_pooled, column.holds_text)
