"""How normal a row is: the outlier detector's score.

    score(x) = Σⱼ log fⱼ(xⱼ) + ½ log(P(x) / Πⱼ P(xⱼ)) + log t₅(maxⱼ |rⱼ|).

The first term asks how usual each cell is alone. For a numeric column, fⱼ is a smooth density,
since a value that is merely not round is improbable but no outlier. The second asks how well the
cells go together, on their levels. It is halved because a cluster of outliers in the training rows
would otherwise vouch for itself. In the third, rⱼ is how many deviations a number lies off its
straight line on the others. That sees a tight relation, which bins blur. The lines are fitted
robustly, so a burst of like outliers does not bend them.

A row with missing values has fewer terms. Its score is shifted and scaled to where whole rows lie,
by comparing draws from the model with and without the same missing values.

New rows are always later than the training rows, so a date after the last one counts as missing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._encoding import FAILS, UNSEEN, Block, warn_of
from .._fitted import Fitted
from .._kernels import BATCH_CELLS, CODE, MISSING, Array, Codes, Logs, Mask, Positions
from .._model import Network
from .._tables import Cells, Table
from .kernel_density import KernelDensity, kernel_density, positions_of
from .regression import standardized
from .scoring import label_charges, unseen_charges

_LINK_WEIGHT = 0.5  # on the anomaly benchmark, a weight of 1 loses 0.04 of AUC
_DRAWS = 192  # these give a deviation to within 5%
_LEAST_DEVIATION = 0.1  # nats; keeps a row that has only near-constant cells from being blown up
_DRIFTING = 20  # rows beyond the range; fewer may all be outliers
_LEAST = 1e-300  # probability, which keeps scores finite with alpha=0


class Reading(NamedTuple):
    """What the score takes from n rows, whichever network it is under."""

    codes: Codes  # (n, d)
    cell_logs: Logs  # (n, d) a smooth density, or a label's share of its level
    is_smooth: Mask  # (n, d) whether that replaces the level's probability
    off_lines: Array  # (n,) the third term


class Normality:
    """The score under one fitted tree."""

    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.network = fitted, fitted.tree.network
        self.columns = fitted.encoder.columns

    def under(self, network: Network) -> Normality:
        """Return the score with other tables, for rows that this one has read."""
        return Normality(replace(self.fitted, model=replace(self.fitted.tree, network=network)))

    @cached_property
    def log_marginals(self) -> list[Logs]:
        """Each has two more entries, which the codes MISSING and UNSEEN pick."""
        floored = (np.maximum(marginal, _LEAST) for marginal in self.network.marginals)
        return [np.log(np.append(marginal, [1, 1])) for marginal in floored]

    @cached_property
    def densities(self) -> dict[int, KernelDensity]:
        """The smooth density of each numeric column whose values are no codes."""
        marginals, n_rows = self.network.marginals, self.fitted.n_samples
        return {
            j: kernel_density(column, marginals[j], n_rows)
            for j, column in enumerate(self.columns)
            if column.is_numeric and column.order != FAILS
        }

    @cached_property
    def _ranges(self) -> dict[int, Array]:
        """The first and last position of each column that has bins, or dates."""
        return {
            j: c.grid.offsets(np.sort(c.labels) if c.edges is None else c.edges)[[0, -1]]
            for j, c in enumerate(self.columns)
            if c.is_numeric and (c.edges is not None or c.labels.dtype.kind == "M")
        }

    @property
    def columns_of_labels(self) -> list[int]:
        """Those in which a new value is unseen."""
        is_closed = (
            c.edges is None and c.log_near is None and not c.n_pooled for c in self.columns
        )
        return np.flatnonzero(list(is_closed)).tolist()

    def scores(self, table: Table, warn: bool = True) -> Array:
        """Return each row's score."""
        parts = [
            (self.unscaled(own), own.codes, own.off_lines) for own in self.readings(table, warn)
        ]
        return self.rescale(*map(np.concatenate, zip(*parts)))

    def readings(self, table: Table, warn: bool) -> Iterator[Reading]:
        """Read a table, a block at a time."""
        n_beyond = dict.fromkeys(self._ranges, 0)
        for block in self.fitted.encoder.blocks(table, warn):
            codes = block.codes
            cell_logs, is_smooth = np.zeros(codes.shape), np.zeros(codes.shape, bool)
            for j, charges in label_charges(self.fitted, block).items():
                cell_logs[:, j] = charges
            for j in self.densities.keys() | self._ranges.keys():
                positions = positions_of(self.columns[j], table.cells(j, block.rows))
                if j in self.densities:
                    is_smooth[:, j] = given = ~np.isnan(positions)
                    cell_logs[given, j] = self.densities[j].log_density(positions[given])
                if j in self._ranges:
                    is_awaited, is_beyond = self._outside(j, positions)
                    codes[is_awaited, j], cell_logs[is_awaited, j] = MISSING, 0
                    n_beyond[j] += int(is_beyond.sum())
            yield Reading(codes, cell_logs, is_smooth, self._off_lines(table, block))
        if warn:
            self._warn_of_drift(n_beyond, table.n_rows)

    def with_unseen(self, reading: Reading, is_unseen: Mask) -> Reading:
        """Read some of the (n, d) cells as labels that training never saw."""
        codes, cell_logs, is_smooth, _ = reading
        is_unseen = is_unseen & (codes >= 0)
        charged = np.where(is_unseen & ~is_smooth, unseen_charges(self.fitted), cell_logs)
        return reading._replace(
            codes=np.where(is_unseen, UNSEEN, codes).astype(CODE), cell_logs=charged
        )

    def unscaled(self, reading: Reading) -> Array:
        """Return each row's first two terms, however many of their parts are missing."""
        codes, cell_logs, is_smooth, _ = reading
        alone = cell_logs + np.where(is_smooth, 0, self._log_levels(codes))
        return alone.sum(axis=1) + self._together(codes)

    def rescale(self, scores: Array, codes: Codes, off_lines: Array) -> Array:
        """Bring the rows with missing values to the scale of whole ones, and add the third term."""
        missing, scores = codes == MISSING, scores.copy()
        if (incomplete := missing.any(axis=1)).any():
            scores[incomplete] = self._as_if_whole(scores[incomplete], missing[incomplete])
        return scores + off_lines

    def _off_lines(self, table: Table, block: Block) -> Array:
        """Return the third term, less its median among rows that have as many numbers."""
        if (lines := self.fitted.lines) is None:
            return np.zeros(len(block.codes))
        numbers = standardized(lines, self.fitted.encoder, table, block)
        farthest = np.abs(lines.gaussian.residuals(numbers)).max(axis=1)
        n_known = np.count_nonzero(~np.isnan(numbers), axis=1)
        usual = ndtri((1 + 0.5 ** (1 / np.maximum(n_known, 1e-9))) / 2)
        return 3 * (np.log1p(usual**2 / 3) - np.log1p(farthest**2 / 3))

    def _outside(self, j: int, positions: Array) -> tuple[Mask, Mask]:
        """Mark the dates that were to be expected, and the other values outside the range."""
        first, last = self._ranges[j]
        is_date = self.columns[j].labels.dtype.kind == "M"
        is_awaited = (
            is_date
            & (positions > last)
            & (positions <= last + self.fitted.horizon * (last - first))
        )
        return is_awaited, ((positions > last) | (positions < first)) & ~is_awaited

    def _warn_of_drift(self, n_beyond: dict[int, int], n_rows: int) -> None:
        note = (
            "most rows lie beyond the training values, and so look unusual; if it has drifted, "
            "fit again"
        )
        names = self.fitted.encoder.names
        warn_of({names[j]: note for j, n in n_beyond.items() if n > max(n_rows / 2, _DRIFTING)})

    def _log_levels(self, codes: Codes) -> Logs:
        """Return log P(level) for each cell, (n, d)."""
        return np.column_stack([logs[column] for logs, column in zip(self.log_marginals, codes.T)])

    def _use_density(self, alone: Logs, j: int, cells: Cells) -> None:
        """Put the smooth log-density of column j in `alone`, where it has a value."""
        positions = positions_of(self.columns[j], cells)
        given = ~np.isnan(positions)
        alone[given, j] = self.densities[j].log_density(positions[given])

    def _together(self, codes: Codes) -> Array:
        """Return the second term of each row's score."""
        impossible = np.log(_LEAST) * codes.shape[1]
        joint = np.nan_to_num(self.network.log_likelihood(codes), neginf=impossible)
        return _LINK_WEIGHT * (joint - self._log_levels(codes).sum(axis=1))

    def _as_if_whole(self, scores: Array, missing: Mask) -> Array:
        """Map the scores of rows with these (n, d) missing values to the scale of whole rows."""
        patterns, pattern_of = np.unique(missing, axis=0, return_inverse=True)
        step = max(BATCH_CELLS // (_DRAWS * missing.shape[1]), 1)
        parts = np.split(patterns, range(step, len(patterns), step))
        means, deviations = np.hstack([self._moments(part) for part in parts])[
            :, pattern_of.ravel()
        ]
        whole_mean, whole_deviation = self._whole_moments
        return whole_mean + (scores - means) * (whole_deviation / deviations)

    @cached_property
    def _whole_moments(self) -> Array:
        return self._moments(np.zeros((1, len(self.columns)), bool))

    def _moments(self, patterns: Mask) -> Array:
        """Return the draws' mean score and its deviation under each pattern, as (2, patterns)."""
        codes, alone = self._draws
        hidden = patterns[:, None]  # (patterns, 1, d)
        masked = np.where(hidden, MISSING, codes).astype(CODE).reshape(-1, codes.shape[1])
        scores = (alone * ~hidden).sum(axis=2) + self._together(masked).reshape(-1, _DRAWS)
        return np.array([scores.mean(axis=1), scores.std(axis=1) + _LEAST_DEVIATION])

    @cached_property
    def _draws(self) -> tuple[Codes, Logs]:
        """Rows from the model, the same each time, and log fⱼ of their cells."""
        rng, order = np.random.default_rng(0), self.network.structure.variables.tolist()
        if self.fitted.draws_by_position:
            empty, order = np.full((_DRAWS, len(order)), MISSING, CODE), sorted(order)
            codes = self.network.complete(empty, rng)[0]
        else:
            codes = _draw_whatever_the_names(self.network, rng)
        alone = self._log_levels(codes)
        for j in order:
            column = replace(self.columns[j], identifies=False)  # nothing is handed out here
            cells = column.decode(codes[:, j], rng)
            if j in self.densities:
                self._use_density(alone, j, cells)
            elif column.n_pooled:
                alone[codes[:, j] == len(column.labels), j] -= np.log(column.n_pooled)
            elif len(column.pooled):
                alone[:, j] += cells.per_cell(column.encode(column.known)[1], 0)
        return codes, alone


def _draw_whatever_the_names(network: Network, rng: np.random.Generator) -> Codes:
    """Draw rows, giving out the random numbers in an order that the tables alone decide."""
    structure = network.structure
    tables = list(zip(structure.families, structure.split(network.log_tables)))

    def levels(parent: int, variable: int) -> Positions:
        return structure.grids.get((parent, variable), np.arange(structure.cards[parent]))

    marks = [np.zeros(card) for card in structure.cards]  # an arbitrary number for each level
    for family, logs in tables:
        squares = np.exp(2 * logs)
        for axis, v in enumerate(family):
            marks[v] += np.einsum(squares, range(len(family)), [axis])[levels(v, family[-1])]
    codes = np.empty((_DRAWS, len(tables)), CODE)
    for ((*parents, v), logs), uniforms in zip(tables, rng.random(codes.shape).T):
        order = np.argsort(marks[v].round(9), kind="stable")
        chances = np.exp(logs[tuple(levels(p, v)[codes[:, p]] for p in parents)])[..., order]
        running = chances.cumsum(axis=-1)
        codes[:, v] = order[(running > uniforms[:, None] * running[..., -1:]).argmax(axis=1)]
    return codes
