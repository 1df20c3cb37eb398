"""The two resolutions of a column: fine for its own effect, and coarse inside clusters."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Mapping
from math import prod

import numpy as np
from scipy.ndimage import median_filter

from .._counting import Sample, coarse_levels, levels_per_axis
from .._kernels import Array, Counts, Logs, Positions, log_sum
from .._logit import MAX_TERM_CELLS, Design, Posterior
from .._model import Refinement, choose_shrinkages, log_group_sums
from ..graph import JunctionTree
from ..graph._junction_tree import Cluster

_FINER_CELLS = 1 << 15  # that finer levels may add to a tree: enough for one pair on all its own


def level_groups(sample: Sample, max_categories: int) -> dict[int, Positions]:
    """Map each fine level to a coarse one, for the columns that have too many for a cluster."""
    n_rows, n_classes = sample.total / sample.design_effect, sample.cards[-1]
    # The cells of a pair of columns then grow as the square root of the rows. Its prior is smooth,
    # so more levels cost time and hardly any variance.
    most_on_scale = int(np.clip(2 * (n_rows / np.sqrt(n_classes)) ** 0.25, 5, 16))
    groups = {}
    for column, (counts, n_ordered) in enumerate(zip(sample.marginals()[:-1], sample.scales)):
        if n_ordered > most_on_scale:
            groups[column] = coarse_levels(counts, n_ordered, most_on_scale)
        elif not n_ordered and len(counts) > max_categories:
            groups[column] = _commonest_apart(counts, max_categories - 1)
    return groups


def groups_for_counting(design: Design) -> dict[int, Positions]:
    """Give each scale of many levels as few as plain tables of four columns can fill."""
    groups = dict(design.groups)
    most = max(int(levels_per_axis(design.counts[-1].sum(), 4)), 3)
    for column in (column for column in design.groups if design.scales[column]):
        counts, n_ordered = design.counts[column], design.scales[column]
        groups[column] = coarse_levels(counts, n_ordered, min(most, design.coarse_cards[column]))
        if column in design.values and (heaps := _heaps(design.values[column])) is not None:
            groups[column] = np.append(heaps, heaps[-1] + 1 + np.arange(len(counts) - n_ordered))
    return groups


def _heaps(values: Array) -> Positions | None:
    """Number the heaps of some sorted values, if these are a few values with noise on them."""
    gaps = np.diff(values)
    is_wide = gaps > 10 * median_filter(gaps, 5, mode="mirror")
    return np.append(0, is_wide.cumsum()) if gaps[is_wide].sum() > 0.8 * gaps.sum() else None


def with_finer_levels(
    design: Design, posterior: Posterior, tree: JunctionTree
) -> tuple[Design, Posterior]:
    """Put the same interactions on finer levels, so that they do not make a smooth effect jagged.

    The columns of the strongest have their levels doubled first, for as long as the tree has room.
    """
    joint = [estimate for estimate in posterior.estimates if len(estimate.term.columns) > 1]
    strongest_first = sorted(joint, key=lambda estimate: -round(estimate.gain, 6))
    columns = dict.fromkeys(
        column for estimate in strongest_first for column in estimate.term.columns
    )
    cards = [*design.coarse_cards.tolist(), posterior.outcomes.n_classes]

    def sizes(clusters: Iterable[Cluster]) -> list[int]:
        return [prod(cards[v] for v in cluster) for cluster in clusters]

    room = sum(sizes(tree)) + _FINER_CELLS
    finer: dict[int, Positions] = {}
    waiting = deque(
        column for column in columns if column in design.groups and design.scales[column]
    )
    while waiting:
        column = waiting.popleft()
        before = cards[column]
        groups = _halve(finer.get(column, design.groups[column]))
        cards[column] = int(groups[-1]) + 1
        widest = max(sizes(estimate.term.columns for estimate in joint))
        if cards[column] > before and sum(sizes(tree)) <= room and widest <= MAX_TERM_CELLS:
            finer[column] = groups
            waiting.append(column)
        else:
            cards[column] = before
    if not finer:
        return design, posterior
    design = design.regroup(finer)
    estimates = [
        estimate._replace(term=design.term(estimate.term.columns))
        if len(estimate.term.columns) > 1
        else estimate
        for estimate in posterior.estimates
    ]
    return design, posterior.with_estimates(estimates)


def _halve(groups: Positions) -> Positions:
    """Cut each run of levels in the middle."""
    sizes = np.bincount(groups)
    places = np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups]  # within the run
    return np.unique(2 * groups + (2 * places >= sizes[groups]), return_inverse=True)[1]


def _commonest_apart(counts: Counts, n_apart: int) -> Positions:
    """Give the commonest labels a group each, and all others the last."""
    is_apart = np.zeros(len(counts), bool)
    is_apart[np.argsort(-counts, kind="stable")[:n_apart]] = True
    return np.where(is_apart, np.cumsum(is_apart) - 1, n_apart)


def count_refinements(
    sample: Sample, groups: Mapping[int, Positions], by_class: Collection[int]
) -> dict[int, Refinement]:
    """Estimate P(fine level | coarse level) from the rows, and for some columns given the class."""
    marginals, alike = sample.marginals(), defaultdict(list)
    tables = {c: count_by_class(sample, c) if c in by_class else marginals[c] for c in groups}
    for column, table in tables.items():  # columns of one shape are smoothed in one go
        alike[table.shape, sample.scales[column], column if column in by_class else -1].append(
            column
        )
    refinements = {}
    for (shape, n_ordered, _), columns in alike.items():
        counts = np.array([tables[column] for column in columns]) / sample.design_effect
        scales = (0, n_ordered)[-len(shape) :]
        for column, shares in zip(columns, choose_shrinkages(counts, None, scales, 1, 1).estimate):
            logs, runs = (
                np.log(np.broadcast_to(shares, (sample.cards[-1], shape[-1]))),
                groups[column],
            )
            refinements[column] = Refinement(runs, logs - log_group_sums(logs, runs)[:, runs])
    return {column: refinements[column] for column in groups}


def count_by_class(sample: Sample, column: int) -> Counts:
    """Count a column as (classes, levels)."""
    counts = np.zeros(sample.cards[[-1, column]])
    for codes, weights in sample.blocks():
        seen = codes[:, column] >= 0
        cells = codes[seen, -1].astype(np.intp) * sample.cards[column] + codes[seen, column]
        counts += np.bincount(cells, weights[seen], counts.size).reshape(counts.shape)
    return counts


def split_effect(effect: Array, plain: Refinement, log_prior: Logs) -> tuple[Array, Refinement]:
    """Split a column's (fine levels, classes) log-odds into coarse ones and a refinement.

    Their sum differs from the effect only by a function of the fine level, which no class
    probability sees. It is chosen to keep the fine levels' `plain` shares.
    """
    groups, by_class = plain.groups, effect.T
    plain_shares = np.exp(plain.log_shares[0])  # (fine levels,) the same in every class
    means = np.array([np.bincount(groups, plain_shares * of_class) for of_class in by_class])
    within = by_class - means[:, groups]  # (classes, fine levels)
    class_free = log_sum(within + log_prior[:, None], 0)
    log_shares = plain.log_shares + within - class_free
    totals = log_group_sums(log_shares, groups)
    return (means + totals).T, Refinement(groups, log_shares - totals[:, groups])
