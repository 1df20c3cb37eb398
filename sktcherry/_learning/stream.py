"""Add batches of rows to the tables of one structure.

Rows with missing values are filled by the model, which is poor while the stream is young. So they
wait in a *backlog*, over which EM runs again after every batch. Once the backlog is full the model
has seen enough, and its rows are *settled*: added to the counts for good.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._counting import Sample, in_groups
from .._encoding import Recoding
from .._kernels import MISSING, Counts
from .._model import Structure, SufficientStatistics, by_entropy, check_clusters
from ..graph._junction_tree import Cluster, arriving_together
from .tree import Backlog, FittedTree, Learner

MAX_BACKLOG = 1 << 17  # cells of distinct rows, over which EM takes a fraction of a second


def recode(fitted: FittedTree, recodings: Mapping[int, Recoding]) -> tuple[Structure, Backlog]:
    """Return a tree's structure and its rows so far, with some variables' levels changed."""
    old = fitted.structure
    backlog = fitted.backlog or Backlog.without_rows(old, fitted.counts)
    if not recodings:
        return old, backlog
    cards, codes = old.cards.copy(), backlog.codes.copy()
    for variable, (shares, is_missing) in recodings.items():
        cards[variable] = shares.shape[1]
        new_levels = np.where(is_missing, MISSING, shares.argmax(axis=1))
        codes[:, variable] = in_groups(codes[:, variable], new_levels)
    check_clusters(old.tree, cards, range(len(cards)))
    tables = [
        _recode_table(table, family, recodings).ravel()
        for family, table in zip(old.families, old.split(backlog.settled))
    ]
    structure = Structure(old.tree, cards, order=old.variables.tolist())
    return structure, Backlog(codes, backlog.weights, np.concatenate(tables))


def _recode_table(table: Counts, family: Cluster, recodings: Mapping[int, Recoding]) -> Counts:
    for axis, variable in enumerate(family):
        if variable in recodings:
            new_levels_last = np.tensordot(table, recodings[variable].shares, (axis, 0))
            table = np.moveaxis(new_levels_last, -1, axis)
    return table


def with_batch(
    learner: Learner, structure: Structure, backlog: Backlog, batch: Sample
) -> FittedTree:
    """Fit the tables to the rows so far and to a new batch."""
    is_incomplete = batch.map(lambda codes: codes.min(axis=1) < 0)
    settled = backlog.settled + structure.count(batch.where(~is_incomplete))
    waiting = _with_backlog(batch.where(is_incomplete), backlog)
    observed = settled + structure.count(waiting)
    if (turned := _reorder(structure, observed)) is not structure:
        settled = structure.moved(settled, turned)
        observed = structure.moved(observed, turned)
    leaving = None if batch.design_effect == 1 else observed * batch.design_effect
    statistics = SufficientStatistics(observed, batch.scales, leaving, batch.design_effect)
    if not len(waiting):
        return learner.fit_rooted(turned, statistics)
    waiting = waiting.merge()
    fitted = learner.fit_by_em(turned, statistics, waiting, settled)
    if len(waiting) * len(waiting.cards) > MAX_BACKLOG:
        return fitted
    kept = Backlog(np.maximum(waiting.codes(), MISSING), waiting.weights, settled)
    return replace(fitted, backlog=kept)


def _with_backlog(rows: Sample, backlog: Backlog) -> Sample:
    codes = np.concatenate([backlog.codes, rows.codes()]) if len(rows) else backlog.codes
    return replace(
        rows, rows=codes, weights=np.append(backlog.weights, rows.weights), design_effects=None
    )


def _reorder(structure: Structure, counts: Counts) -> Structure:
    """Put the variables of each cluster in the order that one fit to all rows would give them."""
    together = arriving_together(structure.tree)
    order = by_entropy(together, (structure.marginal(counts, [v]) for v in together))
    turned = Structure(structure.tree, structure.cards, order=order)
    return turned if together and turned.families != structure.families else structure
