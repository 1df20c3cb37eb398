"""The imputer."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags

from .._counting import Sample
from .._distributed import lazy_on_dask
from .._fitted import Fitted
from .._inference import choose_filling, impute
from .._kernels import Weights
from .._learning import fit_blend, with_tested_links
from .._model import check_n_trees
from .._parallel import Progress
from .._preparation import Capacity
from .._tables import Table
from .base import TCherryEstimator, with_orders_of
from .parameters import generator
from .single_tree import TreeViewsMixin, tree_attributes

_MOST_BINS = 24  # a mean gains little from more, and a missing value costs time in their number
_MOST_TREES = 6  # each takes as long as the first, and gains less than the last
_ROWS_PER_TREE = 500  # fewer leave a component no better than the tree of all rows


@lazy_on_dask
class TCherryImputer(OneToOneFeatureMixin, TransformerMixin, TreeViewsMixin, TCherryEstimator):
    """Fill in missing cells from t-cherry junction trees of all columns.

    A numeric column gets its posterior mean, and labels their jointly most probable values.

    Parameters
    ----------
    k : int, default=3
        The size of a cluster.
    sample_posterior : bool, default=False
        Draw each row's missing values, and do not take the most probable ones. For multiple
        imputation, transform once per `random_state`: each also draws the model's parameters.
    numeric : {"auto", "mean", "median", "mode"}, default="auto"
        The statistic of the posterior that fills an ordered column, rounded to a value that the
        column can record. "auto" takes the mean, and sharpens it by straight lines between the
        numeric columns. It takes the median where a far placeholder such as 9999 would decide
        the mean, and the mode for numbers that behave like codes.
    n_components : int or "auto", default="auto"
        The number of trees. The first is fitted to all rows. Any others are a mixture, as in
        :class:`TCherryMixture`, which is averaged with it. From 1,000 rows on, "auto" adds one
        for every 500, up to five, unless `alpha` is 0.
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
    tree_, clusters_, separators_, weight_, trace_, alpha_, start_, n_iter_
        The first tree, as in :class:`TCherryJunctionTree`.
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
    _filling_method = "transform"
    _kinds = ("tree", "mixture")

    def __init__(
        self,
        k: int = 3,
        *,
        sample_posterior: bool = False,
        numeric: str = "auto",
        n_components: int | str = "auto",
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
        self.sample_posterior = sample_posterior
        self.numeric = numeric
        self.n_components = n_components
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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> TCherryImputer:
        """Learn the distribution of the columns.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The training rows, with any missing values.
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

    def transform(self, X: Any) -> Any:
        """Fill the missing values. A column that had no value in training is left, with a warning.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any missing values.

        Returns
        -------
        table of shape (n_samples, n_features)
            A copy of X, in the same container and with the same dtypes. A list of rows
            becomes an array.
        """
        table = self._read(X).for_pipeline()
        seed = int(generator(self.random_state).integers(2**32)) if self.sample_posterior else None
        return self._as_output(impute(self._fitted, table, seed))

    def _fit_rows(self, table: Table, y: Any, weights: Weights, progress: Progress) -> Fitted:
        encoder, sample = self._encode(table, weights)
        learner = self._tree_learner(encoder.names, progress)
        tree = with_tested_links(learner.fit(sample), sample)
        encoder = with_orders_of(encoder, [tree], sample)
        n_others = self._n_trees(sample) - 1
        model = fit_blend(learner, tree, sample, n_others) if n_others else tree
        fitted = Fitted(encoder, model, sample.total)
        filling = choose_filling(fitted, table.without_weightless(weights)[0], sample, self.numeric)
        n_known = np.array([counts.sum() for counts in sample.marginals()]) / encoder.design_effect
        return replace(fitted, filling=filling._replace(n_known=n_known))

    def _for_partitions(self) -> Any:
        imputer = super()._for_partitions()
        if self.sample_posterior and not isinstance(self.random_state, Integral):
            imputer.random_state = int(generator(self.random_state).integers(2**32))
        return imputer

    def _n_trees(self, sample: Sample) -> int:
        if not isinstance(self.n_components, str):
            return int(self.n_components)
        n_others = min(int(sample.total / sample.design_effect / _ROWS_PER_TREE), _MOST_TREES - 1)
        return 1 if self.alpha == 0 or n_others < 2 else 1 + n_others

    def _attributes(self, fitted: Fitted) -> dict[str, Any]:
        return {**super()._attributes(fitted), **tree_attributes(fitted)}

    def _capacity(self) -> Capacity:
        n_trees = _MOST_TREES if self.n_components == "auto" else int(self.n_components)
        check_n_trees(n_trees)
        return super()._capacity()._replace(n_trees=n_trees, most_bins=_MOST_BINS)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
