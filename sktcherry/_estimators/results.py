"""Labelled results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._encoding import Column
from .._extras import require
from .._kernels import Array
from .._views import level_index


@dataclass(frozen=True, eq=False)
class QueryResult:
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
    _columns: Sequence[Column] = field(default=(), repr=False)

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame.

        Returns
        -------
        pandas.DataFrame
            One column, ``probability``, indexed by the variables' labels. Bins are intervals.
        """
        pd = require("pandas", extra="pandas")
        columns = self._columns or [Column(labels) for labels in self.categories]
        levels = [level_index(column).rename(v) for v, column in zip(self.variables, columns)]
        index = pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0]
        return pd.DataFrame({"probability": self.values.ravel()}, index)


@dataclass(frozen=True, eq=False)
class Explanation:
    """Predicted log-odds split by cluster, as ``explain`` returns them.

    ``baseline + contributions.sum(axis=1)`` equals ``decision_function(X)``.

    Attributes
    ----------
    baseline : ndarray of shape (n_samples,) or (n_samples, n_classes)
        The log-odds before any column is seen.
    contributions : ndarray of shape (n_samples, n_parts) or (n_samples, n_parts, n_classes)
        What each part adds. With two classes there is no last axis.
    clusters : list of tuple
        The columns of each part: a cluster without the target. The last part is the
        empty tuple, and holds what all other columns say about missing informative ones.
    classes : ndarray of shape (n_classes,)
        The class labels.
    """

    baseline: Array
    contributions: Array
    clusters: list[tuple[Any, ...]]
    classes: Array

    def to_frame(self) -> Any:
        """Return the contributions as a pandas DataFrame.

        Returns
        -------
        pandas.DataFrame
            A column per part, and a row per sample or, with more than two classes, per
            sample and class.
        """
        pd = require("pandas", extra="pandas")
        columns = [", ".join(map(str, cluster)) or "(other columns)" for cluster in self.clusters]
        if self.contributions.ndim == 2:
            return pd.DataFrame(self.contributions, columns=columns)
        levels = [range(len(self.contributions)), self.classes]
        index = pd.MultiIndex.from_product(levels, names=["sample", "class"])
        return pd.DataFrame(
            np.swapaxes(self.contributions, 1, 2).reshape(len(index), -1), index, columns
        )
