"""L-BFGS with a diagonal first guess at the inverse Hessian.

SciPy's takes none, and spends longer on its own steps than on our objectives.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._kernels import Array

_TOLERANCE = 1e-6  # the relative fall below which a step ends the search


def minimized(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    scales: Array,
    n_steps: int,
    memory: int,
) -> Array:
    """Return a point nearer the minimum of a convex function, which gives its gradient too."""
    point, (value, gradient) = start, objective(start)
    history: list[tuple[Array, Array, float]] = []  # moves, changes of gradient, their products
    for _ in range(n_steps):
        direction = -_inverse_hessian_times(gradient, scales, history)
        slope, length = _dot(direction, gradient), 1.0
        for _ in range(20):
            new_value, new_gradient = objective(point + length * direction)
            if new_value <= value + 1e-4 * length * slope:
                break
            # The minimum of the parabola through both values and the slope.
            excess = new_value - value - length * slope
            length *= (
                np.clip(-length * slope / (2 * excess), 0.05, 0.5) if np.isfinite(excess) else 0.05
            )
        else:
            break
        move, change = length * direction, new_gradient - gradient
        if (curvature := _dot(move, change)) > 0:
            history = [*history[1 - memory :], (move, change, curvature)]
        point, gradient, fall, value = point + move, new_gradient, value - new_value, new_value
        if fall <= _TOLERANCE * (abs(value) + 1):
            break
    return point


def _inverse_hessian_times(
    vector: Array, scales: Array, history: list[tuple[Array, Array, float]]
) -> Array:
    """Nocedal's two-loop recursion."""
    vector, amounts = vector.copy(), []
    for move, change, curvature in reversed(history):
        amounts.append(_dot(move, vector) / curvature)
        vector -= amounts[-1] * change
    vector *= scales
    if history:
        _, change, curvature = history[-1]
        vector *= curvature / _dot(change, scales * change)
    for (move, change, curvature), amount in zip(history, reversed(amounts)):
        vector += (amount - _dot(change, vector) / curvature) * move
    return vector


def _dot(a: Array, b: Array) -> float:
    # Not BLAS, whose sum would depend on its number of threads.
    return float(np.einsum("i,i", a.ravel(), b.ravel()))
