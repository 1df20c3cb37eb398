"""The one fitting path: search for a structure, count, smooth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._counting import HELD_OUT, Costs, Gains, MarginalCosts, Marginals, RowCosts, Sample, Workers
from .._kernels import Array, Positions
from .._model import Network, Smoother, Structure, by_entropy
from .._search import Found, Search
from ..graph import JunctionTree
from ..graph._junction_tree import arriving_together
from .canonical import canonical_order
from .gaps import completed, expectation_maximization
from .limits import MAX_CLUSTER_CELLS, check_clusters, check_order

_STRUCTURAL_ROUNDS = 2
_START_ORDER = 4
_TINY_ALPHA = 1e-9

#: Runs a search on some costs.
Finder = Callable[[Costs], Found]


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

    def relabelled(self, names: Positions) -> FittedTree:
        """Call each variable v ``names[v]``."""
        network = Network(self.structure.relabelled(names), self.network.log_tables)
        return replace(self, network=network)


@dataclass(frozen=True)
class Learner:
    """How to fit one tree."""

    search: Search
    smoothing: str = "backoff"
    alpha: float | str = "auto"
    workers: Workers = field(default_factory=Workers)
    least_alpha: float = 0.0  # a floor under alpha="auto"

    def fit(self, sample: Sample) -> FittedTree:
        """Learn a structure and its tables."""
        self.check(sample)
        if not sample.has_gaps:
            return self.fit_tables(sample, self.find(self.costs(sample)))
        order = canonical_order(sample)
        learner = replace(self, search=self.search.on_variables(order))
        return learner.fit_with(learner.find, sample.with_variables(order).merged()).relabelled(
            order
        )

    def fit_with(self, find: Finder, sample: Sample, root: int | None = None) -> FittedTree:
        """Learn the tables of the structure that `find` gives, from merged rows.

        With gaps, links are judged on observed cells alone. The paper's weights fill every
        cluster whatever the evidence, and need all sets counted on the same rows. For them
        structural EM follows: the search sees the gaps filled with draws from the model so far.
        """
        fitted = self.fit_tables(sample, find(self.costs(sample)), root)
        if not sample.has_gaps or self.search.criterion != "likelihood":
            return fitted
        rng = np.random.default_rng(0)
        for done in range(_STRUCTURAL_ROUNDS):
            found = find(self.costs(completed(fitted.network, sample, rng)))
            if done and found.tree == fitted.structure.tree:
                break
            fitted = self.fit_tables(sample, found, root)
        return fitted

    def check(self, sample: Sample, n_trees: int = 1) -> None:
        """Refuse a search whose tables would pass the limits."""
        check_order(min(self.search.k, len(sample.cards)), sample.cards, sample.names, n_trees)

    def costs(self, sample: Sample) -> Costs:
        """Prepare rows for the search."""
        criterion = self.search.criterion
        if not sample.has_gaps:
            return RowCosts(sample, min(self.search.k, len(sample.cards)), criterion)
        return Gains(
            sample, HELD_OUT if criterion == "likelihood" else criterion, MAX_CLUSTER_CELLS
        )

    def find(self, costs: Costs) -> Found:
        """Search for a tree over all variables."""
        return self.search_on(costs).run(costs, self.workers)

    def find_on(self, sample: Sample, previous: FittedTree | None = None) -> Found:
        """Search once. The paper's weights see any gaps filled from the `previous` model."""
        if sample.has_gaps and self.search.criterion == "likelihood":
            previous = previous or self.fit_tables(sample, self.find(self.costs(sample)))
            sample = completed(previous.network, sample, np.random.default_rng(0))
        return self.find(self.costs(sample))

    def search_on(self, costs: Costs) -> Search:
        """Return the search to run. Before structural EM it only has to give a good start."""
        if not (costs.directed and self.search.criterion == "likelihood"):
            return self.search
        return Search(min(self.search.k, _START_ORDER), start=self.search.start)

    def fit_tables(self, sample: Sample, found: Found, root: int | None = None) -> FittedTree:
        """Learn the tables of a given structure."""
        tree, start, order = found
        check_clusters(tree, sample.cards, sample.names)
        if root is not None:
            tree = JunctionTree([next(cluster for cluster in tree if root in cluster), *tree])
        order = order or canonical_order(sample, arriving_together(tree)).tolist()
        structure = Structure(tree, sample.cards, root, order)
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
            tree, start, _ = self.search.run(costs, self.workers)
        together = arriving_together(tree)
        order = by_entropy(together, (marginals.table([v]) for v in together))
        structure = Structure(tree, marginals.cards, order=order)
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
