"""Decide how many levels each column gets.

A column's *plan* follows from the user's request, its own values, the number of rows, and what the
estimator's tables can afford. Labels keep a level each, and the smoothing decides what a rare one
is worth. Numbers start on a few bins. Under max_categories="auto" the plans are then looked at
together, once. Labels are pooled until the widest columns fit one table. A number gets more bins,
or a level for each value, if that predicts some other column better on held-out rows:

    gain = Σ_rows log P(other | fine level) / P(other | coarse level).

With n rows the gain must pass (1 + c / 40,000) / √n nats a row, where c is the number of cells that
the levels add to a pair. So what is given up vanishes as the rows grow. With a target, the other
column is always the class, and c is 0.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._counting import Sample, finer_gains, levels_per_axis
from .._encoding import FEW_VALUES, Column, ValuesColumn
from .._kernels import Array, Codes
from .._model import (
    AUTO_CLUSTER_CELLS,
    MAX_LEVELS,
    MAX_ORDERED,
    SURE_LEVELS,
    affordable_cells,
    affordable_levels,
)
from .._tables import ORDERED_KINDS
from .columns import DENSE, FEWEST_BINS, FREQUENT, Plan, Tally
from .options import Request

_FINE_BINS = 128  # for a column's own effect on a target; its basis takes time in their cube
_FINE_LABELS = 8192  # for the same, where each costs one coefficient
_CLASS_BINS = 10  # inside clusters with a target, whose counts are divided among the classes
_PLAIN_CELLS = 2**18  # of a table that must be made whole, and is not smoothed with care
#: A column is an identifier if a larger share of the rows has a label of its own.
_IDENTIFYING = 0.9
# 1 / √n is about the standard error of a mean log-likelihood. Smoothing so many cells takes about
# as long as one column of a typical fit.
_CELLS_PER_ERROR = 40_000
_LOST_PARENT = 0.5  # nats a row, for levels that leave a table no room; few parents bring more


class Capacity(NamedTuple):
    """What an estimator's tables afford its columns.

    A default tree of order 3 has tables of 3 columns. Its held-out search and its smoothing
    tolerate thin cells, and it may leave a table narrower. With criterion="likelihood" neither is
    so, and the columns get fewer levels.
    """

    width: int  # columns in a table
    tolerates_thin_cells: (
        bool  # whether a held-out search and kernel smoothing make thin cells harmless
    )
    needs_full_width: bool  # whether the tables must be made at their full width
    n_trees: int = 1  # that share the memory
    most_bins: int = MAX_LEVELS  # from which the estimator gains no more
    #: None, or how the columns meet a target: inside "clusters", or each with its own "effect".
    target: str | None = None
    has_more_rows: bool = False  # to be counted later, whose new labels need a pool to go to

    def largest_table(self, n_values: int, n_columns: int) -> float:
        """Bound the cells that the rows must fill, where the widest column has so many values."""
        if self.target:  # a rare class is thin in any table
            return np.inf
        return float(n_values) ** min(self.width, n_columns, 24) * self.n_trees


class FirstReading(NamedTuple):
    """The columns under their first plans, and how to read one under another."""

    requests: Sequence[Request]
    columns: Sequence[Column]
    shares_seen_once: Array  # (d,)
    tally: Callable[[int], Tally]
    codes: Callable[[int, Plan], Codes]
    sample: Callable[[], Sample]  # with any class last


@dataclass(frozen=True)
class Planner:
    """Makes the plans of one fit."""

    capacity: Capacity
    n_rows: float  # independent ones
    max_categories: int | None  # None for "auto"
    most_labels: int = MAX_LEVELS  # under "auto"

    def plan_column(self, request: Request, tally: Tally) -> Plan:
        """Plan a column by itself: bins for many numbers, and otherwise a level for each label."""
        if self._wants_bins(request, tally):
            return Plan(self._n_bins(request))
        most, n_labels = self.max_categories or self.most_labels, len(tally.values)
        if self.capacity.target == "effect":
            most = max(self._sure_levels, _FINE_LABELS)
        is_identifier = n_labels >= FREQUENT and tally.share_seen_once > _IDENTIFYING
        if is_identifier or (n_labels > self._sure_levels and self.capacity.has_more_rows):
            most = min(most, n_labels - 1)  # which pools all that are seen once
        return Plan(n_bins=0, n_apart=most)

    def plan_by_value(self, request: Request, tally: Tally, most: int) -> Plan:
        """Plan a level for each value of a numeric column, or else a bin for each common value.

        A level holds one value, so a number that training never saw has no probability there. That
        does no harm if new numbers are rare, if the values fill their grid, as ages do, or if they
        are whole numbers that may be codes. Other columns, such as prices, keep bins, which have a
        density.
        """
        values = tally.values
        could_be_codes = values.dtype.kind in "iuf" and not (values % 1).any()
        levels_suffice = tally.repeats or could_be_codes or tally.on_whole_grid(most) is not tally
        if len(values) <= most and levels_suffice:
            return Plan(n_bins=0, n_apart=most, fills_grid=True)
        n_bins = self._n_bins(request)
        return Plan(n_bins, n_apart=max(most - n_bins, 0) // 2)  # each may split another bin in two

    def revise(self, first: FirstReading) -> dict[int, Plan]:
        """Look at the columns together, and return the plans that change."""
        if self.max_categories:
            return {}
        cells = affordable_cells(len(first.columns) * self.capacity.n_trees)
        pooled = self._pool_labels(first.columns, cells)
        finer = self._finer_plans(first, cells)
        return pooled | (self._take_paying(first, finer, cells) if finer else {})

    def for_stream(self, columns: Sequence[Column], n_new: Sequence[int]) -> list[Planner]:
        """Let each column keep its levels, and gain some `n_new` while the tables can afford it."""
        wanted = [c.n_levels + new * (c.edges is None) for c, new in zip(columns, n_new)]
        affordable = affordable_levels(wanted, self.capacity.width, affordable_cells(len(columns)))
        return [
            replace(
                self, most_labels=min(max(affordable, len(c.labels) + 1, SURE_LEVELS), MAX_LEVELS)
            )
            for c in columns
        ]

    @property
    def _sure_levels(self) -> int:
        return self.max_categories or SURE_LEVELS

    @property
    def _most_numeric_levels(self) -> int:
        """The most levels that numeric columns may all have at first."""
        width, tolerates_thin_cells, needs_full_width, *_ = self.capacity
        if self.capacity.target == "effect":
            return MAX_LEVELS
        cells = AUTO_CLUSTER_CELLS if tolerates_thin_cells else _PLAIN_CELLS
        affordable = int(cells ** (1 / width) + 1e-9) if needs_full_width else SURE_LEVELS
        return min(affordable, SURE_LEVELS)

    def _n_bins(self, request: Request) -> int:
        """Return the bins that a column starts with: √n, or fewer where cells must be filled."""
        capacity, n_rows = self.capacity, self.n_rows
        if request.n_bins:
            return request.n_bins
        if capacity.target == "effect":
            return int(np.clip(2 * n_rows**0.5, FEWEST_BINS, _FINE_BINS))
        # A fit that cannot tolerate thin cells needs a few rows in each cell.
        wanted = (
            n_rows**0.5
            if capacity.tolerates_thin_cells
            else levels_per_axis(n_rows, max(capacity.width, 2))
        )
        most = min(
            self._most_numeric_levels, _CLASS_BINS if capacity.target else capacity.most_bins
        )
        return max(round(min(wanted, most)), FEWEST_BINS)

    def _wants_bins(self, request: Request, tally: Tally) -> bool:
        """Tell whether an ordered column gets bins, and not a level for each value.

        Heights do, since most rows have a value that no other has. Ratings do not, since they
        repeat. Past the levels that the tables afford, whole numbers stay levels only if they look
        like codes 0, 1, ...
        """
        values = tally.values
        if (
            request.treatment == "labels"
            or not len(values)
            or values.dtype.kind not in ORDERED_KINDS
        ):
            return False
        if request.treatment == "bins" or len(values) > self._sure_levels:
            return True
        if len(values) <= (self._n_bins(request) if request.fixes_bins else FEWEST_BINS):
            return False
        if request.treatment == "numbers" and request.fixes_bins:
            return True
        if not tally.repeats or len(values) <= self._most_numeric_levels:
            return not tally.repeats
        if request.treatment == "numbers" or values.dtype.kind in "Mm" or (values % 1).any():
            return True
        like_codes = values[0] >= 0 and len(values) >= DENSE * values[-1]
        return len(values) > FEW_VALUES and not like_codes

    @property
    def _needed_width(self) -> int:
        """The number of columns that must fit one table. A search that may choose needs two."""
        return self.capacity.width if self.capacity.needs_full_width else 2

    def _pool_labels(self, columns: Sequence[Column], cells: float) -> dict[int, Plan]:
        """Pool the rarer labels, until the widest columns fit one table."""
        capacity = self.capacity
        if capacity.target == "effect":
            return {}
        if (
            capacity.needs_full_width and not capacity.tolerates_thin_cells
        ):  # which needs rows in the cells
            cells = min(cells, self.n_rows)
        levels = [column.n_levels for column in columns]
        most = max(affordable_levels(levels, self._needed_width, cells), SURE_LEVELS)
        return {
            j: Plan(n_bins=0, n_apart=most)
            for j, column in enumerate(columns)
            if column.edges is None and len(column.labels) > most
        }

    def _finer_plans(self, first: FirstReading, cells: float) -> list[tuple[int, Plan]]:
        """List the finer plans that are worth a try, as (column, plan).

        A column whose bins the user has not fixed may get a level for each value, if most of its
        values repeat, or √n bins, if it started with fewer.
        """
        capacity, columns = self.capacity, first.columns
        has_partner = capacity.tolerates_thin_cells and min(capacity.width, len(columns)) > 1
        if not (capacity.target == "effect" if capacity.target else has_partner):
            return []
        is_refinable = [
            isinstance(column, ValuesColumn) and not request.fixes_bins
            for column, request in zip(columns, first.requests)
        ]
        repeating = {}
        for j in np.flatnonzero(is_refinable & (first.shares_seen_once < 0.5)).tolist():
            tally = first.tally(j)
            if len(tally.values) > len(columns[j].labels):
                repeating[j] = tally
        wanted = [
            len(repeating[j].values) if j in repeating else column.n_levels
            for j, column in enumerate(columns)
            if not column.identifies
        ]
        most = (
            MAX_ORDERED
            if capacity.target
            else affordable_levels(wanted or [1], self._needed_width, cells)
        )
        finer = [
            (j, self.plan_by_value(first.requests[j], tally, min(most, MAX_ORDERED)))
            for j, tally in repeating.items()
        ]
        if capacity.target:
            return finer
        unbounded = [
            MAX_LEVELS if may_grow else column.n_levels
            for may_grow, column in zip(is_refinable, columns)
        ]
        most = min(affordable_levels(unbounded, min(capacity.width, 3), cells), MAX_ORDERED)
        n_bins = min(round(self.n_rows**0.5), most, capacity.most_bins)
        return finer + [
            (j, Plan(n_bins))
            for j in np.flatnonzero(is_refinable).tolist()
            if n_bins > self._n_bins(first.requests[j])
        ]

    def _take_paying(
        self, first: FirstReading, finer: Sequence[tuple[int, Plan]], cells: float
    ) -> dict[int, Plan]:
        """Take the finer plans whose gain passes the module's margin, the best first."""
        sample, columns = first.sample(), [j for j, _ in finer]
        codes = [first.codes(j, plan) for j, plan in finer]
        levels, cards = [int(column.max()) + 1 for column in codes], sample.cards.copy()
        width = 1 if self.capacity.target else self.capacity.width

        def penalty(i: int) -> float:
            widest = np.sort(np.delete(cards, columns[i]))[::-1][: width - 1].astype(float)
            if levels[i] * widest[: max(self._needed_width - 1, 2)].prod() > cells:
                return _LOST_PARENT
            added = (levels[i] - sample.cards[columns[i]]) * widest[:1].sum()
            return min((1 + added / _CELLS_PER_ERROR) / np.sqrt(self.n_rows), _LOST_PARENT)

        penalties = np.array([penalty(i) for i in range(len(finer))])
        gains = finer_gains(sample, columns, codes, penalties, bool(self.capacity.target))
        taken: dict[int, Plan] = {}
        for i in np.argsort((penalties - gains).round(9), kind="stable").tolist():
            j, plan = finer[i]
            # A penalty rises as other columns get finer.
            if j not in taken and levels[i] > cards[j] and gains[i] > penalty(i):
                cards[j], taken[j] = levels[i], plan
        return taken
