"""Choose terms on the rows that can be afforded, and fit them to all rows, gaps included.

The rows are drawn as in a case-control study, which changes only the intercept (Prentice and Pyke
1979). While terms are weighed, a missing value counts as no effect. That would bias complete rows,
since the other columns then stand in for it. So the last fit treats a gap as a prediction does. It
is a Monte Carlo EM: gaps are drawn from the tree, given the rest of the row and its class.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from .._counting import HoldOut, Sample, in_groups, with_canonical_rows
from .._kernels import CODE, Codes, Mask, Positions, Weights
from .._logit import Design, Posterior, RowBlocks
from .._model import ClassModel, Network
from .refit import refit_tree

#: Terms are chosen on at most this many rows times columns, and rows times classes...
MAX_DESIGN = 10_000_000
MAX_SCORES = 1 << 21
#: ...but never on fewer rows than this, or than a few for each class.
MIN_ROWS = 2_000

_MOST_ROWS = 200_000
_EM_ROUNDS = 3
_ROWS_PER_PARAMETER = 100  # complete ones, at which an incomplete row counts half
_DRAWN_ROWS, _MOST_DRAWS = 20_000, 8  # in all, and of each incomplete row


def affordable_rows(sample: Sample) -> Sample:
    """Keep as many rows as the logistic model can afford, in an order that no label sways.

    The user's seed only draws the rows of a very large table, so that it hardly matters.
    """
    if len(sample) > (most := _most_rows(sample)):
        sample = HoldOut(sample).case_control(most, sample.map(lambda codes: codes[:, -1].copy()))
    return replace(with_canonical_rows(sample), seed=0)


def _most_rows(sample: Sample) -> int:
    n_classes = int(sample.cards[-1])
    affordable = min(MAX_DESIGN // len(sample.cards), MAX_SCORES // n_classes, _MOST_ROWS)
    return max(affordable, MIN_ROWS, 4 * n_classes)


def fit_to_all_rows(
    design: Design, posterior: Posterior, counted: ClassModel, sample: Sample
) -> Posterior:
    """Return the mode on all rows. `counted` is their tree, before it gets the log-odds."""
    used = sorted({column for term in posterior.terms for column in term.columns})
    has_gap = sample.map(lambda codes: codes[:, used].min(axis=1, initial=0) < 0)
    if len(sample) > _most_rows(sample):
        totals = np.exp(counted.log_prior) * sample.total / sample.design_effect
        posterior = posterior.with_class_totals(totals)
    elif not has_gap.any():
        return posterior.at_mode()

    weights = _weights_beside_gaps(sample, has_gap, posterior)
    independent = replace(sample, weights=weights, design_effects=None)
    complete = list(_blocks(independent.where(~has_gap)))
    if not has_gap.any():
        return posterior.on(RowBlocks(design, posterior.terms, complete)).at_mode()
    incomplete = with_canonical_rows(independent.where(has_gap))
    n_draws = int(np.clip(_DRAWN_ROWS // len(incomplete), 1, _MOST_DRAWS))
    copies = incomplete.take(
        np.arange(len(incomplete)).repeat(n_draws), incomplete.weights.repeat(n_draws) / n_draws
    )
    model = counted
    for round_number in range(_EM_ROUNDS):
        if round_number:
            model = refit_tree(counted, posterior)
        rng = np.random.default_rng(0)  # a way to integrate, and so no choice of the user's
        filled = (_with_gaps_drawn(block, design, model, used, rng) for block in _blocks(copies))
        posterior = posterior.on(
            RowBlocks(design, posterior.terms, chain(complete, filled))
        ).at_mode()
    return posterior


def _weights_beside_gaps(sample: Sample, has_gap: Mask, posterior: Posterior) -> Weights:
    """Return weights in independent rows. Incomplete rows fade where complete ones suffice.

    The tree links numbers only on coarse levels, so its draws have a bias that no more rows mend.
    """
    weights = sample.weights / sample.design_effect
    if not has_gap.any():
        return weights
    ratios = posterior.curvature.plain * posterior.prior_variances
    plenty = _ROWS_PER_PARAMETER * (ratios / (1 + ratios)).sum()
    faded = np.where(has_gap, weights / (1 + weights[~has_gap].sum() / plenty), weights)
    classes = sample.map(lambda codes: codes[:, -1].copy())
    shares_kept = np.bincount(classes, faded) / np.bincount(classes, weights)
    return faded * (shares_kept.min() / shares_kept)[classes]


def _blocks(sample: Sample) -> Iterator[Sample]:
    size = _most_rows(sample)
    for start in range(0, len(sample), size):
        rows = np.arange(start, min(start + size, len(sample)))
        yield sample.take(rows, sample.weights[rows])


def _with_gaps_drawn(
    rows: Sample, design: Design, model: ClassModel, used: Sequence[int], rng: np.random.Generator
) -> Sample:
    """Fill the `used` columns: a coarse level from the network, and then a fine one within it."""
    codes = rows.codes().copy()
    orders = [design.level_order(column, is_coarse=True) for column in range(model.target)]
    drawn = _draw_in_order(model.network, model.coarse(codes), orders, rng)
    for column in used:
        gaps = np.flatnonzero(codes[:, column] < 0)
        levels = drawn[gaps, column]
        if column in model.refinements:
            order = design.level_order(column, is_coarse=False)
            groups, log_shares = model.refinements[column]
            # Within a class, the shares of each coarse level add up to 1.
            by_group = order[np.argsort(groups[order], kind="stable")]
            running = np.exp(log_shares[:, by_group]).ravel().cumsum()
            marks = (
                codes[gaps, -1].astype(np.intp) * (groups.max() + 1)
                + levels
                + rng.random(len(gaps))
            )
            levels = by_group[np.searchsorted(running, marks) % len(by_group)]
        codes[gaps, column] = levels
    return replace(rows, rows=codes)


def _draw_in_order(
    network: Network, codes: Codes, orders: Sequence[Positions], rng: np.random.Generator
) -> Codes:
    """Draw missing values with each column's levels in a given order, so that no name sways it."""
    structure, log_tables, codes = network.structure, network.log_tables.copy(), codes.copy()
    for family, table in zip(structure.families, structure.split(log_tables)):
        for axis, variable in enumerate(family):
            if variable < len(orders):
                table[...] = table.take(orders[variable], axis)
    for column, order in enumerate(orders):
        codes[:, column] = in_groups(codes[:, column], np.argsort(order))
    drawn, _ = Network(structure, log_tables).complete(codes, rng)
    return np.column_stack([order[own] for order, own in zip(orders, drawn.T)]).astype(CODE)
