"""The move that regrows a part of the tree, and the cost of a tree of families."""

from __future__ import annotations

from collections.abc import Iterable

from .._counting import TOLERANCE, Costs
from ..graph._junction_tree import Cluster
from .greedy import grow_families

#: The most variables that are regrown at once. A larger part would only come back as it was.
MOST_REGROWN = 12


def regrow(costs: Costs, k: int, tree: list[Cluster], variable: int) -> list[Cluster] | None:
    """Take out a variable with its descendants, and grow them back. Return None if that loses.

    The tree is a list of families, each a variable after its separator.
    """
    gone = {variable}
    for family in tree:
        if not gone.isdisjoint(family):
            gone.add(family[-1])
    kept = [family for family in tree if family[-1] not in gone]
    if len(gone) > MOST_REGROWN or len(kept) < (1 if costs.penalized else k):
        return None
    old, new = [family for family in tree if family[-1] in gone], grow_families(costs, k, kept)
    is_better = families_cost(costs, new) < families_cost(costs, old) - TOLERANCE
    return [*kept, *new] if is_better else None


def families_cost(costs: Costs, tree: Iterable[Cluster]) -> float:
    """Return the sum of each variable's cost given its separator."""
    each = (
        costs.extend([separator], [variable]).conditional.item() for *separator, variable in tree
    )
    return sum(each)
