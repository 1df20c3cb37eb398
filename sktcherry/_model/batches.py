"""Stack a structure's tables by shape, so that many are smoothed in one go.

Back-off takes a table's parents one at a time, so they are also sorted, the most useful first.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from .._counting import merge_along
from .._kernels import IN_CACHE, Array, Counts, Positions

Axes = tuple[int, ...]
Scales = tuple[int, ...]  # the number of ordered levels along each axis of a table

_COARSE = 6  # levels along a scale, so that parents are compared on filled cells


class Batch(NamedTuple):
    """Tables that have one shape once each has its axes in its own order."""

    steps: list[int]
    axes: list[Axes]
    scales: Scales

    def gather(self, tables: Sequence[Counts]) -> Counts:
        """Stack the batch's tables as (table, parents..., variable)."""
        turned = [tables[step].transpose(axes) for step, axes in zip(self.steps, self.axes)]
        return np.array(turned, order="C")

    def scatter(self, values: Array, tables: Sequence[Array]) -> None:
        """Undo `gather`, broadcasting."""
        for step, axes, value in zip(self.steps, self.axes, values):
            tables[step].transpose(axes)[...] = value


def batches(
    tables: Sequence[Counts], scales: Sequence[Scales], axes: Sequence[Axes]
) -> list[Batch]:
    """Group the tables by shape. One that has an ordered axis stands alone."""
    shapes = [tuple(table.shape[axis] for axis in order) for table, order in zip(tables, axes)]

    def kind(step: int) -> Hashable:
        return step if any(scales[step]) else shapes[step]

    result = []
    for alike in _group(range(len(tables)), kind):
        first = alike[0]
        turned_scales = tuple(scales[first][axis] for axis in axes[first])
        size = max(IN_CACHE // prod(shapes[first]), 1)
        for start in range(0, len(alike), size):
            steps = alike[start : start + size]
            result.append(Batch(steps, [axes[step] for step in steps], turned_scales))
    return result


def axes_as_they_are(tables: Sequence[Counts]) -> list[Axes]:
    """Leave each table's parents in the order they came."""
    return [tuple(range(table.ndim)) for table in tables]


def axes_by_usefulness(
    tables: Sequence[Counts], scales: Sequence[Scales], design_effect: float
) -> list[Axes]:
    """Put each table's most useful parent first.

    `design_effect` is the weight of an independent row.
    """
    axes = axes_as_they_are(tables)
    coarse = {
        step: _coarsen(table, scales[step]) for step, table in enumerate(tables) if table.ndim > 2
    }
    for steps in _group(coarse, lambda step: coarse[step].shape):
        stacked = np.array([coarse[step] for step in steps]) / design_effect
        for step, parents in zip(steps, _most_useful_first(stacked).tolist()):
            axes[step] = (*parents, len(parents))
    return axes


def _group(items: Iterable[int], key: Callable[[int], Hashable]) -> Iterable[list[int]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups.values()


def _coarsen(table: Counts, scales: Scales) -> Counts:
    for axis, n_ordered in enumerate(scales):
        if n_ordered > _COARSE:
            table = merge_along(table, axis, n_ordered, _COARSE)
    return table


def _most_useful_first(tables: Counts) -> Positions:
    """Order the parents of stacked tables by backward elimination. Returns (tables, parents)."""
    n_parents = tables.ndim - 2
    if n_parents == 1:
        return np.zeros((len(tables), 1), np.intp)
    without = [tables.sum(axis=1 + parent) for parent in range(n_parents)]
    fits = np.array([_penalized_fits(smaller) for smaller in without])  # (parents, tables)
    rounding = 1e-9 * (1 + np.abs(fits).max(axis=0))
    dropped = (fits >= fits.max(axis=0) - rounding).argmax(axis=0)  # (tables,) the least missed
    order = np.empty((len(tables), n_parents), np.intp)
    order[:, -1] = dropped
    # Tables that are left with the same shape go on together.
    for parents in _group(np.unique(dropped).tolist(), lambda parent: without[parent].shape):
        chosen = np.concatenate([np.flatnonzero(dropped == parent) for parent in parents])
        smaller = np.concatenate([without[parent][dropped == parent] for parent in parents])
        rest = _most_useful_first(smaller)
        order[chosen, :-1] = rest + (rest >= dropped[chosen, None])  # numbered as before the drop
    return order


def _penalized_fits(tables: Counts) -> Array:
    """Return each table's conditional log-likelihood less its parameters in use, as in AIC:

    Σ N(s, v) log N(s, v) - Σ_s [N(s) log N(s) + min(N(s), 1) (levels of v - 1)].
    """
    tables = tables.reshape(len(tables), -1, tables.shape[-1])  # (tables, s, v)
    totals = tables.sum(axis=2)
    parameters = np.minimum(totals, 1) * (tables.shape[2] - 1)
    return xlogy(tables, tables).sum(axis=(1, 2)) - (xlogy(totals, totals) + parameters).sum(axis=1)
