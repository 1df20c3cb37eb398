"""A classifier's target to codes."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import column_or_1d

from .._encoding import FEW_VALUES, quantile_bins
from .._kernels import CODE, Array, Codes, Positions, Weights
from .._tables import (
    ORDERED_KINDS,
    Names,
    brief,
    case_twins,
    objects,
    read_vector,
    with_one_spelling,
)
from .columns import DENSE, FREQUENT

MAX_CLASSES = 1_500
_MOST_BINS = 8  # of a numeric target; each is a class, which costs time and rows


def read_target(
    y: Any, weights: Weights, estimator: str, kind: str = "classes"
) -> tuple[Array, Codes]:
    """Return the classes, and the codes, of the rows that have some weight.

    `kind` is "classes", "numeric" or "auto". A numeric target is binned by its quantiles.
    """
    if y is None:
        raise ValueError(f"{estimator} requires y to be passed, but the target y is None.")
    if not (isinstance(y, list | tuple) or hasattr(y, "__array__")) or sparse.issparse(y):
        raise ValueError(f"y must be a 1d array, a list or a Series, got {type(y).__name__}.")
    y = as_vector(y)
    with Names(["y"], 1).blame(0):
        cells = read_vector(y)
    if len(cells.picks) != len(weights):
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {len(weights)} and {len(cells.picks)}."
        )
    values, picks, _ = with_one_spelling(cells, weights)
    if (unlabelled := (picks < 0) & (weights > 0)).any():
        raise ValueError(
            f"Input y contains NaN or another missing value, first in row {unlabelled.argmax()}. "
            "Drop the rows that have no class."
        )
    used, codes = np.unique(picks[weights > 0], return_inverse=True)
    classes = values[used]
    if kind == "numeric" or (kind == "auto" and _looks_numeric(classes, len(codes))):
        return _bin_target(classes, codes, weights[weights > 0])
    if classes.dtype.kind == "f" and (classes % 1).any():
        raise ValueError("Unknown label type: continuous. y must hold classes; bin it first.")
    if len(classes) > MAX_CLASSES:
        raise ValueError(
            f"y has {len(classes):,} classes, and the limit is {MAX_CLASSES:,}. Merge rare "
            "classes or, to select columns for a number, use target_type='numeric'."
        )
    if twins := case_twins(classes):
        raise ValueError(
            f"y has the classes {twins[0]!r} and {twins[1]!r}, which differ only in case or in a "
            "full stop. Spell them alike or, if they are two, give them other names."
        )
    # Predictions come in y's own dtype.
    dtype = getattr(y, "dtype", None)
    keep = isinstance(dtype, np.dtype) and dtype.kind != "O"
    return classes.astype(dtype) if keep else classes, codes.astype(CODE)


def _looks_numeric(values: Array, n_rows: int) -> bool:
    """Tell a numeric target from classes. Whole numbers are classes if few, or like codes."""
    if values.dtype.kind not in ORDERED_KINDS:
        return False
    if values.dtype.kind == "f" and (values % 1).any():
        return True
    if len(values) <= FEW_VALUES or values.dtype.kind in "Mm":
        return len(values) > FEW_VALUES
    is_dense = values[0] in (0, 1) and len(values) >= DENSE * values[-1]
    return not (is_dense and n_rows >= FREQUENT * len(values))


def _bin_target(values: Array, codes: Positions, weights: Weights) -> tuple[Array, Codes]:
    if values.dtype.kind not in ORDERED_KINDS:
        raise ValueError(
            f"target_type='numeric' needs numbers or dates, got {brief(objects(values), 3)}."
        )
    n_bins = int(np.clip(weights.sum() ** (1 / 3) / 2, 2, _MOST_BINS))
    edges, medians = quantile_bins(values, np.bincount(codes, weights), n_bins)
    return medians, np.searchsorted(edges[1:-1], values, side="right").astype(CODE)[codes]


def as_vector(y: Any) -> Any:
    """Return a Series as it is, and anything else as a 1-D array that keeps its mask."""
    if len(getattr(y, "shape", ())) == 1 and hasattr(y, "name"):
        return y
    if isinstance(y, np.ma.MaskedArray):
        return y.ravel() if y.ndim == 1 else np.ma.array(as_vector(y.data), mask=y.mask)
    y = np.array(y, object) if isinstance(y, list | tuple) else np.asarray(y)
    return y if y.ndim == 1 else column_or_1d(y, warn=True)


def target_name(y: Any, names: Names) -> str:
    """Return the name of y, or "target", changed if need be to differ from every column's."""
    name = getattr(y, "name", None)
    name = name if isinstance(name, str) and name else "target"
    while name in names:
        name += "_"
    return name
