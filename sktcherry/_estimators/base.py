"""What all estimators share: the fitting path and the fitted state."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, estimator_html_repr
from sklearn.utils.validation import check_is_fitted, validate_data

from .._counting import Sample
from .._distributed import Distributed, Recounter, is_dask
from .._encoding import Encoder
from .._fitted import Fitted
from .._io import (
    FORMAT_VERSION,
    PathLike,
    State,
    check_version,
    damage_reported,
    from_state,
    migrate,
    output_setting,
    read_settings,
    to_state,
    write_archive,
)
from .._kernels import Codes, Weights
from .._learning import FittedTree, Learner, Stopping
from .._parallel import Progress, using_workers
from .._preparation import Capacity, ColumnOptions, TrainingRows, encode_table, learn_orders
from .._search import SZANTAI_KOVACS, Search, UnmetLinksError
from .._tables import (
    Names,
    Table,
    as_frequencies,
    as_output,
    check_weights,
    read_table,
)
from .._views import summary_html, summary_text
from ..graph import JunctionTree
from .constraints import named_pairs, read_links
from .parameters import check_parameters, generator
from .progress import CallbackSupportMixin, reporting, with_callbacks

FitRows = Callable[[Table, Any, Weights, Progress], Fitted]


def with_orders_of(encoder: Encoder, trees: Sequence[FittedTree], sample: Sample) -> Encoder:
    """Note which numbers the fitted trees show to be codes."""
    counted = [(tree.structure, tree.counts) for tree in trees]
    return learn_orders(encoder, counted, sample.design_effect)


class TCherryEstimator(CallbackSupportMixin, BaseEstimator):
    """The base of all estimators. It holds one `Fitted`, from which every answer is made.

    `_fit` checks the input, calls the subclass's `_fit_rows`, and hands the result to `_publish`,
    which sets the attributes that `_attributes` lists. A subclass may also change `_capacity`.

    Public subclasses set `__module__`, so that pickles name no private path.
    """

    k: Any
    algorithm: str
    criterion: str
    smoothing: str
    alpha: float | str
    start: str
    effort: int
    required_links: Any
    forbidden_links: Any
    max_iter: int
    tol: float
    n_jobs: int | None
    random_state: Any
    _kinds: tuple[str, ...] = ("tree",)  # of fitted state that it can hold
    _fitted: Fitted
    _filling_method = "impute"  # whose result may have levels that its input lacks
    _set_by_fit: tuple[str, ...] = ()  # the names of the attributes that the next fit replaces
    _has_more_rows = False  # whether `_fit_rows` sees a sample of the rows that will be counted

    def _fit_rows(self, table: Table, y: Any, weights: Weights, progress: Progress) -> Fitted:
        """Learn from a checked table, with (n,) weights, and change nothing in the estimator."""
        raise NotImplementedError

    @with_callbacks
    def _fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        fit_rows: FitRows | None = None,
        scale: float | None = None,
    ) -> Any:
        """Fit, by `fit_rows` if it is given. On Dask, fit to a sample and then recount.

        A `scale` multiplies the weights, as it did those of a stream's first batch.
        """
        check_parameters(**self.get_params())
        elsewhere = None
        if is_dask(X) and fit_rows is None:
            classes = y if "classifier" in self._kinds else None
            elsewhere = Distributed(X, classes, sample_weight, self.handle_duplicates == "count")
            X, y, sample_weight = elsewhere.sample(self._seed)
        table = read_table(X)
        # On a stand-in, so that names which scikit-learn refuses leave this estimator as it was.
        validate_data(BaseEstimator(), table.data, skip_check_array=True)
        weights = check_weights(sample_weight, table.n_rows)
        if elsewhere:
            scale = elsewhere.weight_scale
        elif scale is None:
            total, weights = weights.sum(), self._frequencies(weights)
            scale = float(weights.sum() / total)
        elif sample_weight is not None:  # rows without weights are rows, whatever the unit
            weights = scale * weights
        with reporting(self, X, y, sample_weight) as progress, using_workers(self.n_jobs):
            if elsewhere:
                fit_rows = partial(self._fit_distributed, elsewhere)
            fitted = (fit_rows or self._fit_rows)(table, y, weights, progress)
            self._publish(replace(fitted, weight_scale=scale))
        return self

    def _frequencies(self, weights: Weights) -> Weights:
        return weights if self.handle_duplicates == "count" else as_frequencies(weights)

    def _fit_distributed(
        self, rows: Distributed, table: Table, y: Any, weights: Weights, progress: Progress
    ) -> Fitted:
        """Learn from the `table` that was sampled from some rows, and then from them all."""
        return self._recount(self._for_sample_of(rows)._fit_rows(table, y, weights, progress), rows)

    def _for_partitions(self) -> Any:
        """Return a copy for a lazy result, which must be the same each time that it is computed."""
        return copy(self)

    def _for_sample_of(self, rows: Distributed) -> Any:
        """Return a copy that leaves room for the labels which a sample of the rows lacks."""
        learner = copy(self)
        learner._has_more_rows = rows.n_sampled < rows.n_rows
        return learner

    def _recount(self, fitted: Fitted, rows: Distributed) -> Fitted:
        """Take a fit to a sample of a Dask collection to all its rows."""
        return rows.recount(fitted, Recounter(self.smoothing, self.alpha, self._stopping()))

    def _seed(self) -> int:
        return 0 if self.random_state is None else int(generator(self.random_state).integers(2**32))

    def _stopping(self) -> Stopping:
        return Stopping(self.max_iter, self.tol)

    def _encode(
        self, table: Table, weights: Weights, y: Codes | None = None
    ) -> tuple[Encoder, Sample]:
        """Learn the columns. `y` holds the classes of the rows that have some weight."""
        rows = TrainingRows(*table.without_weightless(weights), y, self._seed())
        return encode_table(rows, self._column_options(), self._capacity())

    def _order(self) -> int:
        """Return `k`, which not every estimator can choose."""
        if isinstance(self.k, str):
            raise ValueError(f"k must be an integer of at least 1, got {self.k!r}.")
        return int(self.k)

    def _algorithm(self) -> str:
        """Resolve algorithm="auto"."""
        return SZANTAI_KOVACS if self.algorithm == "auto" else self.algorithm

    def _capacity(self) -> Capacity:
        """Return what the tables afford the columns."""
        tolerates_thin_cells = (self.criterion, self.smoothing, self.alpha) == (
            "auto",
            "backoff",
            "auto",
        )
        needs_full_width = self.criterion != "auto" or self.alpha == 0
        return Capacity(
            self._order(), tolerates_thin_cells, needs_full_width, has_more_rows=self._has_more_rows
        )

    def _column_options(self) -> ColumnOptions:
        return ColumnOptions(**{f.name: getattr(self, f.name) for f in fields(ColumnOptions)})

    def _tree_learner(
        self, names: Names, progress: Progress, init: JunctionTree | None = None
    ) -> Learner:
        """Return how to fit one tree over variables with these names."""
        constraints = read_links(self.required_links, self.forbidden_links, names)
        try:
            constraints.triangulation(self._widest())
        except UnmetLinksError as error:
            also = " and none of the forbidden_links" * bool(constraints.forbidden)
            raise ValueError(
                f"No tree of order k={self._widest()} has the required_links "
                f"{named_pairs(error.args[0], names)}{also}. Raise k, or drop one."
            ) from None
        search = Search(
            k=self._order(),
            algorithm=self._algorithm(),
            criterion=self.criterion,
            start=self.start,
            effort=self.effort,
            init=init,
            seed=self._seed(),
            links=constraints,
        )
        return Learner(search, self.smoothing, self.alpha, progress, self._stopping())

    def _widest(self) -> int:
        """Return the largest size that a cluster may get."""
        return self._order()

    def _attributes(self, fitted: Fitted) -> dict[str, Any]:
        """Return the attributes that follow from a fit. None of them is saved."""
        columns, names = fitted.encoder.columns, fitted.encoder.names.given
        attributes = {
            "n_features_in_": len(columns),
            "categories_": [column.categories.copy() for column in columns],
            "bin_edges_": [None if c.edges is None else c.edges.copy() for c in columns],
        }
        if names is not None and all(isinstance(name, str) for name in names):
            attributes["feature_names_in_"] = np.array(names, object)
        return attributes

    def _publish(self, fitted: Fitted) -> None:
        """Replace the old fit by the new in one step, so that no failure can mix them."""
        new = {**self._attributes(fitted), "_fitted": fitted}
        new["_set_by_fit"] = (*new, "_set_by_fit")
        self.__dict__ = {**self._lasting_attributes(), **new}

    def _lasting_attributes(self) -> dict[str, Any]:
        """Return the instance's attributes, less those that the last fit has set."""
        return {key: value for key, value in vars(self).items() if key not in self._set_by_fit}

    def _checked(self) -> Fitted:
        check_is_fitted(self)
        return self._fitted

    def _read(self, X: Any) -> Table:
        """Wrap rows to predict on, which must have the columns seen in training."""
        self._checked()
        table = read_table(X)
        self._check_columns(table)
        return table

    def _check_columns(self, table: Table) -> None:
        names = self._fitted.encoder.names
        if names.given is None or table.names != names.given:
            validate_data(self, table.data, reset=False, skip_check_array=True)
            names.check(table.names)

    def _read_weighted(self, X: Any, sample_weight: Any) -> tuple[Table, Weights]:
        """As `_read`, with the weights, and without the rows that have none."""
        table = self._read(X)
        weights = check_weights(sample_weight, table.n_rows)
        return table.without_weightless(self._frequencies(weights))

    def _as_output(self, transformed: Any) -> Any:
        """Name a frame's columns as `get_feature_names_out` does, if training had no names."""
        unnamed = self._fitted.encoder.names.given is None
        names = self.get_feature_names_out().tolist() if unnamed else None
        library = output_setting(self) or get_config()["transform_output"]
        return as_output(transformed, library, names)

    def summary(self, max_rows: int | None = 30) -> str:
        """Describe the fitted model, and how each column was read.

        Parameters
        ----------
        max_rows : int or None, default=30
            The most rows to show of each table.

        Returns
        -------
        str
            Plain text, to print.
        """
        check_parameters(max_rows=max_rows)
        return summary_text(self._checked(), type(self).__name__, max_rows)

    def save(self, path: PathLike) -> None:
        """Write the fitted estimator to a file that :func:`sktcherry.load` opens.

        Loading runs no code from the file, and every later release reads it.

        Parameters
        ----------
        path : str or path-like
            The file. An existing one is replaced only once the new one is complete.
        """
        self._checked()
        if type(self).__module__ != "sktcherry":
            raise TypeError(f"save cannot store the subclass {type(self).__name__}; pickle it.")
        check_parameters(**self.get_params(deep=False))
        write_archive(path, {**self._state(), "settings": read_settings(self)})

    def _state(self) -> State:
        return {
            "version": FORMAT_VERSION,
            "estimator": type(self).__name__,
            "parameters": self.get_params(deep=False),
            "fitted": to_state(self._fitted) if self.__sklearn_is_fitted__() else None,
        }

    def __getstate__(self) -> State:
        state = self._state()
        lasting = self._lasting_attributes()
        others = {name: value for name, value in lasting.items() if name not in state["parameters"]}
        return {**state, "others": others}

    def __setstate__(self, state: State) -> None:
        check_version(state.get("version"))
        with damage_reported("The pickled model"):
            self._restore(state)

    def _restore(self, state: State) -> None:
        state = migrate(state)
        # Through __init__, so that a parameter added since gets its default.
        type(self).__init__(self, **state["parameters"])
        self.__dict__.update(state.get("others", {}))
        if state["fitted"] is not None:
            fitted = from_state(state["fitted"])
            if fitted.kind not in self._kinds:
                raise ValueError(f"it holds a {fitted.kind}, which is no {type(self).__name__}")
            self._publish(fitted)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = getattr(self, "handle_missing", None) != "error"
        return tags

    def _html(self) -> str:
        html = estimator_html_repr(self)
        if self.__sklearn_is_fitted__():
            html += summary_html(self._fitted, type(self).__name__)
        return html

    @property
    def _repr_html_(self) -> Any:
        if get_config()["display"] != "diagram":
            raise AttributeError("_repr_html_ is defined only when display is 'diagram'.")
        return self._html

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        html = {"text/html": self._html()} if hasattr(self, "_repr_html_") else {}
        return {"text/plain": repr(self), **html}
