"""The mixture estimator."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._counting import Sample
from .._distributed import lazy_on_dask
from .._fitted import Fitted
from .._kernels import Array
from .._learning import FittedMixture, MixtureLearner
from .._model import check_n_trees
from .._parallel import Progress
from .._preparation import Capacity
from .._tables import Table
from .base import with_orders_of
from .density import TCherryJunctionTree
from .inference import Inference

_MOST_TREES = 10  # as many as the default n_components
_ROWS_PER_TREE = 300  # a tree of fewer rows finds only the strongest links


@lazy_on_dask
class TCherryMixture(Inference):
    """A mixture of t-cherry junction trees.

    Scores, queries, posteriors and samples are exact. :meth:`most_probable` and
    :meth:`impute` are not: each component proposes its own most probable completion, and
    of the five likeliest proposals the one that the whole mixture prefers is taken.

    Parameters
    ----------
    n_components : int or "auto", default=10
        The number of trees, and for "bagged-em" the number in each bag. EM drops a
        component that is left without rows. "auto" is one for every 300 rows, up to ten.
    k : int, default=3
        The size of a cluster.
    method : {"em", "bagging", "bagged-em"}, default="em"
        "em" shares the rows among the components and relearns their structures as it
        goes. "bagging" averages trees whose structures come from bootstrap samples.
        "bagged-em" averages EM mixtures, each with its own start and held-out rows; it is
        the most accurate and the slowest.
    n_bags : int, default=10
        The number of mixtures that "bagged-em" averages.
    max_iter : int, default=30
        The most iterations of EM. Reaching it while the gain goes on draws a warning.
    tol : float, default=1e-3
        The gain in mean log-likelihood that counts as an improvement.
    n_iter_no_change : int, default=4
        EM stops after this many iterations without improvement, and keeps its best.
    validation_fraction : float or None, default=0.1
        The share of rows held out to decide that. A last step takes them in. With None,
        or fewer than ten such rows, the training likelihood decides.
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
    components_ : list of TCherryJunctionTree
        The fitted trees, to inspect, plot or export.
    weights_ : ndarray of shape (n_trees,)
        Their weights.
    n_iter_ : int
        The iterations of EM in the longest run; 1 for "bagging".
    categories_, bin_edges_, n_features_in_, feature_names_in_
        The columns, as in :class:`TCherryJunctionTree`.

    Examples
    --------
    >>> from sktcherry import TCherryMixture
    >>> from sktcherry.datasets import load_lizards
    >>> X = load_lizards().data
    >>> model = TCherryMixture(4, k=2, method="bagging").fit(X)
    >>> model.weights_.tolist()
    [0.25, 0.25, 0.25, 0.25]
    """

    __module__ = "sktcherry"
    _kinds = ("mixture",)

    def __init__(
        self,
        n_components: int | str = 10,
        k: int = 3,
        *,
        method: str = "em",
        n_bags: int = 10,
        max_iter: int = 30,
        tol: float = 1e-3,
        n_iter_no_change: int = 4,
        validation_fraction: float | None = 0.1,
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
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.k = k
        self.method = method
        self.n_bags = n_bags
        self.max_iter = max_iter
        self.tol = tol
        self.n_iter_no_change = n_iter_no_change
        self.validation_fraction = validation_fraction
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
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> TCherryMixture:
        """Learn the components and their weights.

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
        """Fit, and return the likeliest component of each training row.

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
            Positions in `components_`.
        """
        return self.fit(X, y, sample_weight).predict(X)

    def responsibilities(self, X: Any) -> Array:
        """Return the probability that each row comes from each component.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any missing values. One that every component rules out gets `weights_`.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            Shares that add up to 1 in each row.
        """
        table, model = self._read(X), self._fitted.model
        assert isinstance(model, FittedMixture)
        return model.responsibilities(self._fitted.encoder.sample(table, np.ones(table.n_rows)))

    def predict(self, X: Any) -> Array:
        """Return each row's likeliest component. :meth:`summary` says what marks each.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any missing values.

        Returns
        -------
        ndarray of shape (n_samples,)
            Positions in `components_`.
        """
        return self.responsibilities(X).argmax(axis=1)

    def _fit_rows(self, table: Table, y: Any, weights: Array, progress: Progress) -> Fitted:
        encoder, sample = self._encode(table, weights)
        learner = MixtureLearner(
            self._tree_learner(encoder.names, progress),
            self._n_trees(sample),
            self.method,
            self.n_bags,
            self.max_iter,
            self.tol,
            self.n_iter_no_change,
            self.validation_fraction,
            {j: values for j, values in encoder.level_values.items() if encoder.scales[j]},
        )
        mixture = learner.fit(sample)
        if not mixture.has_converged:
            message = f"EM was still gaining after max_iter={self.max_iter} iterations."
            warnings.warn(f"{message} Raise max_iter or tol.", ConvergenceWarning, stacklevel=2)
        return Fitted(with_orders_of(encoder, mixture.trees, sample), mixture, sample.total)

    def _n_trees(self, sample: Sample) -> int:
        if self.n_components != "auto":
            return int(self.n_components)
        return int(np.clip(sample.total / sample.design_effect // _ROWS_PER_TREE, 1, _MOST_TREES))

    def _capacity(self) -> Capacity:
        n_trees = _MOST_TREES if self.n_components == "auto" else int(self.n_components)
        n_bags = self.n_bags if self.method == "bagged-em" else 1
        check_n_trees(n_trees * n_bags)
        return super()._capacity()._replace(n_trees=n_trees * n_bags)

    def _attributes(self, fitted: Fitted) -> dict[str, Any]:
        model = fitted.model
        assert isinstance(model, FittedMixture)
        of_trees, given = TCherryJunctionTree().get_params(), self.get_params()
        # max_iter and tol mean something else to a tree.
        shared = {
            name: given[name] for name in of_trees.keys() & given.keys() - {"max_iter", "tol"}
        }
        components = [TCherryJunctionTree(**shared) for _ in model.trees]
        for component, tree in zip(components, model.trees):
            component._publish(Fitted(fitted.encoder, tree, fitted.n_samples))
        return {
            **super()._attributes(fitted),
            "components_": components,
            "weights_": model.weights.copy(),
            "n_iter_": model.n_iter,
        }
