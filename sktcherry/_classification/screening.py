"""Find the pairs of columns that may matter together, all at once.

With Φ holding the first few basis functions of every column on every row, the slopes of all
pairs' coefficients are Φᵀ diag(residuals) Φ, and their curvatures follow from Φ² alike.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._counting import each, row_blocks
from .._kernels import Array
from ..graph._junction_tree import Cluster
from .basis import Columns
from .evidence import Residuals

_WORK = 4e9  # multiplications
_MOST_FUNCTIONS = 6
_MOST_DIRECTIONS = 4  # in which the classes' residuals are looked at
_FEWEST_ROWS = 2000


def screened_pairs(
    columns: Columns, among: Sequence[int], residuals: Residuals, most: int
) -> list[Cluster]:
    """Return the `most` pairs whose coefficients stand farthest from chance, the best first."""
    if len(among) * (len(among) - 1) // 2 <= most:
        return list(combinations(among, 2))
    slopes, curvatures = _main_directions(residuals)
    per_row = _WORK / (slopes.shape[1] * len(among) ** 2)
    n_functions = int(np.clip(np.sqrt(per_row / len(slopes)), 2, _MOST_FUNCTIONS))
    rows = slice(max(int(per_row / n_functions**2), _FEWEST_ROWS))  # merged rows are shuffled
    blocks = [_functions(columns, column, n_functions, rows) for column in among]
    features, starts = np.vstack(blocks), np.cumsum([0, *map(len, blocks)])
    sizes, squares = np.diff(starts), features**2
    scores = np.empty((len(among), len(among)), np.float32)
    for part in row_blocks(len(among), len(features)):
        own = slice(starts[part.start], starts[part.stop])
        excess = sum(
            _excess(features, squares, own, *pair)
            for pair in zip(slopes[rows].T, curvatures[rows].T)
        )
        by_pair = np.add.reduceat(
            np.add.reduceat(excess, starts[:-1], axis=1), starts[part] - own.start
        )
        scores[part] = by_pair / np.sqrt(np.outer(sizes[part], sizes))
    scores[np.tri(len(among), dtype=bool)] = -np.inf
    best = np.sort(np.argpartition(-scores, most, axis=None)[:most])
    best = best[np.argsort(-scores.ravel()[best], kind="stable")]
    return [(among[a], among[b]) for a, b in zip(*np.unravel_index(best, scores.shape))]


def _excess(features: Array, squares: Array, own: slice, slope: Array, curvature: Array) -> Array:
    """Return slope² / curvature of each pair of functions, less the 1 that chance gives."""
    factors = [(features, slope), (squares, curvature)]
    slopes, curvatures = each(lambda pair: (pair[0][own] * pair[1]) @ pair[0].T, factors)
    return slopes**2 / (curvatures + 1) - 1


def _functions(columns: Columns, column: int, most: int, rows: slice) -> Array:
    """Return a column's first functions on some rows, as (functions, rows)."""
    axis = columns.axis(column, is_coarse=True)
    functions = np.eye(len(axis.spectrum), most) if axis.functions is None else axis.functions
    values = np.pad(functions[:, : min(most, 3) if axis.is_ordered else most], ((0, 1), (0, 0)))
    return values.T.astype(np.float32)[:, columns.coarse_codes[column, rows]]


def _main_directions(residuals: Residuals) -> tuple[Array, Array]:
    """Reduce many classes to those whose residuals are largest."""
    kept = np.argsort(-residuals.curvatures.sum(axis=0), kind="stable")[:_MOST_DIRECTIONS]
    slopes, curvatures = residuals.slopes[:, kept], residuals.curvatures[:, kept]
    return slopes.astype(np.float32), curvatures.astype(np.float32)
