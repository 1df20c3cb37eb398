"""Let the rows of one group, such as a patient's visits, count for what they are worth.

A column's evidence is a sum of the rows' scores: their gradients along its effect. If two rows of a
group have scores of correlation r, its m rows say as much as

    m / (1 + (m - 1) r)

independent ones, as in the sandwich estimate of Liang and Zeger (1986). The divisor is the *design
effect*. It is large for a column that is steady within groups whose classes differ, or that drifts
with the class, and near 1 for one that varies freely. The weights are divided by that of the median
column, and each column keeps what is left of its own.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._counting import Sample, coarsen
from .._kernels import Array, Positions, Weights
from .._tables import are_whole, read_vector
from .target import as_vector

_LEVELS = 3  # along a scale, on which its effect is fitted


class DesignEffects(NamedTuple):
    """By how much groups overstate the evidence."""

    of_rows: Weights  # (n,) by which the weights are divided
    of_columns: Array  # (d,) what then remains


def read_groups(groups: Any, weights: Weights) -> Positions:
    """Number the groups of the rows that have some weight."""
    if not (isinstance(groups, list | tuple | range) or np.ndim(groups) == 1):
        raise ValueError(
            "groups must be a 1d array, a list or a Series, with a label for each row."
        )
    try:
        picks = read_vector(as_vector(list(groups) if isinstance(groups, range) else groups)).picks
    except (TypeError, ValueError) as error:
        raise ValueError(f"Cannot use groups: {error}.") from error
    if len(picks) != len(weights):
        raise ValueError(f"groups has {len(picks)} labels, but X has {len(weights)} rows.")
    if (is_missing := (picks < 0) & (weights > 0)).any():
        raise ValueError(
            f"groups has a missing value, first in row {is_missing.argmax()}. "
            "Give a row that belongs to no group a label of its own."
        )
    return np.unique(picks[weights > 0], return_inverse=True)[1]


def design_effects_of(groups: Positions, sample: Sample) -> DesignEffects:
    """Measure them on rows that end with their class. A whole weight is so many rows."""
    weights, rows = sample.weights, coarsen(sample, _LEVELS).codes()
    totals, classes = np.bincount(groups, weights), rows[:, -1].astype(np.intp)
    sizes = totals if are_whole(weights) else totals**2 / np.bincount(groups, weights**2)
    grouped = _Grouped(groups, weights / totals[groups], sizes)
    of_classes = grouped.correlation(classes, 1)

    def correlation(codes: Array) -> float:
        """With few groups the scores say little, but r is at least Moulton's (1986) product."""
        levels = np.maximum(codes, -1).astype(np.intp) + 1
        of_scores = grouped.correlation(np.zeros_like(levels), _scores(levels, classes, weights))
        return max(of_scores, grouped.correlation(levels, 1) * of_classes)

    correlations = np.array([correlation(codes) for codes in rows.T[:-1]])
    varying = correlations[sample.cards[:-1] > 1]
    typical = np.quantile(varying, 0.5, method="lower") if len(varying) else of_classes
    of_groups = 1 + (sizes - 1) * typical
    # A group's summed score has the variance m (1 + (m - 1) r), and is then divided by its effect.
    variances = [totals @ ((1 + (sizes - 1) * r) / of_groups**2) for r in correlations]
    return DesignEffects(of_groups[groups], np.array(variances) / (totals / of_groups).sum())


def _scores(levels: Positions, classes: Positions, weights: Weights) -> Array:
    """Return each row's gradient along the effect u(x, c) = P(c | x) - P(c)."""
    counts = np.zeros((levels.max() + 1, classes.max() + 1))
    np.add.at(counts, (levels, classes), weights)
    shares = counts.sum(axis=0) / counts.sum()
    effects = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300) - shares
    return effects[levels, classes] - (effects @ shares)[levels]


class _Grouped(NamedTuple):
    groups: Positions  # (n,)
    shares: Weights  # (n,) of each row in its group
    sizes: Array  # (groups,) m

    def correlation(self, places: Positions, values: Array | float) -> float:
        """Compare how far two rows of a group lie apart with how far two groups' rows do.

        A row is a vector that has its value at its place. Each group counts once, so that a few
        large ones do not decide it.
        """
        n_groups, n_places = len(self.sizes), int(places.max()) + 1
        if n_groups < 2 or (n_pairs := (1 - 1 / self.sizes).sum()) < 1e-9:
            return 0.0
        cells, of_rows = np.unique(self.groups * n_places + places, return_inverse=True)
        means = np.bincount(of_rows, self.shares * values)  # of each group, at each place
        squares, of_means = float(self.shares @ (values * np.ones(len(places))) ** 2), means @ means
        across = np.square(np.bincount(cells % n_places, means)).sum() - of_means
        between = squares / n_groups - across / (n_groups * (n_groups - 1))
        within = (squares - of_means) / n_pairs
        return (
            float(np.clip(1 - within / between, 0, 1))
            if between > 1e-9 * squares / n_groups
            else 0.0
        )
