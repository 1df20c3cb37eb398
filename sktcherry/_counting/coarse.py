"""Fewer, wider levels along a scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._kernels import GAP, Counts, Positions
from .sample import Sample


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


def coarsened(sample: Sample, most: int) -> Sample:
    """Return rows with at most `most` levels along each scale, and with the scales forgotten."""
    wide = np.flatnonzero(sample.scales > most)
    if not len(wide):
        return sample
    marginals = zip(wide.tolist(), sample.marginals(wide))
    groups = {v: coarse_levels(counts, sample.scales[v], most) for v, counts in marginals}
    return replace(regrouped(sample, groups), ordered=None)


def regrouped(sample: Sample, groups: Mapping[int, Positions]) -> Sample:
    """Map the levels of some variables to fewer."""
    if not groups:
        return sample
    codes, cards, ordered = (
        np.maximum(sample.codes(), GAP),
        sample.cards.copy(),
        sample.scales.copy(),
    )
    for variable, levels in groups.items():
        codes[:, variable] = np.append(levels, GAP)[codes[:, variable]]
        cards[variable] = levels.max() + 1
        ordered[variable] = ordered[variable] and levels[ordered[variable] - 1] + 1
    return replace(sample, rows=codes, cards=cards, ordered=ordered)
