"""The classifier."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.class_weight import compute_class_weight

from .._classification import ClassLearner, Direction, with_class_weights
from .._counting import row_blocks
from .._distributed import lazy_on_dask
from .._encoding import Column, Encoder
from .._fitted import Fitted
from .._inference import EffectTable, Explanation, column_contributions, log_likelihoods, row_values
from .._io import PathLike, export_sql
from .._kernels import Array, Logs, Weights
from .._model import as_log_odds
from .._parallel import Progress
from .._preparation import read_target
from .._tables import Cells, Names, Table, check_weights, objects
from .._views import plot_effect
from .constraints import read_directions
from .parameters import check_parameters
from .supervised import Supervised


@lazy_on_dask
class TCherryClassifier(ClassifierMixin, Supervised):
    """Classify with the columns that share a cluster with the target.

    The model is one junction tree over the columns and the target, so missing values and unseen
    labels are summed out exactly. Where a column that it uses is missing, the others stand
    in for it.

    Parameters
    ----------
    k : int or "auto", default="auto"
        The largest size of a cluster, counting the target. "auto" lets the "selective"
        strategy widen them while that gains anything, and is 3 for the others.
    strategy : {"selective", "augmented", "joint"}, default="selective"
        "joint" is the paper's method: the target is a variable like any other.
        "augmented" puts it in every cluster, so that k=2 is naive Bayes and k=3 is TAN.
        "selective" gives each column and interaction a probability, and keeps those that help.
    discriminative : bool or "auto", default="auto"
        Fit the target's clusters to predict the class, and do not count them. "auto" does
        so unless the strategy is "joint".
    class_weight : dict or "balanced", optional
        ``{class: weight}``, or weights that make the classes equally likely. They
        multiply the class prior, and leave the selection and the tables alone.
    monotonic_cst : dict or array-like of shape (n_features,), optional
        For ordered columns and two classes: 1 if the probability of the second class may only
        rise with a column, -1 if it may only fall, and 0 if it is free. This holds for every
        row, with interactions and missing values too.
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
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    informative_features_ : ndarray of int
        The sorted positions of the columns that are likelier informative than not. Of those that
        are too alike to tell apart, it has the likeliest.
    used_features_ : ndarray of int
        The columns that share a cluster with the target, and alone decide a complete row. They
        include doubtful ones, by which a prediction still gains.
    credible_sets_ : list of ndarray of int
        Columns that are too alike to tell apart. Each set holds an informative one with a
        probability of 0.95, and a certain column is a set of one.
    inclusion_probabilities_ : ndarray of shape (n_features,)
        The probability that each column says something about the target, given the others.
        Columns that could take each other's place share theirs. NaN where no selection was made.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of how far the model moves the rows toward their own classes.
        Columns that act together split their part.
    ranking_ : ndarray of shape (n_features,)
        Each column's rank, 1 for the best. The informative columns come first.
    k_ : int
        The order that was chosen, or given.
    tree_, clusters_, separators_, weight_, trace_, alpha_, start_, n_iter_
        The tree, as in :class:`TCherryJunctionTree`. The target is the variable
        `n_features_in_`, and the first cluster holds it.
    categories_, bin_edges_, n_features_in_, feature_names_in_
        The columns, as in :class:`TCherryJunctionTree`.

    Examples
    --------
    >>> import numpy as np
    >>> from sktcherry import TCherryClassifier
    >>> X = np.random.default_rng(0).integers(2, size=(500, 10))
    >>> model = TCherryClassifier().fit(X, X[:, 2] ^ X[:, 7])
    >>> model.informative_features_.tolist()
    [2, 7]
    """

    __module__ = "sktcherry"

    def __init__(
        self,
        k: int | str = "auto",
        *,
        strategy: str = "selective",
        discriminative: bool | str = "auto",
        class_weight: Mapping[Any, float] | str | None = None,
        monotonic_cst: Any = None,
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
        handle_missing: str = "auto",
        handle_unknown: str = "penalize",
        handle_duplicates: str = "auto",
        max_iter: int = 200,
        tol: float = 1e-4,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.k = k
        self.strategy = strategy
        self.discriminative = discriminative
        self.class_weight = class_weight
        self.monotonic_cst = monotonic_cst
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

    def predict(self, X: Any) -> Array:
        """Return each row's most probable class.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The classes.
        """
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        return np.exp(self.predict_log_proba(X))

    def predict_log_proba(self, X: Any) -> Array:
        """Return the natural logarithm of the probability of each class.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        return self._log_probabilities(self._read(X))

    def _log_probabilities(self, table: Table) -> Logs:
        model = self._fitted.classifier
        scores = np.concatenate(list(map(model.scores, self._fitted.encoder.codes(table))))
        scores[_impossible(scores)] = model.log_prior
        return log_softmax(scores, axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy, for labels of any type.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.
        y : array-like of shape (n_samples,)
            Their true classes.
        sample_weight : array-like of shape (n_samples,), optional
            The frequency of each row.

        Returns
        -------
        float
            The weighted share of rows that are predicted correctly.
        """
        # scikit-learn's metric refuses dates and labels of mixed types, so it gets positions.
        table, classes = self._read(X), Column(self.classes_)
        weights = check_weights(sample_weight, table.n_rows)
        labels, codes = read_target(y, weights, type(self).__name__)
        with Names(["y"], 1).blame(0):
            cells, _ = classes.read(Cells(labels, np.arange(len(labels))))
        places = cells.per_cell(classes.find(cells.values), -1)
        table, weights = table.without_weightless(weights)
        predicted = self._log_probabilities(table).argmax(axis=1)
        return float(accuracy_score(places[codes], predicted, sample_weight=weights))

    def decision_function(self, X: Any) -> Array:
        """Return the log-odds.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, the log-odds of the second. Otherwise, the log-odds of each
            class against the geometric mean of the classes that are possible.
        """
        scores = self.predict_log_proba(X)
        return as_log_odds(scores, np.isfinite(scores))

    def explain(self, X: Any) -> Explanation:
        """Split each row's log-odds into a contribution from each of the target's clusters.

        A cluster contributes the evidence in the columns that it adds, given those before.
        With two classes, a positive contribution favours ``classes_[1]``.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        Explanation
            A baseline and contributions that add up to :meth:`decision_function`.
        """
        table, fitted = self._read(X), self._fitted
        model, names = fitted.classifier, fitted.encoder.names
        codes = np.concatenate(list(fitted.encoder.codes(table)))
        blocks = row_blocks(len(codes), len(names) * len(self.classes_))
        parts = np.concatenate([model.contributions(codes[rows]) for rows in blocks])
        parts[_impossible(parts.sum(axis=1) + model.log_prior)] = 0
        possible = np.isfinite(parts.sum(axis=1) + model.log_prior)
        return Explanation(
            as_log_odds(np.broadcast_to(model.log_prior, possible.shape), possible),
            as_log_odds(parts, possible[:, None]),
            [*(tuple(names[v] for v in cluster[:-1]) for cluster in model.clusters), ()],
            self.classes_,
            table.index,
            partial(column_contributions, fitted, codes, parts, possible),
            partial(row_values, table),
        )

    def effects(self) -> EffectTable:
        """List the terms whose sum is the log-odds, with their uncertainty.

        Returns
        -------
        EffectTable
            It prints as a table, and ``to_frame()`` has a row for each cell.
        """
        return EffectTable._of(self._checked())

    def export(
        self, path: PathLike, *, table: str | tuple[str, ...] = "data", keep: Sequence[str] = ()
    ) -> dict[str, tuple[Any, dict[str, Any]]]:
        """Write the model as an SQL query, or as a Bayesian network for other tools.

        The query gives ``p_0``, ``p_1``, ... in the order of `classes_`, and ``is_exact``. Where
        the library would sum a value out, or SQL cannot read it, they are NULL and 0.

        Parameters
        ----------
        path : str or path-like
            The file. Its extension, ``.sql``, ``.bif``, ``.xmlbif`` or ``.uai``, picks the format.
        table : str or tuple of str, default="data"
            The table or view that the query reads: its name, or ``(schema, name)``.
        keep : list of str, default=()
            Columns of that table that the query passes on, such as its key.

        Returns
        -------
        dict
            ``{name in the file: (column, {state in the file: label})}``. For SQL, the one entry
            is "p", with the class of each of ``p_0``, ``p_1``, ...
        """
        if Path(path).suffix.lower() == ".sql":
            return export_sql(self._checked(), path, table, keep)
        return super().export(path)

    def plot_effect(self, columns: Any, ax: Any = None, *, interval: float | None = 0.9) -> Any:
        """Draw the log-odds along one column, or a heat map of them for two.

        Each other column is averaged over its own frequencies. With more than two classes, one
        column gets a line for each class, and two get the likeliest class in each cell.

        Parameters
        ----------
        columns : column or list of one or two columns
            Names or positions.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        interval : float between 0 and 1 or None, default=0.9
            The probability that the band around one column's effect covers. Only a
            discriminative fit has one.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        fitted = self._checked()
        positions = fitted.encoder.names.positions(columns, "columns")
        if len(positions) > 2:
            raise ValueError(f"plot_effect takes one or two columns, got {columns!r}.")
        check_parameters(interval=interval)
        return plot_effect(fitted, positions, ax, interval)

    def score_samples(self, X: Any) -> Array:
        """Return the natural logarithm of each row's probability, over all classes.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log-probabilities.
        """
        return log_likelihoods(self._checked(), self._read(X))

    def _is_discriminative(self) -> bool:
        if self.discriminative == "auto":
            return self.strategy != "joint"
        return bool(self.discriminative)

    def _attributes(self, fitted: Fitted) -> dict[str, Any]:
        assert fitted.target is not None
        return {
            **super()._attributes(fitted),
            "used_features_": fitted.target.relevance.used.copy(),
        }

    def _class_learner(self, names: Names, progress: Progress) -> ClassLearner:
        learner = super()._class_learner(names, progress)
        return replace(learner, discriminative=self._is_discriminative())

    def _directions(self, encoder: Encoder, n_classes: int) -> dict[int, Direction]:
        given = self.monotonic_cst
        directions = {} if given is None else read_directions(given, encoder)
        if directions and n_classes > 2:
            raise ValueError(f"monotonic_cst needs two classes, but y has {n_classes}.")
        if directions and not self._is_discriminative():
            raise ValueError(
                "monotonic_cst needs discriminative=True, since counts cannot obey it."
            )
        return directions

    def _fit_rows(
        self, table: Table, y: Any, weights: Weights, progress: Progress, groups: Any = None
    ) -> Fitted:
        fitted = super()._fit_rows(table, y, weights, progress, groups)
        if self.class_weight is None or fitted.target is None:
            return fitted
        classes = fitted.target.classes
        factors = self._class_weights(classes, fitted.tree.counts[: len(classes)])
        return replace(fitted, model=with_class_weights(fitted.tree, factors))

    def _class_weights(self, classes: Array, counts: Array) -> Array:
        if not isinstance(self.class_weight, Mapping):
            return 1 / counts
        labels = objects(classes)
        weights = compute_class_weight(dict(self.class_weight), classes=labels, y=labels)
        if not np.isfinite(weights).all() or (weights < 0).any() or not weights.any():
            raise ValueError(
                f"class_weight must be non-negative and not all 0, got {self.class_weight}."
            )
        return weights


def _impossible(scores: Array) -> Array:
    rows = np.isneginf(scores.max(axis=1))
    if rows.any():
        warnings.warn(
            f"{rows.sum()} rows, the first being row {rows.argmax()}, have probability 0 in every "
            "class, and get the class prior. Fit with alpha > 0 to avoid this.",
            UserWarning,
            stacklevel=3,
        )
    return rows
