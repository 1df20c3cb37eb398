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
from .._kernels import MISSING, Array, Codes, Mask, Positions, Probabilities, Weights
from .._model import fit_gaussian
from .._tables import Table
from .kernel_density import positions_of
from .statistics import mean_positions, position_variances

_ROWS_PER_COLUMN = 10  # with fewer, the lines' error is a tenth or more above what they report
_MOST_COLUMNS = 200  # a row takes time in the cube of the cells that it lacks
_MOST_INDICATORS = 24
_FARTHEST = 1e6  # standard deviations, so that no square overflows


def fit_regression(
    encoder: Encoder,
    table: Table,
    weights: Weights,
    columns: Sequence[int],
    labelled: Sequence[int] = (),
    is_robust: bool = False,
) -> Regression | None:
    """Fit the lines between some columns, unless there are too few of them or too many.

    The levels of some `labelled` columns shift the lines, as far as the rows afford them.
    """
    most = min(_MOST_COLUMNS, weights.sum() / encoder.design_effect / _ROWS_PER_COLUMN)
    if not 1 <= len(columns) <= most:
        return None
    block = encoder.for_filling().block(table, slice(0, table.n_rows), {})
    indicators = _indicators(
        block.codes, weights, labelled, min(most / 2 - len(columns), _MOST_INDICATORS)
    )
    numbers = np.clip(_numbers(encoder, table, block, columns, indicators), -1e100, 1e100)
    of_cells = weights[:, None] * ~np.isnan(numbers)
    of_cells /= np.maximum(of_cells.sum(axis=0), 1e-300)
    centres = np.nansum(of_cells * numbers, axis=0)
    deviations = np.sqrt(np.nansum(of_cells * (numbers - centres) ** 2, axis=0))
    varies = deviations > 0
    linked, indicators = (
        np.array(columns)[varies[: len(columns)]],
        indicators[varies[len(columns) :]],
    )
    if not len(linked) or varies.sum() < 2:
        return None
    centres, deviations = centres[varies], deviations[varies]
    rounding = np.minimum(1 / (12 * deviations**2), 1) if is_robust else None  # of a step
    gaussian = fit_gaussian((numbers[:, varies] - centres) / deviations, weights, rounding)
    return Regression(linked, centres, deviations, np.ones(len(linked)), gaussian, indicators)


def _indicators(codes: Codes, weights: Weights, columns: Sequence[int], most: float) -> Positions:
    """List each column's levels but its commonest, for as many columns as `most` allows."""
    pairs: list[tuple[int, int]] = []
    for j in columns:
        counts = np.bincount(np.maximum(codes[:, j], MISSING) + 1, weights)[1:]
        levels = np.argsort(-counts.round(9), kind="stable")[1 : np.count_nonzero(counts)]
        if len(pairs) + len(levels) <= most:
            pairs += [(j, level) for level in levels.tolist()]
    return np.array(pairs, np.intp).reshape(-1, 2)


class Line(NamedTuple):
    """What the lines say of one column, in n rows."""

    means: Array
    variances: Array  # with the doubt
    unseen: Array  # the part of the means that comes from within the other columns' bins

    def on_rows(self, rows: Mask | Positions) -> Line:
        return Line(*(values[rows] for values in self))

    def weight(self, column: Column, beliefs: Probabilities) -> Array:
        """Return the lines' share of the average with a tree's (n, levels) beliefs."""
        variances = position_variances(column, beliefs) + self.unseen**2
        return variances / (variances + self.variances + 1e-300)

    def average(self, column: Column, beliefs: Probabilities) -> Array:
        """Return the positions of that average."""
        means = mean_positions(column, beliefs)
        return with_sign_kept(column, means + self.weight(column, beliefs) * (self.means - means))


def lines_of(
    regression: Regression, encoder: Encoder, table: Table, block: Block
) -> dict[int, Line]:
    """Estimate, by column, the cells that a block's codes lack."""
    columns, _, _, doubts, gaussian, _ = regression
    p, numbers = len(columns), standardized(regression, encoder, table, block)
    centres, deviations, is_known = (
        regression.centres[:p],
        regression.deviations[:p],
        ~np.isnan(numbers),
    )
    means, variances = (part[:, :p] for part in gaussian.expected(numbers))
    of_levels = [encoder.columns[j].centres.take(block.codes[:, j], mode="clip") for j in columns]
    np.copyto(
        numbers[:, :p], (np.transpose(of_levels) - centres) / deviations, where=is_known[:, :p]
    )
    unseen = means - gaussian.expected(numbers)[0][:, :p]
    # With nothing to go by, the lines know only the mean, and the tree knows that too.
    variances[~is_known.any(axis=1)] = np.inf
    parts = centres + means * deviations, variances * deviations**2 * doubts, unseen * deviations
    return {j: Line(*(part[:, i] for part in parts)) for i, j in enumerate(columns.tolist())}


def with_sign_kept(column: Column, positions: Array) -> Array:
    return column.keep_sign(positions) if isinstance(column, ValuesColumn) else positions


def standardized(regression: Regression, encoder: Encoder, table: Table, block: Block) -> Array:
    """Return a block's (n, p + q) numbers as the lines take them."""
    numbers = _numbers(encoder, table, block, regression.columns.tolist(), regression.indicators)
    return np.clip((numbers - regression.centres) / regression.deviations, -_FARTHEST, _FARTHEST)


def _numbers(
    encoder: Encoder, table: Table, block: Block, columns: Sequence[int], indicators: Positions
) -> Array:
    """Return the positions and then the indicators, with NaN where the block has no code."""
    positions = [positions_of(encoder.columns[j], table.cells(j, block.rows)) for j in columns]
    labelled, levels = indicators.T
    numbers = np.column_stack([*positions, block.codes[:, labelled] == levels])
    return np.where(block.codes[:, [*columns, *labelled]] < 0, np.nan, numbers)
