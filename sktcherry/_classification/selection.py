"""The selective strategy: weigh the columns and their terms, and keep some."""

from __future__ import annotations

from copy import copy
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._counting import Sample, entropy, regroup
from .._logit import Design, Outcomes, Posterior, propagate_expectations
from ..graph._junction_tree import Cluster, maximal
from .blanket import average_with_network
from .copies import copies_among, split_among_copies
from .growth import ROUNDS, Grown, Scope, grow_terms
from .levels import groups_for_counting
from .relevance import (
    Relevance,
    columns_to_predict_with,
    contributions,
    inclusions_of,
    probable_columns,
    with_redundant,
    within,
)
from .triangulation import Triangulation

_LINKED = 3  # columns in a cluster that no term needs, at most


class Purpose(NamedTuple):
    """What the columns are kept for."""

    predicts: bool  # by the posterior's own log-odds, so that even doubtful terms may help
    is_strict: bool  # whether the columns are themselves the result
    fdr: float | None = None


class Selection(NamedTuple):
    """The terms that are kept, and clusters of the kept columns that hold them."""

    design: Design
    posterior: Posterior
    clusters: list[Cluster]
    relevance: Relevance


def select_columns(
    rows: Sample, design: Design, outcomes: Outcomes, scope: Scope, purpose: Purpose
) -> Selection:
    """Select among the columns of some rows, which the design and the outcomes describe."""
    required = set(chain(*scope.required.clusters)).intersection(scope.allowed)
    held = scope.monotone.directions if scope.monotone else ()
    copies = copies_among(design, scope.allowed, required.union(held))
    scope = scope._replace(allowed=[first for first, *_ in copies])
    model = grow_terms(design, outcomes, scope)
    claims = propagate_expectations(model.posterior, ROUNDS, to_claim=True)
    inclusions = inclusions_of(claims.estimates, len(design))
    if purpose.is_strict:
        coarse = regroup(rows, groups_for_counting(design))
        inclusions = average_with_network(claims, coarse, scope.allowed)

    sizes = contributions(model.posterior, len(design))
    if purpose.predicts:
        kept = required | columns_to_predict_with(model.posterior, inclusions)
        estimates = within(model.posterior.estimates, kept)
    else:
        kept = required | probable_columns(inclusions, purpose.fdr)
        kept = with_redundant(kept, claims, inclusions) if purpose.fdr is None else kept
        estimates = [
            estimate for estimate in within(claims.estimates, kept) if estimate.is_probable
        ]
    model = model.with_estimates(estimates, scope)
    triangulation = _with_stand_ins(model, scope, kept) if purpose.predicts else model.triangulation
    clusters = maximal([*triangulation.clusters, *((column,) for column in sorted(kept))])

    linked = {a for a, b in scope.search.links.required if b == len(design)}
    first = linked if purpose.is_strict else ()
    relevance = Relevance.of(kept, sizes, split_among_copies(inclusions, copies), first)
    return Selection(model.design, model.posterior, clusters, relevance)


def _with_stand_ins(model: Grown, scope: Scope, kept: set[int]) -> Triangulation:
    """Link the columns that depend on each other, in a class and overall, where there is room.

    The log-odds need no such link. But they set like columns against each other, and where one is
    missing the others must be able to say what it was.
    """
    triangulation, n_rows = copy(model.triangulation), len(model.posterior.outcomes.weights)
    width = min(scope.width, max([_LINKED, *map(len, triangulation.clusters)]))
    for family in scope.nominated:
        cluster = tuple(column for column in family if column in kept)
        is_small = len(cluster) > 1 and model.design.coarse_cells(cluster) <= n_rows
        if is_small and _are_dependent(model, cluster):
            triangulation.try_add_clique(cluster, width)
    return triangulation


def _are_dependent(model: Grown, columns: Cluster) -> bool:
    """Tell whether BIC prefers some columns' joint table to independence."""
    codes, weights = model.design.coarse_codes[list(columns)], model.posterior.outcomes.weights
    is_complete = codes.min(axis=0) >= 0
    table = np.zeros(model.design.coarse_cards[list(columns)])
    np.add.at(table, tuple(codes[:, is_complete]), weights[is_complete])
    margins = [
        np.moveaxis(table, axis, 0).reshape(size, -1).sum(1)
        for axis, size in enumerate(table.shape)
    ]
    bits = table.sum() * (sum(map(entropy, margins)) - entropy(table))
    n_parameters = np.count_nonzero(table) - sum(table.shape) + len(columns) - 1
    return bool(bits > max(n_parameters, 1) * np.log2(table.sum() + 1) / 2)
