"""The density estimator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._counting import Marginals
from .._distributed import lazy_on_dask
from .._fitted import Fitted
from .._inference import LikelihoodRatioTest, goodness_of_fit
from .._kernels import Array, Weights
from .._learning import Backlog, Learner, recode, with_batch, with_tested_links
from .._model import MAX_CLUSTER_SIZE, Structure
from .._parallel import Progress
from .._preparation import (
    Capacity,
    Planner,
    add_batch_to_columns,
    encoder_for_marginals,
    find_design_effects,
)
from .._search import SZANTAI_KOVACS, Found
from .._tables import Names, Table, is_collection
from ..graph import JunctionTree
from .base import with_orders_of
from .constraints import as_tree, named_pairs
from .inference import Inference
from .parameters import check_parameters
from .progress import reporting, with_callbacks
from .single_tree import TreeViewsMixin, tree_attributes

#: What k="auto" starts from, and what it takes where the rows cannot choose.
_DEFAULT_ORDER = 3

_LEAST_COUNTED = 1.5  # marginals with a smaller sum are probabilities


@lazy_on_dask
class TCherryJunctionTree(TreeViewsMixin, Inference):
    """The joint distribution of a table's columns, as a product of k-column tables.

    X may be a data frame, an array, a sparse matrix or a list of rows, with
    labels of any type, missing values, numbers and dates.

    Parameters
    ----------
    k : int or "auto", default="auto"
        The size of a cluster. 1 is independence and 2 is a Chow-Liu tree. Above the
        number of columns it is clamped. With "auto", each cluster is as wide as pays on
        held-out rows. That is 3 in a stream, with ``criterion="likelihood"`` and with
        ``alpha=0``, and the size of the marginals in `fit_marginals`.
    algorithm : {"auto", "szantai-kovacs", "malvestuto", "refined", "exact"}, default="auto"
        The paper's two greedy searches; a local search that is never worse than either;
        or the optimal tree, for few columns. "auto" is Szántai and Kovács's growth, which
        is then refined if the rows choose `k`.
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
    structure : JunctionTree or list of clusters, optional
        Fit the tables of this structure, and do not search. Clusters hold column
        positions or text names, and must cover all columns.
    start : {"auto", "exhaustive", "beam"}, default="auto"
        How the first cluster is sought. "auto" tries all k-subsets if the size of the
        input allows, and otherwise runs a beam search.
    effort : int, default=4
        For "refined", the most further starts. Its time grows in proportion.
    init : JunctionTree or list of clusters, optional
        For "refined", one more start: a tree of order k or lower, which is raised to k.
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
    tree_ : JunctionTree
        The structure.
    k_ : int
        The size of the widest cluster.
    clusters_ : list of tuple of int
        Sorted column positions. The paper's searches give them in the order added.
    separators_ : list of tuple of int
        ``separators_[i]`` joins ``clusters_[i + 1]`` to the tree.
    weight_ : float
        The tree's weight on the training counts, in bits.
    trace_ : list of named tuples
        Each column's ``variable``, ``separator`` and ``gain`` in bits, in the order added.
        The first cluster is spelt out a column at a time, so the gains sum to `weight_`.
    alpha_ : float
        The strength of the smoothing or, where there are many, the median of the finite ones.
    n_iter_ : int
        The iterations of EM over the missing values; 1 if there were none.
    start_ : {"exhaustive", "beam"} or None
        How the first cluster was sought, if one was.
    categories_ : list of ndarray
        Each column's labels. A bin is labelled by its median, pooled labels by
        ``"<other>"``, and a missing label by None.
    bin_edges_ : list of (ndarray or None)
        For each binned column, the training minimum, the cuts and the training maximum.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Their names, if X had names that were all text.

    Examples
    --------
    >>> from sktcherry import TCherryJunctionTree
    >>> from sktcherry.datasets import load_lizards
    >>> X = load_lizards().data
    >>> model = TCherryJunctionTree(k=4, alpha=0).fit(X)
    >>> model.clusters_
    [(0, 2, 3, 4), (0, 1, 3, 4)]
    >>> round(model.kl_divergence(X), 6)
    0.013091
    """

    __module__ = "sktcherry"

    def __init__(
        self,
        k: int | str = "auto",
        *,
        algorithm: str = "auto",
        criterion: str = "auto",
        smoothing: str = "backoff",
        alpha: float | str = "auto",
        structure: Any = None,
        start: str = "auto",
        effort: int = 4,
        init: Any = None,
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
        self.algorithm = algorithm
        self.criterion = criterion
        self.smoothing = smoothing
        self.alpha = alpha
        self.structure = structure
        self.start = start
        self.effort = effort
        self.init = init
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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> TCherryJunctionTree:
        """Learn the columns, the structure and the tables.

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

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> TCherryJunctionTree:
        """Fit on the first call, and on later calls add rows to the counts.

        The first call fixes the structure and the bins, unless `structure` and `bin_edges`
        give them. Labels that are new later get levels. Rows that outgrow the bins draw a
        warning.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            More training rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Whole numbers are frequencies, so 2 equals the row twice. Others are relative.

        Returns
        -------
        self
            The fitted estimator.
        """
        if not self.__sklearn_is_fitted__():
            return self._fit(X, y, sample_weight, self._start_stream)
        return self._fit(X, y, sample_weight, self._continue_stream, self._fitted.weight_scale)

    @with_callbacks
    def fit_marginals(
        self, marginals: Mapping[tuple[int, ...], Any], total: float | None = None
    ) -> TCherryJunctionTree:
        """Learn from the k-th order marginals alone, as the paper does.

        A column's labels are 0, 1, ... along its axis, unless `categories` names them.

        Parameters
        ----------
        marginals : dict
            ``{tuple of column positions: array}`` for every subset of k columns, or of
            more. The arrays hold counts or probabilities, with axes in the tuple's order.
        total : float, optional
            The number of rows behind the tables. By default their sum. Probabilities
            without it are taken as exact: ``alpha="auto"`` then means 0.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_parameters(**self.get_params(), total=total)
        given = Marginals(marginals, total)
        encoder = encoder_for_marginals(self._column_options(), given)
        with reporting(self) as progress:
            fixed = self._with_order(given.order)
            learner, structure = fixed._learner_and_structure(encoder.names, progress)
            needed = structure.width if structure else min(fixed._order(), given.n_variables)
            if needed > given.order:
                raise ValueError(
                    f"Clusters of {needed} columns need marginals of that many, but those given "
                    f"have {given.order}. Lower k, or give larger tables."
                )
            if total is None and given.total < _LEAST_COUNTED:
                learner = replace(learner, alpha=0 if self.alpha == "auto" else self.alpha)
                if learner.alpha or self.criterion in ("bic", "bdeu"):
                    raise ValueError(
                        f"The marginals sum to {given.total:.3g}, so they are probabilities, but "
                        "smoothing and penalties need the number of rows. Give it as total=."
                    )
            self._publish(Fitted(encoder, learner.fit_marginals(given, structure), given.total))
        return self

    def goodness_of_fit(self, X: Any, sample_weight: Any = None) -> LikelihoodRatioTest:
        """Test the tree's structure against the saturated table, by the likelihood ratio G².

        The clusters get the plain frequencies of X, whatever `alpha` is. Cells that an empty
        margin rules out, and the parameters that go with them, do not count in the degrees of
        freedom. If X also chose the structure, the p-value is too high.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows without missing values or unseen labels. Binned and pooled columns are compared
            by their levels.
        sample_weight : array-like of shape (n_samples,), optional
            The frequency of each row, such as the counts of a contingency table.

        Returns
        -------
        named tuple (statistic, df, pvalue)
            Where the cells are too thin for the chi-squared law, the p-value is simulated.
        """
        return goodness_of_fit(self._checked(), *self._read_weighted(X, sample_weight))

    def _learner_and_structure(
        self, names: Names, progress: Progress
    ) -> tuple[Learner, JunctionTree | None]:
        init = as_tree(self.init, names, "init")
        widest = MAX_CLUSTER_SIZE if self._chooses_width else self._order()
        if init is not None and init.width > widest:
            raise ValueError(f"init has clusters of {init.width} columns, but k is {widest}.")
        learner = self._tree_learner(names, progress, init)
        if self._chooses_width:
            learner = replace(learner, search=replace(learner.search, widest=widest))
        structure = as_tree(self.structure, names, "structure")
        if structure is not None and (broken := learner.search.links.broken_by(structure)):
            raise ValueError(
                f"structure goes against the constraints on {named_pairs(broken, names)}."
            )
        return learner, structure

    @property
    def _chooses_width(self) -> bool:
        """Whether the rows choose each cluster's size. With plain counts every link pays."""
        return self.k == "auto" and self.criterion != "likelihood" and self.alpha != 0

    def _order(self) -> int:
        return _DEFAULT_ORDER if self.k == "auto" else int(self.k)

    def _with_order(self, k: int) -> TCherryJunctionTree:
        """Return the estimator with this `k` in the place of "auto"."""
        return clone(self).set_params(k=k) if self.k == "auto" else self

    def _widest(self) -> int:
        is_bound = self.structure is None and not self._chooses_width
        return self._order() if is_bound else MAX_CLUSTER_SIZE

    def _algorithm(self) -> str:
        if self.algorithm != "auto":
            return self.algorithm
        return "refined" if self._chooses_width else SZANTAI_KOVACS

    def _fit_rows(self, table: Table, y: Any, weights: Array, progress: Progress) -> Fitted:
        encoder, sample = self._encode(table, weights)
        learner, structure = self._learner_and_structure(encoder.names, progress)
        if structure is None:
            tree = learner.fit(sample)
        else:
            tree = learner.fit_shown(sample, Found(structure))
        tree = with_tested_links(tree, sample)
        return Fitted(with_orders_of(encoder, [tree], sample), tree, sample.total)

    def _start_stream(self, table: Table, y: Any, weights: Weights, progress: Progress) -> Fitted:
        # The first batch cannot tell what later rows will support.
        fitted = self._with_order(_DEFAULT_ORDER)._fit_rows(table, y, weights, progress)
        sample = fitted.encoder.for_streaming().sample(
            *table.without_weightless(weights), warn=False
        )
        structure, padding = fitted.tree.structure, fitted.tree.padding
        if padding:  # later rows may show an effect in any link, so all of them are counted
            order = [family[-1] for family in padding.families]
            structure = Structure(padding.tree, structure.cards, order=order)
        elif not sample.has_missing:
            return fitted
        sample = replace(
            sample, design_effects=self._design_effects(fitted, *table.without_weightless(weights))
        )
        nothing = Backlog.without_rows(structure, np.zeros(structure.n_cells))
        learner = self._tree_learner(fitted.encoder.names, progress)
        tree = with_batch(learner, structure, nothing, sample)
        return replace(fitted, model=replace(tree, start=fitted.tree.start))

    def _continue_stream(
        self, table: Table, y: Any, weights: Weights, progress: Progress
    ) -> Fitted:
        """Let the columns grow by a batch's new labels and values, and then add its rows."""
        self._check_columns(table)
        table, weights = table.without_weightless(weights)
        old, names = self._fitted.tree, self._fitted.encoder.names
        n_samples = self._fitted.n_samples + float(weights.sum())
        options = self._column_options()
        capacity = self._capacity()._replace(width=old.structure.tree.width)
        planner = Planner(capacity, n_samples, options.level_cap)
        counts = [old.structure.marginal(old.counts, [j]) for j in range(table.n_columns)]
        encoder, recodings = add_batch_to_columns(
            self._fitted.encoder, options.requests(table, names), planner, table, weights, counts
        )

        design_effects = self._design_effects(self._fitted, table, weights)
        batch = encoder.for_streaming().sample(table, weights, design_effects)
        structure, backlog = recode(old, recodings)
        tree = with_batch(self._tree_learner(names, progress), structure, backlog, batch)
        n_independent = (
            self._fitted.n_samples / encoder.design_effect + batch.total / batch.design_effect
        )
        encoder = with_orders_of(encoder, [tree], batch)
        encoder = replace(encoder, design_effect=max(n_samples / n_independent, 1.0))
        padding = tree.padding or (old.padding and old.padding.around(tree))
        return Fitted(encoder, replace(tree, start=old.start, padding=padding), n_samples)

    def _design_effects(self, fitted: Fitted, table: Table, weights: Weights) -> Weights | None:
        largest_table = float(np.diff(fitted.tree.structure.offsets).max())
        if self.handle_duplicates == "count":
            return None
        return find_design_effects(table, weights, None, largest_table)

    def _attributes(self, fitted: Fitted) -> dict[str, Any]:
        widest = fitted.tree.junction_tree.width
        return {**super()._attributes(fitted), **tree_attributes(fitted), "k_": widest}

    def _capacity(self) -> Capacity:
        if not (is_collection(self.structure) and all(map(is_collection, self.structure))):
            return super()._capacity()  # a malformed structure is refused once the names are known
        return (
            super()
            ._capacity()
            ._replace(width=max([1, *map(len, self.structure)]), needs_full_width=True)
        )
