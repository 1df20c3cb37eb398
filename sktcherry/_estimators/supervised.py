"""What the classifier and the selector share: a tree over the columns and a target."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._classification import ClassLearner
from .._counting import Progress
from .._encoding import Table, read_target, target_name, with_tested_orders
from .._fitted import Fitted, Target
from .._kernels import Array
from .single_tree import SingleTree


class Supervised(SingleTree):
    _kinds = ("classifier",)
    strategy: str
    classes_: Array
    informative_features_: Array
    ranking_: Array

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """Learn a tree over the columns and the target, and which columns are informative.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,)
            The class of each row, with labels of any type.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies: weight 2 equals the row twice.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def _learn(self, table: Table, y: Any, weights: Array, progress: Progress) -> Fitted:
        classes, labels = read_target(y, weights, type(self).__name__)
        encoder, sample = self._encode(table, weights, labels)
        name = target_name(y, encoder.names)
        sample = sample.with_variable(labels, len(classes), name)
        binned = np.array([column.edges is not None for column in encoder.columns])
        learner = ClassLearner(self._learner(progress), self.strategy, sample, binned)
        tree, relevance = learner.fit()
        encoder = with_tested_orders(encoder, [tree], sample.unit)
        return self._finish(
            Fitted(encoder, tree, sample.total, Target(name, classes, relevance)), learner
        )

    def _finish(self, fitted: Fitted, learner: ClassLearner) -> Fitted:
        return fitted

    def _attributes(self, fitted: Fitted) -> dict[str, Any]:
        assert fitted.target is not None
        return {
            **super()._attributes(fitted),
            "classes_": fitted.target.classes.copy(),
            "informative_features_": fitted.target.relevance.informative.copy(),
            "feature_importances_": fitted.target.relevance.importances.copy(),
            "ranking_": fitted.target.relevance.ranking.copy(),
        }

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
