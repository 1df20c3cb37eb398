"""L-BFGS with a first guess at the inverse Hessian.

SciPy's takes none, and spends longer on its own steps than on our objectives.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._kernels import Array

Objective = Callable[[Array], tuple[float, Array]]  # gives the value and the gradient

_TOLERANCE = 3e-6  # the relative fall below which a step ends the search
_MEMORY = 8  # steps
_SUFFICIENT = 1e-4  # of the fall that the slope promises: Armijo's condition
_MOST_TRIES = 20  # of a step's length
_SHRINKING = (0.05, 0.5)  # the least and the most that is kept of a length that failed


class _Point(NamedTuple):
    position: Array
    value: float
    gradient: Array


class _Memory(NamedTuple):
    """What one step has shown of the Hessian."""

    move: Array
    change: Array  # of the gradient
    curvature: float  # move · change


def minimize(
    objective: Objective,
    start: Array,
    first_guess: Callable[[Array], Array],
    n_steps: int,
) -> Array:
    """Return a point nearer the minimum of a convex function.

    `first_guess` multiplies a gradient by about the inverse Hessian.
    """
    here = _Point(start, *objective(start))
    history: deque[_Memory] = deque(maxlen=_MEMORY)
    for _ in range(n_steps):
        direction = -_inverse_hessian_times(here.gradient, first_guess, history)
        if (found := _line_search(objective, here, direction)) is None:
            break
        there, move = found
        change = there.gradient - here.gradient
        if (curvature := _dot(move, change)) > 0:
            history.append(_Memory(move, change, curvature))
        fall, here = here.value - there.value, there
        if fall <= _TOLERANCE * (abs(here.value) + 1):
            break
    return here.position


def _line_search(
    objective: Objective, here: _Point, direction: Array
) -> tuple[_Point, Array] | None:
    """Shorten a step until it falls enough. Return where it leads, and the step itself."""
    slope, length = _dot(direction, here.gradient), 1.0
    for _ in range(_MOST_TRIES):
        move = length * direction
        position = here.position + move
        there = _Point(position, *objective(position))
        if there.value <= here.value + _SUFFICIENT * length * slope:
            return there, move
        # Go to the minimum of the parabola through both values and the slope.
        excess = there.value - here.value - length * slope
        share = -length * slope / (2 * excess) if np.isfinite(excess) else 0
        length *= np.clip(share, *_SHRINKING)
    return None


def _inverse_hessian_times(
    vector: Array, first_guess: Callable[[Array], Array], history: Sequence[_Memory]
) -> Array:
    """Nocedal's two-loop recursion."""
    vector, amounts = vector.copy(), []
    for move, change, curvature in reversed(history):
        amounts.append(_dot(move, vector) / curvature)
        vector -= amounts[-1] * change
    vector = first_guess(vector)
    if history:
        _, change, curvature = history[-1]
        vector *= curvature / _dot(change, first_guess(change))
    for (move, change, curvature), amount in zip(history, reversed(amounts)):
        vector += (amount - _dot(change, vector) / curvature) * move
    return vector


def _dot(a: Array, b: Array) -> float:
    # Not BLAS, whose sum would depend on its number of threads.
    return float(np.einsum("i,i", a.ravel(), b.ravel()))
