"""The four searches on directed costs, where it matters which variable joins which.

A tree is here a list of *families*: each variable after its separator, in the order added.
A separator may have any size below k. The searches lower

    cost(tree) = Σ_families cost(variable | separator),

and here `Costs.extend` gives such a conditional cost as its `joint`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import permutations

import numpy as np

from .._counting import TOLERANCE, Costs
from .._parallel import Progress, silent
from ..graph._junction_tree import Cluster
from .exact import check_exact, optimal_clusters
from .greedy import grow_families
from .local import best_climbed, families_cost, regrow
from .parity import nominate_triples
from .prune import without
from .ties import first_largest, first_least

_EXACT_UP_TO = 9  # variables, which the exact search takes less time for than restarts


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


def refined_families(
    costs: Costs,
    k: int,
    starts: Sequence[list[Cluster]],
    effort: int,
    rng: np.random.Generator,
    progress: Progress,
) -> list[Cluster]:
    """Improve the given trees, and `effort` more grown from random roots, and take the best."""
    if len(costs) <= _EXACT_UP_TO:
        return optimal_families(costs, k)
    trees = list(starts)
    for root in rng.permutation(len(costs))[:effort].tolist():
        trees.append([(root,), *grow_families(costs, k, [(root,)])])
    climb, cost = partial(_climb, costs, k), partial(families_cost, costs)
    return best_climbed(trees, len(trees), climb, cost, progress)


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


def _climb(costs: Costs, k: int, tree: list[Cluster]) -> list[Cluster]:
    """Regrow from each variable in turn, until no such move pays."""
    while True:
        before = tree
        for *_, variable in before[1:]:
            tree = regrow(costs, k, tree, variable) or tree
        if tree is before:
            return tree
