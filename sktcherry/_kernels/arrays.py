"""The arrays that the kernels read."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# What an array holds. Docstrings give the shapes, with n rows and d variables.
Codes = NDArray[Any]  # levels of variables, as CODE
Weights = NDArray[Any]  # a frequency for each row or value
Counts = NDArray[Any]  # the weight of the rows in each cell of one table or of many
Logs = NDArray[Any]  # natural logarithms of probabilities or of potentials
Probabilities = NDArray[Any]  # or shares, which add up to 1 along some axis
Bits = NDArray[Any]  # entropies, and the costs and gains made of them, per row
Positions = NDArray[Any]  # indices into something else
Sizes = NDArray[Any]  # numbers of levels. `cards` has each variable's, `scales` its ordered ones
Mask = NDArray[np.bool_]

#: The type of a code: a level of a variable, or any negative number for a missing value.
CODE = np.int16
MISSING = -1

#: The elements of a temporary array: 8 MB of doubles, enough to make NumPy's overhead negligible.
BATCH_CELLS = 1 << 20
#: The same for an array that is gone over many times: 512 KB, which stays in the CPU's cache.
IN_CACHE = 1 << 16
#: The elements that a cache may hold: at most 134 MB, which any machine can spare.
CACHED_CELLS = 1 << 24


class Levels(NamedTuple):
    """What all stores know of their variables.

    Each level above 0 of each variable has a *slot*. Level 0 has none, because its
    counts follow by subtraction.
    """

    cards: Sizes  # (d,) the number of levels
    slots: Array  # (d + 1,) the first slot of each variable
    totals: Array  # (n_slots,) the weight of the rows in each slot
    total: float  # the weight of all rows
    xlogx: Array  # n ln n for small n; empty if some weight is fractional


class BitStore(NamedTuple):
    """Unweighted rows as one bit per row and slot."""

    levels: Levels
    planes: Array  # (n_slots, words) uint64; words is a multiple of 8


class SparseStore(NamedTuple):
    """Weighted rows as the lists of their slots, and each slot's list of rows."""

    levels: Levels
    weights: Array
    row_starts: Array
    row_slots: Array  # int32
    slot_starts: Array
    slot_rows: Array  # int32


class DenseStore(NamedTuple):
    """Weighted rows as one code per row and variable."""

    levels: Levels
    weights: Array  # empty if all are 1
    columns: Array  # (d, n) uint8 or uint16


Store = BitStore | SparseStore | DenseStore


class Layout(NamedTuple):
    """Where the table of each step lies in one flat array.

    A step's *members* are its parents in the order they came, then its variable. They are the axes
    of its table, in C order. A parent may enter on a *grid*, which merges some of its levels.

    Where members are missing, the step has a *bucket*: a table over those. There a parent needs the
    levels that this table or any later one tells apart, which may be more than the table has.
    """

    cards: Sizes  # (d,)
    starts: Positions  # (d + 1,) each step's range among the members
    members: Positions  # (m,) variables
    strides: Positions  # (m,) of each in its table; 0 where its grid has one level
    offsets: Positions  # (d + 1,) each step's range in the flat array
    has_grids: bool
    widths: Sizes  # (m,) the number of each member's levels in the bucket
    firsts: Positions  # (m,) where each member's level 0 lies in the next three arrays
    places: Positions  # for each level, how far into the table it leads
    slots: Positions  # for each level, its level in the bucket
    examples: Positions  # for each level in the bucket, a level that lies in it


class CodeStore(NamedTuple):
    """Weighted rows that may have missing values, as one code per row and variable."""

    cards: Sizes  # (d,)
    columns: Array  # (d, n) uint16; a missing value has the code one past its variable's last level
    weights: Weights  # (n,), or empty if all are 1
    leaving: Weights  # (n,) weight times the weight that is left out at once; empty if that is 1
    design_effect: float  # the weight of a typical independent row


#: What `increments` measures.
LIKELIHOOD, BDEU, LEAVE_ONE_OUT = range(3)
