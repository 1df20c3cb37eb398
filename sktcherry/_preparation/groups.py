"""Let the rows of one group, such as a patient's visits, count for what they are worth.

If two rows of a group have outcomes of correlation r, its m rows say as much as

    m / (1 + (m - 1) r)

independent ones. The divisor is the *design effect*, and each row's weight is divided by it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._kernels import Codes, Positions, Weights
from .._tables import read_vector
from .target import as_vector


def read_groups(groups: Any, weights: Weights) -> Positions:
    """Number the groups of the rows that have some weight."""
    if not (isinstance(groups, list | tuple | range) or np.ndim(groups) == 1):
        raise ValueError(
            "groups must be a 1d array, a list or a Series, with a label for each row."
        )
    try:
        picks = read_vector(as_vector(list(groups) if isinstance(groups, range) else groups)).picks
    except (TypeError, ValueError) as error:
        raise ValueError(f"Cannot use groups: {error}.") from error
    if len(picks) != len(weights):
        raise ValueError(f"groups has {len(picks)} labels, but X has {len(weights)} rows.")
    if (is_missing := (picks < 0) & (weights > 0)).any():
        raise ValueError(
            f"groups has a missing value, first in row {is_missing.argmax()}. "
            "Give a row that belongs to no group a label of its own."
        )
    return np.unique(picks[weights > 0], return_inverse=True)[1]


def design_effects_of(groups: Positions, classes: Codes, weights: Weights) -> Weights:
    """Return the design effect of each row's group."""
    totals, squares = np.bincount(groups, weights), np.bincount(groups, weights**2)
    sizes = np.maximum(totals**2 / squares, 1)  # m, were the weights within a group equal
    is_shared = (np.bincount(groups) > 1)[groups]
    if not is_shared.any():
        return np.ones(len(groups))
    shares = weights / totals[groups]  # of each row in its group
    return 1 + (sizes[groups] - 1) * is_shared * _correlation(groups, classes, shares)


def _correlation(groups: Positions, classes: Codes, shares: Weights) -> float:
    """Compare how often two rows of a group differ in class with how often two groups' rows do.

    Each group counts once, so that a few large ones do not decide it.
    """
    n_groups, n_classes = groups.max() + 1, int(classes.max()) + 1
    cells, places = np.unique(groups * n_classes + classes, return_inverse=True)
    in_cells = np.bincount(places, shares)  # each group's share of each class
    alike = np.bincount(cells // n_classes, in_cells**2)  # of a group's pairs, a row's own included
    with_itself = np.bincount(groups, shares**2)
    within = (1 - alike).sum() / max((1 - with_itself).sum(), 1e-300)
    alike_between = np.square(np.bincount(cells % n_classes, in_cells)).sum() - alike.sum()
    between = 1 - alike_between / max(n_groups * (n_groups - 1), 1)
    return float(np.clip(1 - within / between, 0, 1)) if between > 1e-12 else 1.0
