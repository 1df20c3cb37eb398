"""The one fitting path: search for a structure, count, smooth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._counting import MarginalCosts, Marginals, RowCosts, Sample, Workers
from .._kernels import Array
from .._model import Network, Smoother, Structure
from .._search import Search
from ..graph import JunctionTree
from .gaps import completed, expectation_maximization, independence_model
from .limits import check_clusters, check_order

_STRUCTURAL_ROUNDS = 3
_TINY_ALPHA = 1e-9

#: Finds a tree, and how its first cluster was sought, from complete rows.
Finder = Callable[[Sample], tuple[JunctionTree, str | None]]


@dataclass(frozen=True)
class FittedTree:
    """A network, and what it was made from."""

    network: Network
    counts: Array  # with gaps spread by their posterior
    alpha: float
    start: str | None = None

    @property
    def structure(self) -> Structure:
        return self.network.structure


@dataclass(frozen=True)
class Learner:
    """How to fit one tree."""

    search: Search
    smoothing: str = "backoff"
    alpha: float | str = "auto"
    workers: Workers = field(default_factory=Workers)
    least_alpha: float = 0.0  # a floor under alpha="auto"

    def fit(
        self, sample: Sample, find: Finder | None = None, root: int | None = None
    ) -> FittedTree:
        """Learn a structure and its tables.

        With gaps this is structural EM. The search sees the gaps filled with draws, first
        from each column's own distribution and then from the model so far. Every column is
        thus scored on the same rows, and none gains from having gaps.
        """
        self.check(sample)
        find = find or self.find_tree
        if not sample.has_gaps:
            return self.fit_tables(sample, *find(sample), root=root)
        sample, rng = sample.merged(), np.random.default_rng(0)
        tree, start = find(completed(independence_model(sample), sample, rng))
        fitted = self.fit_tables(sample, tree, start, root)
        for _ in range(1, _STRUCTURAL_ROUNDS):
            tree, start = find(completed(fitted.network, sample, rng))
            if tree == fitted.structure.tree:
                break
            fitted = self.fit_tables(sample, tree, start, root)
        return fitted

    def check(self, sample: Sample, n_trees: int = 1) -> None:
        """Refuse a search whose tables would pass the limits."""
        check_order(min(self.search.k, len(sample.cards)), sample.cards, sample.names, n_trees)

    def costs(self, sample: Sample) -> RowCosts:
        """Prepare complete rows for the search."""
        return RowCosts(sample, min(self.search.k, len(sample.cards)), self.search.criterion)

    def find_tree(self, sample: Sample) -> tuple[JunctionTree, str | None]:
        """Search complete rows."""
        return self.search.run(self.costs(sample), self.workers)

    def fit_tables(
        self, sample: Sample, tree: JunctionTree, start: str | None = None, root: int | None = None
    ) -> FittedTree:
        """Learn the tables of a given structure."""
        check_clusters(tree, sample.cards, sample.names)
        structure = Structure(tree, sample.cards, root)
        counts = structure.count(sample)
        if not sample.has_gaps:
            return self.from_counts(structure, counts, start)
        # Expected counts would overstate the evidence, so alpha comes from observed ones.
        smoother = Smoother(structure, self.smoothing, counts)
        alpha = self.choose_alpha(smoother, counts)
        counts = expectation_maximization(smoother, counts, alpha, sample, self.workers.progress)
        return replace(self, alpha=alpha).from_counts(structure, counts, start)

    def fit_marginals(self, marginals: Marginals, tree: JunctionTree | None) -> FittedTree:
        """Learn from marginals alone."""
        start = None
        if tree is None:
            costs = MarginalCosts(marginals, self.search.criterion)
            tree, start = self.search.run(costs, self.workers)
        structure = Structure(tree, marginals.cards)
        counts = np.concatenate([marginals.table(family).ravel() for family in structure.families])
        return self.from_counts(structure, counts, start)

    def count(self, fitted: FittedTree, sample: Sample) -> Array:
        """Count rows into a model's tables. Their gaps are spread by the model as it stands."""
        if not sample.has_gaps:
            return fitted.structure.count(sample)
        if not fitted.alpha:  # a row that the model holds impossible would be lost
            fitted = replace(self, alpha=_TINY_ALPHA).from_counts(fitted.structure, fitted.counts)
        return fitted.network.expected_counts(sample)[0]

    def from_counts(
        self, structure: Structure, counts: Array, start: str | None = None
    ) -> FittedTree:
        """Smooth counts into tables."""
        smoother = Smoother(structure, self.smoothing, counts)
        alpha = self.choose_alpha(smoother, counts)
        return FittedTree(
            Network(structure, smoother.log_tables(counts, alpha)), counts, alpha, start
        )

    def choose_alpha(self, smoother: Smoother, counts: Array) -> float:
        """Resolve alpha="auto"."""
        if isinstance(self.alpha, str):
            return max(smoother.best_alpha(counts), self.least_alpha)
        return float(self.alpha)
