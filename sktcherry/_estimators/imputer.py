"""The imputer."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags

from .._counting import Progress
from .._encoding import Table
from .._fitted import Fitted
from .._kernels import Array
from .inference import imputed
from .parameters import generator
from .single_tree import SingleTree


class TCherryImputer(OneToOneFeatureMixin, TransformerMixin, SingleTree):
    """Fill in missing cells from a t-cherry junction tree of all columns.

    Parameters
    ----------
    k : int, default=3
        The size of a cluster.
    sample_posterior : bool, default=False
        Draw each row's gaps from their exact joint posterior, and do not take the most
        probable values. For multiple imputation, transform once per `random_state`.
    algorithm, criterion, smoothing, alpha, start, effort
        The search and the tables, as in :class:`TCherryJunctionTree`.
    categories, categorical_features, n_bins, max_categories, handle_missing, handle_unknown
        How columns are read, as in :class:`TCherryJunctionTree`.
    n_jobs, random_state, verbose
        As in :class:`TCherryJunctionTree`.

    Attributes
    ----------
    tree_, clusters_, separators_, weight_, trace_, alpha_, start_
        The tree, as in :class:`TCherryJunctionTree`.
    categories_, bin_edges_, n_features_in_, feature_names_in_
        The columns, as in :class:`TCherryJunctionTree`.

    Examples
    --------
    >>> from sktcherry import TCherryImputer
    >>> X = [["rain", "wet"], ["rain", "wet"], ["sun", "dry"], ["sun", "dry"], ["sun", None]]
    >>> TCherryImputer().fit_transform(X)[-1].tolist()
    ['sun', 'dry']
    """

    __module__ = "sktcherry"

    def __init__(
        self,
        k: int = 3,
        *,
        sample_posterior: bool = False,
        algorithm: str = "szantai-kovacs",
        criterion: str = "likelihood",
        smoothing: str = "backoff",
        alpha: float | str = "auto",
        start: str = "auto",
        effort: int = 4,
        categories: Any = "auto",
        categorical_features: Any = "auto",
        n_bins: int = 5,
        max_categories: int = 64,
        handle_missing: str = "marginalize",
        handle_unknown: str = "penalize",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.k = k
        self.sample_posterior = sample_posterior
        self.algorithm = algorithm
        self.criterion = criterion
        self.smoothing = smoothing
        self.alpha = alpha
        self.start = start
        self.effort = effort
        self.categories = categories
        self.categorical_features = categorical_features
        self.n_bins = n_bins
        self.max_categories = max_categories
        self.handle_missing = handle_missing
        self.handle_unknown = handle_unknown
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> TCherryImputer:
        """Learn the distribution of the columns.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The training rows, with any gaps.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies: weight 2 equals the row twice.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def transform(self, X: Any) -> Any:
        """Fill the gaps. A column that had no value in training is left, with a warning.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any gaps.

        Returns
        -------
        table of shape (n_samples, n_features)
            A copy of X, in the same container and with the same dtypes. A list of rows
            becomes an array.
        """
        table, rng = self._read(X).for_pipeline(), None
        if self.sample_posterior:
            # The rows are part of the seed, or one row at a time would get the same draw each time.
            rng = np.random.default_rng(
                [generator(self.random_state).integers(2**32), table.digest()]
            )
        return self._as_output(imputed(self._fitted, table, rng))

    def _learn(self, table: Table, y: Any, weights: Array, progress: Progress) -> Fitted:
        encoder, sample = self._encode(table, weights)
        return Fitted(encoder, self._learner(progress).fit(sample), sample.total)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
