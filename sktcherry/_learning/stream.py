"""Add batches of rows to the tables of one structure.

Rows with missing values are filled by the model, which is poor while the stream is young. So they
wait in a *backlog*, over which EM runs again after every batch. Once the backlog is full the model
has seen enough, and its rows are *settled*: added to the counts for good.

A stream counts on all levels, and chooses the tables' grids again after every batch. One that goes
on from `fit` has only the counts on that fit's grids, and keeps those.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from .._counting import Sample, in_groups
from .._encoding import Recoding
from .._kernels import CODE, MISSING, Counts, Positions, Probabilities
from .._model import (
    Structure,
    SufficientStatistics,
    by_entropy,
    check_clusters,
    choose_grids,
    order_by_counts,
    rooted_families,
)
from ..graph._junction_tree import Cluster, arriving_together, from_families
from .tree import Backlog, FittedTree, Learner, Padding

MAX_BACKLOG = 1 << 17  # cells of distinct rows, over which EM takes a fraction of a second


def recode(fitted: FittedTree, recodings: Mapping[int, Recoding]) -> tuple[Structure, Backlog]:
    """Return the structure of a stream's counts, and its rows, with some levels changed."""
    backlog = fitted.backlog or Backlog.without_rows(fitted.structure, fitted.counts)
    old = fitted.structure.with_grids({}) if backlog.has_all_levels else fitted.structure
    if not recodings:
        return old, backlog
    cards, codes = old.cards.copy(), backlog.codes.copy()
    for variable, (shares, is_missing) in recodings.items():
        cards[variable] = shares.shape[1]
        new_levels = np.where(is_missing, MISSING, shares.argmax(axis=1))
        codes[:, variable] = in_groups(codes[:, variable], new_levels)
    check_clusters(old.tree, cards, range(len(cards)))
    tables, grids = [], dict(old.grids)
    for family, table in zip(old.families, old.split(backlog.settled)):
        for axis, variable in enumerate(family):
            if variable in recodings:
                shares, link = recodings[variable].shares, (variable, family[-1])
                if link in grids:
                    grids[link], shares = _recode_grid(grids[link], shares)
                table = np.moveaxis(np.tensordot(table, shares, (axis, 0)), -1, axis)
        tables.append(table.ravel())
    structure = Structure(old.tree, cards, order=old.variables.tolist()).with_grids(grids)
    return structure, replace(backlog, codes=codes, settled=np.concatenate(tables))


def _recode_grid(grid: Positions, shares: Probabilities) -> tuple[Positions, Probabilities]:
    """Return the grid of the new levels, and where the rows of each level of the old grid go.

    A new level lies where most of its rows come from or, without any, with the level before it.
    """
    has_rows = shares.sum(axis=0) > 0
    sources = np.maximum.accumulate(np.where(has_rows, np.arange(len(has_rows)), has_rows.argmax()))
    new_grid = np.unique(grid[shares.argmax(axis=0)[sources]], return_inverse=True)[1]
    flows = np.zeros((grid.max() + 1, new_grid.max() + 1))
    np.add.at(flows, (grid[:, None], new_grid), shares)
    return new_grid, flows / flows.sum(axis=1, keepdims=True)


def with_batch(
    learner: Learner, structure: Structure, backlog: Backlog, batch: Sample
) -> FittedTree:
    """Fit the tables to the rows so far and to a new batch. `structure` is that of the counts."""
    is_incomplete = batch.map(lambda codes: codes.min(axis=1) < 0)
    settled = backlog.settled + structure.count(batch.where(~is_incomplete))
    waiting = _with_backlog(batch.where(is_incomplete), backlog)
    observed = settled + structure.count(waiting)
    n_rows = (structure.n_rows(settled) + waiting.total) / batch.design_effect
    takes_grids = backlog.has_all_levels and learner.takes_grids(structure, n_rows)
    if backlog.has_all_levels and (turned := _reorder(structure, observed, takes_grids)):
        settled, observed = structure.moved(settled, turned), structure.moved(observed, turned)
        structure = turned

    tables, of_tables = structure, settled
    if takes_grids:
        rows_of = partial(_occupied_cells, structure, observed, batch)
        tables = structure.with_grids(choose_grids(structure, n_rows, rows_of, len(waiting) > 0))
        gains = structure.gains(observed)
        observed, of_tables = tables.on_grids(observed), tables.on_grids(settled)
    leaving = None if batch.design_effect == 1 else observed * batch.design_effect
    statistics = SufficientStatistics(observed, batch.scales, leaving, batch.design_effect)
    if len(waiting):
        waiting = waiting.merge()
        fitted = learner.fit_by_em(tables, statistics, waiting, of_tables)
    elif tables.grids:
        fitted = FittedTree.of(learner.smoother(tables, statistics), observed)
    else:
        fitted = learner.fit_rooted(tables, statistics)

    codes, weights = np.maximum(waiting.rows[:], MISSING), waiting.weights
    if codes.size > MAX_BACKLOG:
        if takes_grids:  # EM has counted on the grids, so the missing values are drawn
            drawn = fitted.network.complete(codes, np.random.default_rng(batch.seed))[0]
            settled = settled + structure.count(replace(waiting, rows=drawn))
        codes, weights = codes[:0], weights[:0]
    if takes_grids:
        fitted = replace(fitted, padding=Padding(structure.families, gains))
    if len(codes) or takes_grids:
        fitted = replace(fitted, backlog=Backlog(codes, weights, settled, backlog.has_all_levels))
    return learner.finish(replace(fitted, counts=fitted.counts.copy()))  # not `settled` itself


def _occupied_cells(structure: Structure, counts: Counts, batch: Sample, family: Cluster) -> Sample:
    """Return a table's counts as weighted rows, which are copies as far as the batch's are."""
    table, variables = structure.marginal(counts, family), list(family)
    cells = np.argwhere(table > 0).astype(CODE)
    weights, copies = table[tuple(cells.T)], np.full(len(cells), batch.design_effect)
    return Sample(cells, weights, batch.cards[variables], family, batch.scales[variables], copies)


def _with_backlog(rows: Sample, backlog: Backlog) -> Sample:
    codes = np.concatenate([backlog.codes, rows.codes()]) if len(rows) else backlog.codes
    return replace(
        rows, rows=codes, weights=np.append(backlog.weights, rows.weights), design_effects=None
    )


def _reorder(structure: Structure, counts: Counts, is_rooted: bool) -> Structure | None:
    """Return the steps in the order that one fit to all rows would give them, if that differs."""
    tree = structure.tree
    if is_rooted:
        steps = rooted_families(tree, order_by_counts(structure, counts))
        tree, order = from_families(steps), [family[-1] for family in steps]
    elif together := arriving_together(tree):
        order = by_entropy(together, (structure.marginal(counts, [v]) for v in together))
    else:
        return None
    turned = Structure(tree, structure.cards, order=order)
    return turned if turned.families != structure.families else None
