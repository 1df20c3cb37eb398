"""The one fitting path: search for a structure, count, smooth."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._counting import HELD_OUT, Costs, Gains, MarginalCosts, Marginals, RowCosts, Sample, Workers
from .._kernels import Codes, Counts, Logs, Positions, Weights
from .._model import Evidence, Network, Smoother, Structure, by_entropy
from .._search import DEEPEST, Found, Search, padded, unmet_links_named
from ..graph import JunctionTree, is_t_cherry
from ..graph._junction_tree import arriving_together, from_families
from .canonical import canonical_order
from .gaps import Expectation, Stopping, expectation_maximization
from .limits import (
    MAX_CLUSTER_CELLS,
    MAX_CLUSTER_SIZE,
    affordable_cells,
    check_clusters,
    check_order,
)

#: With so many independent rows in each cell of the largest table, it is *well filled*.
WELL_FILLED = 20

_SEARCHED_ROWS = 100_000  # distinct ones, at most, in a held-out search


@dataclass(frozen=True)
class Backlog:
    """A stream's rows with gaps, and the counts of all others."""

    codes: Codes  # (m, d)
    weights: Weights  # (m,)
    settled: Counts  # flat


@dataclass(frozen=True)
class FittedTree:
    """A network, and what it was made from."""

    network: Network
    counts: Counts  # with gaps spread by their posterior
    alpha: float
    start: str | None = None
    n_iter: int = 1  # of EM
    backlog: Backlog | None = None

    @property
    def structure(self) -> Structure:
        return self.network.structure

    @property
    def found(self) -> Found:
        """The structure, as a search gives it."""
        return Found(self.structure.tree, self.start, self.structure.variables.tolist())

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
    stopping: Stopping = field(default_factory=Stopping)
    n_trees: int = 1  # that share the limits on memory
    caution: float = 1.0  # multiplies the strengths that alpha="auto" finds
    is_final: bool = True  # or the tables will be replaced, and need no exact EM

    @property
    def has_ladder(self) -> bool:
        """Whether a useless parent costs nothing."""
        return self.smoothing == "backoff" and self.alpha == "auto"

    def fit(self, sample: Sample, root: int | None = None) -> FittedTree:
        """Learn a structure and its tables."""
        learner = self.suited_to(sample)
        if not (learner.is_directed(sample) or self.search.links):
            return learner.fit_tables(sample, learner.find(sample), root)
        order = canonical_order(sample)
        learner = replace(learner, search=learner.search.on_variables(order))
        sample = sample.with_variables(order).merged()
        root = None if root is None else order.tolist().index(root)
        return learner.fit_padded(sample, learner.find(sample), root).relabelled(order)

    def suited_to(self, sample: Sample) -> Learner:
        """Resolve criterion="auto", and refuse a search whose tables would pass the limits."""
        k, criterion = min(self.search.k, len(sample.cards)), self.search.criterion
        if criterion == "auto":
            is_fair = _suits_the_paper(sample, k, self.n_trees) and not sample.has_gaps
            is_plain = is_fair or self.alpha == 0 or k == 1
            criterion = "likelihood" if is_plain else HELD_OUT
        if criterion != HELD_OUT:
            check_order(k, sample.cards, sample.names, self.n_trees)
        return replace(self, search=replace(self.search, criterion=criterion))

    def is_directed(self, sample: Sample) -> bool:
        """Tell whether the search sees `Gains`, and not entropies."""
        return self.search.criterion == HELD_OUT or sample.has_gaps

    def costs(self, sample: Sample) -> Costs:
        """Prepare rows for the search."""
        criterion = self.search.criterion
        if not self.is_directed(sample):
            return RowCosts(sample, min(self.search.k, len(sample.cards)), criterion)
        if criterion == HELD_OUT:
            sample = sample.thinned(_SEARCHED_ROWS, np.random.default_rng(0))
        return Gains(sample, criterion, self.most_cells(sample))

    def most_cells(self, sample: Sample) -> int:
        """Return the size that a table may have."""
        if self.search.criterion != HELD_OUT:
            return MAX_CLUSTER_CELLS
        return affordable_cells(len(sample.cards) * self.n_trees)

    def search_on(self, costs: Costs) -> Search:
        """Return the search to run. Where every link pays, directed costs take 2ᵏ steps."""
        links_are_free = self.search.criterion == "likelihood"
        if costs.directed and links_are_free and not self.search.links.required:
            return replace(self.search, k=min(self.search.k, DEEPEST))
        return self.search

    def find(self, sample: Sample) -> Found:
        """Search for a tree over all variables."""
        costs = self.costs(sample)
        with unmet_links_named(sample.names):
            return self.search_on(costs).run(costs, self.workers)

    def fit_padded(self, sample: Sample, found: Found, root: int | None = None) -> FittedTree:
        """Fit the tables of a tree that was found, raised to order k unless a penalty rules."""
        if not self.is_directed(sample) and is_t_cherry(found.tree, self.search.k):
            return self.fit_tables(sample, found, root)
        if root is not None or not self.has_ladder:
            lean = Structure(found.tree, sample.cards, order=found.order)
            tree, order = self.full_order(lean, sample)
            return self.fit_tables(sample, Found(tree, found.start, order), root)
        return self.widened(self.fit_tables(sample, found), sample)

    def full_order(self, structure: Structure, sample: Sample) -> tuple[JunctionTree, list[int]]:
        """Return a structure's tree with the links that raise it to order k, and its order."""
        steps = structure.families
        if self.search.criterion in ("likelihood", HELD_OUT):
            k = min(self.search.k, MAX_CLUSTER_SIZE)
            steps = padded(steps, k, sample.cards, self.most_cells(sample), self.search.links)
        return from_families(steps), [family[-1] for family in steps]

    def widened(self, fitted: FittedTree, sample: Sample) -> FittedTree:
        """Raise a fitted tree to order k with links that make no difference."""
        tree, order = self.full_order(fitted.structure, sample)
        if tree == fitted.structure.tree:
            return fitted
        network = fitted.network.on(Structure(tree, sample.cards, fitted.structure.root, order))
        return replace(fitted, network=network, counts=self.count(network, sample))

    def fit_tables(self, sample: Sample, found: Found, root: int | None = None) -> FittedTree:
        """Learn the tables of a given structure."""
        tree, start, order = found
        check_clusters(tree, sample.cards, sample.names)
        if root is not None:
            tree = JunctionTree([next(cluster for cluster in tree if root in cluster), *tree])
        order = order or canonical_order(sample, arriving_together(tree)).tolist()
        structure = Structure(tree, sample.cards, root, order)
        # Expected counts would overstate the evidence, so the smoothing rests on observed ones.
        observed = evidence_of(structure, sample)
        smoother = self.smoother(structure, observed)
        if not sample.has_gaps:
            return FittedTree(
                Network(structure, smoother.log_tables), observed.counts, smoother.alpha, start
            )
        expect = Expectation(structure, sample, self.workers)
        stopping = self.stopping if self.is_final else Stopping(max_iter=1, warns=False)
        counts, n_iter = expectation_maximization(
            expect, smoother, self.first_tables(smoother, observed), stopping
        )
        return FittedTree(
            Network(structure, smoother.apply(counts)), counts, smoother.alpha, start, n_iter
        )

    def fit_marginals(self, marginals: Marginals, tree: JunctionTree | None) -> FittedTree:
        """Learn from marginals alone."""
        start = None
        if tree is None:
            criterion = self.search.criterion.replace("auto", "likelihood")
            tree, start, order = self.search.run(MarginalCosts(marginals, criterion), self.workers)
            if self.search.links and criterion == "likelihood":
                steps = Structure(tree, marginals.cards, order=order).families
                k, links = self.search.k, self.search.links
                tree = from_families(padded(steps, k, marginals.cards, MAX_CLUSTER_CELLS, links))
        together = arriving_together(tree)
        order = by_entropy(together, (marginals.table([v]) for v in together))
        structure = Structure(tree, marginals.cards, order=order)
        counts = np.concatenate([marginals.table(family).ravel() for family in structure.families])
        smoother = self.smoother(structure, Evidence(counts, np.zeros_like(marginals.cards)))
        return FittedTree(Network(structure, smoother.log_tables), counts, smoother.alpha, start)

    def smoother(self, structure: Structure, evidence: Evidence) -> Smoother:
        """Choose the smoothing."""
        return Smoother(structure, self.smoothing, self.alpha, evidence, self.caution)

    def first_tables(self, smoother: Smoother, evidence: Evidence) -> Logs:
        """Return where EM starts. That is always smoothed, because EM never leaves a zero."""
        if smoother.alpha:
            return smoother.log_tables
        return replace(self, alpha=1.0).smoother(smoother.structure, evidence).log_tables

    def count(self, network: Network, sample: Sample) -> Counts:
        """Count rows into a network's tables. Their gaps are spread by it."""
        if not sample.has_gaps:
            return network.structure.count(sample)
        return Expectation(network.structure, sample, self.workers)(network)[0]


def evidence_of(structure: Structure, sample: Sample) -> Evidence:
    """Count each table on the rows that have all its variables."""
    leaving = None
    if sample.units is not None:
        leaving = structure.count(replace(sample, weights=sample.weights * sample.own_weights))
    return Evidence(structure.count(sample), sample.scales, leaving, sample.unit)


def _suits_the_paper(sample: Sample, k: int, n_trees: int) -> bool:
    """Tell whether the paper's weights favour no column for its many levels, and fit the limits.

    That is so where even the largest table is well filled, and among bits.
    """
    largest = np.sort(sample.cards)[-k:].prod(dtype=float)
    rows_per_cell = sample.total / sample.unit / (largest * n_trees)
    is_fair = sample.cards.max() <= 2 or rows_per_cell >= WELL_FILLED
    return bool(is_fair and largest <= affordable_cells(len(sample.cards) * n_trees))
