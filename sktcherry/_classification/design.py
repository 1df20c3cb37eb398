"""Rows as sparse indicators of the cells they fall in."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from .._kernels import Array
from .._learning import indicators
from ..graph._junction_tree import Cluster


def terms_of(clusters: Iterable[Cluster]) -> list[Cluster]:
    """List the clusters, their pairs and their single variables, smallest first."""
    sizes = ((cluster, size) for cluster in clusters for size in (1, 2, len(cluster)) if size)
    terms = {term for cluster, size in sizes for term in combinations(cluster, size)}
    return sorted(terms, key=lambda term: (len(term), term))


def occupied_cells(columns: Iterable[Array], shape: Sequence[int] | Array) -> tuple[Array, Array]:
    """Return the flat positions of the cells that hold rows, and each row's number among them."""
    cells = np.ravel_multi_index(tuple(columns), tuple(shape))
    if np.prod(shape) > 4 * len(cells):
        return np.unique(cells, return_inverse=True)
    used = np.bincount(cells) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[cells]


def stacked(numbers: Sequence[Array], sizes: Sequence[int]) -> tuple[Any, Array]:
    """Put the indicators of several terms side by side, and return where each starts."""
    starts = np.cumsum([0, *sizes])
    places = np.array(numbers, np.int32).T
    return indicators(
        np.where(places < 0, -1, places + starts[:-1].astype(np.int32)), starts[-1]
    ), starts
