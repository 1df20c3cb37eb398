"""Place the variables of a network so that linked ones are near each other."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from sklearn.manifold import smacof

from .._kernels import Array

_SEATS_EACH = 4  # for a variable, which leaves room between groups


def seats(n_variables: int, weights: Mapping[tuple[int, int], float], aspect: float) -> Array:
    """Return (d, 2) places on a staggered grid, whose cells are `aspect` times as wide as high.

    Multidimensional scaling puts the variables as far apart as their shortest paths are long. Each
    then gets a seat of its own, so that no two labels overlap.
    """
    lengths = np.zeros((n_variables, n_variables))
    for link, weight in weights.items():
        lengths[link] = 1.5 - weight / 2
    paths = shortest_path(lengths, directed=False)
    # Unlinked variables at any greater distance would crowd the others together.
    paths = np.minimum(paths, n_variables**0.5 / 2 + 2)
    points = smacof(paths, n_init=4, random_state=0)[0] if n_variables > 1 else np.zeros((1, 2))
    points = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)

    n_across = int(np.ceil((_SEATS_EACH * n_variables / aspect) ** 0.5))
    n_down = int(np.ceil(_SEATS_EACH * n_variables / n_across))
    grid = np.array([(x + y % 2 / 2, y) for x in range(n_across) for y in range(n_down)])
    _, taken = linear_sum_assignment(cdist(points, grid / [n_across, n_down], "sqeuclidean"))
    return grid[taken] - grid[taken].min(axis=0)
