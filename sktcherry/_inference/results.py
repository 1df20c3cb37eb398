"""Labelled results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._encoding import Column
from .._extras import require
from .._fitted import Fitted
from .._kernels import Array, Codes, Logs, Mask
from .._model import as_log_odds
from .._tables import ORDERED_KINDS, Cells, Table
from .._views import (
    TextTable,
    contribution_table,
    explained_class,
    html_block,
    level_index,
    plot_contributions,
    plot_table,
    probability_table,
    with_values,
)
from .factors import LikelihoodFactor


def check_shares(q: Any) -> Array:
    """Return the shares of some quantiles, as one axis."""
    shares = np.atleast_1d(np.asarray(q, float))
    if shares.ndim > 1 or not len(shares) or not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError(f"q must be one or more numbers from 0 to 1, got {q!r}.")
    return shares


class Printed(ABC):
    """A result that prints as a small table."""

    @abstractmethod
    def _table(self) -> TextTable: ...

    def __repr__(self) -> str:
        return self._table().as_text()

    def _repr_html_(self) -> str:
        return html_block(self._table().as_html())


@dataclass(frozen=True, eq=False, repr=False)
class QueryResult(Printed):
    """A table of probabilities, as ``query`` returns it.

    Attributes
    ----------
    values : ndarray
        The probabilities, with one axis per variable. They sum to 1.
    variables : list
        The column of each axis.
    categories : list of ndarray
        The labels along each axis.
    """

    values: Array
    variables: list[Any]
    categories: list[Array]
    _factors: Sequence[LikelihoodFactor] = field(default=(), repr=False)

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame.

        Returns
        -------
        pandas.DataFrame
            One column, ``probability``, indexed by the variables' labels. Bins are intervals.
        """
        pd = require("pandas", extra="pandas")
        columns = [factor.column for factor in self._axes()]
        levels = [level_index(column).rename(v) for v, column in zip(self.variables, columns)]
        index = pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0]
        return pd.DataFrame({"probability": self.values.ravel()}, index)

    def mean(self) -> Any:
        """Return the mean of one column of numbers, dates or durations, where it is not missing.

        Returns
        -------
        float, datetime or timedelta
            The mean.
        """
        factor = self._one_ordered_axis("mean", takes_categories=False)
        mean = factor.column.grid.between(factor.mean(self.values))
        if isinstance(mean, float):
            return mean
        return Cells(np.array([mean]), np.zeros(1, np.intp), factor.column.zone).labels()[0]

    def quantile(self, q: Any) -> Any:
        """Return quantiles of one ordered column, where it is not missing.

        Parameters
        ----------
        q : float or array-like of float
            Shares from 0 to 1.

        Returns
        -------
        value or ndarray of values
            For each share, the least value at which the distribution reaches it.
        """
        shares = check_shares(q)
        cells = self._one_ordered_axis("quantile", takes_categories=True).quantiles(
            self.values, shares
        )
        if np.ndim(q) == 0:
            return cells.labels()[0]
        return cells.values[cells.picks] if cells.zone is None else cells.labels()

    def plot(self, ax: Any = None) -> Any:
        """Draw one column as bars or a density, or two as a heat map, with matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        if len(self.variables) > 2:
            raise ValueError(f"plot takes a query on one or two columns, got {self.variables}.")
        return plot_table(self.values, self.variables, [c.column for c in self._axes()], ax)

    def _table(self) -> TextTable:
        return probability_table(self.values, self.variables, [c.column for c in self._axes()])

    def _axes(self) -> Sequence[LikelihoodFactor]:
        return self._factors or [
            LikelihoodFactor.nothing(Column(labels)) for labels in self.categories
        ]

    def _one_ordered_axis(self, method: str, takes_categories: bool) -> LikelihoodFactor:
        column = self._axes()[0].column
        is_ordered = column.known.dtype.kind in ORDERED_KINDS or (takes_categories and column.order)
        if len(self.variables) > 1 or not is_ordered:
            raise ValueError(f"{method} needs a query on one ordered column, got {self.variables}.")
        return self._axes()[0]


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Printed):
    """Predicted log-odds split by cluster, as ``explain`` returns them.

    ``baseline + contributions.sum(axis=1)`` equals ``decision_function(X)``. With two
    classes, a positive contribution favours the second. It prints and plots by column.

    Attributes
    ----------
    baseline : ndarray of shape (n_samples,) or (n_samples, n_classes)
        The log-odds before any column is seen.
    contributions : ndarray of shape (n_samples, n_parts) or (n_samples, n_parts, n_classes)
        What each part adds. With two classes there is no last axis.
    clusters : list of tuple
        The columns of each part: a cluster without the target. The last part is the
        empty tuple, and holds what all other columns say about missing ones among these.
    classes : ndarray of shape (n_classes,)
        The class labels.
    """

    baseline: Array
    contributions: Array
    clusters: list[tuple[Any, ...]]
    classes: Array
    _index: Any = field(default=None, repr=False)
    _split: Callable[[], tuple[list[Any], Array]] | None = field(default=None, repr=False)
    _values: Callable[[int], list[Any]] | None = field(default=None, repr=False)

    def to_frame(self) -> Any:
        """Return the contributions as a pandas DataFrame.

        Returns
        -------
        pandas.DataFrame
            A column per part, and a row per sample or, with more than two classes, per
            sample and class.
        """
        return self._frame(self._part_names(), self.contributions)

    def by_column(self) -> Any:
        """Return each column's contribution. What columns do together is split evenly.

        With `baseline` they add up to ``decision_function(X)``. A missing value contributes
        nothing.

        Returns
        -------
        pandas.DataFrame
            A column for each of X, and rows as in :meth:`to_frame`.
        """
        if self._split is None:
            raise ValueError("by_column needs an Explanation that explain has returned.")
        return self._frame(*self._split())

    def plot(self, row: int = 0, ax: Any = None) -> Any:
        """Draw how one row's columns take its log-odds from the baseline to the total.

        Each column is shown with the row's value. With more than two classes, the log-odds are
        those of the row's likeliest class.

        Parameters
        ----------
        row : int, default=0
            The position of the row among those explained.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        names, values = self._parts()
        chosen, baseline, contributions = explained_class(self.baseline[row], values[row])
        if self._split and self._values:
            names = with_values(names, self._values(range(len(values))[row]))
        return plot_contributions(baseline, contributions, names, self.classes[chosen], ax)

    def _parts(self) -> tuple[list[Any], Array]:
        return self._split() if self._split else (self._part_names(), self.contributions)

    def _part_names(self) -> list[str]:
        return [", ".join(map(str, cluster)) or "(other columns)" for cluster in self.clusters]

    def _table(self) -> TextTable:
        names, values = self._parts()
        return contribution_table(
            self.baseline, values, [str(name) for name in names], self.classes
        )

    def _frame(self, columns: list[Any], values: Array) -> Any:
        pd = require("pandas", extra="pandas")
        index = pd.RangeIndex(len(values)) if self._index is None else self._index
        if values.ndim == 3:
            index = pd.MultiIndex.from_product(
                [index.to_flat_index(), self.classes], names=["sample", "class"]
            )
            values = np.swapaxes(values, 1, 2).reshape(len(index), -1)
        return pd.DataFrame(values, index, pd.Index(columns, tupleize_cols=False))


