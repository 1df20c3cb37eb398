"""Add batches of rows to the tables of one structure.

Rows with gaps are spread by the model, which is poor while the stream is young. So they wait
in a *backlog*, over which EM runs again after every batch. Once the backlog is full the
model has seen enough, and its rows are *settled*: added to the counts for good.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._counting import Sample
from .._kernels import CODE, GAP, Array, Counts
from .._model import Evidence, Network, Structure, by_entropy
from ..graph._junction_tree import arriving_together
from .gaps import Expectation, expectation_maximization
from .limits import check_clusters
from .tree import Backlog, FittedTree, Learner

MAX_BACKLOG = 1 << 17  # cells of distinct rows


class Recoding(NamedTuple):
    """How the levels of one variable change."""

    shares: Array  # (old levels, new levels) where each old level's rows go
    is_gap: bool = False  # whether its one old level only stood for having no value yet


def recoded(fitted: FittedTree, recodings: Mapping[int, Recoding]) -> tuple[Structure, Backlog]:
    """Return a tree's structure and its rows so far, with some variables' levels changed."""
    old, d = fitted.structure, len(fitted.structure.cards)
    backlog = fitted.backlog or Backlog(np.empty((0, d), CODE), np.empty(0), fitted.counts)
    if not recodings:
        return old, backlog
    cards, codes = old.cards.copy(), backlog.codes.copy()
    for variable, (shares, is_gap) in recodings.items():
        cards[variable] = shares.shape[1]
        levels = np.append(np.where(is_gap, GAP, shares.argmax(axis=1)), GAP)
        codes[:, variable] = levels[np.maximum(codes[:, variable], GAP)]
    check_clusters(old.tree, cards, range(d))
    tables = []
    for family, table in zip(old.families, old.split(backlog.settled)):
        for axis, variable in enumerate(family):
            if variable in recodings:
                table = np.moveaxis(
                    np.tensordot(table, recodings[variable].shares, (axis, 0)), -1, axis
                )
        tables.append(table.ravel())
    structure = Structure(old.tree, cards, order=old.variables.tolist())
    return structure, Backlog(codes, backlog.weights, np.concatenate(tables))


def with_batch(
    learner: Learner, structure: Structure, backlog: Backlog, batch: Sample
) -> FittedTree:
    """Fit the tables to the rows so far and to a new batch."""
    has_gap = batch.map(lambda codes: codes.min(axis=1) < 0)
    settled = backlog.settled + structure.count(batch.reweighted(batch.weights * ~has_gap))
    gapped = batch.reweighted(batch.weights * has_gap)
    codes = np.concatenate([backlog.codes, gapped.codes() if len(gapped) else backlog.codes[:0]])
    waiting = replace(
        batch, rows=codes, weights=np.append(backlog.weights, gapped.weights), units=None
    )
    observed = settled + structure.count(waiting)
    # The variables of a cluster come in the order that one fit to all rows would give them.
    if (turned := _turned(structure, observed)) is not structure:
        settled, observed = (structure.moved(counts, turned) for counts in (settled, observed))
    leaving = None if batch.unit == 1 else observed * batch.unit
    evidence = Evidence(observed, batch.scales, leaving, batch.unit)
    smoother = learner.smoother(turned, evidence)
    if not len(waiting):
        return FittedTree(Network(turned, smoother.log_tables), settled, smoother.alpha)
    waiting = waiting.merged()
    expect, start = (
        Expectation(turned, waiting, learner.workers),
        learner.first_tables(smoother, evidence),
    )
    counts, n_iter = expectation_maximization(expect, smoother, start, learner.stopping, settled)
    is_full = len(waiting) * len(waiting.cards) > MAX_BACKLOG
    kept = None if is_full else Backlog(np.maximum(waiting.codes(), GAP), waiting.weights, settled)
    return FittedTree(
        Network(turned, smoother.apply(counts)), counts, smoother.alpha, None, n_iter, kept
    )


def _turned(structure: Structure, counts: Counts) -> Structure:
    together = arriving_together(structure.tree)
    order = by_entropy(together, (structure.marginal(counts, [v]) for v in together))
    turned = Structure(structure.tree, structure.cards, order=order)
    return turned if together and turned.families != structure.families else structure
