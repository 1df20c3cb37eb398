"""Rows on which all triples of variables can be counted at once, to nominate a few.

Three variables can depend on each other when no two do, as in a parity. That still shows when each
has only a few levels, and such rows are counted as bitsets. They get as many levels, and then as
many rows, as a fraction of the time of the pairs affords.
"""

from __future__ import annotations

from math import comb

import numpy as np

from .._kernels import Codes, Sizes
from .canonical import canonical_codes, with_canonical_rows
from .coarse import coarse_levels, levels_per_axis
from .costs import RowCosts
from .holdout import HoldOut, n_observations
from .sample import Sample

_LEVELS = (3, 4, 6, 9, 16)  # two could hide a parity of labels, by merging its odd and even ones
_FEWEST_ROWS = 2048  # four vectors of bits, which take hardly longer than one


def costs_of_triples(sample: Sample) -> RowCosts:
    """Return the costs, under AIC, of some rows with few levels. Being missing is one more."""
    d, n_rows = len(sample.cards), len(sample)
    # As measured, the held-out gains of all pairs take about five times as many nanoseconds.
    affordable = (5e6 + 2 * d**2 * (n_rows + 1000)) / comb(d, 3)
    fewest, most_levels = min(n_rows, _FEWEST_ROWS), _LEVELS[0]
    for levels in _LEVELS[1:]:
        is_filled = levels <= levels_per_axis(sample.total / sample.design_effect, 3)
        if is_filled and _nanoseconds(_cards(sample, levels), fewest) <= affordable:
            most_levels = levels
    cards = _cards(sample, most_levels)
    while n_rows > fewest and _nanoseconds(cards, n_rows) > affordable:
        n_rows = max(n_rows // 2, fewest)
    rows = HoldOut(with_canonical_rows(sample)).thin(n_rows)
    codes = _reduce_levels(rows, cards)
    cards = codes.max(axis=0).astype(np.intp) + 1
    return RowCosts(Sample(codes, n_observations(rows), cards, rows.names), 3, "aic")


def _cards(sample: Sample, most: int) -> Sizes:
    """A scale is cut at its median, or at its quartiles."""
    return np.where(sample.scales > 0, 4 if most >= 4 else 2, most).clip(max=sample.cards)


def _nanoseconds(cards: Sizes, n_rows: int) -> float:
    """Return about the time of one triple, as measured with AVX2."""
    cells = float(cards.mean()) ** 3
    return 30 + 2 * cells + n_rows * min(cells / 200, 1)


def _reduce_levels(sample: Sample, cards: Sizes) -> Codes:
    """Merge neighbours on a scale, and deal labels out by their frequency."""
    codes = canonical_codes(sample)
    for column, counts, n_ordered, card in zip(codes.T, sample.marginals(), sample.scales, cards):
        groups = coarse_levels(counts, n_ordered, card) if n_ordered else np.arange(len(counts))
        column[:] = np.append(groups % card, card)[column]  # a missing value picks the last
    return codes
