"""Learn one column: tally its values, make the levels that its plan says, and note what is odd."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._encoding import (
    FARTHEST,
    FEW_VALUES,
    UNTESTED,
    BinsColumn,
    Column,
    Grid,
    LogGrid,
    ValuesColumn,
    check_edges,
    even_grid,
    find_grid,
    fit_within_bin,
    given_bins,
    reaching_every_bin,
    shaped_bins,
)
from .._kernels import Array, Codes, Counts, Mask, Positions, Weights
from .._model import MAX_ORDERED, SURE_LEVELS
from .._tables import (
    ORDERED_KINDS,
    Cells,
    Form,
    TextForm,
    case_twins,
    named_zone,
    objects,
    read_training_column,
    with_one_spelling,
    without_twins,
    zone_name,
)
from .options import Request
from .suspects import placeholder_note

#: So few values are never binned, unless `n_bins` says otherwise.
FEWEST_BINS = 5

#: Values *repeat* if no larger share of the rows has one of its own. That is also the share of
#: later rows whose value would be new.
_MOST_SINGLES = 0.1

FREQUENT = 10  # rows that a label needs to be learnt from; an identifier has fewer
DENSE = 0.8  # the share of a range that values must fill, to be taken for all of it

_E_MAIL = re.compile(r"[^@\s]+@[^@\s]+")
_NOTABLE_SHARE = 0.05  # of the rows; pooling fewer loses a few hundredths of a nat


class Tally(NamedTuple):
    """A training column's m sorted distinct values."""

    values: Array
    weights: Counts  # (m, 1), or (m, classes)
    seen: Counts  # (m,) in how many independent rows
    has_missing: bool
    zone: dt.tzinfo | None = None
    share_missing: float = 0.0
    n_pooled: int = 0  # further labels, which earlier batches of a stream have pooled

    @property
    def share_seen_once(self) -> float:
        """The chance that one more row would bring a new value, by Good and Turing's rule."""
        once, total = self.seen[self.seen < 1.5].sum(), self.seen.sum()
        return float((once + self.n_pooled) / ((total + self.n_pooled) or 1))

    @property
    def repeats(self) -> bool:
        """Whether a new value would be rare."""
        return self.share_seen_once <= _MOST_SINGLES

    def on_whole_grid(self, most: int) -> Tally:
        """Add the values that did not occur, if the others fill enough of the grid between them.

        Where many are seen only once, more of the grid is empty by chance.
        """
        grid = even_grid(self.values)
        positions = grid.positions(self.values)
        span, least = positions[-1] - positions[0] + 1, DENSE if self.repeats else DENSE / 2
        if span > min(len(positions) / least, most) or (np.diff(positions) < 1).any():
            return self
        places = (positions - positions[0]).astype(np.intp)
        values = grid.values(positions[0] + np.arange(span))
        weights, seen = np.zeros((len(values), self.weights.shape[1])), np.zeros(len(values))
        values[places], weights[places], seen[places] = self.values, self.weights, self.seen
        return self._replace(values=values, weights=weights, seen=seen)


class Plan(NamedTuple):
    """How one column is read."""

    n_bins: int  # or 0, for a level for each value
    n_apart: int = 0  # the most values that get a level, or a bin beyond the others, of their own
    fills_grid: bool = False  # whether the numbers between those seen get levels too


def column_of(plan: Plan, request: Request, tally: Tally) -> Column:
    """Learn a column."""
    is_ordered = tally.values.dtype.kind in ORDERED_KINDS and len(tally.values) > 0
    if request.treatment == "bins" and len(tally.values) and not is_ordered:
        raise ValueError(
            "categorical_features, n_bins or bin_edges asks to bin it, but it is "
            "not numbers or dates"
        )
    declared = request.declared
    if plan.n_bins:
        column = _learn_bins(plan, request, tally)
    else:
        whole = tally.on_whole_grid(plan.n_apart) if plan.fills_grid else tally
        column = _learn_labels(plan.n_apart, request, whole)
        has_order = declared.is_in_order if declared else is_ordered and request.reads_text
        if has_order and not len(column.pooled):
            column = replace(column, order=UNTESTED)
    has_missing = bool(tally.has_missing or (declared and declared.has_missing))
    missing_is_level = (request.missing_is_level and has_missing) or not len(column.known)
    share_new = max(tally.share_seen_once, _share_pooled(column, tally), column.identifies)
    share_new *= not column.is_numeric
    share_unread = min(tally.share_missing + (1 - tally.share_missing) * share_new, 1.0)
    return replace(
        column, missing_is_level=missing_is_level, zone=tally.zone, share_unread=share_unread
    )


