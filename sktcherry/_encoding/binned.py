"""A column whose levels are bins."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels import CODE, Array, Codes, Logs
from .._tables import Cells, read_cells
from .column import UNSEEN, Column
from .grid import Grid
from .within_bin import WithinBinDensity


@dataclass(frozen=True, eq=False)
class BinsColumn(Column):
    """Bins, each labelled by its median.

    A fit keeps only the subclass. Some models saved up to format 5 have nothing inside their bins.
    """

    edges: Array = field(kw_only=True)

    def _encode(self, values: Array) -> tuple[Codes, Logs]:
        bins = self.bins_of(values)
        return np.where(bins < 0, UNSEEN, bins).astype(CODE), np.zeros(len(bins))

    def plain_code(self, value: Any) -> int | None:
        is_plain = type(value) in (int, float) and abs(value) < 2**53  # which no cast rounds
        return bisect_right(self._cuts, value) if is_plain and self._cuts else None

    @cached_property
    def _cuts(self) -> list[float]:
        return self.edges[1:-1].tolist() if self.edges.dtype.kind in "iuf" else []

    def bins_of(self, values: Array) -> Array:
        """Return each value's bin, or -1 if it is of another kind."""
        kind = self.edges.dtype.kind
        if values.dtype.kind in (kind if kind in "Mm" else "biuf"):
            cuts = self.edges[1:-1]
            if kind in "Mm" and np.can_cast(values.dtype, cuts.dtype):
                # In the finer unit, a far date such as 9999-12-31 could overflow.
                coarse = cuts.astype(values.dtype)
                cuts = (coarse.view(np.int64) + (coarse < cuts)).view(values.dtype)
            return np.searchsorted(cuts, values, side="right")
        if values.dtype == object and len(values) > 1:  # numbers beside text
            singles = (read_cells(values[i : i + 1]).values for i in range(len(values)))
            return np.concatenate([self.bins_of(single) for single in singles])
        if kind in "iuf" and len(values) and isinstance(values[0], int):  # past 64 bits
            return np.array([len(self.labels) - 1 if values[0] > 0 else 0])
        return np.full(len(values), -1)


@dataclass(frozen=True, eq=False)
class ValuesColumn(BinsColumn):
    """Ordered bins with a distribution inside each: P(value) = P(bin) P(value | bin)."""

    within_bin: WithinBinDensity = field(kw_only=True)

    @property
    def n_ordered(self) -> int:
        return len(self.labels) if len(self.labels) > 2 else 0

    @property
    def is_numeric(self) -> bool:
        return True

    @property
    def is_averaged(self) -> bool:
        return True

    @cached_property
    def grid(self) -> Grid:
        return self.within_bin.grid

    @cached_property
    def centres(self) -> Array:
        return self.within_bin.means

    @property
    def amounts(self) -> Array:
        return self.within_bin.amounts

    def keep_sign(self, positions: Array) -> Array:
        """Keep positions from crossing 0, if no training value did. A tail reaches beyond it."""
        if self.edges.dtype.kind == "M":
            return positions
        zero = np.zeros(1, self.grid.origin.dtype)
        first, last = self.grid.offsets(self.edges[[0, -1]]) - (at_zero := self.grid.offsets(zero))
        lowest = np.ceil(at_zero - 1e-6) if first >= 0 else -np.inf
        highest = np.floor(at_zero + 1e-6) if last <= 0 else np.inf
        return np.clip(positions, lowest, highest)

    def codes_of(self, cells: Cells) -> Codes:
        return cells.per_cell(super()._encode(cells.values)[0], self.missing_code)

    def _encode(self, values: Array) -> tuple[Codes, Logs]:
        bins, log_shares = super()._encode(values)
        if self.compares_with(values):
            log_shares = self.within_bin.log_shares(values, bins)
        return bins, log_shares

    def decode(self, codes: Codes, rng: np.random.Generator | None) -> Cells:
        has_value = (codes >= 0) & (codes != self.missing_code)
        bins, positions = codes[has_value], np.full(len(codes), np.nan)
        if rng is None:
            positions[has_value] = self.within_bin.modes[0][bins]
        else:
            positions[has_value] = self.within_bin.draw(bins, rng.random(len(bins)))
        return self.at(self.keep_sign(positions))

    def at(self, positions: Array) -> Cells:
        given, picks = ~np.isnan(positions), np.full(len(positions), -1)
        distinct, picks[given] = np.unique(np.rint(positions[given]), return_inverse=True)
        values = self.grid.values(distinct if len(distinct) else np.zeros(1))
        return Cells(self.write(values), picks, self.zone)
