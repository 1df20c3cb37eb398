"""Smooth counts along their ordered axes with a Gaussian kernel.

A Gaussian is the convolution of two narrower ones, and a sum over a few *knots* gives that integral
to about a thousandth. So the kernel is a product K = F Fᵀ, where F has a column for each knot. A
wide kernel has few knots, and a large table is then shrunk to the knots and expanded again, which
takes a fraction of the time of K itself.

Arrays here have the axes (table, parents..., variable).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from .._kernels import IN_CACHE, Array, Counts, Probabilities

NARROWEST = 0.45  # levels; a narrower kernel gives a neighbour under a tenth

_KNOT_SPACING, _MARGIN = 0.8, 1.6  # standard deviations: between the knots, and beyond the ends
_SHORT = 128  # levels; 256 matrices of this size take 34 MB
_LARGE = 1 << 14  # cells, from which a product takes longer than its call


class Kernel(NamedTuple):
    """The [from, to] matrix `first` @ `second`, or `first` alone."""

    first: Array
    second: Array | None = None
    staying: Probabilities | None = None  # its diagonal, unless that is 1

    def normalize(self, marginal: Probabilities) -> Kernel:
        """Divide each row's weight up, in proportion to a marginal too."""
        if self.second is None:
            totals = self.first @ marginal
            return Kernel(self.first * marginal / totals[:, None], None, marginal / totals)
        totals = self.first @ (self.second @ marginal)
        return Kernel(self.first / totals[:, None], self.second * marginal, marginal / totals)


def kernels_of(
    marginal: Probabilities,
    shape: Sequence[int],
    scales: Sequence[int],
    bandwidths: Sequence[float],
) -> dict[int, Kernel]:
    """Return the kernel of each axis that has one.

    Along the last axis, a variable with parents follows its `marginal`, so that a heavy value stays
    heavy.
    """
    kernels = {}
    for axis, (n_ordered, bandwidth) in enumerate(zip(scales, bandwidths), start=1):
        if shape[axis] > 1 and bandwidth * n_ordered >= NARROWEST:
            is_short = shape[axis] <= _SHORT
            is_large = not is_short or prod(shape) > _LARGE
            gaussian = _short_gaussian if is_short else _long_gaussian
            kernels[axis] = gaussian(shape[axis], n_ordered, bandwidth, is_large)
    if (last := len(scales)) in kernels:
        has_parents = prod(shape[1:-1]) > 1
        kernels[last] = kernels[last].normalize(
            marginal.ravel() if has_parents else np.ones(shape[last])
        )
    return kernels


def _gaussian(size: int, n_ordered: int, bandwidth: float, is_large: bool) -> Kernel:
    """Return the weight that each level gives each other. Those off the scale stand alone."""
    places = (np.arange(n_ordered) - (n_ordered - 1) / 2) / (bandwidth * n_ordered)
    reach = np.ceil((places[-1] + _MARGIN) / _KNOT_SPACING)
    knots = np.arange(-reach, reach + 1) * _KNOT_SPACING
    halves = np.exp(-np.minimum((places[:, None] - knots) ** 2, 60))
    factor = np.zeros((size, len(knots) + size - n_ordered))
    factor[:n_ordered, : len(knots)] = halves / np.linalg.norm(halves, axis=1, keepdims=True)
    factor[n_ordered:, len(knots) :] = np.eye(size - n_ordered)
    has_few_knots = 3 * factor.shape[1] < 2 * size
    return Kernel(factor, factor.T) if is_large and has_few_knots else Kernel(factor @ factor.T)


_short_gaussian = lru_cache(maxsize=256)(_gaussian)
_long_gaussian = lru_cache(maxsize=8)(_gaussian)  # the bandwidths of one axis


def smooth(counts: Counts, kernels: dict[int, Kernel]) -> Counts:
    """Apply each axis's kernel."""
    longest_first = sorted(kernels, key=lambda axis: -counts.shape[axis])
    for axis in longest_first:
        counts = _along(counts, axis, kernels[axis].first)
    for axis in reversed(longest_first):
        if (second := kernels[axis].second) is not None:
            counts = _along(counts, axis, second)
    return counts


def _along(counts: Counts, axis: int, matrix: Array) -> Counts:
    before, after = counts.shape[:axis], counts.shape[axis + 1 :]
    if matrix.size > IN_CACHE and prod(before) > 1:
        # One product goes over a large matrix once, where a stack of them would again and again.
        return np.ascontiguousarray(np.moveaxis(np.tensordot(counts, matrix, (axis, 0)), -1, axis))
    if prod(after) == 1:
        product = counts.reshape(-1, len(matrix)) @ matrix
    else:
        product = matrix.T @ counts.reshape(prod(before), len(matrix), -1)
    return product.reshape(*before, -1, *after)