def _share_pooled(column: Column, tally: Tally) -> float:
    if not column.n_pooled:
        return 0.0
    return float(tally.seen[column.find(tally.values) < 0].sum() / (tally.seen.sum() or 1))


def _learn_bins(plan: Plan, request: Request, tally: Tally) -> Column:
    values, weights = tally.values, np.einsum("vc->v", tally.weights)
    n_bins = min(plan.n_bins, len(values)) if request.edges is None else len(request.edges) - 1
    if n_bins > MAX_ORDERED:
        raise ValueError(
            f"it would have {n_bins:,} bins, and the limit is {MAX_ORDERED:,}. "
            "Lower n_bins or bin_edges"
        )
    grid = find_grid(values, tally.zone)
    if request.edges is not None:
        edges = check_edges(request.edges, values, tally.zone)
        medians = given_bins(values, weights, edges)
    else:
        edges, medians = _planned_bins(plan, tally, grid)
    within_bin = fit_within_bin(reaching_every_bin(grid, edges), edges, values, weights, tally.seen)
    return ValuesColumn(medians, edges=edges, within_bin=within_bin)


def _planned_bins(plan: Plan, tally: Tally, grid: Grid) -> tuple[Array, Array]:
    positions = np.clip(grid.positions(tally.values), -FARTHEST, FARTHEST)
    apart = _commonest_repeated(tally.seen, tally.seen, plan.n_apart)
    return shaped_bins(tally.values, tally.weights, positions, plan.n_bins, apart)


def codes_under(plan: Plan, request: Request, tally: Tally, cells: Cells) -> Codes:
    """Return a numeric column's codes under a plan that is only tried, and needs no densities."""
    if not plan.n_bins:
        return column_of(plan, request, tally).codes_of(cells)
    edges, medians = _planned_bins(plan, tally, find_grid(tally.values, tally.zone))
    is_level = request.missing_is_level and tally.has_missing
    return BinsColumn(medians, edges=edges, missing_is_level=is_level).codes_of(cells)


def _learn_labels(most: int, request: Request, tally: Tally) -> Column:
    labels, weights, seen = tally.values, tally.weights.sum(axis=1), tally.seen
    rarest = float(weights[weights > 0].min(initial=1))
    if request.declared is not None:
        levels = request.declared.levels
        levels = levels if request.fixes_labels else without_twins(levels, labels)
        places, labels = _declared_places(levels, labels), levels
        weights, seen = (np.bincount(places, x, len(labels)) for x in (weights, seen))
    if request.fixes_labels:
        return Column(labels, rarest=rarest)
    is_id = _are_identifiers(tally)
    if len(labels) <= most and not tally.n_pooled:
        return Column(labels, identifies=is_id, rarest=rarest)
    kept = _commonest_repeated(weights, seen, most - 1)
    is_text = all(isinstance(label, str) for label in objects(labels))
    column = Column(labels[kept], identifies=is_id, rarest=rarest)
    return column.with_pool(int(np.count_nonzero(~kept)) + tally.n_pooled, is_text)


def _are_identifiers(tally: Tally) -> bool:
    """Tell labels that mostly name one row, or that are many and name a few rows each."""
    n_labels, seen = len(tally.values) + tally.n_pooled, tally.seen
    if n_labels >= FREQUENT and tally.share_seen_once > 0.5:
        return True
    are_addresses = all(
        isinstance(v, str) and _E_MAIL.fullmatch(v) for v in tally.values[:FREQUENT]
    )
    is_thin = bool(seen[seen < FREQUENT].sum() > seen.sum() / 2)
    return is_thin and (n_labels > SURE_LEVELS or are_addresses)


