"""The outlier detector."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import OutlierMixin

from .._counting import Sample, canonical_order
from .._distributed import Distributed, is_dask, lazy_on_dask
from .._fitted import Fitted
from .._inference import (
    Normality,
    fit_regression,
    held_out_scores,
    some_rows,
    surprises,
    threshold,
    weighted_quantile,
)
from .._kernels import Array, Weights
from .._learning import with_tested_links
from .._parallel import Progress, silent
from .._preparation import Capacity, without_identifiers
from .._tables import Table, check_weights, read_table
from .base import TCherryEstimator, with_orders_of
from .single_tree import TreeViewsMixin, tree_attributes

_LINE_ROWS = 5000  # on which the straight lines are fitted
_MOST_BINS = 16  # 64 find outliers no better, in twice the time


@lazy_on_dask
class TCherryOutlierDetector(OutlierMixin, TreeViewsMixin, TCherryEstimator):
    """Flag rows whose cells are unusual, alone or together.

    The threshold comes from held-out scores, so it holds for new rows. Rows with missing values are
    scored on the same scale as whole ones. An identifier or a counter has no say, and a date is not
    unusual for being later.

    Parameters
    ----------
    k : int, default=3
        The size of a cluster.
    contamination : float or "auto", default="auto"
        The share of rows like the training rows to flag, up to 0.5. "auto" flags scores more
        than 1.5 interquartile ranges below the lower quartile.
    algorithm : {"szantai-kovacs", "malvestuto", "refined", "exact"}, default="szantai-kovacs"
        The paper's two greedy searches; a local search that is never worse than either;
        or the optimal tree, for few columns.
    criterion : {"auto", "likelihood", "bic", "bdeu"}, default="auto"
        What the search maximizes. "likelihood" is the paper's weight. "auto" is that where
        `k` is given and its tables are well filled, and otherwise an estimate of the held-out
        gain; it keeps a cluster smaller than k only if its table would be too large. The last
        two charge for parameters and drop unsupported links.
    smoothing : {"backoff", "laplace", "bdeu"}, default="backoff"
        "backoff" shrinks each conditional towards the one with its least useful parent
        dropped. "laplace" adds `alpha` to every cell, and "bdeu" divides `alpha` over
        each table.
    alpha : float or "auto", default="auto"
        The strength of the smoothing, where 0 gives the paper's distribution exactly. "auto"
        chooses it by leave-one-out likelihood. Back-off then has a strength for each parent
        of each table, and neighbouring levels of a numeric column share their rows.
    start : {"auto", "exhaustive", "beam"}, default="auto"
        How the first cluster is sought. "auto" tries all k-subsets if the size of the
        input allows, and otherwise runs a beam search.
    effort : int, default=4
        For "refined", the most further starts. Its time grows in proportion.
    required_links, forbidden_links : list of pairs of columns, optional
        Columns that must, or must not, share a cluster. Where a forbidden link leaves no full
        cluster, the cluster is smaller.
    categories : "auto", list or dict, default="auto"
        The labels of each column, as a list with None for columns to learn, or as
        ``{column: labels}``. Labels absent from training get smoothed mass.
    categorical_features : "auto", "all", list, mask or dict, default="auto"
        Which numeric columns are labels without an order. ``{column: bool}`` says so for some
        columns, and False asks for bins.
    n_bins : "auto", int or dict, default="auto"
        The number of bins of a many-valued numeric column, or ``{column: int}``. "auto" is as many
        as the rows afford.
    bin_edges : dict, optional
        ``{column: edges}``, with the outer ones. A bin includes its lower edge.
    max_categories : int or "auto", default="auto"
        In a column with more labels than this, the rare ones share one level, and a column
        with more numbers or dates is binned. With "auto", every label keeps its
        level as far as the tables can afford, and a number or date does where that pays.
    handle_missing : {"marginalize", "category", "error", "auto"}, default="marginalize"
        Sum missing values out, make missing a label, or refuse them. Without a target, "auto" is
        the first.
    handle_unknown : {"penalize", "ignore", "error"}, default="penalize"
        A label that training never saw is summed out and charged the probability of a
        never-seen value, summed out for free, or refused.
    handle_duplicates : {"auto", "count"}, default="auto"
        "auto" discounts rows that are evidently copies, as after oversampling, and
        ``summary()`` says so. "count" takes every row and weight as evidence.
    max_iter : int, default=200
        The most iterations of EM over the missing values. Reaching it draws a warning.
    tol : float, default=1e-4
        EM ends when the log-likelihood of the rows with missing values changes by less, per row.
        Fewer than 5,000 such rows count as 5,000, or as all rows.
    n_jobs : int, optional
        The number of threads, or of joblib workers, for the fit. The result does not
        depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the random choices of a fit, and any later draws. With None a fit uses a
        fixed seed, so it is reproducible either way.
    verbose : int, default=0
        If not 0, print the progress of a fit.

    Attributes
    ----------
    offset_ : float
        The score below which a row is an outlier.
    tree_, clusters_, separators_, weight_, trace_, alpha_, start_, n_iter_
        The tree, as in :class:`TCherryJunctionTree`.
    categories_, bin_edges_, n_features_in_, feature_names_in_
        The columns, as in :class:`TCherryJunctionTree`.

    Examples
    --------
    >>> from sktcherry import TCherryOutlierDetector
    >>> X = [["rain", "wet"], ["sun", "dry"]] * 50
    >>> TCherryOutlierDetector().fit(X).predict([["sun", "dry"], ["rain", "dry"]]).tolist()
    [1, -1]
    """

    __module__ = "sktcherry"
    _kinds = ("detector",)
    _normality: Normality

    #: As in scikit-learn's LocalOutlierFactor, this says that `predict` is meant for new rows.
    novelty = True

    def __init__(
        self,
        k: int = 3,
        *,
        contamination: float | str = "auto",
        algorithm: str = "szantai-kovacs",
        criterion: str = "auto",
        smoothing: str = "backoff",
        alpha: float | str = "auto",
        start: str = "auto",
        effort: int = 4,
        required_links: Any = None,
        forbidden_links: Any = None,
        categories: Any = "auto",
        categorical_features: Any = "auto",
        n_bins: Any = "auto",
        bin_edges: Any = None,
        max_categories: int | str = "auto",
        handle_missing: str = "marginalize",
        handle_unknown: str = "penalize",
        handle_duplicates: str = "auto",
        max_iter: int = 200,
        tol: float = 1e-4,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.k = k
        self.contamination = contamination
        self.algorithm = algorithm
        self.criterion = criterion
        self.smoothing = smoothing
        self.alpha = alpha
        self.start = start
        self.effort = effort
        self.required_links = required_links
        self.forbidden_links = forbidden_links
        self.categories = categories
        self.categorical_features = categorical_features
        self.n_bins = n_bins
        self.bin_edges = bin_edges
        self.max_categories = max_categories
        self.handle_missing = handle_missing
        self.handle_unknown = handle_unknown
        self.handle_duplicates = handle_duplicates
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> TCherryOutlierDetector:
        """Learn the distribution of the rows, and the threshold.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The training rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Whole numbers are frequencies, so 2 equals the row twice. Others are relative.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """Fit, and flag the outliers among the training rows.

        These score better than new rows would. So a numeric `contamination` flags that share
        of them, which is more than :meth:`predict` does.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The training rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Whole numbers are frequencies, so 2 equals the row twice. Others are relative.

        Returns
        -------
        ndarray of shape (n_samples,)
            -1 for an outlier, and 1 otherwise.
        """
        scores = self.fit(X, y, sample_weight).score_samples(X)
        offset = self._fitted.offset
        if not isinstance(self.contamination, str):
            typical = scores
            if is_dask(X):
                drawn = Distributed(X, None, sample_weight).drawn(self._seed)
                typical, sample_weight = self.score_samples(drawn.X), drawn.weights
            weights = check_weights(sample_weight, len(typical))
            offset = weighted_quantile(typical, weights, self.contamination)
        return np.where(scores < offset, -1, 1)

    def score_samples(self, X: Any) -> Array:
        """Return how normal each row is. This is a rank to sort by, and no log-probability.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any missing values.

        Returns
        -------
        ndarray of shape (n_samples,)
            The lower, the more unusual.
        """
        table = self._read(X)
        return self._normality.scores(table)

    def decision_function(self, X: Any) -> Array:
        """Return :meth:`score_samples` less `offset_`.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any missing values.

        Returns
        -------
        ndarray of shape (n_samples,)
            Negative for an outlier.
        """
        return self.score_samples(X) - self._fitted.offset

    def predict(self, X: Any) -> Array:
        """Flag the outliers among new rows.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any missing values.

        Returns
        -------
        ndarray of shape (n_samples,)
            -1 for an outlier, and 1 otherwise.
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    def surprise(self, X: Any) -> Array:
        """Return -log P(cell | the rest of its row), to see which cells make a row unusual.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any missing values.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            In nats, and 0 for a missing value. Compare values within a column.
        """
        return surprises(self._checked(), self._read(X))

    def _fit_rows(self, table: Table, y: Any, weights: Weights, progress: Progress) -> Fitted:
        table, weights = table.without_weightless(weights)
        fitted, sample = self._fit_model(table, weights, progress)
        learner = self._tree_learner(fitted.encoder.names, silent)
        scores, weights = held_out_scores(fitted, learner, table, sample)
        return replace(fitted, offset=threshold(scores, weights, self.contamination))

    def _fit_distributed(
        self, rows: Distributed, table: Table, y: Any, weights: Weights, progress: Progress
    ) -> Fitted:
        if rows.n_sampled == rows.n_rows:
            return self._fit_rows(table, y, weights, progress)
        of_sample = self._for_sample_of(rows)
        fitted, _ = of_sample._fit_model(*table.without_weightless(weights), progress)
        fitted = self._recount(fitted, rows)
        # Among so many rows, one hardly flatters its own score. Those that chose the tree would.
        others = rows.drawn(lambda: self._seed() + 1)
        table = read_table(others.X)
        scores = Normality(fitted).scores(table, warn=False)
        weights = check_weights(others.weights, table.n_rows)
        return replace(fitted, offset=threshold(scores, weights, self.contamination))

    def _fit_model(
        self, table: Table, weights: Weights, progress: Progress
    ) -> tuple[Fitted, Sample]:
        """Fit the tree and the lines, to rows that all have some weight."""
        read, sample = self._encode(table, weights)
        encoder = without_identifiers(
            read, self._column_options().requests(table, read.names), table
        )
        if encoder is not read:
            sample = replace(
                encoder.sample(table, weights, sample.design_effects, warn=False), seed=sample.seed
            )
        tree = with_tested_links(self._tree_learner(encoder.names, progress).fit(sample), sample)
        fitted = Fitted(with_orders_of(encoder, [tree], sample), tree, sample.total)
        numeric = canonical_order(sample, list(Normality(fitted).densities)).tolist()
        rows = some_rows(table, sample, _LINE_ROWS)
        return replace(
            fitted, lines=fit_regression(fitted.encoder, *rows, numeric, is_robust=True)
        ), sample

    def _capacity(self) -> Capacity:
        return super()._capacity()._replace(most_bins=_MOST_BINS)

    def _attributes(self, fitted: Fitted) -> dict[str, Any]:
        of_detector = {"offset_": fitted.offset, "_normality": Normality(fitted)}
        return {**super()._attributes(fitted), **tree_attributes(fitted), **of_detector}
