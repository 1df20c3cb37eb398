"""Fewer, wider levels along a scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._kernels import MISSING, Codes, Counts, Positions
from .sample import Sample

_ROWS_PER_CELL = 4  # with fewer, plain counts show noise rather than a dependence


def levels_per_axis(n_rows: float, n_axes: int) -> float:
    """Return how many levels each axis of a table of plain counts can have."""
    return float((n_rows / _ROWS_PER_CELL) ** (1 / n_axes))


def coarse_levels(counts: Counts, n_ordered: int, most: int) -> Positions:
    """Map each level of a variable to one of at most `most` runs of its ordered levels.

    A level's place is midway between its rank and its quantile, so that neither a heavy
    value nor a thin tail is lost in a run. Levels past the ordered ones stay apart.
    """
    if n_ordered <= most:
        return np.arange(len(counts))
    shares = counts[:n_ordered] / (counts[:n_ordered].sum() or 1)
    widths = (shares + 1 / n_ordered) / (shares.sum() + 1)
    places = np.cumsum(widths) - widths / 2
    runs = np.unique(np.floor(places * most + 1e-6), return_inverse=True)[1]
    return np.concatenate([runs, runs[-1] + 1 + np.arange(len(counts) - n_ordered)])


def merge_along(table: Counts, axis: int, n_ordered: int, most: int) -> Counts:
    """Add up a table's neighbouring levels along one axis, to at most `most` ordered ones."""
    other_axes = tuple(a for a in range(table.ndim) if a != axis)
    runs = coarse_levels(table.sum(axis=other_axes), n_ordered, most)
    firsts = np.unique(runs, return_index=True)[1]
    return np.add.reduceat(table, firsts, axis=axis)


def in_groups(codes: Codes, groups: Positions) -> Codes:
    """Replace each level by its group. A missing value stays a missing value."""
    # MISSING is -1, and picks the last.
    return np.append(groups, MISSING)[np.maximum(codes, MISSING)]


def coarsen(sample: Sample, most: int) -> Sample:
    """Return rows with at most `most` levels along each scale, and with the scales forgotten."""
    wide = np.flatnonzero(sample.scales > most)
    if not len(wide):
        return sample
    marginals = zip(wide.tolist(), sample.marginals(wide))
    groups = {v: coarse_levels(counts, sample.scales[v], most) for v, counts in marginals}
    return replace(regroup(sample, groups), ordered=None)


def regroup(sample: Sample, groups: Mapping[int, Positions]) -> Sample:
    """Map the levels of some variables to fewer."""
    if not groups:
        return sample
    codes = np.maximum(sample.codes(), MISSING)
    cards, ordered = sample.cards.copy(), sample.scales.copy()
    for variable, levels in groups.items():
        codes[:, variable] = in_groups(codes[:, variable], levels)
        cards[variable] = levels.max() + 1
        ordered[variable] = ordered[variable] and levels[ordered[variable] - 1] + 1
    return replace(sample, rows=codes, cards=cards, ordered=ordered)
