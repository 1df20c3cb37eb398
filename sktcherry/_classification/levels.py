"""The two resolutions of a column: fine for its own effect, and coarse inside clusters."""

from __future__ import annotations

import numpy as np

from .._counting import Sample, coarse_levels
from .._kernels import Array, Logs, Positions, log_sum
from .._model import Refinement, choose_rungs, log_group_sums


def level_groups(sample: Sample, max_categories: int) -> dict[int, Positions]:
    """Map each fine level to a coarse one, for the columns that have too many for a cluster."""

    n_rows, n_classes = sample.total / sample.unit, sample.cards[-1]
    most = int(np.clip(1.3 * (n_rows / np.sqrt(n_classes)) ** 0.25, 5, 16))
    groups = {}
    for column, (counts, n_ordered) in enumerate(zip(sample.marginals()[:-1], sample.scales)):
        if n_ordered > most:
            groups[column] = coarse_levels(counts, n_ordered, most)
        elif not n_ordered and len(counts) > max_categories:
            is_kept = np.zeros(len(counts), bool)
            is_kept[np.argsort(-counts, kind="stable")[: max_categories - 1]] = True
            groups[column] = np.where(is_kept, np.cumsum(is_kept) - 1, max_categories - 1)
    return groups


def counted_refinement(
    sample: Sample, column: int, groups: Positions, by_class: bool
) -> Refinement:
    """Estimate P(fine level | coarse level, class) from the rows, or without the class."""
    n_classes, n_levels = sample.cards[-1] if by_class else 1, sample.cards[column]
    counts = np.zeros((1, n_classes, n_levels))
    for codes, weights in sample.blocks():
        seen = codes[:, column] >= 0
        places = codes[seen, -1].astype(np.intp) * by_class * n_levels + codes[seen, column]
        counts += np.bincount(places, weights[seen], counts.size).reshape(counts.shape)
    _, shares = choose_rungs(counts / sample.unit, None, (0, sample.scales[column]), 1.0, 1.0)
    log_shares = np.broadcast_to(np.log(shares[0]), (sample.cards[-1], n_levels))
    return Refinement(groups, log_shares - log_group_sums(log_shares, groups)[:, groups])


def split_effect(effect: Array, plain: Refinement, log_prior: Logs) -> tuple[Array, Refinement]:
    """Split a column's (fine levels, classes) log-odds into coarse ones and a refinement.

    Their sum differs from the effect only by a function of the fine level, which no class
    probability sees. It is chosen to keep the fine levels' `plain` shares.
    """
    groups, effect = plain.groups, effect.T
    means = np.array([np.bincount(groups, np.exp(plain.log_shares[0]) * own) for own in effect])
    within = effect - means[:, groups]
    log_shares = plain.log_shares + within - log_sum(within + log_prior[:, None], 0)
    totals = log_group_sums(log_shares, groups)
    return (means + totals).T, Refinement(groups, log_shares - totals[:, groups])
