"""Several starts, each improved by local moves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._counting import Memo
from .._parallel import Progress, collect_results, spread
from ..graph import JunctionTree, embed_in_t_cherry
from ..graph._junction_tree import Cluster
from .greedy import grow
from .moves import Climber, tree_cost
from .ties import first_least

_NANOSECONDS = 1e4  # times d k², a low guess at a climb, since processes take long to start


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
    tasks = list(zip([*given, *[None] * effort], rng.spawn(len(given) + effort)))
    work = len(tasks) * len(costs) * k**2 * _NANOSECONDS
    climbed = spread(partial(_climb, Climber(costs, k), costs, k), tasks, work, holds_gil=True)
    optima = collect_results(climbed, "refined search", len(tasks), progress)
    return optima[first_least([cost(tree) for tree in optima])]


def _climb(
    climber: Climber, costs: Memo, k: int, task: tuple[JunctionTree | None, np.random.Generator]
) -> JunctionTree:
    """Climb from a tree, or else from one that is grown from a random cluster."""
    start, rng = task
    return climber.climb(
        start or JunctionTree(grow(costs, k, [_random_cluster(costs, k, rng)])), rng=rng
    )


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
