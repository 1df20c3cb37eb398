"""Several starts, each improved by local moves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np

from .._counting import Memo
from .._parallel import Progress
from ..graph import JunctionTree, embed_in_t_cherry
from ..graph._junction_tree import Cluster
from .greedy import grow
from .local import best_climbed
from .moves import Climber, tree_cost
from .ties import first_least


def refined_tree(
    costs: Memo,
    k: int,
    greedy: Sequence[JunctionTree],
    init: JunctionTree | None,
    effort: int,
    rng: np.random.Generator,
    progress: Progress,
) -> JunctionTree:
    """Climb from the better greedy tree, from `init`, and from `effort` more starts."""
    cost = partial(tree_cost, costs)
    given = [greedy[first_least([cost(tree) for tree in greedy])]]
    if init is not None:
        given.append(_raise_order(costs, k, init))
    drawn = (JunctionTree(grow(costs, k, [_random_cluster(costs, k, rng)])) for _ in range(effort))
    climb = partial(Climber(costs, k).climb, rng=rng)
    return best_climbed(chain(given, drawn), len(given) + effort, climb, cost, progress)


def _raise_order(costs: Memo, k: int, tree: JunctionTree) -> JunctionTree:
    """Raise a tree to order k, unless a penalty allows smaller clusters."""
    if costs.penalized:
        return tree

    def gain(variable: int, separator: Cluster) -> float:
        (with_each,) = costs.with_each([separator])
        return round(with_each[-1] - with_each[variable], 10)

    for order in range(tree.width, k + 1):
        tree = embed_in_t_cherry(tree, order, weight=gain)
    return tree


def _random_cluster(costs: Memo, k: int, rng: np.random.Generator) -> Cluster:
    """Draw two variables, and join to them those that gain the most."""
    if costs.penalized:
        return (int(rng.integers(len(costs))),)
    cluster = tuple(sorted(rng.choice(len(costs), 2, replace=False).tolist()))
    while len(cluster) < k:
        (with_each,) = costs.with_each([cluster])
        losses = with_each[:-1] - costs.singles  # minus each variable's gain, but for a constant
        losses[list(cluster)] = np.inf
        cluster = tuple(sorted((*cluster, first_least(losses))))
    return cluster
