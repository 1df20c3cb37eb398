"""How one column's values map to levels."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, repeat
from typing import Any

import numpy as np

from .._kernels import CODE, GAP, Array
from .cells import Cells, objects, read_cells

#: The code of a label that training never saw. Like a gap, it is summed out.
UNSEEN = -2

#: How the level of pooled labels is shown.
OTHER = "<other>"


@dataclass(frozen=True, eq=False)
class Column:
    """The levels are the labels or bins, then the pool if any, then the gap if it is one."""

    labels: Array  # for a binned column, each bin's median
    edges: Array | None = None
    pooled: Array = field(default_factory=lambda: np.empty(0, object))
    shares: Array = field(default_factory=lambda: np.empty(0))  # of each label in the pool
    gap_is_level: bool = False
    zone: dt.tzinfo | None = None  # of moments, which are held in UTC

    @cached_property
    def n_levels(self) -> int:
        return len(self.labels) + bool(len(self.pooled)) + self.gap_is_level

    @property
    def gap_code(self) -> int:
        return self.n_levels - 1 if self.gap_is_level else GAP

    @cached_property
    def known(self) -> Array:
        """The labels, then the pooled ones."""
        return np.concatenate([self.labels, self.pooled]) if len(self.pooled) else self.labels

    @cached_property
    def categories(self) -> Array:
        """A label for each level."""
        if self.n_levels == len(self.labels):
            return self.labels
        other = OTHER
        while other in self._positions:
            other = f"<{other}>"
        extra = [other] * bool(len(self.pooled)) + [None] * self.gap_is_level
        return objects([*objects(self.labels), *extra])

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return dict(zip(objects(self.known), count()))

    @cached_property
    def _log_shares(self) -> Array:
        """For each known label, and last for an unseen one."""
        return np.concatenate([np.zeros(len(self.labels)), np.log(self.shares), [0]])

    def encode(self, values: Array) -> tuple[Array, Array]:
        """Return each value's code, and the logarithm of its share of that level."""
        places = self._bin(values) if self.edges is not None else self.find(values)
        codes = np.where(places < 0, UNSEEN, np.minimum(places, len(self.labels)))
        return codes.astype(CODE), self._log_shares[places]

    def decode(self, codes: Array, rng: np.random.Generator | None) -> Cells:
        """Return labels for codes. The pool gives a draw, or else its commonest label."""
        picks = np.where((codes < 0) | (codes == self.gap_code), -1, codes).astype(np.intp)
        if len(self.pooled):
            in_pool = picks == len(self.labels)
            picks[in_pool] += (
                self.shares.argmax()
                if rng is None
                else rng.choice(len(self.shares), in_pool.sum(), p=self.shares)
            )
        return Cells(self.known, picks, self.zone)

    def find(self, values: Array) -> Array:
        """Return the position of each value among the known labels, or -1."""
        known, positions = self.known, self._positions
        kinds = known.dtype.kind + values.dtype.kind
        if kinds in ("MM", "mm"):  # a moment is one label in any unit
            common = np.promote_types(known.dtype, values.dtype)
            positions = dict(zip(known.astype(common).view(np.int64).tolist(), count()))
            values = values.astype(common).view(np.int64)
        elif kinds == "ff" and known.dtype != values.dtype:  # and 0.1 at any precision
            narrow = min(known.dtype, values.dtype, key=lambda dtype: dtype.itemsize)
            with np.errstate(over="ignore"):
                rounded = dict(zip(known.astype(narrow).tolist(), count()))
                if len(rounded) == len(known):
                    positions, values = rounded, values.astype(narrow)
        return np.fromiter(map(positions.get, objects(values), repeat(-1)), np.intp, len(values))

    def _bin(self, values: Array) -> Array:
        assert self.edges is not None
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
            return np.concatenate([self._bin(single) for single in singles])
        if kind in "iuf" and len(values) and isinstance(values[0], int):  # past 64 bits
            return np.array([len(self.labels) - 1 if values[0] > 0 else 0])
        return np.full(len(values), -1)
