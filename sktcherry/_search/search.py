"""Run the search that the parameters ask for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._counting import Costs, Memo, Workers
from .._kernels import Array
from ..graph import JunctionTree
from .exact import optimal_tree
from .greedy import MALVESTUTO, SZANTAI_KOVACS, greedy_tree
from .refine import refined_tree
from .start import choose_start

ALGORITHMS = (SZANTAI_KOVACS, MALVESTUTO, "refined", "exact")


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

    def start_for(self, cards: Array, n_rows: float) -> str:
        """Resolve start="auto". For pairs there is no beam to choose."""
        k = min(self.k, len(cards))
        return choose_start(cards, n_rows, k) if self.start == "auto" or k <= 2 else self.start

    def run(self, costs: Costs, workers: Workers) -> tuple[JunctionTree, str | None]:
        """Return the tree, and how its first cluster was sought, if one was."""
        k = min(self.k, len(costs))
        if k == 1:
            return JunctionTree((v,) for v in range(len(costs))), None
        # With pairs the greedy search is Prim's algorithm, which is optimal.
        algorithm = SZANTAI_KOVACS if k == 2 and self.algorithm != MALVESTUTO else self.algorithm
        if algorithm == "exact":
            return optimal_tree(costs, k), None
        start = self.start_for(costs.cards, costs.total)
        if algorithm != "refined":
            return greedy_tree(costs, k, algorithm, start, workers), start
        trees = [greedy_tree(costs, k, a, start, workers) for a in (SZANTAI_KOVACS, MALVESTUTO)]
        rng = np.random.default_rng(self.seed)
        return refined_tree(Memo(costs), k, trees, self.init, self.effort, rng, workers), start