def _declared_places(declared: Array, values: Array) -> Positions:
    places = Column(declared).find(values)
    if (places < 0).any():
        unknown = objects(values[places < 0])[:5].tolist()
        raise ValueError(f"it holds {unknown}, which are not among its declared categories")
    return places


def _commonest_repeated(weights: Weights, seen: Counts, most: int) -> Mask:
    """Mark the heaviest values, but none seen once, which says nothing about another row."""
    is_kept = np.zeros(len(weights), bool)
    if most > 0:
        is_kept[np.argsort(-weights.round(9), kind="stable")[:most]] = True
    return is_kept & (seen > 1 + 1e-9)


def tally_cells(
    cells: Cells, weights: Weights, seen: Counts, classes: Codes | None = None
) -> Tally:
    """Add up each value's rows, which stand for `seen` independent ones each."""
    n_classes = 1 if classes is None else int(classes.max()) + 1
    places = (cells.picks + 1) * n_classes + (0 if classes is None else classes)
    counts = np.bincount(places, weights, (len(cells.values) + 1) * n_classes)
    of_missing, of_values = counts[:n_classes], counts[n_classes:].reshape(-1, n_classes)
    if seen is weights:
        seen = np.einsum("vc->v", of_values)
    else:
        seen = np.bincount(cells.picks + 1, seen, len(cells.values) + 1)[1:]
    zone = named_zone(zone_name(cells.zone))
    share_missing = float(of_missing.sum() / (counts.sum() or 1))
    return Tally(cells.values, of_values, seen, bool(of_missing.any()), zone, share_missing)


class Meant(NamedTuple):
    """A training column as it was meant: in one spelling, with any numbers or dates read."""

    cells: Cells
    form: Form | None = None  # of their text
    note: str | None = None


def read_as_meant(request: Request, cells: Cells, weights: Weights) -> Meant:
    """Read a column whose rows have some weights."""
    if request.declared is not None and request.fixes_labels:
        return Meant(Column(request.declared.levels).read(cells)[0])
    values, is_asked_for = cells.values, request.treatment == "bins"
    reading = read_training_column(values, is_asked_for, FEW_VALUES) if request.reads_text else None
    if reading is None:
        return Meant(with_one_spelling(cells, weights))
    is_text = 2 * sum(isinstance(value, str) for value in values) > len(values)
    form = reading.form if is_text or not isinstance(reading.form, TextForm) else None
    return Meant(reading.of_cells(cells), form, reading.note)


def learn_column(
    plan: Plan, request: Request, tally: Tally, meant: Meant
) -> tuple[Column, str | None]:
    """Return the column, and a note on it."""
    column = replace(column_of(plan, request, tally), form=meant.form)
    placeholder = placeholder_note(column, tally.values, tally.seen)
    if placeholder or (column.is_numeric and isinstance(column.grid, LogGrid)):
        column = replace(column, has_far_values=True)
    notes = [meant.note, _pooling_note(column, tally), placeholder]
    if not (request.fixes_labels or column.identifies) and (twins := case_twins(column.labels)):
        notes.append(
            "{!r} and {!r} differ only in case or in a full stop, and are kept apart".format(*twins)
        )
    return column, "; and ".join(filter(None, notes)) or None


def _pooling_note(column: Column, tally: Tally) -> str | None:
    """Say so if a good part of the rows have a label that could be learnt from, but is pooled."""
    if not len(column.pooled):
        return None
    is_pooled = column.find(tally.values) < 0
    lost = tally.seen[is_pooled & (tally.seen >= FREQUENT)]
    if lost.sum() <= _NOTABLE_SHARE * tally.seen.sum():
        return None
    return (
        f"{len(lost):,} frequent labels, on {lost.sum() / tally.seen.sum():.0%} of the rows, share "
        "one level, so what they say about other columns is lost; raise max_categories"
    )