def column_contributions(
    fitted: Fitted, codes: Codes, parts: Logs, possible: Mask
) -> tuple[list[Any], Array]:
    """Return the columns' names, and contributions with the same sum as the clusters' `parts`.

    Shapley values start from the mean log-odds, and not from the prior. The difference goes to
    the observed columns by their importance. What others say of a missing one is theirs.
    """
    assert fitted.target is not None
    relevance, is_seen = fitted.target.relevance, codes >= 0
    is_used = np.isin(np.arange(codes.shape[1]), relevance.used)
    values = as_log_odds(fitted.effects.shapley_values(codes), possible[:, None])
    wanted = as_log_odds(parts, possible[:, None])
    rest = wanted[:, :-1].sum(axis=1) - values.sum(axis=1)
    values += _divide(rest, is_seen * is_used * (relevance.importances + 1e-9), is_seen)
    values += _divide(wanted[:, -1], is_seen * ~is_used, is_seen)
    return list(fitted.encoder.names), values


def _divide(amounts: Array, claims: Array, is_seen: Mask) -> Array:
    """Divide each row's amount among its columns by their claims, or else among those seen."""
    claims = np.where(
        claims.any(axis=1, keepdims=True), claims, is_seen | ~is_seen.any(axis=1, keepdims=True)
    )
    shares = claims / claims.sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        parts = np.einsum("nj,n...->nj...", shares, amounts)
    parts[shares == 0] = 0  # also of an infinite amount
    return parts


def row_values(table: Table, row: int) -> list[Any]:
    """Return one row's values as they were given, with None for a missing one."""
    one = table.take_rows(np.array([row]))
    return [one.cells(j).labels()[0] for j in range(one.n_columns)]
