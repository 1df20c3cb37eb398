"""The rows at both resolutions, from which terms are made."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import replace
from math import prod

import numpy as np

from .._counting import Sample, canonical_levels, coarse_levels, in_groups
from .._kernels import MISSING, Array, Codes, Counts, Positions
from ..graph._junction_tree import Cluster
from .basis import WIDEST_BASIS, Axis, indicators, label_axis, scale_axis, straight_line
from .terms import Term

#: The most cells of a term, so that a cell fits 16 bits.
MAX_TERM_CELLS = (1 << 16) - 1

#: Along a scale, in a term of three columns and of more. Pairs have as many as coarse levels.
_FUNCTIONS = (5, 3)


class Design:
    """A single column has its effect on its fine levels. Together with others it has the coarse.

    `fine` ends with the target. `groups` maps fine levels to coarse ones, where they differ.
    `values` has the mean value at each ordered level of the numeric columns. `design_effects`
    tell by how much groups of rows overstate each column's evidence.

    The codes number labels in an order that their names do not sway, since the fit would magnify
    even a difference in rounding. Scales and the columns `in_order` keep their own.
    """

    def __init__(
        self,
        fine: Sample,
        groups: Mapping[int, Positions],
        values: Mapping[int, Array],
        in_order: Collection[int] = (),
        design_effects: Array | None = None,
    ) -> None:
        self.values = values
        self.fine_cards = fine.cards[:-1]
        self.counts = fine.marginals()
        self.scales = fine.scales.copy()
        for column, centres in values.items():
            self.scales[column] = len(centres)
        self._orders = canonical_levels(replace(fine, ordered=self.scales))[:-1]
        for column in in_order:
            self._orders[column].sort()
        self.fine_codes = self._renumbered(fine.codes())
        self.design_effects = np.ones(len(self)) if design_effects is None else design_effects
        self._features: Mapping[int, Array] = {}
        self._fine_axes: dict[int, Axis] = {}
        self._group(groups)
        self._n_functions = self.coarse_cards - 1

    def _renumbered(self, codes: Codes) -> Codes:
        """Turn rows that end with their class into (d, n) codes."""
        result = np.maximum(codes[:, :-1], MISSING).T.copy()
        for column in np.flatnonzero(self.scales[:-1] == 0).tolist():
            result[column] = in_groups(result[column], np.argsort(self._orders[column]))
        return result

    def on_rows(self, codes: Codes) -> Design:
        """Return the same functions on other rows."""
        other = copy(self)
        other.fine_codes = self._renumbered(codes)
        other._group(self.groups)
        return other

    def level_order(self, column: int, is_coarse: bool) -> Positions:
        """List a column's fine or coarse levels in an order that their names do not sway."""
        return (
            self._coarse_order(column)
            if is_coarse and column in self.groups
            else self._orders[column]
        )

    def _group(self, groups: Mapping[int, Positions]) -> None:
        self.groups = groups
        self.coarse_codes, self.coarse_cards = self.fine_codes.copy(), self.fine_cards.copy()
        for column, levels in groups.items():
            places = np.argsort(self._coarse_order(column))[levels[self._orders[column]]]
            self.coarse_codes[column] = in_groups(self.fine_codes[column], places)
            self.coarse_cards[column] = levels.max() + 1
        self._coarse_axes: dict[int, Axis] = {}

    def _coarse_order(self, column: int) -> Positions:
        """List a column's coarse levels as they first come among its fine ones."""
        return np.array([*dict.fromkeys(self.groups[column][self._orders[column]].tolist())])

    def regroup(self, changed: Mapping[int, Positions]) -> Design:
        """Return the same functions, with other coarse levels for some columns."""
        other = copy(self)
        other._group({**self.groups, **changed})
        return other

    def with_features(self, features: Mapping[int, Array]) -> Design:
        """Give some scales (levels, any) sharp features. No coarse level blurs one."""
        changed = {}
        for column in features.keys() & self.groups.keys():
            steps = np.diff(np.column_stack([self.groups[column], features[column]]), axis=0)
            changed[column] = np.append(0, steps.any(axis=1).cumsum())
        other = self.regroup(changed)
        other._features, other._n_functions = features, other.coarse_cards - 1
        other._fine_axes = {c: axis for c, axis in self._fine_axes.items() if c not in features}
        return other

    def __len__(self) -> int:
        return len(self.fine_cards)

    def coarse_cells(self, columns: Cluster) -> float:
        """Return the size of some columns' coarse table."""
        return float(self.coarse_cards[list(columns)].prod(dtype=float))

    def fine_axis(self, column: int) -> Axis:
        """Return the basis along a column's fine levels."""
        if column not in self._fine_axes:
            self._fine_axes[column] = (
                self._scale_axis(column)
                if self.scales[column]
                else _label_axis(self.counts[column], self._orders[column])
            )
        return self._fine_axes[column]

    def _scale_axis(self, column: int) -> Axis:
        counts, n_ordered = self.counts[column], self.scales[column]
        line = straight_line(counts[:n_ordered], self.values.get(column))
        if len(counts) <= WIDEST_BASIS:
            features = self._features.get(column, np.empty((len(counts), 0)))
            price = features.shape[1] * np.log(2 * n_ordered)  # each is a step or a value
            return scale_axis(counts, line, features)._replace(price=price)
        runs = coarse_levels(counts, n_ordered, WIDEST_BASIS // 4)
        middles = np.bincount(runs[:n_ordered], line) / np.bincount(runs[:n_ordered])
        axis = scale_axis(np.bincount(runs, counts), middles, np.empty((runs[-1] + 1, 0)))
        assert axis.functions is not None
        return axis._replace(functions=axis.functions[runs])

    def coarse_axis(self, column: int) -> Axis:
        """Return the basis along a column's coarse levels."""
        if column not in self.groups:
            return self.fine_axis(column)
        if column not in self._coarse_axes:
            groups, counts = self.groups[column], self.counts[column]
            if self.scales[column]:
                smoothest = self.fine_axis(column).first(self._n_functions[column])
                axis = smoothest.averaged(groups, counts)
            else:
                axis = _label_axis(np.bincount(groups, counts), self._coarse_order(column))
            self._coarse_axes[column] = axis
        return self._coarse_axes[column]

    def single_terms(self, column: int) -> list[Term]:
        """Make the terms of one column. A scale of very many values has one for each value too."""
        terms = [self.term((column,))]
        if self.scales[column] and self.fine_cards[column] > WIDEST_BASIS:
            each_value = indicators(self.fine_cards[column])
            terms.append(replace(terms[0], axes=[each_value]))
        return terms

    def term(self, columns: Cluster) -> Term:
        """Make the term of some columns, each of which must have two levels or more.

        It varies within a group of rows if any of them does, and so has their least design effect.
        """
        if len(columns) == 1:
            axes = [self.fine_axis(columns[0])]
        else:
            axes = [self._joint_axis(column, len(columns)) for column in columns]
        design_effect = float(self.design_effects[list(columns)].min())
        return Term(columns, axes, self._levels(columns), self.cells(columns), design_effect)

    def cells(self, columns: Cluster) -> Positions:
        """Return each row's cell in the term of some columns."""
        if not columns:
            return np.zeros(self.fine_codes.shape[1], np.uint16)
        codes = self.fine_codes if len(columns) == 1 else self.coarse_codes
        return cells_of(codes[list(columns)], self._levels(columns))

    def _levels(self, columns: Cluster) -> tuple[int, ...]:
        cards = self.fine_cards if len(columns) == 1 else self.coarse_cards
        return tuple(cards[list(columns)].tolist())

    def _joint_axis(self, column: int, width: int) -> Axis:
        axis = self.coarse_axis(column)
        return axis.first(_FUNCTIONS[width > 3]) if width > 2 and self.scales[column] else axis


def _label_axis(counts: Counts, order: Positions) -> Axis:
    return label_axis(counts[order])._replace(places=np.argsort(order))


def cells_of(codes: Codes, levels: tuple[int, ...]) -> Positions:
    """Return each row's cell from (columns, n) codes. A missing value gives one past the last."""
    cells = codes[0].astype(np.int32)
    for column, n_levels in zip(codes[1:], levels[1:]):
        cells = cells * n_levels + column
    cells[codes.min(axis=0) < 0] = prod(levels)
    return cells.astype(np.uint16)
