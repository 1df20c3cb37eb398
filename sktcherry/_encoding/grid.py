"""The values that a numeric column can be recorded as: an origin, and whole steps from it."""

from __future__ import annotations

import datetime as dt
import math
from dataclasses import dataclass, field, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from .._kernels import Array
from .._tables import local_times, utc_times

#: A column that shows no step gets about this share of its interquartile range, which is as fine as
#: a 32-bit float.
FRACTION_OF_RANGE = 1e-6

#: Positions are floats, which count whole steps exactly up to here.
FARTHEST = 2.0**52

_MOST_STEPS = 1e8  # in the interquartile range; a finer step is rounding, and no unit
_FEWEST_STEPS = 100  # from 0, for a value that is off the grid to keep two digits
_FEW_BLURRED = 0.02  # of the values, which is about one bin
_LARGEST_LOG = 700.0  # whose exponential is a float
_LEAST_SHIFT = np.timedelta64(15, "m")  # by which any zone has changed its clocks


@dataclass(frozen=True, eq=False)
class Grid:
    """A value's *position* is its distance from the origin, in steps."""

    origin: Array  # one value, in the column's dtype
    step: int | float  # a whole number, unless the dtype is a float
    decimals: int = 0  # that a float is rounded to

    def offsets(self, values: Array) -> Array:
        """Return the positions of values of any comparable dtype, not rounded."""
        origin = self.origin
        if origin.dtype.kind in "Mm":
            ticks, reach = values.view(np.int64), np.iinfo(np.int64).max
            if np.can_cast(values.dtype, origin.dtype):  # a far date would overflow a finer unit
                reach = np.array([reach]).view(origin.dtype).astype(values.dtype).view(np.int64)[0]
            fits = (-reach <= ticks) & (ticks <= reach)
            converted = values[fits].astype(origin.dtype)
            distances = np.sign(ticks) * 2.0**65
            distances[fits] = _difference(converted.view(np.int64), origin.view(np.int64))
        elif origin.dtype.kind in "iu" and values.dtype.kind in "iu":
            distances = _difference(values, origin)
        else:
            distances = values.astype(float) - origin.astype(float)
        with np.errstate(over="ignore"):
            return np.clip(distances / self.step, -1e300, 1e300)

    def positions(self, values: Array) -> Array:
        """Return the position of the grid's nearest value."""
        return np.rint(self.offsets(values))

    def values(self, positions: Array) -> Array:
        """Undo `positions`, as far as the dtype reaches."""
        dtype = self.origin.dtype
        if dtype.kind == "f":
            exact = self.origin.astype(float) + positions * self.step
            rounded = exact.round(self.decimals) if abs(self.decimals) < 290 else exact
            return (rounded + 0.0).astype(dtype)  # adding 0 turns -0.0 into 0.0
        whole = np.dtype(np.int64) if dtype.kind in "Mm" else dtype
        origin, limits = self.origin.view(whole), np.iinfo(whole)
        lowest = -((int(origin[0]) - limits.min - (dtype.kind in "Mm")) // self.step)
        highest = (limits.max - int(origin[0])) // self.step
        steps = np.clip(positions, max(lowest, -FARTHEST), min(highest, FARTHEST)).astype(np.int64)
        # Integer arithmetic wraps around, so the sum is right whatever its parts do.
        distances = steps.view(np.uint64) * np.uint64(self.step)
        return (origin.astype(np.uint64) + distances).astype(whole).view(dtype)

    def finer(self) -> Grid:
        """Return a grid with more positions: for a float, with one more decimal."""
        if self.origin.dtype.kind != "f":
            return Grid(self.origin, 1)
        return replace(self, step=self.step / 10, decimals=self.decimals + 1)

    def amounts(self, middles: Array, widths: Array) -> Array:
        """Return numbers whose mean stands for the mean value, for runs of positions."""
        return middles

    def at_amounts(self, amounts: Array) -> Array:
        """Return the positions of some `amounts`."""
        return amounts

    def between(self, position: float) -> Any:
        """Return the value at a position that is not rounded: a float, or one in microseconds."""
        kind = self.origin.dtype.kind
        if kind not in "Mm":
            return float(self.origin[0]) + position * self.step
        ends = Grid.values(self, np.floor([position, position + 1]))
        start, end = ends.astype(f"{kind}8[us]")
        return start + (end - start) * (position % 1)


@dataclass(frozen=True, eq=False)
class LocalGrid(Grid):
    """Steps on the clocks of a time zone, such as days that last 23 or 25 hours."""

    zone: dt.tzinfo = field(kw_only=True)

    def offsets(self, values: Array) -> Array:
        return super().offsets(local_times(values, self.zone))

    def values(self, positions: Array) -> Array:
        return utc_times(super().values(positions), self.zone)

    def finer(self) -> Grid:
        return Grid(self.values(np.zeros(1)), 1)

    def between(self, position: float) -> Any:
        return utc_times(np.array([super().between(position)]), self.zone)[0]


@dataclass(frozen=True, eq=False)
class LogGrid(Grid):
    """For floats that span many decades:  position = asinh(value / unit) / step."""

    unit: float = field(kw_only=True)

    def offsets(self, values: Array) -> Array:
        halves = np.abs(values.astype(float)) / 2  # so that no sum overflows
        logs = np.log(halves + np.hypot(halves, self.unit / 2)) - math.log(self.unit / 2)
        return np.sign(values.astype(float)) * logs / self.step

    def values(self, positions: Array) -> Array:
        largest = float(np.finfo(self.origin.dtype).max)
        return np.clip(self._sinh(positions), -largest, largest).astype(self.origin.dtype)

    def _sinh(self, positions: Array) -> Array:
        sizes = np.abs(positions) * self.step
        upper = np.exp(np.minimum(sizes + math.log(self.unit / 2), _LARGEST_LOG))
        return np.sign(positions) * upper * -np.expm1(-2 * sizes)

    def amounts(self, middles: Array, widths: Array) -> Array:
        # The mean of sinh over m ± h is sinh(m) sinh(h) / h. A tail counts at its middle.
        halves = np.clip(np.nan_to_num(widths, posinf=1) * self.step / 2, 1e-9, _LARGEST_LOG)
        return self._sinh(middles) * (np.sinh(halves) / halves)

    def at_amounts(self, amounts: Array) -> Array:
        return self.offsets(amounts)

    def between(self, position: float) -> Any:
        return float(self._sinh(np.array(position)))


def find_grid(values: Array, zone: dt.tzinfo | None = None) -> Grid:
    """Find the coarsest grid that keeps the digits of some sorted distinct values."""
    grid = even_grid(values)
    if values.dtype.kind in "Mm":
        return _on_clocks(grid, values, zone)
    nonzero = values[values != 0]
    sizes = np.abs(nonzero.astype(float))
    small = nonzero[sizes < _FEWEST_STEPS * grid.step]
    is_blurred = ~np.isclose(grid.values(grid.positions(small)), small, rtol=1e-4, atol=0)
    if np.count_nonzero(is_blurred) <= _FEW_BLURRED * len(values):
        return grid
    finer = even_grid(values, extent=np.quantile(sizes, _FEW_BLURRED))
    if np.abs(finer.offsets(values)).max() <= FARTHEST:
        return finer
    if values.dtype.kind != "f":
        return grid
    return LogGrid(np.zeros(1, values.dtype), FRACTION_OF_RANGE, unit=max(sizes.min(), 1e-300))


def _on_clocks(grid: Grid, values: Array, zone: dt.tzinfo | None) -> Grid:
    """Return the grid of local times if that is coarser, as it is for local midnights."""
    if not isinstance(zone, ZoneInfo):  # the clocks never change
        return grid
    if np.diff(grid.values(np.arange(2.0)))[0] < _LEAST_SHIFT:
        return grid
    local = even_grid(np.unique(local_times(values, zone)))
    return LocalGrid(local.origin, local.step, zone=zone) if local.step > grid.step else grid


def even_grid(values: Array, extent: float | None = None) -> Grid:
    """Find the coarsest grid of equal steps, which need not be far finer than the `extent`."""
    origin = values[len(values) // 2 :][:1].copy()
    if extent is None:
        low, high = Grid(origin, 1).offsets(values)[[len(values) // 4, 3 * len(values) // 4]]
        extent = high - low if len(values) > 1 else 1.0
    extent = max(extent, 1e-290)
    fallback = -math.floor(math.log10(extent * FRACTION_OF_RANGE))  # decimals
    if values.dtype.kind != "f":
        whole = values.view(np.int64) if values.dtype.kind in "Mm" else values
        step = int(np.gcd.reduce(np.diff(whole.astype(np.uint64)))) or 1
        return Grid(origin, step if extent / step <= _MOST_STEPS else 10**-fallback)
    precision = max(float(np.finfo(values.dtype).eps), 1e-13)

    def scale(some: Array, decimals: int) -> Array:
        return (
            some[np.abs(some.astype(float)) <= FARTHEST / 10.0**decimals].astype(float)
            * 10.0**decimals
        )

    def is_whole(scaled: Array) -> bool:
        return bool((np.abs(scaled - scaled.round()) <= precision * np.abs(scaled)).all())

    for decimals in range(min(max(fallback + 2, 0), 290) + 1):
        if not is_whole(scale(values[:: len(values) // 64 + 1], decimals)):  # a quick look
            continue
        if 2 * len(scaled := scale(values, decimals)) <= len(values):
            break  # a few absurd values say nothing of the others
        if is_whole(scaled):
            step = int(np.gcd.reduce(np.diff(scaled.round().astype(np.int64)))) or 1
            return Grid(origin, step / 10.0**decimals, decimals)
    rounded = np.array([round(float(origin[0]), fallback)], values.dtype)
    return Grid(rounded, 10.0**-fallback, fallback)


def _difference(values: Array, origin: Array) -> Array:
    """Subtract integers into floats, exactly where the result is small."""
    rough = values.astype(float) - origin.astype(float)
    exact = (values.astype(np.uint64) - origin.astype(np.uint64)).view(np.int64)
    return np.where(np.abs(rough) < 2.0**62, exact, rough)
