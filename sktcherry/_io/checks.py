"""Read one field of a saved state, refusing what the rest of the code could not rely on."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from .._kernels import Array, Positions

State = dict[str, Any]

Value = TypeVar("Value")

#: The most that an archive may unpack to. The largest tree, with its counts, takes 3 GB.
MAX_BYTES = 1 << 32


def ensure(holds: Any, part: str) -> None:
    """Refuse a state in which something does not hold."""
    if not holds:
        raise ValueError(f"something is wrong with its {part}")


def typed(value: Any, kind: type[Value], part: str) -> Value:
    """Return a value of some type. A bool is no integer."""
    ensure(isinstance(value, kind) and isinstance(value, bool) == (kind is bool), part)
    return value


def among(value: Any, options: Collection[str | None], part: str) -> Any:
    """Return one of a few texts, or None if that is allowed."""
    ensure(isinstance(value, str | None) and value in options, part)
    return value


def number(value: Any, part: str, least: float = 0, most: float = 1e300) -> float:
    """Return a number in a closed range."""
    ensure(
        isinstance(value, int | float | np.integer | np.floating)
        and not isinstance(value, bool)
        and least <= value <= most,
        part,
    )
    return float(value)


def array(value: Any, kinds: str, part: str, shape: tuple[int, ...] | None = None) -> Array:
    """Return an array of some kinds of dtype, with a given shape or else one axis."""
    ensure(isinstance(value, np.ndarray) and not np.ma.isMaskedArray(value), part)
    value = np.asarray(value)  # joblib may give a memory map
    ensure(value.dtype.kind in kinds, part)
    ensure(value.ndim == 1 if shape is None else value.shape == shape, part)
    return value if value.dtype.isnative else value.astype(value.dtype.newbyteorder("="))


def floats(
    value: Any,
    part: str,
    shape: tuple[int, ...] | None = None,
    least: float = 0,
    most: float = 1e300,
) -> Array:
    """Return contiguous doubles in a closed range."""
    result = np.ascontiguousarray(array(value, "fiu", part, shape), float)
    ensure(not result.size or least <= result.min() <= result.max() <= most, part)
    return result


def integers(
    value: Any, part: str, shape: tuple[int, ...] | None, least: int, most: int
) -> Positions:
    """Return integers in a closed range."""
    result = array(value, "iu", part, shape)
    ensure(not result.size or least <= result.min() <= result.max() <= most, part)
    return result.astype(np.intp)


def distribution(value: Any, part: str, size: int) -> Array:
    """Return positive shares that sum to 1."""
    result = floats(value, part, (size,), 5e-324, 1 + 1e-9)
    ensure(abs(result.sum() - 1) < 1e-6, part)
    return result
