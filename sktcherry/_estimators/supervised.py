"""What the classifier and the selector share: a tree over the columns and a target."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Tags

from .._classification import WIDEST, ClassLearner, Direction, Relevance
from .._distributed import is_dask
from .._encoding import Column, Encoder
from .._fitted import Fitted, Target
from .._inference import RelevanceTable
from .._kernels import Array, Codes, Positions, Weights
from .._model import Refinement, centre_terms
from .._parallel import Progress
from .._preparation import (
    Capacity,
    DesignEffects,
    design_effects_of,
    nameless_levels,
    read_groups,
    read_target,
    target_name,
    with_numbers_in_order,
    without_unused,
)
from .._tables import Names, Table
from .base import TCherryEstimator
from .single_tree import TreeViewsMixin, tree_attributes


class Supervised(TreeViewsMixin, TCherryEstimator):
    """An estimator whose tree has a target as its last variable."""

    _kinds = ("classifier",)
    # As for a splitter: groups that are routed at all are wanted here too.
    __metadata_request__fit: ClassVar = {"groups": True}
    strategy: str
    classes_: Array
    informative_features_: Array
    ranking_: Array

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Any:
        """Learn a tree over the columns and the target, and which columns are informative.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,)
            The class of each row, with labels of any type. A selector takes numbers too.
        sample_weight : array-like of shape (n_samples,), optional
            Whole numbers are frequencies, so 2 equals the row twice. Others are relative.
        groups : array-like of shape (n_samples,), optional
            A label that the rows of one source share, such as a patient's visits. They are then
            not independent evidence, and the model is for new groups.

        Returns
        -------
        self
            The fitted estimator.
        """
        if groups is None:
            return self._fit(X, y, sample_weight)
        if is_dask(X):
            raise ValueError("groups cannot be used with a Dask collection. Compute it first.")
        return self._fit(X, y, sample_weight, partial(self._fit_rows, groups=groups))

    def relevance(self) -> RelevanceTable:
        """List what each column says about the target.

        Returns
        -------
        RelevanceTable
            It prints as a table, and ``to_frame()`` has a row for each column.
        """
        fitted = self._checked()
        assert fitted.target is not None
        return RelevanceTable._of(fitted, self._used(fitted.target.relevance))

    def _used(self, relevance: Relevance) -> Positions:
        return relevance.used

    def _fit_rows(
        self, table: Table, y: Any, weights: Weights, progress: Progress, groups: Any = None
    ) -> Fitted:
        classes, labels = self._read_target(y, weights)
        independent, of_columns = weights.copy(), None
        if groups is not None:
            of_rows, of_columns = self._design_effects(table, weights, labels, groups)
            independent[weights > 0] /= of_rows
        encoder, sample = self._encode(table, independent, labels)
        name = target_name(y, encoder.names)
        sample = sample.with_variable(labels, len(classes), name)
        names = Names(sample.names, len(sample.names), last_as="target")
        learner = replace(
            self._class_learner(names, progress),
            directions=self._directions(encoder, len(classes)),
            design_effects=of_columns,
            nameless=nameless_levels(encoder),
        )
        fitted = learner.fit(sample, encoder.level_values)
        if not len(fitted.relevance.used) and len(classes) > 1 and self._warns_of_none():
            warnings.warn(
                "No column is informative about the target, so none is kept. "
                "strategy='augmented' uses all columns.",
                UserWarning,
                stacklevel=4,
            )
        encoder = with_numbers_in_order(encoder, sample, fitted.relevance.used)
        rows = replace(sample, weights=weights[weights > 0])
        encoder = replace(
            encoder, design_effect=encoder.design_effect * max(rows.total / sample.total, 1)
        )
        terms = centre_terms(fitted.terms, rows, fitted.refinements)
        encoder, refinements = without_unused(encoder, fitted.relevance.used, fitted.refinements)
        target = Target(name, classes, fitted.relevance, fitted.k, bool(terms), refinements, terms)
        return Fitted(encoder, fitted.tree, rows.total, target)

    def _design_effects(
        self, table: Table, weights: Weights, labels: Codes, groups: Any
    ) -> DesignEffects:
        numbers = read_groups(groups, weights)
        with warnings.catch_warnings():  # the fit's own reading gives them
            warnings.simplefilter("ignore", UserWarning)
            _, sample = self._encode(table, weights, labels)
        return design_effects_of(numbers, sample.with_variable(labels, int(labels.max()) + 1, "y"))

    def _directions(self, encoder: Encoder, n_classes: int) -> dict[int, Direction]:
        """Return the columns whose effects must be monotone."""
        return {}

    def _warns_of_none(self) -> bool:
        """Tell whether a fit that finds no informative column is likely to surprise."""
        return self._order() > 1

    def _read_target(self, y: Any, weights: Weights) -> tuple[Array, Codes]:
        return read_target(y, weights, type(self).__name__)

    def _class_learner(self, names: Names, progress: Progress) -> ClassLearner:
        learner = self._tree_learner(names, progress)
        most = self._column_options().sure_levels
        return ClassLearner(learner, self.strategy, self.k == "auto", max_categories=most)

    def _order(self) -> int:
        return 3 if self.k == "auto" else int(self.k)

    def _widest(self) -> int:
        return WIDEST + 1 if self.k == "auto" and self.strategy == "selective" else self._order()

    def _capacity(self) -> Capacity:
        target = "effect" if self.strategy == "selective" else "clusters"
        return super()._capacity()._replace(target=target)

    def _attributes(self, fitted: Fitted) -> dict[str, Any]:
        assert fitted.target is not None
        target, relevance = fitted.target, fitted.target.relevance
        columns = enumerate(fitted.encoder.columns)
        return {
            **super()._attributes(fitted),
            **tree_attributes(fitted),
            "categories_": [_shown_labels(c, target.refinements.get(j)) for j, c in columns],
            "k_": target.k,
            "classes_": target.classes.copy(),
            "informative_features_": relevance.informative.copy(),
            "credible_sets_": relevance.credible_sets,
            "feature_importances_": relevance.importances.copy(),
            "inclusion_probabilities_": relevance.inclusions.copy(),
            "ranking_": relevance.ranking.copy(),
        }

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _shown_labels(column: Column, refinement: Refinement | None) -> Array:
    """Return a column's categories, with the labels that share a level in the clusters pooled."""
    if refinement is None or column.n_ordered:
        return column.categories.copy()
    groups = refinement.groups[: len(column.labels)]
    is_kept = groups < refinement.groups.max()
    pooled = np.concatenate([column.labels[~is_kept], column.pooled])
    return replace(column, labels=column.labels[is_kept], pooled=pooled).categories
