"""A classifier's terms in the user's words."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from .._extras import require
from .._fitted import Fitted
from .._kernels import Array
from .._model import TermTable, as_log_odds
from .._tables import objects
from .._views import TextTable, effect_table, term_levels
from .results import Printed


@dataclass(frozen=True, eq=False, repr=False)
class EffectTable(Printed):
    """A classifier's terms, as ``terms`` returns them.

    With `intercept`, a complete row's cells add up to ``decision_function``.

    Attributes
    ----------
    intercept : float or ndarray of shape (n_classes,)
        The log-odds that the terms are added to.
    terms : list of tuple
        The columns of each term: the single ones first, and the strongest first among equals.
    classes : ndarray of shape (n_classes,)
        The class labels. With two, the log-odds are those of the second.
    """

    intercept: Any
    terms: list[tuple[Any, ...]]
    classes: Array
    _fitted: Fitted = field(repr=False)

    @classmethod
    def _of(cls, fitted: Fitted) -> EffectTable:
        assert fitted.target is not None
        intercept = _log_odds(fitted, fitted.intercept)
        terms = [tuple(fitted.names[c] for c in term.columns) for term in fitted.terms]
        shown = float(intercept[0]) if len(fitted.target.classes) == 2 else intercept
        return cls(shown, terms, fitted.target.classes.copy(), fitted)

    def to_frame(self) -> Any:
        """Return every cell of every term as a pandas DataFrame.

        Returns
        -------
        pandas.DataFrame
            A row for each cell and, with more than two classes, for each class. `term` and
            `level` are tuples, with bins as intervals. `log_odds` is centred on the training
            rows, `std` is its standard deviation or NaN, and `n_rows` counts the cell's rows.
        """
        pd, fitted = require("pandas", extra="pandas"), self._fitted
        classes = self.classes[1:] if len(self.classes) == 2 else self.classes
        terms, levels, numbers = [], [], [np.empty((0, 3))]
        for names, term in zip(self.terms, fitted.terms):
            cells = list(product(*term_levels(fitted, term.columns)))
            terms += [names] * len(cells)
            levels += cells
            numbers.append(_figures(fitted, term).reshape(-1, 3))
        labels = {
            "term": objects(terms).repeat(len(classes)),
            "level": objects(levels).repeat(len(classes)),
            "class": np.tile(classes, len(levels)),
        }
        figures = dict(zip(["log_odds", "std", "n_rows"], np.concatenate(numbers).T))
        return pd.DataFrame(labels | figures)

    def _table(self) -> TextTable:
        figures = [_figures(self._fitted, term) for term in self._fitted.terms]
        return effect_table(self._fitted, np.atleast_1d(self.intercept), figures)


def _log_odds(fitted: Fitted, scores: Array) -> Array:
    """Compare (..., classes) scores as `decision_function` does, and keep the last axis."""
    odds = as_log_odds(scores, np.isfinite(fitted.classifier.log_prior))
    return odds.reshape(*scores.shape[:-1], -1)


def _figures(fitted: Fitted, term: TermTable) -> Array:
    """Return a term's log-odds, deviations and counts, as (levels..., 1 or classes, 3)."""
    deviations = np.nan if term.deviations is None else term.deviations
    parts = _log_odds(fitted, term.scores), deviations, term.counts[..., None]
    return np.stack(np.broadcast_arrays(*parts), axis=-1)
