"""Rows as a sparse matrix of ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import Array


def indicators(places: Array, n_places: int) -> Any:
    """Return a sparse matrix with, in each row, a 1 at each of its places that is not negative."""
    present = places >= 0
    starts = np.concatenate([[0], present.sum(axis=1).cumsum()])
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    return sparse.csr_array((np.ones(starts[-1]), places[present], starts), (len(places), n_places))
