"""The feature selector."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags

from .._classification import ClassLearner, Relevance
from .._distributed import Distributed, lazy_on_dask
from .._fitted import Fitted
from .._kernels import Array, Codes, Positions, Weights
from .._learning import Stopping
from .._parallel import Progress
from .._preparation import read_target
from .._tables import Names
from .supervised import Supervised


@lazy_on_dask
class TCherrySelector(SelectorMixin, Supervised):
    """Keep the columns that are informative about a target.

    Unlike a filter that scores one column at a time, it keeps columns that matter only
    together, and drops those that say nothing given the others. What is left is the target's
    Markov blanket, which is often less than the classifier uses.

    Parameters
    ----------
    k : int or "auto", default="auto"
        The largest size of a cluster, counting the target, so up to k - 1 columns are seen
        together. "auto" lets the "selective" strategy widen them while that gains anything.
    max_features : int, optional
        Keep at most this many of the informative columns, the best by `ranking_`. Those that
        `required_links` join to the target come first.
    min_features : int, default=0
        Keep at least this many columns, by `ranking_`, so that the next step always has some.
    fdr : float between 0 and 1, optional
        Keep the most columns whose expected share of false ones is at most this. By default,
        keep those that are likelier informative than not. Columns that are too alike to tell apart
        count as one, and the likeliest is kept. Only for the "selective" strategy.
    target_type : {"auto", "classes", "numeric"}, default="auto"
        A numeric target is cut into up to eight quantiles, whose medians are `classes_`.
        "auto" takes fractions for numeric, and more than 20 whole numbers unless they are
        numbered from 0 or 1 with ten rows each.
    strategy : {"selective", "augmented", "joint"}, default="selective"
        "selective" gives each column a probability. "joint" is the paper's method, and keeps the
        target's neighbours in a tree of all variables. With "augmented" all columns that vary are
        informative, so `max_features` says how many are kept.
    algorithm : {"szantai-kovacs", "malvestuto", "refined", "exact"}, default="szantai-kovacs"
        The paper's two greedy searches; a local search that is never worse than either;
        or the optimal tree, for few columns.
    criterion : {"auto", "likelihood", "bic", "bdeu"}, default="auto"
        What the search maximizes. "likelihood" is the paper's weight. "auto" is that where
        `k` is given and its tables are well filled, and otherwise an estimate of the held-out
        gain; it keeps a cluster smaller than k only if its table would be too large. The last
        two charge for parameters and drop unsupported links.
    start : {"auto", "exhaustive", "beam"}, default="auto"
        How the first cluster is sought. "auto" tries all k-subsets if the size of the
        input allows, and otherwise runs a beam search.
    effort : int, default=4
        For "refined", the most further starts. Its time grows in proportion.
    required_links, forbidden_links : list of pairs of columns, optional
        Columns that must, or must not, share a cluster. Where a forbidden link leaves no full
        cluster, the cluster is smaller.
        A link may name the target, by the name of y or as "target". A column that is forbidden to
        it has no say, and does not stand in for a missing one.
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
    handle_missing : {"marginalize", "category", "error", "auto"}, default="auto"
        Sum missing values out, make missing a label, or refuse them. "auto" makes it a label in
        the columns where it depends on the class.
    handle_duplicates : {"auto", "count"}, default="auto"
        "auto" discounts rows that are evidently copies, as after oversampling, and
        ``summary()`` says so. "count" takes every row and weight as evidence.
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
    inclusion_probabilities_ : ndarray of shape (n_features,)
        The probability that each column says something about the target, given the others.
        Columns that could take each other's place share theirs. NaN where no selection was made.
    informative_features_, credible_sets_, feature_importances_, ranking_, classes_, k_
        As in :class:`TCherryClassifier`, whatever `max_features` and `min_features` are.
    tree_, clusters_, separators_, weight_, trace_, alpha_, start_, n_iter_
        The tree, as in :class:`TCherryClassifier`.
    categories_, bin_edges_, n_features_in_, feature_names_in_
        The columns, as in :class:`TCherryClassifier`.

    Examples
    --------
    >>> import numpy as np
    >>> from sktcherry import TCherrySelector
    >>> X = np.random.default_rng(0).integers(2, size=(500, 10))
    >>> TCherrySelector().fit(X, X[:, 2] ^ X[:, 7]).get_feature_names_out().tolist()
    ['x2', 'x7']
    """

    __module__ = "sktcherry"
    # These shape only the tables and their scores, on which no selection depends.
    smoothing, alpha, handle_unknown = "backoff", "auto", "penalize"

    def __init__(
        self,
        k: int | str = "auto",
        *,
        max_features: int | None = None,
        min_features: int = 0,
        fdr: float | None = None,
        target_type: str = "auto",
        strategy: str = "selective",
        algorithm: str = "szantai-kovacs",
        criterion: str = "auto",
        start: str = "auto",
        effort: int = 4,
        required_links: Any = None,
        forbidden_links: Any = None,
        categories: Any = "auto",
        categorical_features: Any = "auto",
        n_bins: Any = "auto",
        bin_edges: Any = None,
        max_categories: int | str = "auto",
        handle_missing: str = "auto",
        handle_duplicates: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.k = k
        self.max_features = max_features
        self.min_features = min_features
        self.fdr = fdr
        self.target_type = target_type
        self.strategy = strategy
        self.algorithm = algorithm
        self.criterion = criterion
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
        self.handle_duplicates = handle_duplicates
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def transform(self, X: Any) -> Any:
        """Keep the selected columns, unchanged.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        table of shape (n_samples, n_selected)
            In the same container and with the same dtypes. A list of rows becomes an array.
        """
        table, columns = self._read(X), self.get_support(indices=True)
        if not len(columns):
            warnings.warn(
                "No features were selected: no column is informative about the target. "
                "min_features keeps the likeliest few.",
                UserWarning,
                stacklevel=3,
            )
        return self._as_output(table.take_columns(columns))

    def _class_learner(self, names: Names, progress: Progress) -> ClassLearner:
        if self.fdr is not None and (self.strategy != "selective" or self._order() == 1):
            raise ValueError("fdr needs probabilities, and so strategy='selective' and k above 1.")
        if self.max_features is not None and self.min_features > self.max_features:
            raise ValueError(
                f"min_features={self.min_features} is more than max_features={self.max_features}."
            )
        return replace(super()._class_learner(names, progress), is_strict=True, fdr=self.fdr)

    def _warns_of_none(self) -> bool:
        return super()._warns_of_none() and not self.min_features

    def _stopping(self) -> Stopping:
        return Stopping(warns=False)

    def _read_target(self, y: Any, weights: Weights) -> tuple[Array, Codes]:
        return read_target(y, weights, type(self).__name__, self.target_type)

    def _recount(self, fitted: Fitted, rows: Distributed) -> Fitted:
        return fitted  # the selection does not depend on the tables

    def _used(self, relevance: Relevance) -> Positions:
        return self.get_support(indices=True)

    def _get_support_mask(self) -> Array:
        self._checked()
        most = np.inf if self.max_features is None else self.max_features
        return self.ranking_ <= min(max(len(self.informative_features_), self.min_features), most)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
