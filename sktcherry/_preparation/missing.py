"""Decide where a missing value says something about the class, under handle_missing="auto".

There it gets a level of its own. Elsewhere it is summed out.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, gammaln

from .._counting import SEARCHED_ROWS, HoldOut, Sample, coarsen, informations
from .._encoding import Encoder
from .._kernels import MISSING, Codes, Counts, Logs, Mask, Probabilities

_SIGNIFICANCE = 1e-3  # over all columns, since a needless level makes its column's tables larger
_GIVEN_LEVELS = 4  # along the scale of another column, which is enough to show a trend or a bend


def depends_on_class(is_missing: Mask, seen: Counts, classes: Codes, n_columns: int) -> bool:
    """Tell whether missing values depend on the class, by the G-test.

    They are taken to if most rows have one: the few others could not say how to sum the column out.
    """
    n_classes = int(classes.max()) + 1
    table = np.bincount(2 * classes.astype(np.intp) + is_missing, seen, 2 * n_classes).reshape(
        -1, 2
    )
    n_given, n_missing = table.sum(axis=0)
    if n_missing > n_given > 0:
        return True
    statistic = 2 * np.log(2) * table.sum() * informations(table[None])[0]
    return n_classes > 1 and bool(chdtrc(n_classes - 1, statistic) < _SIGNIFICANCE / n_columns)


def with_joint_missing_levels(encoder: Encoder, sample: Sample) -> Encoder:
    """Give a level also to the missing values that matter only together with another column.

    `sample` has the encoder's codes, and last the class.
    """
    rows = coarsen(HoldOut(sample.merge()).thin(SEARCHED_ROWS), _GIVEN_LEVELS)
    codes, weights = rows.codes(), rows.weights / rows.design_effect
    incomplete = np.flatnonzero((codes < 0).any(axis=0)).tolist()
    cards, n_classes = rows.cards[:-1] + 1, rows.cards[-1]  # with missing as a level, the first
    starts = np.cumsum(cards) - cards
    cells = (np.maximum(codes[:, :-1], MISSING) + 1 + starts) * n_classes + codes[:, -1:]

    def count(some: Mask | slice) -> Counts:
        """Count some rows by class, at each level of each column."""
        flat = np.bincount(
            cells[some].ravel(), weights[some].repeat(len(cards)), cards.sum() * n_classes
        )
        return flat.reshape(-1, n_classes)

    whole, columns = count(slice(None)), list(encoder.columns)
    prior = whole.sum(axis=0) / whole.sum() + 1e-12
    for j in incomplete:
        missing = count(codes[:, j] < 0)
        # The log Bayes factor of classes that differ between the rows with and without a value.
        by_level = (
            _evidence(missing, prior) + _evidence(whole - missing, prior) - _evidence(whole, prior)
        )
        best = np.add.reduceat(by_level, starts).max()
        if best > np.log(len(incomplete) * len(cards) / _SIGNIFICANCE):
            columns[j] = replace(columns[j], missing_is_level=True)
    return replace(encoder, columns=columns)


def _evidence(counts: Counts, prior: Probabilities) -> Logs:
    """Return the log-likelihood of each row of counts, under a Dirichlet prior of weight 1."""
    return (gammaln(counts + prior) - gammaln(prior)).sum(axis=1) - gammaln(counts.sum(axis=1) + 1)
