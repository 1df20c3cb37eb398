"""The one fitting path: search for a structure, choose its grids, count, smooth.

Under a held-out criterion, or with missing values, the search keeps only the links that pay. Such a
*lean* tree is then *padded* with further links, so that its clusters have k variables. Where the
smoothing would give those links no effect, they are only listed, and get no tables.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._counting import (
    HELD_OUT,
    SEARCHED_ROWS,
    WELL_FILLED,
    Costs,
    Gains,
    HoldOut,
    MarginalCosts,
    Marginals,
    RowCosts,
    Sample,
    canonical_order,
    family_informations,
)
from .._kernels import CODE, Bits, Codes, Counts, Positions, Weights
from .._model import (
    MAX_CLUSTER_CELLS,
    MAX_CLUSTER_SIZE,
    Network,
    Smoother,
    Structure,
    SufficientStatistics,
    affordable_cells,
    by_entropy,
    check_clusters,
    check_order,
    choose_grids,
    large_families,
    lay_out_as,
    order_by_counts,
    rooted_families,
    round_tables,
)
from .._parallel import Progress, silent
from .._search import DEEPEST, Found, Pair, Search, pad_families, pair_of, unmet_links_named
from ..graph import JunctionTree, is_t_cherry
from ..graph._junction_tree import Cluster, arriving_together, families, from_families
from .em import EM, Expectation, Stopping


@dataclass(frozen=True)
class Backlog:
    """A stream's rows with missing values, and the counts of all others."""

    codes: Codes  # (m, d)
    weights: Weights  # (m,)
    settled: Counts  # flat
    #: Whether `settled` has all levels, so that the grids can be chosen again, or the tables'
    #: grids.
    has_all_levels: bool = True

    @classmethod
    def without_rows(cls, structure: Structure, settled: Counts) -> Backlog:
        codes = np.empty((0, len(structure.cards)), CODE)
        return cls(codes, np.empty(0), settled, not structure.grids)


@dataclass(frozen=True)
class Padding:
    """The tree that the user sees, where the tables lack some of its links or levels."""

    families: list[Cluster]  # each variable after its parents, in the order added
    gains: Bits  # (d,) of each family, on the training rows that have all its variables

    @cached_property
    def tree(self) -> JunctionTree:
        return from_families(self.families)

    def around(self, lean: FittedTree) -> Padding:
        """Take the gains of newer counts. These lack the padding, which thus gains nothing."""
        steps = lean.structure.step_of[[family[-1] for family in self.families]]
        return replace(self, gains=lean.structure.gains(lean.counts)[steps])

    def relabel(self, names: Positions) -> Padding:
        """Call each variable v ``names[v]``."""
        return Padding(
            [tuple(names[list(family)].tolist()) for family in self.families], self.gains
        )


@dataclass(frozen=True)
class FittedTree:
    """A network, and what it was made from."""

    network: Network
    counts: Counts  # with missing values counted by their posterior
    alpha: float
    start: str | None = None
    n_iter: int = 1  # of EM
    backlog: Backlog | None = None
    padding: Padding | None = None
    effective_parameters: float | None = None  # if the smoothing leaves fewer than the tables have
    held_out: float = 0.0  # as the smoother has it, while a fit runs
    refuted: frozenset[Pair] | None = None  # the links that failed their test, if there was one

    @classmethod
    def of(cls, smoother: Smoother, counts: Counts, start: str | None = None) -> FittedTree:
        """Take the tables that a smoother has made of the counts that it was chosen on."""
        network, effective = Network(smoother.structure, smoother.log_tables), smoother.n_parameters
        return cls(
            network,
            counts,
            smoother.alpha,
            start,
            effective_parameters=effective,
            held_out=smoother.held_out,
        )

    @property
    def junction_tree(self) -> JunctionTree:
        """The clusters that the user sees."""
        return self.padding.tree if self.padding else self.structure.tree

    @property
    def n_parameters(self) -> float:
        effective = self.effective_parameters
        return self.structure.n_parameters if effective is None else effective

    @property
    def structure(self) -> Structure:
        return self.network.structure

    @property
    def found(self) -> Found:
        """The structure, as a search gives it."""
        return Found(self.structure.tree, self.start, self.structure.variables.tolist())

    def lay_out_as(self, other: Structure) -> FittedTree:
        """Keep the distribution, in the tables of another order of the same clusters."""
        counts = self.structure.moved(self.counts, other)
        return replace(self, network=lay_out_as(self.network, other), counts=counts)

    def relabel(self, names: Positions) -> FittedTree:
        """Call each variable v ``names[v]``."""
        network = Network(self.structure.relabel(names), self.network.log_tables)
        padding, new = self.padding and self.padding.relabel(names), names.tolist()
        refuted = self.refuted and frozenset(pair_of(new[a], new[b]) for a, b in self.refuted)
        return replace(self, network=network, padding=padding, refuted=refuted)


