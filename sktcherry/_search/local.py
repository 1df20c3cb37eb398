"""What both refined searches share: restarts, and the move that regrows a part of the tree."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

from .._counting import TOLERANCE, Costs
from .._parallel import Progress
from ..graph._junction_tree import Cluster
from .greedy import grow_families
from .ties import first_least

Tree = TypeVar("Tree")

#: The most variables that are regrown at once. A larger part would only come back as it was.
MOST_REGROWN = 12


def best_climbed(
    starts: Iterable[Tree],
    n_starts: int,
    climb: Callable[[Tree], Tree],
    cost: Callable[[Tree], float],
    progress: Progress,
) -> Tree:
    """Climb from each start to a local optimum, and return the best. Ties go to the first."""
    optima = []
    for start in starts:
        optima.append(climb(start))
        progress("refined search", len(optima), n_starts)
    return optima[first_least([cost(tree) for tree in optima])]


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
