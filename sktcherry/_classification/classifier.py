"""Learn a tree over the columns and a target, which is the last variable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from .._counting import HoldOut, Sample, canonical_order, regroup, with_canonical_rows
from .._kernels import Array, Positions, Weights
from .._learning import FittedTree, Learner
from .._logit import Design, Direction, Monotone, Outcomes
from .._model import ClassModel, Network, Refinement, TermTable
from .._search import unmet_links_named
from .growth import WIDEST, Scope, in_clusters
from .levels import count_refinements, level_groups, with_finer_levels
from .monotone import hold_to_directions
from .refit import refit_for_missing_values
from .relevance import Relevance, contributions
from .selection import Purpose, Selection, select_columns
from .tabulation import tabulate_terms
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
        """Learn from rows that end with their class. `values` are those of `Design`."""
        target = len(sample.cards) - 1
        if sample.cards[-1] > MAX_CLASSES:
            raise ValueError(
                f"y has {sample.cards[-1]:,} classes, and the limit is {MAX_CLASSES:,}. Merge rare "
                "classes or, to select columns for a number, use target_type='numeric'."
            )
        if self.strategy != "selective" or self.learner.search.criterion != "auto":
            self.learner.choose_criterion(
                sample
            )  # to refuse what is too large by the user's own order
        order = np.append(canonical_order(sample, range(target)), target)
        learner = replace(self.learner, search=self.learner.search.on_variables(order))
        scales = sample.scales.copy()
        for column, (_, n_ordered, _) in self.directions.items():
            scales[column] = n_ordered * (n_ordered > 2)
        sample = replace(sample, ordered=scales).with_variables(order).merge()
        in_order = replace(self, learner=learner, directions=_by_place(self.directions, order))
        with unmet_links_named(sample.names):
            return in_order._fit(sample, _by_place(values, order)).relabel(order)

    @property
    def _is_selective(self) -> bool:
        return self.strategy == "selective" and self.learner.search.k > 1

    def _fit(self, sample: Sample, values: Mapping[int, Array]) -> FittedClassifier:
        """Choose the structure and count its tables. Then refit those around the target."""
        # The user's seed only draws the rows of a very large table, so that it hardly matters.
        rows = replace(with_canonical_rows(_thin(sample)), seed=0)
        sample = replace(sample, seed=0)
        groups = level_groups(sample, self.max_categories) if self._is_selective else {}
        design = Design(rows, groups, values, self.directions)
        classes = rows.codes()[:, -1].astype(np.intp)
        outcomes = Outcomes(classes, rows.weights / rows.design_effect, int(rows.cards[-1]))
        if self._is_selective:
            tree, selection = self._select(sample, rows, design, outcomes)
        else:
            tree, selection = self._weigh(sample, design, outcomes)

        is_refitted = self.discriminative and bool(selection.posterior.estimates)
        counted_by_class = () if is_refitted else selection.relevance.informative
        refinements = count_refinements(sample, selection.design.groups, counted_by_class)
        widest = max(map(len, selection.clusters), default=1)
        k = widest + 1 if self._is_selective and self.chooses_order else self.learner.search.k
        counted = FittedClassifier(tree, selection.relevance, refinements, k)
        return self._refitted(counted, selection, rows) if is_refitted else counted

    def _select(
        self, sample: Sample, rows: Sample, design: Design, outcomes: Outcomes
    ) -> tuple[FittedTree, Selection]:
        """Select the terms on some of a sample's rows, and build a tree around them."""
        learner, target = self.learner, len(design)
        given_k = None if self.chooses_order else learner.search.k
        nominated, start = nominations(learner, regroup(rows, design.groups), given_k)
        width = WIDEST if given_k is None else given_k - 1
        needed, barred = constrained_columns(learner.search.links, target, width)
        required = self._triangulation(design, outcomes.n_classes)
        required.start_from(needed)
        varying = np.flatnonzero(design.fine_cards > 1).tolist() * (outcomes.n_classes > 1)
        allowed = [column for column in varying if column not in barred]
        scope = Scope(
            learner.search,
            width,
            allowed,
            required,
            nominated,
            self.max_categories,
            learner.progress,
            self._monotone(design, outcomes),
        )
        purpose = Purpose(self.discriminative, self.is_strict, self.fdr)
        selection = select_columns(rows, design, outcomes, scope, purpose)

        coarse = regroup(sample, selection.design.groups)
        found = tree_around(learner, coarse, selection.clusters, width + 1)._replace(start=start)
        if self.discriminative:
            design, posterior = with_finer_levels(selection.design, selection.posterior, found.tree)
            selection = selection._replace(design=design, posterior=posterior)
            # Tables that are to be refitted need no exact EM.
            learner, coarse = replace(learner, is_final=False), regroup(sample, design.groups)
        return learner.fit_tables(coarse, found, target), selection

    def _weigh(
        self, sample: Sample, design: Design, outcomes: Outcomes
    ) -> tuple[FittedTree, Selection]:
        """Search for a tree, and weigh the terms of the clusters that hold the target."""
        learner, target = self.learner.choose_criterion(sample), len(design)
        is_joint = self.strategy == "joint" or learner.search.k == 1
        tree = joint_tree(learner, sample) if is_joint else augmented_tree(learner, sample)
        around = [cluster[:-1] for cluster in tree.structure.tree if cluster[-1] == target]
        kept = {column for column in chain(*around) if design.fine_cards[column] > 1}
        posterior = in_clusters(
            design, outcomes, around * (outcomes.n_classes > 1), self._monotone(design, outcomes)
        )
        sizes = contributions(posterior, target)
        if others := [(column,) for column in range(target) if column not in kept]:
            apart = in_clusters(design, outcomes, others * (outcomes.n_classes > 1))
            sizes += contributions(apart, target)  # which only ranks them
        relevance = Relevance.of(kept, sizes, np.full(target, np.nan), first=())
        return tree, Selection(design, posterior, around, relevance)

    def _refitted(
        self, counted: FittedClassifier, selection: Selection, rows: Sample
    ) -> FittedClassifier:
        counted_model = ClassModel(counted.tree.network, counted.refinements)
        posterior = selection.posterior.at_mode()
        if posterior.monotone:
            posterior = hold_to_directions(selection.design, posterior)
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

    def _triangulation(self, design: Design, n_classes: int) -> Triangulation:
        among_columns = self.learner.search.links.without(len(design))
        limits = CLUSTER_CELLS / n_classes, _TOTAL_CELLS / n_classes
        return Triangulation(design.coarse_cards, *limits, among_columns)


def _by_place(by_column: Mapping[int, Any], order: Positions) -> dict[int, Any]:
    return {place: by_column[v] for place, v in enumerate(order.tolist()) if v in by_column}


def _thin(sample: Sample) -> Sample:
    """Keep as many rows as the logistic model can afford."""
    n_classes = sample.cards[-1]
    affordable = min(MAX_DESIGN // len(sample.cards), MAX_SCORES // n_classes, _MOST_ROWS)
    most = max(affordable, MIN_ROWS, 4 * n_classes)
    if len(sample) <= most:
        return sample
    classes = sample.map(lambda codes: codes[:, -1].copy())
    return HoldOut(sample).thin(most, strata=classes)


def with_class_weights(fitted: FittedTree, weights: Weights) -> FittedTree:
    """Multiply the class prior by weights, and normalize it."""
    log_tables = fitted.network.log_tables.copy()
    prior = np.exp(log_tables[: len(weights)]) * weights
    with np.errstate(divide="ignore"):
        log_tables[: len(weights)] = np.log(prior / prior.sum())
    return replace(fitted, network=Network(fitted.structure, log_tables))