@dataclass(frozen=True)
class Learner:
    """How to fit one tree."""

    search: Search
    smoothing: str = "backoff"
    alpha: float | str = "auto"
    progress: Progress = silent
    stopping: Stopping = field(default_factory=Stopping)
    n_trees: int = 1  # that share the limits on memory
    bias_factor: float = 1.0  # multiplies the strengths that alpha="auto" finds
    is_final: bool = True  # or the tables will be replaced, and need no exact EM

    @property
    def chooses_shrinkage(self) -> bool:
        """Whether a useless parent costs nothing."""
        return self.smoothing == "backoff" and self.alpha == "auto"

    def fit(self, sample: Sample) -> FittedTree:
        """The fit of one tree. Its stages have the names that docs/method.md gives them."""
        # What the search maximizes: the paper's weights, or else held-out gains.
        learner = self.choose_criterion(sample)
        if not (learner.is_directed(sample) or self.search.links):
            return learner.fit_shown(sample, learner.find(sample))

        # The search, on columns that are sorted by their contents.
        order = canonical_order(sample)
        learner = replace(learner, search=learner.search.on_variables(order))
        sample = sample.with_variables(order).merge()
        found = learner.find(sample)

        # Smoothing and missing values, in an order of the tables that the search does not set.
        return learner.fit_refined(sample, found).relabel(order)

    def fit_refined(self, sample: Sample, found: Found) -> FittedTree:
        """Fit the tree that was found, unless the greedy one that it was refined from is better.

        That can be where there are numbers, since the search only estimates their smoothing.
        """
        if not (found.greedy and self.chooses_shrinkage and sample.scales.any()):
            return self.fit_padded(sample, _rooted(found))
        greedy = _rooted(found.greedy)
        to_beat = replace(self, is_final=False).fit_tables(sample, greedy).held_out
        if (fitted := self.fit_padded(sample, _rooted(found))).held_out >= to_beat:
            return fitted
        del fitted  # which is as large as the next
        return self.fit_padded(sample, greedy)

    def choose_criterion(self, sample: Sample) -> Learner:
        """Resolve criterion="auto", and refuse a search whose tables would pass the limits."""
        k, search = min(self.search.k, len(sample.cards)), self.search
        if search.criterion == "auto":
            is_fair = _suits_the_paper(sample, k, self.n_trees) and not sample.has_missing
            is_plain = (is_fair and not search.widest) or self.alpha == 0 or k == 1
            criterion = "likelihood" if is_plain else HELD_OUT
            search = replace(search, criterion=criterion)
        if search.criterion != HELD_OUT:
            check_order(k, sample.cards, sample.names, self.n_trees)
        return replace(self, search=search)

    def is_directed(self, sample: Sample) -> bool:
        """Tell whether the search sees `Gains`, and not entropies."""
        return self.search.criterion == HELD_OUT or sample.has_missing or bool(self.search.widest)

    def costs(self, sample: Sample) -> Costs:
        """Prepare rows for the search."""
        criterion = self.search.criterion
        if not self.is_directed(sample):
            return RowCosts(sample, min(self.search.k, len(sample.cards)), criterion)
        if criterion == HELD_OUT:
            sample = HoldOut(sample).thin(SEARCHED_ROWS)
        return Gains(sample, criterion, self.most_cells(sample))

    def most_cells(self, sample: Sample) -> int:
        """Return the size that a table may have."""
        if self.search.criterion != HELD_OUT and not self.search.widest:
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
            return replace(self.search_on(costs), most_cells=self.most_cells(sample)).run(
                costs, self.progress
            )

    def fit_padded(self, sample: Sample, found: Found, root: int | None = None) -> FittedTree:
        """Fit the tables of a tree that was found, raised to order k unless a penalty rules."""
        if not self.is_directed(sample) and is_t_cherry(found.tree, self.search.k):
            return self.fit_shown(sample, found, root)
        lean = Structure(found.tree, sample.cards, order=found.order)
        padded = self._pad(lean, sample)
        if root is not None or not (self.chooses_shrinkage or self.search.widest):
            return self.fit_tables(sample, Found.of_families(padded, found.start), root)
        fitted = self.fit_tables(sample, found)
        if padded == lean.families and not fitted.structure.grids:
            return fitted
        return replace(fitted, padding=Padding(padded, family_informations(sample, padded)))

    def _pad(self, lean: Structure, sample: Sample) -> list[Cluster]:
        """Return the families with the links that raise a tree to order k."""
        if self.search.criterion not in ("likelihood", HELD_OUT) or self.search.widest:
            return lean.families
        k = min(self.search.k, MAX_CLUSTER_SIZE)
        return pad_families(
            lean.families, k, sample.cards, self.most_cells(sample), self.search.links
        )

    def fit_shown(self, sample: Sample, found: Found, root: int | None = None) -> FittedTree:
        """As `fit_tables`, and keep the tree's order and its gains on all levels, for the user."""
        fitted = self.fit_tables(sample, found, root)
        if not fitted.structure.grids:
            return fitted
        steps = families(found.tree)
        return replace(fitted, padding=Padding(steps, family_informations(sample, steps)))

    def fit_tables(self, sample: Sample, found: Found, root: int | None = None) -> FittedTree:
        """Learn the tables of a given structure: root it, choose its grids, count and smooth."""
        tree, start, order, fill_in, _ = found
        check_clusters(tree, sample.cards, sample.names)
        if root is not None:
            tree = JunctionTree([next(cluster for cluster in tree if root in cluster), *tree])
        is_free = not order and root is None and self.n_trees == 1  # to be rooted by the data
        n_rows = sample.total / sample.design_effect
        structure = Structure(tree, sample.cards, root, order)
        if fill_in:
            idle = {link: np.zeros(sample.cards[link[0]], np.intp) for link in fill_in}
            structure = structure.with_grids(idle)
        takes_grids = self.takes_grids(structure, n_rows)
        if is_free and (sample.has_missing or takes_grids):
            rooted = Found.of_families(
                rooted_families(tree, canonical_order(sample).tolist()), start
            )
            fitted = self.fit_tables(sample, rooted)
            as_found = Structure(tree, sample.cards, order=rooted.order)
            return fitted if fitted.structure.grids else self.finish(fitted.lay_out_as(as_found))
        if not order:
            order = canonical_order(sample, arriving_together(tree)).tolist()
            structure = Structure(tree, sample.cards, root, order)

        if takes_grids:
            rows = sample if sample.design_effects is None else sample.merge()
            grids = choose_grids(
                structure,
                n_rows,
                lambda f: rows.with_variables(np.array(f)).merge(),
                sample.has_missing,
            )
            structure = structure.with_grids({**structure.grids, **grids})
        observed = _statistics_of(structure, sample)
        if sample.has_missing:
            fitted = self.fit_by_em(structure, observed, sample)
        elif is_free:
            fitted = self.fit_rooted(structure, observed)
        else:
            fitted = FittedTree.of(self.smoother(structure, observed), observed.counts)
        return self.finish(replace(fitted, start=start))

    def takes_grids(self, structure: Structure, n_rows: float) -> bool:
        """Tell whether some table is large. Textbook smoothing and classifiers keep all levels."""
        is_ours = self.chooses_shrinkage and structure.root is None
        return is_ours and bool(large_families(structure, n_rows))

    def finish(self, fitted: FittedTree) -> FittedTree:
        """Round the new tables of a fit, in place, where the smoothing is ours to choose."""
        if self.chooses_shrinkage and self.is_final:
            round_tables(fitted.structure, fitted.network.log_tables, fitted.counts)
        return fitted

    def fit_rooted(self, structure: Structure, statistics: SufficientStatistics) -> FittedTree:
        """Smooth complete counts in the order that the data gives the tree, and not in its own."""
        if self.alpha == 0:  # then every order gives the same
            return FittedTree.of(self.smoother(structure, statistics), statistics.counts)
        steps = rooted_families(structure.tree, order_by_counts(structure, statistics.counts))
        rooted, leaving = Structure.in_order(steps, structure.cards), statistics.leaving
        moved = replace(
            statistics,
            counts=structure.moved(statistics.counts, rooted),
            leaving=None if leaving is None else structure.moved(leaving, rooted),
        )
        return FittedTree.of(self.smoother(rooted, moved), moved.counts).lay_out_as(structure)

    def fit_by_em(
        self,
        structure: Structure,
        observed: SufficientStatistics,
        rows: Sample,
        settled: Counts | float = 0.0,
    ) -> FittedTree:
        """Learn the tables by EM, from some rows and the `settled` counts of others."""
        # Expected counts would overstate the evidence, so the smoothing rests on observed ones.
        smoother = self.smoother(structure, observed)
        stopping = self.stopping if self.is_final else Stopping(max_iter=1, warns=False)
        em, expect = EM([smoother], stopping, self.progress), Expectation(structure, rows)
        if not smoother.alpha:  # EM never leaves a zero, so it must start from smoothed tables
            start = Smoother(structure, self.smoothing, 1.0, observed)
            em.networks = [Network(structure, start.log_tables)]
        while not em.has_ended:
            expected = expect(em.networks[0])
            em.maximize([expected._replace(counts=expected.counts + settled)])
        fitted = FittedTree.of(smoother, em.counts[0])
        return replace(fitted, network=em.networks[0], n_iter=em.n_iter)

    def recount(
        self, tree: FittedTree, sample: Sample, weightings: Iterable[Weights]
    ) -> Iterator[Network]:
        """Keep a tree's structure and one choice of smoothing, and count under other weights."""
        structure = tree.structure
        if not structure.grids:  # then the tables may lie in the order of the search
            steps = rooted_families(structure.tree, canonical_order(sample).tolist())
            structure = Structure.in_order(steps, sample.cards)
        smoother = self.smoother(structure, _statistics_of(structure, sample))
        for weights in weightings:
            yield Network(structure, smoother.apply(structure.count(sample.reweight(weights))))

    def fit_marginals(self, marginals: Marginals, tree: JunctionTree | None) -> FittedTree:
        """Learn from marginals alone: the tables of a given tree, or else a tree too."""
        found = self._find_by_marginals(marginals) if tree is None else Found(tree)
        together = arriving_together(found.tree)
        order = by_entropy(together, (marginals.table([v]) for v in together))
        structure = Structure(found.tree, marginals.cards, order=order)
        counts = np.concatenate([marginals.table(family).ravel() for family in structure.families])
        statistics = SufficientStatistics(counts, scales=np.zeros_like(marginals.cards))
        return replace(self.fit_rooted(structure, statistics), start=found.start)

    def _find_by_marginals(self, marginals: Marginals) -> Found:
        search, cards = self.search, marginals.cards
        criterion = "likelihood" if search.criterion == "auto" else search.criterion
        found = search.run(MarginalCosts(marginals, criterion), self.progress)
        if not search.links or criterion != "likelihood":
            return found
        lean = Structure(found.tree, cards, order=found.order)
        steps = pad_families(lean.families, search.k, cards, MAX_CLUSTER_CELLS, search.links)
        return Found.of_families(steps, found.start)

    def smoother(self, structure: Structure, statistics: SufficientStatistics) -> Smoother:
        """Choose the smoothing."""
        return Smoother(structure, self.smoothing, self.alpha, statistics, self.bias_factor)


