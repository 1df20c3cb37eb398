"""Between rows and the cells of many small tables, for the logistic model.

`cells` is a (tables, n) array of uint16 that gives each row's cell in each table. The tables
lie end to end, and each starts at its entry of `starts`. A cell holds w doubles.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .arrays import Array, Positions


def look_up(cells: Array, starts: Positions, tables: Array, out: Array) -> None:
    """Add each row's cell of every table to the (n, w) array `out`."""
    for of_table, start in zip(cells, starts):
        out += tables[start:].take(of_table, axis=0)


def add_up(cells: Array, starts: Positions, values: Array, out: Array) -> None:
    """Add each row of the (n, w) `values` to its cell of every table in `out`."""
    ones, bounds = np.ones(len(values)), np.arange(len(values) + 1)
    for of_table, start in zip(cells, starts):
        size = int(of_table.max(initial=0)) + 1
        out[start : start + size] += (
            sparse.csc_array((ones, of_table, bounds), (size, len(values))) @ values
        )
