"""Grow the model from single columns to ever wider terms, inside one junction tree.

The terms of single columns are always weighed. Wider ones are too many for that, so each *stage*
proposes some, for clusters of one more column. They are taken by their expected gain, as long as
they fit one junction tree.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from functools import partial
from itertools import chain, combinations
from math import comb
from typing import NamedTuple

import numpy as np

from .._counting import entropy
from .._logit import (
    MAX_TERM_CELLS,
    Design,
    Estimate,
    Monotone,
    Outcomes,
    Posterior,
    Proposals,
    find_sharp_features,
    propagate_expectations,
    screen_pairs,
)
from .._parallel import Progress
from ..graph._junction_tree import Cluster
from .triangulation import Triangulation

WIDEST = 6  # columns in a cluster, under k="auto"
_NEGLIGIBLE = 0.2  # nats over all rows; a term that gains less is not worth its time
_STAGE_GAIN = 2.0  # nats; for less, the clusters stay narrower and easier to read
_SHARPENED_PAIRS = 10  # the best, in which steps are looked for

_LINKED = 3  # columns in a cluster that no term needs, at most
ROUNDS = 12  # of propagation, at most
_STAGE_ROUNDS = 4  # in between, where the next stage needs only rough residuals

_LARGEST_TERM = 4  # columns, unless the term is nominated
_TERM_CELLS = 1 << 13
_CANDIDATES_PER_COLUMN = 6
_MOST_CANDIDATES = 200  # from each source
_LAST_OPEN_STAGE = 3  # the widest at which pairs of all columns are screened, and not of kept ones


class Scope(NamedTuple):
    """What a model may have."""

    width: int  # columns in a cluster, at most
    allowed: Sequence[int]  # the columns that vary, and may be linked to the target
    required: Triangulation  # the clusters that the target must join
    nominated: Sequence[Cluster]
    most_levels: int  # of a column inside a cluster
    progress: Progress
    monotone: Monotone | None

    @property
    def required_columns(self) -> set[int]:
        return set(chain(*self.required.clusters)).intersection(self.allowed)


class Grown(NamedTuple):
    """A model, and the clusters that hold its terms."""

    design: Design
    posterior: Posterior
    triangulation: Triangulation

    def with_estimates(self, estimates: Sequence[Estimate], scope: Scope) -> Grown:
        """Keep some of the terms, and free the links that only the others needed."""
        if [own.term for own in estimates] == [own.term for own in self.posterior.estimates]:
            return self
        joint = (estimate.term.columns for estimate in estimates if len(estimate.term.columns) > 1)
        triangulation = self.triangulation.around([*scope.required.clusters, *joint])
        return Grown(self.design, self.posterior.with_estimates(estimates), triangulation)


def grow_terms(design: Design, outcomes: Outcomes, scope: Scope) -> Grown:
    """Fit the single columns, and then run a stage for each width while that gains anything."""
    singles = [term for column in scope.allowed for term in design.single_terms(column)]
    additive = Posterior.before(singles, outcomes, partial(comb, len(scope.allowed)))
    design, additive = _with_features(
        design, propagate_expectations(additive.under(scope.monotone), 2 * _STAGE_ROUNDS), scope
    )
    model = Grown(design, additive, scope.required.on_levels(design.coarse_cards))

    n_stages = max(min(scope.width, len(scope.allowed)), 1)
    for width in range(2, n_stages + 1):
        known = {estimate.term for estimate in model.posterior.estimates}
        wider = _stage(model, scope, width)
        scope.progress("selection", width, n_stages)
        gain = sum(
            estimate.gain for estimate in wider.posterior.estimates if estimate.term not in known
        )
        model = wider if gain > _STAGE_GAIN else model
        is_idle = gain < max(_STAGE_GAIN, model.posterior.residuals.loss / 1000)
        if is_idle and width > max([2, *map(len, scope.nominated)]):
            break
    scope.progress("selection", n_stages, n_stages)
    return model._replace(posterior=propagate_expectations(model.posterior, ROUNDS))


def link_stand_ins(model: Grown, scope: Scope, kept: set[int]) -> Grown:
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
    return model._replace(triangulation=triangulation)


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


def in_clusters(
    design: Design,
    outcomes: Outcomes,
    clusters: Sequence[Cluster],
    monotone: Monotone | None = None,
) -> Posterior:
    """Weigh the columns, the pairs and the whole of given clusters, and propose nothing."""
    varying = [tuple(c for c in cluster if design.fine_cards[c] > 1) for cluster in clusters]
    parts = {part for cluster in varying for size in (1, 2) for part in combinations(cluster, size)}
    parts.update(filter(None, varying))
    terms = [design.term(c) for c in sorted(parts) if design.coarse_cells(c) <= MAX_TERM_CELLS]
    widths = [len(term.columns) for term in terms]
    singles = [term for term in terms if len(term.columns) == 1]
    posterior = propagate_expectations(
        Posterior.before(singles, outcomes, widths.count).under(monotone), ROUNDS
    )
    if not (joint := [term for term in terms if len(term.columns) > 1]):
        return posterior
    proposals = Proposals(posterior, joint)
    taken = [proposals.take(proposals.estimate(i)) for i in (-proposals.gains).argsort()]
    return propagate_expectations(posterior.with_estimates([*posterior.estimates, *taken]), ROUNDS)


def _with_features(design: Design, additive: Posterior, scope: Scope) -> tuple[Design, Posterior]:
    """Give the scales their steps and special values, and fit again."""
    if not design.scales[scope.allowed].any():
        return design, additive
    pairs = screen_pairs(design, scope.allowed, additive, _SHARPENED_PAIRS * (scope.width > 1))
    if not (features := find_sharp_features(design, additive, pairs, scope.most_levels)):
        return design, additive
    design = design.with_features(features)

    def in_new_basis(old: Estimate) -> Estimate:
        (column,) = old.term.columns
        if column not in features:
            return old
        term, counts = design.term((column,)), design.counts[column]
        means = term.project(old.term.table(old.means) * counts[:, None] / counts.sum())
        wide = Estimate.at_zero(term, 1.0, means.shape[1]).prior_variances
        return Estimate(term, means, wide + means**2)

    estimates = list(map(in_new_basis, additive.estimates))
    return design, propagate_expectations(additive.with_estimates(estimates), _STAGE_ROUNDS)


def _stage(model: Grown, scope: Scope, width: int) -> Grown:
    """Propose terms for clusters of `width` columns, and fit those that are worth it."""
    design, posterior, triangulation = model
    if not (clusters := candidates(design, posterior, scope.allowed, scope.nominated, width)):
        return model
    proposals = Proposals(posterior, [design.term(cluster) for cluster in clusters])
    worthy = {c: gain for c, gain in zip(clusters, proposals.gains) if gain > _NEGLIGIBLE}

    triangulation, taken = copy(triangulation), []
    for cluster in sorted(worthy, key=lambda c: -round(worthy[c], 6)):
        estimate = proposals.estimate(clusters.index(cluster))
        if estimate.gain > _NEGLIGIBLE and triangulation.try_add_clique(cluster, width):
            taken.append(proposals.take(estimate))
    if not taken:
        return model
    posterior = propagate_expectations(
        posterior.with_estimates([*posterior.estimates, *taken]), _STAGE_ROUNDS
    )
    lasting = [
        estimate
        for estimate in posterior.estimates
        if len(estimate.term.columns) == 1
        or estimate.is_probable
        or estimate.gain > _NEGLIGIBLE / 4
    ]
    return Grown(design, posterior, triangulation).with_estimates(lasting, scope)


def candidates(
    design: Design,
    posterior: Posterior,
    varying: Sequence[int],
    nominated: Sequence[Cluster],
    width: int,
) -> list[Cluster]:
    """List the promising pairs, and the larger terms that overlap the strong ones already taken."""
    strongest_first = sorted(posterior.estimates, key=lambda estimate: -round(estimate.gain, 6))
    taken = [estimate.term.columns for estimate in strongest_first]
    kept = {
        column
        for estimate in strongest_first
        if estimate.is_probable
        for column in estimate.term.columns
    }
    pairable = [column for column in varying if design.coarse_cards[column] > 1]
    most = min(_CANDIDATES_PER_COLUMN * max(len(kept), 5), _MOST_CANDIDATES)

    found = screen_pairs(design, sorted(kept.intersection(pairable)), posterior, most)
    if len(kept) < len(pairable) and width <= _LAST_OPEN_STAGE:
        found += screen_pairs(design, pairable, posterior, most // 2)
    found += [c for c in nominated if 1 < len(c) <= width and set(c).issubset(pairable)]
    found += _unions(taken, min(width, _LARGEST_TERM))[:most]

    is_new = set(found).difference(taken)
    return [
        c for c in dict.fromkeys(found) if c in is_new and design.coarse_cells(c) <= _TERM_CELLS
    ]


def _unions(taken: Sequence[Cluster], largest: int) -> list[Cluster]:
    """List the new terms that join two taken ones and have one more column, the best first."""
    merits: defaultdict[Cluster, float] = defaultdict(float)
    shared = [term for term in taken if len(term) > 1]
    for (i, a), (j, b) in combinations(enumerate(shared), 2):
        union = tuple(sorted({*a, *b}))
        has_one_more = len(union) == max(len(a), len(b)) + 1
        if has_one_more and len(union) <= largest and union not in shared:
            merits[union] += 1 / (i + j + 5)  # the first taken were the strongest
    return sorted(merits, key=lambda union: -merits[union])
