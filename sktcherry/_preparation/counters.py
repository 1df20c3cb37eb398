"""Take the say from columns that only name or count the rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._encoding import Column, Encoder
from .._tables import Table
from .columns import DENSE
from .options import Request

_FEWEST_COUNTED = 50  # values that each come once, or four times as many that fill their range
_EVEN = 0.1  # how far their distribution function may lie from a straight line


def without_identifiers(encoder: Encoder, requests: Sequence[Request], table: Table) -> Encoder:
    """Pool all values of each identifier and counter, unless the user has asked for its bins."""
    columns = list(encoder.columns)
    for j, (column, request) in enumerate(zip(columns, requests)):
        is_number = column.is_numeric and column.labels.dtype.kind in "iuf"
        if column.withholds or (
            is_number and request.treatment != "bins" and _is_counter(column, table, j)
        ):
            n_values = len(table.cells(j).values)
            columns[j] = Column(column.labels[:0]).with_pool(n_values, column.holds_text)
    return encoder if columns == encoder.columns else encoder.with_columns(columns)


def _is_counter(column: Column, table: Table, j: int) -> bool:
    """Tell whole numbers that lie evenly, and that each come once or leave none out."""
    if (column.edges is None and len(column.labels) < _FEWEST_COUNTED) or (column.labels % 1).any():
        return False
    values, picks, _ = column.read(table.cells(j))[0]
    if len(values) < _FEWEST_COUNTED or (values % 1).any():
        return False
    places, counts = values.astype(float) - float(values[0]), np.bincount(picks[picks >= 0])
    is_even = (
        np.abs(counts.cumsum() / counts.sum() - places / places[-1]).max()
        < _EVEN + len(values) ** -0.5
    )
    is_dense = len(values) >= max(4 * _FEWEST_COUNTED, DENSE * places[-1]) and counts.mean() < 10
    return bool(is_even and (counts.mean() < 1.02 or is_dense))
