"""Run the search that the parameters ask for.

There are two kinds of costs, and each of the four algorithms has a form for both.

- With costs of sets, a tree costs  Σ_clusters cost(C) - Σ_separators cost(S).
- With *directed* costs it is built a variable at a time, and costs  Σ_v cost(v | its separator).
  Held-out gains, missing values and constraints on links all give such costs.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import NamedTuple

import numpy as np

from .._counting import Costs, Memo, View, row_blocks
from .._kernels import Positions, Sizes
from .._parallel import Progress
from ..graph import JunctionTree
from ..graph._junction_tree import Cluster, families, from_families, links, relabel
from .directed import greedy_families, optimal_families, refined_network
from .exact import is_affordable, optimal_tree
from .greedy import MALVESTUTO, SZANTAI_KOVACS, greedy_tree
from .links import Constrained, Links, Pair, UnmetLinksError
from .refine import refined_tree
from .start import choose_start
from .width import Room

ALGORITHMS = (SZANTAI_KOVACS, MALVESTUTO, "refined", "exact")

#: The largest cluster that the paper's weights seek where costs are directed, since a cluster of k
#: variables then takes 2ᵏ separators.
DEEPEST = 6

#: What the order search may add to the clusters of the greedy tree. A sum over a row of nothing but
#: missing values then takes at most 130 MB more, and a fifth of a second.
_FURTHER_CELLS = 1 << 23
_EXACT_UP_TO = 9  # variables, for which the exact search is as quick as the order search


class Found(NamedTuple):
    """The result of a search."""

    tree: JunctionTree
    start: str | None = None  # how the first cluster was sought, if one was
    order: Sequence[int] = ()  # of the variables, if the costs were directed
    #: The (parent, variable) links that only close a loop, and on which no table is to depend.
    fill_in: Collection[Pair] = ()
    greedy: Found | None = None  # that the order search started from

    @classmethod
    def of_families(cls, steps: Sequence[Cluster], start: str | None = None) -> Found:
        """Join families, each a variable after its parents, and remember their order."""
        return cls(from_families(steps), start, [family[-1] for family in steps])


@dataclass(frozen=True)
class Search:
    """What to search for, and how hard. The fields are the estimators' parameters."""

    k: int
    algorithm: str = SZANTAI_KOVACS
    criterion: str = "likelihood"
    start: str = "auto"
    effort: int = 0
    init: JunctionTree | None = None
    seed: int = 0
    links: Links = field(default_factory=Links)
    #: If not 0, clusters may grow past k to so many variables, wherever that pays.
    widest: int = 0
    most_cells: int = 1 << 62  # of a cluster that the order search makes

    def start_for(self, cards: Sizes, n_rows: float) -> str:
        """Resolve start="auto". For pairs there is no beam to choose."""
        k = min(self.k, len(cards))
        return choose_start(cards, n_rows, k) if self.start == "auto" or k <= 2 else self.start

    def run(self, costs: Costs, progress: Progress) -> Found:
        """Search for a tree over all variables of the costs."""
        widest = min(max(self.k, self.widest), len(costs))
        needed = self.links.triangulation(widest)
        if widest == 1:
            return Found(JunctionTree((v,) for v in range(len(costs))))
        # With pairs the greedy search is Prim's algorithm, which is optimal.
        is_prim = widest == 2 and self.algorithm != MALVESTUTO
        algorithm = SZANTAI_KOVACS if is_prim else self.algorithm
        k = self._order_of_growth(len(costs), needed) if self.widest else widest
        search = replace(self, k=min(k, widest), algorithm=algorithm, widest=self.widest and widest)
        if self.links:
            return search._run_constrained(costs, needed, progress)
        if costs.directed:
            return search._run_directed(costs, progress)
        # A search breaks ties, roots its tree and draws its moves in the order that it is given.
        order = _by_cost(costs)
        found = search.on_variables(order)._run_on_sets(View(costs, order), progress)
        return Found(relabel(found.tree, order.tolist()), found.start)

    def _order_of_growth(self, n_variables: int, needed: list[Cluster]) -> int:
        """Choose k, where the data chooses the width. "refined" widens its start by itself."""
        k = self.k if self.algorithm == "refined" else DEEPEST
        while self.algorithm == "exact" and k > self.k and not is_affordable(n_variables, k, True):
            k -= 1
        return max([k, *map(len, needed)])

    def on_variables(self, order: Positions) -> Search:
        """Return the same search, for the variables renumbered as they come in `order`."""
        places = np.argsort(order).tolist()
        return replace(
            self,
            init=self.init and relabel(self.init, places),
            links=self.links.relabel(places),
        )

    def _run_on_sets(self, costs: Costs, progress: Progress) -> Found:
        if self.algorithm == "exact":
            return Found(optimal_tree(costs, self.k))
        start = self.start_for(costs.cards, costs.total)
        if self.algorithm != "refined":
            return Found(greedy_tree(costs, self.k, self.algorithm, start, progress), start)
        greedy = [
            greedy_tree(costs, self.k, algorithm, start, progress)
            for algorithm in (SZANTAI_KOVACS, MALVESTUTO)
        ]
        rng = np.random.default_rng(self.seed)
        tree = refined_tree(Memo(costs), self.k, greedy, self.init, self.effort, rng, progress)
        return Found(tree, start)

    def _run_constrained(self, costs: Costs, needed: list[Cluster], progress: Progress) -> Found:
        """`needed` are the clusters of a triangulation of the required links."""
        if self.algorithm == "exact":
            search, rewarded = self, sorted(self.links.required)
        else:
            # Separators of any size are tried, and without a penalty clusters grow to the end.
            deepest = self.k if costs.penalized else max([DEEPEST, *map(len, needed)])
            start = "beam" if needed else self.start  # the best triple may be no start for the rest
            search = replace(self, k=min(self.k, deepest), start=start)
            rewarded = links(needed)
        constrained = Constrained(costs, rewarded, self.links.forbidden)
        found = search._run_directed(constrained, progress)
        if broken := self.links.broken_by(found.tree):  # their table would be too large
            raise UnmetLinksError(broken)
        return found

    def _run_directed(self, costs: Costs, progress: Progress) -> Found:
        k = self.k
        if self.algorithm == "exact":
            return Found.of_families(optimal_families(costs, k))
        start = self.start_for(costs.cards, costs.total)
        if self.algorithm == "refined" and len(costs) <= _EXACT_UP_TO and not self.widest:
            return Found.of_families(optimal_families(costs, k), start)
        if self.algorithm != "refined":
            by_gain = self.algorithm == SZANTAI_KOVACS
            return Found.of_families(greedy_families(costs, k, by_gain, start, progress), start)
        # Where the width is free, the order search soon leaves either greedy tree behind.
        growths = (True,) if self.widest else (True, False)
        trees = [greedy_families(costs, k, by_gain, start, progress) for by_gain in growths]
        if self.init:
            trees.append(families(self.init))
        sizes = costs.cards.tolist()
        of_start = sum(prod(sizes[v] for v in family) for family in trees[0])
        room = Room(self.widest or k, self.most_cells, of_start + _FURTHER_CELLS, self.links)
        rng = np.random.default_rng(self.seed)
        best = refined_network(costs, room, trees, self.effort, rng, progress)
        found = Found.of_families(best.steps, start)
        return found._replace(fill_in=best.fill_in, greedy=Found.of_families(trees[0], start))


def _by_cost(costs: Costs) -> Positions:
    """Sort the variables by their own cost, and those that tie by their costs in all pairs."""
    alone = costs.singles.round(9)
    _, group, group_sizes = np.unique(alone, return_inverse=True, return_counts=True)
    tied, everything = np.flatnonzero(group_sizes[group] > 1), np.arange(len(costs))
    in_pairs = np.zeros(len(costs))
    for block in row_blocks(len(tied), len(costs)):
        some = tied[block, None]
        pairs = costs.extend(some, everything).joint  # (some, d)
        in_pairs[tied[block]] = pairs.sum(axis=1, where=everything != some)
    return np.lexsort([in_pairs.round(7), -alone])
