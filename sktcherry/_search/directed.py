"""The four searches on directed costs, where it matters which variable joins which.

A tree is here a list of *families*: each variable after its separator, in the order added.
A separator may have any size below k. The searches lower

    cost(tree) = Σ_families cost(variable | separator),

and here `Costs.extend` gives such a conditional cost as its `joint`.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, permutations

import numpy as np

from .._counting import TOLERANCE, Costs
from .._parallel import Progress, silent
from ..graph._junction_tree import Cluster
from .exact import check_exact, optimal_clusters
from .greedy import grow_families
from .local import families_cost
from .orders import BayesianNetwork, climb_and_widen
from .parents import Parents
from .parity import nominate_triples
from .prune import without
from .ties import first_largest, first_least
from .width import Embedded, Room, embed, pruned

#: The tables that may be counted for each variable, and that a climb needs in a sparse network. In
#: a dense one it would go on for long, and gain next to nothing.
_TABLES_AN_EFFORT, _TABLES_A_CLIMB = 200, 800


def greedy_families(
    costs: Costs, k: int, by_gain: bool, start: str, progress: Progress = silent
) -> list[Cluster]:
    """Grow from the best pair or, with an exhaustive start, the best triple."""
    first = _first_pair(costs, by_gain)
    if k > 2 and len(costs) > 2 and by_gain and start == "exhaustive":
        first = _first_triple(costs, first)
    return [*first, *grow_families(costs, k, first, by_gain, progress)]


def optimal_families(costs: Costs, k: int) -> list[Cluster]:
    """Find the families of least cost."""
    check_exact(costs, k)
    seen: set[int] = set()
    result = []
    for cluster in optimal_clusters(costs, k):
        (new,) = set(cluster) - seen
        result.append((*without(cluster, new), new))
        seen.add(new)
    return result


def refined_network(
    costs: Costs,
    room: Room,
    starts: Sequence[list[Cluster]],
    effort: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Embedded:
    """Search the orders, from those of some trees and from random ones, as `effort` affords."""
    parents = Parents(costs, most=room.width - 1)
    for family in chain(*starts):
        parents.start_from(family)
    orders = [[family[-1] for family in tree] for tree in starts]
    orders += [rng.permutation(len(costs)).tolist() for _ in range(effort)]
    most_tables = _TABLES_AN_EFFORT * (1 + effort) * len(costs)
    found: list[BayesianNetwork] = []
    for n_done, order in enumerate(orders, start=1):
        if not found or parents.n_tables + _TABLES_A_CLIMB * len(costs) < most_tables:
            found.append(climb_and_widen(parents, order, most_tables))
        progress("refined search", n_done, len(orders))
    return min(embed(parents, min(found), room), *(pruned(parents, tree) for tree in starts))


def _first_pair(costs: Costs, by_gain: bool) -> list[Cluster]:
    """Return the families of the best pair, or of its first variable if no link pays."""
    everything = np.arange(len(costs))
    conditional = costs.extend(everything[:, None], everything).joint  # [parent, child]
    # Minus the gain, or else the cost of the whole pair.
    losses = conditional - costs.singles if by_gain else conditional + costs.singles[:, None]
    parent, child = divmod(first_least(losses.ravel()), len(costs))
    link_pays = conditional[parent, child] < costs.singles[child]
    return [(parent,), (parent, child)] if link_pays else [(parent,)]


def _first_triple(costs: Costs, pair: list[Cluster]) -> list[Cluster]:
    """Look for three variables that depend on each other more than any two, as in a XOR."""
    triples: list[list[Cluster]] = [
        [(a,), (a, b), (a, b, child)]
        for cluster in nominate_triples(costs.for_triples())
        for a, b, child in permutations(cluster)
        if a < b
    ]

    def gain(tree: list[Cluster]) -> float:
        return costs.singles[list(tree[-1])].sum() - families_cost(costs, tree)

    triple = triples[first_largest(np.array([gain(candidate) for candidate in triples]))]
    # The best pair will be joined by a third variable too, so the triple must beat it twice.
    return triple if gain(triple) > max(2 * gain(pair), 0) + TOLERANCE else pair