def _rooted(found: Found) -> Found:
    """Where no link is fill-in, any order gives the same tables. Take one that no search sets."""
    if found.fill_in:
        return found
    return Found.of_families(rooted_families(found.tree, found.tree.variables), found.start)


def _statistics_of(structure: Structure, sample: Sample) -> SufficientStatistics:
    """Count each table on the rows that have all its variables."""
    leaving = None
    if sample.design_effects is not None:
        sample = sample.merge()  # so that a row's copies leave with it
        if (sample.unit_weights != 1).any():
            leaving = structure.count(replace(sample, weights=sample.weights * sample.unit_weights))
    return SufficientStatistics(
        structure.count(sample), sample.scales, leaving, sample.design_effect
    )


def _suits_the_paper(sample: Sample, k: int, n_trees: int) -> bool:
    """Tell whether the paper's weights favour no column for its many levels, and fit the limits.

    That is so where even the largest table is well filled, and among bits.
    """
    largest = np.sort(sample.cards)[-k:].prod(dtype=float)
    rows_per_cell = sample.total / sample.design_effect / (largest * n_trees)
    is_fair = sample.cards.max() <= 2 or rows_per_cell >= WELL_FILLED
    return bool(is_fair and largest <= affordable_cells(len(sample.cards) * n_trees))
