"""Learn a tree over the columns and a target, which is the last variable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from .._counting import HoldOut, Sample, canonical_order, regroup, with_canonical_rows
from .._kernels import Array, Positions, Probabilities, Weights
from .._learning import FittedTree, Learner
from .._logit import Design, Direction, Monotone, Outcomes, Posterior, propagate_expectations
from .._model import ClassModel, Network, Refinement, TermTable
from .._search import unmet_links_named
from ..graph._junction_tree import Cluster, maximal
from .blanket import average_with_network
from .copies import copies_among, split_among_copies
from .growth import ROUNDS, WIDEST, Grown, Scope, grow_terms, in_clusters, link_stand_ins
from .levels import count_refinements, groups_for_counting, level_groups, with_finer_levels
from .refit import hold_to_directions, refit_for_missing_values, tabulate_terms
from .relevance import (
    Relevance,
    columns_to_predict_with,
    contributions,
    counted_contributions,
    inclusions_of,
    informations_about_class,
    probable_columns,
    with_redundant,
    within,
)
from .trees import (
    CLUSTER_CELLS,
    augmented_tree,
    constrained_columns,
    joint_tree,
    nominations,
    tree_around,
)
from .triangulation import Triangulation

STRATEGIES = ("joint", "augmented", "selective")

#: The selection and the discriminative fit see at most this many rows times columns, and
#: rows times classes...
MAX_DESIGN = 10_000_000
MAX_SCORES = 1 << 21
#: ...but never fewer rows than this, or than a few for each class.
MIN_ROWS = 2_000
MAX_CLASSES = 1_500

_MOST_ROWS = 200_000
_TOTAL_CELLS = 1 << 21  # of the clusters that hold the target


@dataclass(frozen=True)
class FittedClassifier:
    """A tree whose last variable is the target, and all that goes with it."""

    tree: FittedTree
    relevance: Relevance
    refinements: Mapping[int, Refinement]
    k: int
    terms: Sequence[TermTable] = ()  # of a discriminative fit

    def relabel(self, names: Positions) -> FittedClassifier:
        """Call each variable v ``names[v]``. The target stays last."""
        relevance = self.relevance.relabel(names[:-1])
        refinements = {
            int(names[column]): refinement for column, refinement in self.refinements.items()
        }
        tree = self.tree.relabel(names)
        terms = [term.relabel(names) for term in self.terms]
        return FittedClassifier(tree, relevance, refinements, self.k, terms)


@dataclass(frozen=True)
class ClassLearner:
    """How to fit a classifier. The fields are the estimators' parameters."""

    learner: Learner
    strategy: str
    chooses_order: bool  # k="auto"
    discriminative: bool = False
    max_categories: int = 64
    is_strict: bool = False  # whether the columns are themselves the result
    fdr: float | None = None
    directions: Mapping[int, Direction] = field(default_factory=dict)  # of the monotone columns

    def fit(self, sample: Sample, values: Mapping[int, Array]) -> FittedClassifier:
        """Learn from rows that end with their class. `values` are those of `Design`.

        The columns are sorted by their contents for the fit, so that no position breaks a tie.
        """
        if sample.cards[-1] > MAX_CLASSES:
            raise ValueError(
                f"y has {sample.cards[-1]:,} classes, and the limit is {MAX_CLASSES:,}. Merge rare "
                "classes or, to select columns for a number, use target_type='numeric'."
            )
        if self.strategy != "selective" or self.learner.search.criterion != "auto":
            # What is too large is refused here, while the columns are in the user's order.
            self.learner.choose_criterion(sample)
        target, scales = len(sample.cards) - 1, sample.scales.copy()
        order = np.append(canonical_order(sample, range(target)), target)
        for column, (_, n_ordered, _) in self.directions.items():
            scales[column] = n_ordered * (n_ordered > 2)
        sample = replace(sample, ordered=scales).with_variables(order).merge()
        learner = replace(self.learner, search=self.learner.search.on_variables(order))
        in_order = replace(self, learner=learner, directions=_by_place(self.directions, order))
        is_selective = self.strategy == "selective" and learner.search.k > 1
        fit = in_order._fit_selective if is_selective else in_order._fit_textbook
        with unmet_links_named(sample.names):
            return fit(sample, _by_place(values, order)).relabel(order)

    def _fit_selective(self, sample: Sample, values: Mapping[int, Array]) -> FittedClassifier:
        """The default fit. Its stages have the names that docs/method.md gives them."""
        # The model: the columns on fine and coarse levels, and the terms that they may have.
        rows, sample = _affordable_rows(sample), replace(sample, seed=0)
        design = Design(rows, level_groups(sample, self.max_categories), values, self.directions)
        outcomes, target = Outcomes.of(rows), len(design)
        given_k = None if self.chooses_order else self.learner.search.k
        nominated, start = nominations(self.learner, regroup(rows, design.groups), given_k)
        scope = self._scope(design, outcomes, nominated)
        copies = copies_among(design, scope.allowed, scope.required_columns.union(self.directions))
        scope = scope._replace(allowed=[first for first, *_ in copies])

        # The fit: single columns, and then ever wider terms.
        model = grow_terms(design, outcomes, scope)
        sizes = contributions(model.posterior, target)

        # Probabilities and selection.
        claims = propagate_expectations(model.posterior, ROUNDS, to_claim=True)
        inclusions = inclusions_of(claims.estimates, target)
        if self.is_strict:
            counted_rows = regroup(rows, groups_for_counting(design))
            inclusions = average_with_network(claims, counted_rows, scope.allowed)
        model, kept = self._select(model, scope, claims, inclusions)
        relevance = Relevance.of(
            kept, sizes, split_among_copies(inclusions, copies), self._first(target)
        )

        # Back to a tree: its clusters, their counts, and then the log-odds.
        clusters = maximal([*model.triangulation.clusters, *((column,) for column in sorted(kept))])
        design, posterior, _ = model
        found = tree_around(self.learner, regroup(sample, design.groups), clusters, scope.width + 1)
        if self.discriminative:
            design, posterior = with_finer_levels(design, posterior, found.tree)
        learner = replace(self.learner, is_final=not self.discriminative)
        tree = learner.fit_tables(
            regroup(sample, design.groups), found._replace(start=start), target
        )
        is_refitted = self.discriminative and bool(posterior.estimates)
        refinements = count_refinements(sample, design.groups, () if is_refitted else kept)
        k = given_k or 1 + max(map(len, clusters), default=1)
        counted = FittedClassifier(tree, relevance, refinements, k)
        return self._refit(counted, design, posterior, rows) if is_refitted else counted

    def _fit_textbook(self, sample: Sample, values: Mapping[int, Array]) -> FittedClassifier:
        """Search for a joint or an augmented tree, whose clusters say which columns are kept."""
        learner, target = self.learner.choose_criterion(sample), len(sample.cards) - 1
        search = joint_tree if self.strategy == "joint" or learner.search.k == 1 else augmented_tree
        tree = search(learner, replace(sample, seed=0))
        around = [cluster[:-1] for cluster in tree.structure.tree if cluster[-1] == target]
        kept = {column for column in chain(*around) if sample.cards[column] > 1}

        def with_sizes(sizes: Array) -> FittedClassifier:
            sizes = np.where(
                np.isin(range(target), [*kept]), sizes, informations_about_class(sample)
            )
            relevance = Relevance.of(kept, sizes, np.full(target, np.nan), first=())
            return FittedClassifier(tree, relevance, {}, learner.search.k)

        if not (self.discriminative and kept and sample.cards[-1] > 1):
            return with_sizes(counted_contributions(tree))
        rows = _affordable_rows(sample)
        design, outcomes = Design(rows, {}, values, self.directions), Outcomes.of(rows)
        posterior = in_clusters(design, outcomes, around, self._monotone(design, outcomes))
        return self._refit(with_sizes(contributions(posterior, target)), design, posterior, rows)

    def _scope(self, design: Design, outcomes: Outcomes, nominated: Sequence[Cluster]) -> Scope:
        """Return what the terms are held to: by k, by the links, and by the limits on size."""
        search, target, n_classes = self.learner.search, len(design), outcomes.n_classes
        width = WIDEST if self.chooses_order else search.k - 1
        needed, barred = constrained_columns(search.links, target, width)
        limits = CLUSTER_CELLS / n_classes, _TOTAL_CELLS / n_classes
        required = Triangulation(design.coarse_cards, *limits, search.links.without(target))
        required.start_from(needed)
        varying = np.flatnonzero(design.fine_cards > 1).tolist() if n_classes > 1 else []
        allowed = [column for column in varying if column not in barred]
        monotone, progress = self._monotone(design, outcomes), self.learner.progress
        return Scope(width, allowed, required, nominated, self.max_categories, progress, monotone)

    def _select(
        self, model: Grown, scope: Scope, claims: Posterior, inclusions: Probabilities
    ) -> tuple[Grown, set[int]]:
        """Return the model of the columns that are kept, and those columns.

        Log-odds gain even by doubtful terms. Counted tables and a selector take only probable ones.
        """
        if self.discriminative:
            kept = scope.required_columns | columns_to_predict_with(model.posterior, inclusions)
            model = model.with_estimates(within(model.posterior.estimates, kept), scope)
            return link_stand_ins(model, scope, kept), kept
        kept = scope.required_columns | probable_columns(inclusions, self.fdr)
        if self.fdr is None:
            kept = with_redundant(kept, claims, inclusions)
        probable = [estimate for estimate in within(claims.estimates, kept) if estimate.is_probable]
        return model.with_estimates(probable, scope), kept

    def _first(self, target: int) -> set[int]:
        """Return the columns that a selector ranks first, because they are required."""
        required = self.learner.search.links.required if self.is_strict else ()
        return {column for column, other in required if other == target}

    def _refit(
        self, counted: FittedClassifier, design: Design, posterior: Posterior, rows: Sample
    ) -> FittedClassifier:
        """Replace the counted tables around the target by those with a posterior's log-odds."""
        counted_model = ClassModel(counted.tree.network, counted.refinements)
        posterior = posterior.at_mode()
        if posterior.monotone:
            posterior = hold_to_directions(design, posterior)
        model, shown = refit_for_missing_values(counted_model, posterior, rows)
        self.learner.progress("discriminative fit", 1, 1)
        return replace(
            counted,
            tree=replace(counted.tree, network=model.network),
            refinements=model.refinements,
            terms=tabulate_terms(posterior, shown),
        )

    def _monotone(self, design: Design, outcomes: Outcomes) -> Monotone | None:
        if not self.directions:
            return None
        of_one_row = outcomes.information / design.counts[-1].sum()
        return Monotone(
            self.directions, {c: of_one_row * design.counts[c] for c in self.directions}
        )


def _by_place(by_column: Mapping[int, Any], order: Positions) -> dict[int, Any]:
    return {place: by_column[v] for place, v in enumerate(order.tolist()) if v in by_column}


def _affordable_rows(sample: Sample) -> Sample:
    """Keep as many rows as the logistic model can afford, in an order that no label sways.

    The user's seed only draws the rows of a very large table, so that it hardly matters.
    """
    n_classes = sample.cards[-1]
    affordable = min(MAX_DESIGN // len(sample.cards), MAX_SCORES // n_classes, _MOST_ROWS)
    if len(sample) > (most := max(affordable, MIN_ROWS, 4 * n_classes)):
        sample = HoldOut(sample).thin(most, strata=sample.map(lambda codes: codes[:, -1].copy()))
    return replace(with_canonical_rows(sample), seed=0)


def with_class_weights(fitted: FittedTree, weights: Weights) -> FittedTree:
    """Multiply the class prior by weights, and normalize it."""
    log_tables = fitted.network.log_tables.copy()
    prior = np.exp(log_tables[: len(weights)]) * weights
    with np.errstate(divide="ignore"):
        log_tables[: len(weights)] = np.log(prior / prior.sum())
    return replace(fitted, network=Network(fitted.structure, log_tables))
