"""Straight lines between numeric columns, which are finer than a tree's links between bins.

An imputer averages the tree's posterior mean m with the lines' estimate g, each by the inverse of
its variance in that row:  (m / s + g / v) / (1 / s + 1 / v).

The tree does not see where in their bins the other numbers lie, so s includes the square of what
that adds to g. Few columns are normal, so v is multiplied by a *doubt*, which the rows choose.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._encoding import Block, Column, Encoder, ValuesColumn
from .._fitted import Regression
from .._kernels import Array, Mask, Probabilities, Weights
from .._model import fit_gaussian
from .._tables import Table
from .kernel_density import positions_of
from .statistics import mean_positions, position_variances

_ROWS_PER_COLUMN = 10  # with fewer, the lines' error is a tenth or more above what they report
_MOST_COLUMNS = 200  # a row takes time in the cube of the cells that it lacks
_FARTHEST = 1e6  # standard deviations, so that no square overflows


def fit_regression(
    encoder: Encoder, table: Table, weights: Weights, columns: Sequence[int]
) -> Regression | None:
    """Fit the lines between some columns, unless there are too few of them or too many."""
    n_rows = weights.sum() / encoder.design_effect
    if not 2 <= len(columns) <= min(_MOST_COLUMNS, n_rows / _ROWS_PER_COLUMN):
        return None
    numbers = np.clip(_numbers(encoder, table, slice(None), columns), -1e100, 1e100)
    of_cells = weights[:, None] * ~np.isnan(numbers)
    of_cells /= np.maximum(of_cells.sum(axis=0), 1e-300)
    centres = np.nansum(of_cells * numbers, axis=0)
    deviations = np.sqrt(np.nansum(of_cells * (numbers - centres) ** 2, axis=0))
    if np.count_nonzero(varies := deviations > 0) < 2:
        return None
    centres, deviations = centres[varies], deviations[varies]
    gaussian = fit_gaussian((numbers[:, varies] - centres) / deviations, weights)
    return Regression(
        np.array(columns)[varies], centres, deviations, np.ones(len(deviations)), gaussian
    )


class Line(NamedTuple):
    """What the lines say of one column, in n rows."""

    means: Array
    variances: Array  # with the doubt
    unseen: Array  # the part of the means that comes from within the other columns' bins

    def on_rows(self, rows: Mask) -> Line:
        return Line(*(values[rows] for values in self))

    def average(self, column: Column, beliefs: Probabilities) -> Array:
        """Return the positions of the average with a tree's (n, levels) beliefs."""
        means = mean_positions(column, beliefs)
        variances = position_variances(column, beliefs) + self.unseen**2
        positions = means + variances / (variances + self.variances + 1e-300) * (self.means - means)
        return column.keep_sign(positions) if isinstance(column, ValuesColumn) else positions


def lines_of(
    regression: Regression, encoder: Encoder, table: Table, block: Block
) -> dict[int, Line]:
    """Estimate, by column, the cells that a block's codes lack."""
    columns, centres, deviations, doubts, gaussian = regression

    def expected(numbers: Array) -> tuple[Array, Array]:
        standardized = np.where(is_known, (numbers - centres) / deviations, np.nan)
        return gaussian.expected(np.clip(standardized, -_FARTHEST, _FARTHEST))

    numbers = _numbers(encoder, table, block.rows, columns.tolist())
    is_known = (block.codes[:, columns] >= 0) & ~np.isnan(numbers)
    of_levels = [encoder.columns[j].centres.take(block.codes[:, j], mode="clip") for j in columns]
    means, variances = expected(numbers)
    unseen = means - expected(np.transpose(of_levels))[0]
    # With no number to go by, the lines know only the mean, and the tree knows that too.
    variances[~is_known.any(axis=1)] = np.inf
    parts = centres + means * deviations, variances * deviations**2 * doubts, unseen * deviations
    return {j: Line(*(part[:, i] for part in parts)) for i, j in enumerate(columns.tolist())}


def _numbers(encoder: Encoder, table: Table, rows: slice, columns: Sequence[int]) -> Array:
    return np.column_stack(
        [positions_of(encoder.columns[j], table.cells(j, rows)) for j in columns]
    )
