"""The methods that the tree and the mixture share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sklearn.base import DensityMixin

from .._inference import (
    Evidence,
    QueryResult,
    check_shares,
    column_posteriors,
    column_quantiles,
    divergence,
    draw_rows,
    event_probability,
    impute,
    joint_table,
    log_likelihoods,
    most_probable_row,
    read_evidence,
    surprises,
)
from .._kernels import Array
from .._tables import ORDERED_KINDS, Table, TextForm, read_table
from .base import TCherryEstimator
from .parameters import check_parameters, generator


class Scoring(DensityMixin, TCherryEstimator):
    """An estimator that gives each row a probability."""

    def score_samples(self, X: Any) -> Array:
        """Return the natural logarithm of each row's probability. Missing values are summed out.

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

    def predict_proba(self, X: Any) -> Array:
        """Return each row's probability.

        With many columns it underflows to 0, where :meth:`score_samples` does not.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The probabilities.
        """
        return np.exp(self.score_samples(X))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per row, in nats.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            The frequency of each row.

        Returns
        -------
        float
            The weighted mean of :meth:`score_samples`.
        """
        total, n = self._log_likelihood(X, sample_weight)
        return total / n

    def bic(self, X: Any, sample_weight: Any = None) -> float:
        """Return the Bayesian information criterion on X. Lower is better.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.
        sample_weight : array-like of shape (n_samples,), optional
            The frequency of each row.

        Returns
        -------
        float
            -2 log-likelihood + log(rows) times the effective number of parameters.
        """
        total, n = self._log_likelihood(X, sample_weight)
        return -2 * total + self._fitted.model.n_parameters * float(np.log(n))

    def aic(self, X: Any, sample_weight: Any = None) -> float:
        """Return Akaike's information criterion on X. Lower is better.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.
        sample_weight : array-like of shape (n_samples,), optional
            The frequency of each row.

        Returns
        -------
        float
            -2 log-likelihood + 2 times the effective number of parameters.
        """
        total, _ = self._log_likelihood(X, sample_weight)
        return -2 * total + 2 * self._fitted.model.n_parameters

    def kl_divergence(self, X: Any, sample_weight: Any = None) -> float:
        """Return the Kullback-Leibler divergence from X's empirical distribution, in bits.

        Binned and pooled columns are compared by their levels.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows without missing values or unseen labels.
        sample_weight : array-like of shape (n_samples,), optional
            The frequency of each row.

        Returns
        -------
        float
            The divergence.
        """
        return divergence(self._checked(), *self._read_weighted(X, sample_weight))

    def _log_likelihood(self, X: Any, sample_weight: Any) -> tuple[float, float]:
        table, weights = self._read_weighted(X, sample_weight)
        return float(log_likelihoods(self._fitted, table) @ weights), float(weights.sum())


class Inference(Scoring):
    """A density estimator that also answers queries, fills missing values and draws rows."""

    def query(self, variables: Any, evidence: Mapping[Any, Any] | None = None) -> QueryResult:
        """Return the exact joint distribution of some columns, given others.

        Parameters
        ----------
        variables : column or list of columns
            Names or positions. They need not share a cluster.
        evidence : dict, optional
            ``{column: label}``. In place of a label there may be a list or a set of them, a
            ``slice(low, high)`` that includes both ends, a ``pandas.Interval``, or a dict of
            ``{label: likelihood}``.

        Returns
        -------
        QueryResult
            The table, with its axes in the order asked.
        """
        known = self._evidence(evidence)
        return joint_table(
            self._fitted, known.encoder.names.positions(variables, "variables"), known
        )

    def probability(
        self, evidence: Mapping[Any, Any], given: Mapping[Any, Any] | None = None
    ) -> float:
        """Return the exact probability of an event.

        Parameters
        ----------
        evidence : dict
            The event, as in :meth:`query`. Likelihoods give their mean.
        given : dict, optional
            What is known already. It may be about the same columns.

        Returns
        -------
        float
            P(evidence | given).
        """
        event, known = self._evidence(evidence, is_event=True), self._evidence(given, "given")
        return event_probability(self._fitted, event, known)

    def _evidence(
        self, evidence: Mapping[Any, Any] | None, where: str = "evidence", is_event: bool = False
    ) -> Evidence:
        return read_evidence(self._checked().encoder, evidence, where, is_event)

    def posteriors(self, X: Any) -> list[Array]:
        """Return each column's distribution in each row, given the row's observed cells.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any missing values.

        Returns
        -------
        list of ndarray
            For column j, an array of shape ``(n_samples, len(categories_[j]))``. An
            observed cell has probability 1 for its own label.
        """
        return column_posteriors(self._checked(), self._read(X))

    def quantiles(self, X: Any, column: Any, q: Any) -> Array:
        """Return quantiles of one column in each row, given the row's other cells.

        Parameters
        ----------
        X : table of shape (n_samples, n_features) or (n_samples, n_features - 1)
            Rows with any missing values. They may lack the column, whose cells are not used.
        column : name or position
            A column of numbers, dates or durations, or an ordered categorical.
        q : float or array-like of float
            Shares from 0 to 1. ``[0.05, 0.95]`` gives an interval that holds 90%.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, len(q))
            For each share, the least value at which the row's distribution reaches it.
        """
        encoder, shares = self._checked().encoder, check_shares(q)
        j = encoder.names.position(column, "column")
        asked = encoder.columns[j]
        if asked.order is None and (
            len(asked.pooled) or asked.labels.dtype.kind not in ORDERED_KINDS
        ):
            raise ValueError(
                f"Column {column!r} holds labels without order, so it has no quantiles."
            )
        if len(encoder.columns) == 1:
            raise ValueError("There is no other column to go by. Use query(column).quantile(q).")
        others = self._read_without(X, j)
        cells = column_quantiles(self._fitted, others, j, shares)
        if not isinstance(asked.form, TextForm):  # times of day and periods stay such
            cells = cells._replace(values=asked.write(cells.values))
        values = cells.values[cells.picks] if cells.zone is None else cells.labels()
        return values.reshape(others.n_rows, *np.shape(q))

    def _read_without(self, X: Any, j: int) -> Table:
        """Wrap all columns of X but the j-th of training, which X need not have."""
        encoder, table = self._fitted.encoder, read_table(X)
        if table.n_columns != len(encoder.columns) - 1:
            self._check_columns(table)
            return read_table(table.take_columns(np.delete(np.arange(table.n_columns), j)))
        if encoder.names.given is not None:
            encoder.without(j).names.check(table.names)
        return table

    def surprise(self, X: Any) -> Array:
        """Return how unexpected each cell is: -log P(cell | the rest of its row), in nats.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any missing values.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            0 for a missing value. With ``alpha=0``, infinity for a cell that makes its row
            impossible, and NaN where the rest of the row is impossible already.
        """
        return surprises(self._checked(), self._read(X))

    def most_probable(self, evidence: Mapping[Any, Any] | None = None) -> dict[Any, Any]:
        """Return the jointly most probable row that agrees with the evidence.

        Parameters
        ----------
        evidence : dict, optional
            As in :meth:`query`.

        Returns
        -------
        dict
            ``{column: label}`` for every column.
        """
        return most_probable_row(self._checked(), self._evidence(evidence))

    def impute(self, X: Any) -> Any:
        """Fill each row's missing values: numbers by their posterior mean, labels by their mode.

        Observed cells are never changed. A number gets its median where a placeholder, or the
        largest of many decades, would decide the mean.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any missing values.

        Returns
        -------
        table of shape (n_samples, n_features)
            A copy of X, in the same container and with the same dtypes.
        """
        return impute(self._checked(), self._read(X))

    def sample(
        self,
        n_samples: int = 1,
        *,
        evidence: Mapping[Any, Any] | None = None,
        where: Callable[[Any], Any] | None = None,
        random_state: Any = None,
    ) -> Any:
        """Draw rows exactly, however rare the evidence.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        evidence : dict, optional
            As in :meth:`query`.
        where : callable, optional
            A rule, such as ``lambda rows: rows["end"] > rows["start"]``. It gets drawn rows in
            the container of the result, and returns a mask. Rows are drawn until enough pass,
            which is exact conditioning. If under one in 10,000 passes, that is an error.
        random_state : int, RandomState or Generator, optional
            By default the estimator's, and if that is None too, NumPy's global state.

        Returns
        -------
        table of shape (n_samples, n_features)
            In the container, labels and dtypes seen in training.
        """
        known = self._evidence(evidence)
        check_parameters(n_samples=n_samples, where=where, random_state=random_state)
        rng = generator(self.random_state if random_state is None else random_state)
        return draw_rows(self._fitted, known, n_samples, rng, where)
