"""Sample weights. Whole numbers are frequencies, and any others are relative.

Relative weights count as Kish's effective number of rows, (Σw)² / Σw², whatever their unit.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._kernels import Array, Weights


def check_weights(sample_weight: Any, n_rows: int) -> Array:
    """Return one weight per row."""
    if sample_weight is None:
        return np.ones(n_rows)
    try:
        weights = np.ma.filled(np.array(np.asanyarray(sample_weight), float, subok=True), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must be numbers: {error}.") from error
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n_rows} rows.")
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise ValueError("sample_weight must not be negative, NaN or infinite.")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row.")
    return weights


def are_whole(weights: Weights) -> bool:
    """Tell whether weights are whole numbers, but for the rounding of some arithmetic."""
    return bool((np.abs(weights - weights.round()) <= 1e-9 * np.minimum(weights, 1)).all())


def as_frequencies(weights: Weights) -> Weights:
    """Return the number of rows that each weight counts as."""
    if are_whole(weights):
        return weights.round()
    relative = weights / weights.max()  # so that equal weights become exactly 1
    in_order = np.sort(relative)  # so that the order of the rows does not change the rounding
    return relative * (in_order.sum() / np.square(in_order).sum())
