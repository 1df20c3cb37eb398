"""Learn a tree over the columns and a target, which is the last variable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from .._counting import Sample, canonical_order, regroup
from .._kernels import Array, Positions, Weights
from .._learning import FittedTree, Learner
from .._logit import Design, Direction, Monotone, Outcomes, Posterior
from .._model import ClassModel, Network, Refinement, TermTable
from .._search import unmet_links_named
from ..graph._junction_tree import Cluster, maximal
from .all_rows import affordable_rows, fit_to_all_rows
from .blanket import average_with_network
from .copies import copies_among, shared_among_copies
from .growth import WIDEST, Grown, Scope, grow_terms, in_clusters, link_stand_ins
from .levels import count_refinements, groups_for_counting, level_groups, with_finer_levels
from .refit import hold_to_directions, refit_for_missing_values, tabulate_terms, with_staircases
from .relevance import (
    Relevance,
    columns_to_predict_with,
    contributions,
    counted_contributions,
    informations_about_class,
    probable_columns,
    within,
)
from .rivals import Claims, weigh_claims
from .trees import (
    CLUSTER_CELLS,
    augmented_tree,
    constrained_columns,
    joint_tree,
    nominations,
    tree_around,
    without_say,
)
from .triangulation import Triangulation

STRATEGIES = ("joint", "augmented", "selective")

_ALIKE_IN_GROUPS = 1.5  # a design effect; a network must take every column's evidence as it is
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
    design_effects: Array | None = None  # (d,) of groups, beyond what the weights allow for
    #: For each column of identifiers, the groups of levels that it keeps if it is not used.
    nameless: Mapping[int, Positions] = field(default_factory=dict)

    def fit(self, sample: Sample, values: Mapping[int, Array]) -> FittedClassifier:
        """Learn from rows that end with their class. `values` are those of `Design`.

        The columns are sorted by their contents for the fit, so that no position breaks a tie.
        """
        if self.strategy != "selective" or self.learner.search.criterion != "auto":
            # What is too large is refused here, while the columns are in the user's order.
            self.learner.choose_criterion(sample)
        target, scales = len(sample.cards) - 1, sample.scales.copy()
        order = np.append(canonical_order(sample, range(target)), target)
        for column, (_, n_ordered, _) in self.directions.items():
            scales[column] = n_ordered * (n_ordered > 2)
        sample = replace(sample, ordered=scales).with_variables(order).merge()
        learner = replace(self.learner, search=self.learner.search.on_variables(order))
        effects = None if self.design_effects is None else self.design_effects[order[:-1]]
        in_order = replace(
            self,
            learner=learner,
            directions=_by_place(self.directions, order),
            design_effects=effects,
            nameless=_by_place(self.nameless, order),
        )
        is_selective = self.strategy == "selective" and learner.search.k > 1
        fit = in_order._fit_selective if is_selective else in_order._fit_textbook
        with unmet_links_named(sample.names):
            return fit(sample, _by_place(values, order)).relabel(order)

    def _fit_selective(self, sample: Sample, values: Mapping[int, Array]) -> FittedClassifier:
        """The default fit. Its stages have the names that docs/method.md gives them."""
        # The model: the columns on fine and coarse levels, and the terms that they may have.
        rows, sample = affordable_rows(sample), replace(sample, seed=0)
        groups = level_groups(sample, self.max_categories)
        design = Design(rows, groups, values, self.directions, self.design_effects)
        outcomes, target = Outcomes.of(rows), len(design)
        given_k = None if self.chooses_order else self.learner.search.k
        nominated, start = nominations(self.learner, regroup(rows, design.groups), given_k)
        scope = self._scope(design, outcomes, nominated)
        needed = scope.required_columns.union(self.directions)
        copies = copies_among(design, scope.allowed, needed)
        scope = scope._replace(allowed=[first for first, *_ in copies])

        # The fit: single columns, and then ever wider terms.
        model = grow_terms(design, outcomes, scope)
        sizes = contributions(model.posterior, target)

        # Probabilities and selection.
        claims = weigh_claims(model.design, model.posterior, scope.required_columns)
        pooled = claims.inclusions(target)
        if self.is_strict and design.design_effects.max() < _ALIKE_IN_GROUPS:
            counted_rows = regroup(rows, groups_for_counting(design))
            averaged = average_with_network(claims.posterior, pooled, counted_rows, scope.allowed)
            pooled = claims.with_rivals_pooled(averaged)
        informative = scope.required_columns | probable_columns(pooled, self.fdr)
        model, kept = self._select(model, scope, claims, informative)
        inclusions, sets = shared_among_copies(*claims.shared_out(pooled), copies)
        relevance = Relevance.of(informative, kept, sizes, inclusions, sets, self._first(target))

        # Back to a tree: its clusters, their counts, and then the log-odds.
        clusters = maximal([*model.triangulation.clusters, *((column,) for column in sorted(kept))])
        design, posterior, _ = model
        design = design.regroup({j: own for j, own in self.nameless.items() if j not in kept})
        outer = without_say(self.learner, target, self.directions)
        found = tree_around(outer, regroup(sample, design.groups), clusters, scope.width + 1)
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
        return self._refit(counted, design, posterior, sample, rows) if is_refitted else counted

    def _fit_textbook(self, sample: Sample, values: Mapping[int, Array]) -> FittedClassifier:
        """Search for a joint or an augmented tree, whose clusters say which columns are kept."""
        learner, target = self.learner.choose_criterion(sample), len(sample.cards) - 1
        if self.strategy == "joint" or learner.search.k == 1:
            tree = joint_tree(
                without_say(learner, target, self.directions), replace(sample, seed=0)
            )
        else:
            tree = augmented_tree(learner, replace(sample, seed=0))
        around = [cluster[:-1] for cluster in tree.structure.tree if cluster[-1] == target]
        kept = {column for column in chain(*around) if sample.cards[column] > 1}

        def with_sizes(sizes: Array) -> FittedClassifier:
            sizes = np.where(
                np.isin(range(target), [*kept]), sizes, informations_about_class(sample)
            )
            relevance = Relevance.of(kept, kept, sizes, np.full(target, np.nan))
            return FittedClassifier(tree, relevance, {}, learner.search.k)

        if not (self.discriminative and kept and sample.cards[-1] > 1):
            return with_sizes(counted_contributions(tree))
        rows = affordable_rows(sample)
        design = Design(rows, {}, values, self.directions, self.design_effects)
        outcomes = Outcomes.of(rows)
        posterior = in_clusters(design, outcomes, around, self._monotone(design, outcomes))
        return self._refit(
            with_sizes(contributions(posterior, target)), design, posterior, sample, rows
        )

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
        self, model: Grown, scope: Scope, claims: Claims, informative: set[int]
    ) -> tuple[Grown, set[int]]:
        """Return the model of the columns that are kept, and those columns.

        Log-odds gain even by doubtful terms. Counted tables and a selector take only probable ones.
        """
        if self.discriminative:
            kept = columns_to_predict_with(model.posterior, informative, len(model.design))
            model = model.with_estimates(within(model.posterior.estimates, kept), scope)
            return link_stand_ins(model, scope, kept), kept
        estimates = within(claims.posterior.estimates, informative)
        probable = [estimate for estimate in estimates if estimate.is_probable]
        return model.with_estimates(probable, scope), informative

    def _first(self, target: int) -> set[int]:
        """Return the columns that a selector ranks first, because they are required."""
        required = self.learner.search.links.required if self.is_strict else ()
        return {column for column, other in required if other == target}

    def _refit(
        self,
        counted: FittedClassifier,
        design: Design,
        posterior: Posterior,
        sample: Sample,
        rows: Sample,
    ) -> FittedClassifier:
        """Replace the counted tables around the target by those with a posterior's log-odds."""
        counted_model = ClassModel(counted.tree.network, counted.refinements)
        if posterior.monotone:
            posterior = with_staircases(design, posterior)
        posterior = fit_to_all_rows(design, posterior, counted_model, sample)
        if posterior.monotone:
            posterior = hold_to_directions(posterior)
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


def with_class_weights(fitted: FittedTree, weights: Weights) -> FittedTree:
    """Multiply the class prior by weights, and normalize it."""
    log_tables = fitted.network.log_tables.copy()
    prior = np.exp(log_tables[: len(weights)]) * weights
    with np.errstate(divide="ignore"):
        log_tables[: len(weights)] = np.log(prior / prior.sum())
    return replace(fitted, network=Network(fitted.structure, log_tables))
