"""How the labels of one column map to levels."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from itertools import count, repeat
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from .._kernels import CODE, MISSING, Array, Codes, Logs, Positions, Probabilities
from .._tables import (
    ORDERED_KINDS,
    Cells,
    DateForm,
    Form,
    Spellings,
    brief,
    is_plain_stray,
    local_times,
    objects,
    offset_in,
    read_cells,
    read_later_column,
    reindex,
    utc_times,
    zone_name,
)
from .grid import Grid, even_grid

#: The code of a label that training never saw. Like a missing value, it is summed out.
UNSEEN = -2

#: How the level of pooled labels is shown.
OTHER = "<other>"

#: What the data says of the order of a column that keeps a level for each value.
HELPS, UNTESTED, FAILS = "helps", "untested", "fails"

#: Numbers with no more values, such as a rating or a month, are filled in with the likeliest and
#: not the mean.
FEW_VALUES = 20

_ROUNDING = 1e-6  # relative; a few times the precision of a 32-bit float


@dataclass(frozen=True, eq=False)
class Column:
    """A column with a level for each label, then any pool, and then any level for missing.

    A fit keeps only the number of the labels that it pools, and the pool takes any label that has
    no level. It is then listed as the one label "<other>". Up to format 5, a pool lists its own.
    """

    labels: Array
    edges: Array | None = field(default=None, init=False)  # only the subclasses have bins
    pooled: Array = field(default_factory=lambda: np.empty(0, object))
    shares: Array = field(default_factory=lambda: np.empty(0))  # of each label in the pool
    n_pooled: int = 0  # training labels that were pooled, if they are not listed
    pools_text: bool = True  # whether those were text
    missing_is_level: bool = False
    zone: dt.tzinfo | None = None  # of timestamps, which are held in UTC
    form: Form | None = None  # of numbers or dates that are held as text
    order: str | None = None  # of labels that have one: HELPS, UNTESTED or FAILS
    log_near: Logs | None = None  # if it HELPS, what a new number gets of each label's probability
    identifies: bool = False  # whether the labels seem to name single rows
    rarest: float = 1.0  # the weight of the rarest label, if that is less than 1
    has_far_values: bool = False  # a placeholder or many decades, which would decide a mean
    share_unread: float = 1.0  # of training's cells: missing, or with a label of their own

    @cached_property
    def n_levels(self) -> int:
        return len(self.labels) + bool(len(self.pooled)) + self.missing_is_level

    @property
    def missing_code(self) -> int:
        return self.n_levels - 1 if self.missing_is_level else MISSING

    @property
    def n_ordered(self) -> int:
        """The number of levels that lie on a scale."""
        return len(self.labels) if self.order is not None and len(self.labels) > 2 else 0

    @property
    def is_numeric(self) -> bool:
        """Whether the column is read as numbers, dates or durations."""
        return self.order is not None and self.labels.dtype.kind in ORDERED_KINDS

    @property
    def is_averaged(self) -> bool:
        """Whether a missing value is filled in with its posterior mean."""
        return self.is_numeric and len(self.labels) > FEW_VALUES and self.order != FAILS

    @cached_property
    def grid(self) -> Grid:
        """The grid of a column of numbers, dates or durations."""
        return even_grid(np.sort(self.known))

    @cached_property
    def centres(self) -> Array:
        """The mean position of each label or bin on the grid."""
        return self.grid.offsets(self.labels)

    @property
    def amounts(self) -> Array:
        """The same as `Grid.amounts`, which can be averaged."""
        return self.centres

    @property
    def has_declared_order(self) -> bool:
        """Whether the labels lie on their scale as they were declared, and not by value."""
        if self.order is None or self.edges is not None:
            return False
        return not self.is_numeric or bool((self.labels[1:] < self.labels[:-1]).any())

    @cached_property
    def known(self) -> Array:
        """The labels, then the pooled ones."""
        return np.concatenate([self.labels, self.pooled]) if len(self.pooled) else self.labels

    @cached_property
    def categories(self) -> Array:
        """A label for each level."""
        labels = self.write(self.labels)
        if self.n_levels == len(labels):
            return labels
        extra = [self.other] * bool(len(self.pooled)) + [None] * self.missing_is_level
        return objects([*objects(labels), *extra])

    @cached_property
    def other(self) -> str:
        """What the pool is called, which differs from every label."""
        name, taken = OTHER, set(objects(self.labels if self.n_pooled else self.known))
        while name in taken:
            name = f"<{name}>"
        return name

    def with_pool(self, n_pooled: int, is_text: bool) -> Column:
        """Add a pool for so many labels."""
        pooled = objects([self.other])
        return replace(
            self, pooled=pooled, shares=np.ones(1), n_pooled=n_pooled, pools_text=is_text
        )

    @cached_property
    def holds_text(self) -> bool:
        listed = objects(self.known)
        return self.pools_text and all(isinstance(label, str) for label in listed)

    @cached_property
    def withholds(self) -> bool:
        """Whether no label may be drawn or filled in. Dates, times and amounts name nobody."""
        if not self.identifies or self.order not in (None, FAILS) or self.labels.dtype.kind in "Mm":
            return False
        if self.labels.dtype.kind == "f":
            return not (self.labels % 1).any()
        return not any(isinstance(label, dt.time) for label in objects(self.known[:1]))

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return dict(zip(objects(self.known), count()))

    @cached_property
    def _log_shares(self) -> Array:
        """For each known label, and last for an unseen one."""
        return np.concatenate([np.zeros(len(self.labels)), np.log(self.shares), [0]])

    def read(self, cells: Cells) -> tuple[Cells, str | None]:
        """Bring cells to the column's own type and spelling, and say what the user should hear."""
        given, note = cells.values, None
        if self.is_numeric and given.dtype == object and not self._are_numbers(given):
            reading = read_later_column(given, self.labels.dtype.kind, self.form)
            if not len(reading.cells.values):
                self._refuse_other_type(reading.unread)
            cells, note = reading.of_cells(cells), reading.note
        elif self.is_numeric and not self.compares_with(given) and given.dtype != object:
            self._refuse_other_type(objects(given).tolist())
        elif not self.is_numeric and self.edges is None:
            cells = self._as_labels(cells)
        if self.labels.dtype.kind == cells.values.dtype.kind == "M" and len(cells.values):
            has_zone = cells.zone is not None or _has_offsets(given)
            cells, of_zone = self._on_training_clock(cells, has_zone)
            note = of_zone or note
        return cells, note

    def _are_numbers(self, values: Array) -> bool:
        """Tell objects that only NumPy cannot hold, such as integers past 64 bits."""
        is_plain = self.labels.dtype.kind in "iuf"
        return is_plain and all(isinstance(value, int | float | Decimal) for value in values)

    def _as_labels(self, cells: Cells) -> Cells:
        """Put the labels that they mean in the place of values that are typed otherwise."""
        if not (is_new := self.find(cells.values) < 0).any():
            return cells
        if cells.values.dtype == object or self.labels.dtype == object:
            values = objects(cells.values)
            values[is_new] = objects(map(self._spellings.match, values[is_new]))
            cells = reindex(values, cells.picks)._replace(zone=cells.zone)
        is_all_new = len(self.known) and not self.n_pooled and (self.find(cells.values) < 0).all()
        if is_all_new and _types_of(self.known).isdisjoint(_types_of(cells.values)):
            self._refuse_other_type(objects(cells.values).tolist())
        return cells

    @cached_property
    def _spellings(self) -> Spellings:
        return Spellings(self.labels if self.n_pooled else self.known)

    def _refuse_other_type(self, unread: list[Any]) -> None:
        """Refuse cells of which none can be read. One value alone may be a stray, or just new."""
        if len(telling := [value for value in unread if not is_plain_stray(value)]) > 1:
            raise ValueError(
                f"none of its values can be read: it holds {brief(telling, 3)}, and training had "
                f"{brief(objects(self.write(self.labels)), 3)}"
            )

    def _on_training_clock(self, cells: Cells, has_zone: bool) -> tuple[Cells, str | None]:
        """Compare timestamps by their clocks, if only one of them and the column has a zone."""
        zone = self.zone or (self.form.zone if isinstance(self.form, DateForm) else None)
        if has_zone == (zone is not None):
            return cells, None
        if zone is not None:
            values = utc_times(cells.values, zone)
            note = f"naive timestamps are taken as local time in {zone_name(zone)}, as in training"
        else:
            values = local_times(cells.values, cells.zone) if cells.zone else cells.values
            note = "training had naive timestamps, so these are taken as " + (
                f"local time in {zone_name(cells.zone)}" if cells.zone else "UTC"
            )
        return reindex(values, cells.picks)._replace(zone=self.zone), note

    def write(self, values: Array) -> Array:
        """Return values in the form that they had in training."""
        if self.form is None:
            return values
        return objects(
            map(self.form.write, values if values.dtype == np.float32 else objects(values))
        )

    def encode(self, values: Array) -> tuple[Codes, Logs]:
        """Return each value's code, and the logarithm of its share of that level."""
        if self.is_numeric and values.dtype == object and len(values):  # of several types
            singles = [read_cells(values[i : i + 1]).values for i in range(len(values))]
            parts = [self._encode(_as_float(single)) for single in singles]
            return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
        return self._encode(values)

    def plain_code(self, value: Any) -> int | None:
        """Return the code of a Python string or number, unless it needs a closer look."""
        place = self._positions.get(value) if type(value) in (str, int, float, bool) else None
        return None if place is None else min(place, len(self.labels))

    def codes_of(self, cells: Cells) -> Codes:
        """Return the code of each cell of a training column that has been read."""
        return cells.per_cell(self.encode(cells.values)[0], self.missing_code)

    def _encode(self, values: Array) -> tuple[Codes, Logs]:
        places = self.find(values)
        log_shares = self._log_shares[places]
        if self.n_pooled:
            log_shares[places < 0], places[places < 0] = -np.log(self.n_pooled), len(self.labels)
        if self.is_numeric and self.compares_with(values) and (new := places < 0).any():
            places[new], log_shares[new] = self._nearest(values[new])
        codes = np.where(places < 0, UNSEEN, np.minimum(places, len(self.labels)))
        return codes.astype(CODE), log_shares

    def compares_with(self, values: Array) -> bool:
        """Tell whether values are numbers, dates or durations as the labels are."""
        kind = self.labels.dtype.kind
        return kind in ORDERED_KINDS and values.dtype.kind in (kind if kind in "Mm" else "biuf")

    def _nearest(self, values: Array) -> tuple[Positions, Logs]:
        """Give numbers that training never saw the nearest label, where they take after it."""
        offsets, by_value = self.grid.offsets(values), np.argsort(self.centres)
        centres = self.centres[by_value]
        nearest = np.searchsorted((centres[:-1] + centres[1:]) / 2, offsets)
        distances, places = np.abs(offsets - centres[nearest]), by_value[nearest]
        is_rounding = np.zeros(len(values), bool)
        if "f" in (values.dtype.kind, self.labels.dtype.kind):
            sizes = np.abs(self.labels[places].astype(float)) / self.grid.step
            spacing = np.diff(centres).min(initial=np.inf)
            is_rounding = distances <= _ROUNDING * np.minimum(
                np.maximum(sizes, 1e-3), 1e3 * spacing
            )
        if self.log_near is None:
            return np.where(is_rounding, places, -1), np.zeros(len(values))
        steps = np.maximum(distances / np.median(np.diff(centres)), 1)
        return places, np.where(is_rounding, 0, self.log_near[places] - 3 * np.log(steps))

    def decode(self, codes: Codes, rng: np.random.Generator | None) -> Cells:
        """Return values for codes. A level of many values gives a draw, or else its likeliest."""
        return self.handed_out(self.places_of(codes, rng))

    def places_of(self, codes: Codes, rng: np.random.Generator | None) -> Positions:
        """Choose a place among the known labels for each code, or -1."""
        places = np.where((codes < 0) | (codes == self.missing_code), -1, codes).astype(np.intp)
        if len(self.pooled) and not self.n_pooled:
            in_pool = places == len(self.labels)
            places[in_pool] += (
                self.shares.argmax()
                if rng is None
                else rng.choice(len(self.shares), in_pool.sum(), p=self.shares)
            )
        return places

    def handed_out(self, places: Positions) -> Cells:
        """Return the known labels at some places. One not to be named is "<other>" or a gap."""
        if self.withholds and self.holds_text:
            return Cells(objects([self.other]), np.minimum(places, 0))
        if self.withholds or (self.n_pooled and not self.holds_text):
            is_named = (places < len(self.labels)) & (not self.withholds)
            return Cells(self.write(self.labels), np.where(is_named, places, -1), self.zone)
        return Cells(self.write(self.known), places, self.zone)

    def at(self, positions: Array) -> Cells:
        """Return the values nearest to some positions on the grid, with a missing value for NaN."""
        given, picks = ~np.isnan(positions), np.full(len(positions), -1)
        picks[given] = np.abs(positions[given, None] - self.centres).argmin(axis=1)
        return Cells(self.write(self.labels), picks, self.zone)

    def find(self, values: Array) -> Array:
        """Return the position of each value among the known labels, or -1."""
        known, positions = self.labels if self.n_pooled else self.known, self._positions
        kinds = known.dtype.kind + values.dtype.kind
        if kinds in ("MM", "mm"):  # a timestamp is one label in any unit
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


def _as_float(single: Array) -> Array:
    """Turn one integer past 64 bits into a float."""
    if single.dtype == object and isinstance(single[0], int):
        return np.array([max(min(single[0], 10**300), -(10**300))], float)
    return single


def _has_offsets(values: Array) -> bool:
    return values.dtype == object and any(
        isinstance(v, str) and offset_in(v) for v in values[:: len(values) // 100 + 1]
    )


def _types_of(values: Array) -> set[type]:
    """Return the types of some values, with all numbers as one."""
    return {Number if issubclass(own, Number) else own for own in map(type, objects(values))}


class Recoding(NamedTuple):
    """How the levels of a column change, in a stream."""

    shares: Probabilities  # (old levels, new levels) where each old level's rows go
    is_missing: bool = False  # whether its one old level only stood for having no value yet
