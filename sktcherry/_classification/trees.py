"""The trees of a classifier: over the columns and the target, which is the last variable."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from math import comb
from typing import NamedTuple

import numpy as np

from .._counting import Costs, HoldOut, Sample, View, coarsen
from .._learning import FittedTree, Learner
from .._model import Structure
from .._search import Constrained, Found, Links, UnmetLinksError, grow
from ..graph import JunctionTree
from ..graph._junction_tree import Cluster, connected_parts, links, maximal

#: The most cells of a cluster that holds the target.
CLUSTER_CELLS = 1 << 20

_SEARCHED_ROWS = 20_000  # for the links that involve no target, and for nominations
_NOMINATING_LEVELS = 3  # along a scale
_QUICK = 1e8  # rows times triples of columns
_FEWEST_ROWS = 400  # on which triples are sought; these still show a noisy parity
_OUTER_ORDER = 3  # of the clusters without the target


class Families(NamedTuple):
    """A tree over the columns alone, each after its parents."""

    families: list[Cluster]
    start: str | None


def joint_tree(learner: Learner, sample: Sample) -> FittedTree:
    """Treat the target as any other variable, as the paper does."""
    return learner.fit_padded(sample, learner.find(sample), root=len(sample.cards) - 1)


def augmented_tree(learner: Learner, sample: Sample) -> FittedTree:
    """Put the target into every cluster."""
    target, constraints = len(sample.cards) - 1, learner.search.links
    if any(target in pair for pair in constraints.forbidden):
        raise ValueError(
            "strategy='augmented' links the target to every column, against forbidden_links."
        )
    among_columns = replace(learner.search, links=constraints.without(target))
    families, start = _given_target(replace(learner, search=among_columns), sample)
    found = Found.of_families([(target,), *((target, *family) for family in families)], start)
    if not (learner.is_directed(sample) or constraints):
        found = found._replace(order=())
    return learner.fit_padded(sample, found, target)


def nominations(learner: Learner, sample: Sample, k: int | None) -> Families:
    """Return the clusters of an augmented tree: columns that depend on each other in a class.

    Residuals show a term only if it is scored, and these may show nothing in any pair.
    Without `k`, they are triples, on as many rows as is quick. In a wide table they are pairs.
    """
    n_rows = _SEARCHED_ROWS
    if k is None:
        affordable = int(_QUICK / max(comb(len(sample.cards) - 1, 3), 1))
        is_quick = affordable >= min(len(sample), _FEWEST_ROWS)
        k, n_rows = (4, min(affordable, n_rows)) if is_quick else (3, n_rows)
    rows = coarsen(HoldOut(sample).thin(n_rows), _NOMINATING_LEVELS)
    most_levels_first, n_classes = np.sort(rows.cards[:-1])[::-1], rows.cards[-1]
    while k > 2 and most_levels_first[: k - 1].prod(dtype=float) * n_classes > CLUSTER_CELLS:
        k -= 1
    criterion = "bic" if learner.search.criterion == "auto" else learner.search.criterion
    search = replace(learner.search, k=k, criterion=criterion, links=Links())
    families, start = _given_target(replace(learner, search=search), rows)
    return Families([tuple(sorted(family)) for family in families], start)


def tree_around(
    learner: Learner, sample: Sample, clusters: Sequence[Cluster], widest: int
) -> Found:
    """Find the tree in which the target joins some clusters.

    The other columns hang from these without the target, and stand in for their missing values.
    `widest` is the most that required links may make of a cluster.
    """
    target, k = len(sample.cards) - 1, min(learner.search.k, _OUTER_ORDER)
    by_bic = replace(learner, search=replace(learner.search, k=k, criterion="bic"))
    rows = HoldOut(sample).thin(_SEARCHED_ROWS)
    independent = replace(rows, weights=rows.weights / rows.design_effect, design_effects=None)
    costs: Costs = View(by_bic.costs(independent), np.arange(target))
    if constraints := learner.search.links.without(target):
        needed = constraints.triangulation(widest)
        costs = Constrained(costs, links(needed), constraints.forbidden)
        k = max([k, *map(len, needed)])
    inner = [(*cluster, target) for cluster in clusters] or [(target,)]
    outer = grow(costs, k, clusters or [(0,)])[len(clusters) :]
    tree = JunctionTree([*inner, *outer])
    as_they_come = dict.fromkeys(v for cluster in tree for v in cluster if v != target)
    return Found(tree, order=[target, *as_they_come])


def _given_target(learner: Learner, sample: Sample) -> Families:
    """Search for a tree of one order less, with every cost conditional on the target."""
    costs, target = learner.costs(sample), len(sample.cards) - 1
    search = learner.search_on(costs)
    conditional = View(costs, np.arange(target), given=[target])
    found = replace(search, k=search.k - 1).run(conditional, learner.progress)
    structure = Structure(found.tree, np.ones(target, np.intp), order=found.order)
    return Families(structure.families, found.start)


def constrained_columns(
    constraints: Links, target: int, width: int
) -> tuple[list[Cluster], set[int]]:
    """Return the clusters that the target must join, and the columns that it must not.

    Columns that required links connect all join the target, unless one of them may not, or
    they leave it no room. Then only one that must does.
    """
    barred = {a for a, b in constraints.forbidden if b == target}
    forced = {a for a, b in constraints.required if b == target}
    among = constraints.without(target)
    clusters: list[Cluster] = [(column,) for column in sorted(forced)]
    for part in connected_parts(among.required):
        of_part = replace(
            among, required=frozenset(pair for pair in among.required if pair[0] in part)
        )
        with suppress(UnmetLinksError):
            if barred.isdisjoint(part):
                clusters += of_part.triangulation(width)
                continue
        if len(forced & part) > 1:
            raise UnmetLinksError(sorted(of_part.required))
        barred |= part - forced
    return maximal(clusters), barred


def without_say(learner: Learner, target: int, monotone: Collection[int] = ()) -> Learner:
    """Keep some columns from standing in for a missing one, by which they would sway the class.

    They are the `monotone` ones, and those that the target must not join.
    """
    links = learner.search.links
    barred = {a for a, b in links.forbidden if b == target}
    for part in connected_parts(links.without(target).required):
        barred |= part if part & barred else set()
    others = set(range(target)) - barred
    links = links.apart(barred, others).apart(monotone, range(target))
    return replace(learner, search=replace(learner.search, links=links))
