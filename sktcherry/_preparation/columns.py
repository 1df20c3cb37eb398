"""Learn one column from its cells, and say what the user should hear of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._encoding import FEW_VALUES, Column
from .._kernels import Codes, Counts, Weights
from .._tables import (
    AmbiguousTextError,
    Cells,
    Form,
    IntegerTally,
    TextForm,
    among_labels,
    ordered_values_in,
    unparsed_note,
)
from .plan import Planner
from .reading import FREQUENT, Plan, Tally, column_of, tally_cells
from .request import Request
from .suspects import placeholder_note

_NOTABLE_SHARE = 0.05  # of the rows; pooling fewer loses a few hundredths of a nat


class Values(NamedTuple):
    """A column's values, with any numbers or dates in its text read."""

    tally: Tally
    form: Form | None = None  # of that text
    note: str | None = None
    is_parsed: bool = False


def values_of(
    request: Request, cells: Cells, weights: Weights, seen: Counts, classes: Codes | None
) -> Values:
    """Read and tally a column, whose rows stand for `seen` independent ones each."""
    reading, note = None, None
    if request.reads_text:
        try:
            reading = ordered_values_in(cells.values, request.treatment == "bins", FEW_VALUES)
        except AmbiguousTextError as error:
            note = f"{error}. Until then its cells are labels"
    if reading is None:
        return Values(tally_cells(cells, weights, seen, classes), note=note)
    read = reading.cells._replace(picks=cells.per_cell(reading.cells.picks, -1))
    is_text = 2 * sum(isinstance(value, str) for value in cells.values) > len(cells.values)
    form = reading.form if is_text or not isinstance(reading.form, TextForm) else None
    note = unparsed_note(reading) if reading.unparsed else None
    return Values(tally_cells(read, weights, seen, classes), form, note, is_parsed=True)


def learn_column(
    plan: Plan, request: Request, values: Values, sure_levels: int
) -> tuple[Column, str | None]:
    """Return the column, and a note on it."""
    tally, note = values.tally, values.note
    column = replace(column_of(plan, request, tally), form=values.form)
    if not values.is_parsed:
        has_many = len(column.known) > sure_levels and not request.fixes_labels
        note = note or among_labels(column.known, has_many, request.treatment == "labels")
    notes = note, _pooling_note(column, tally), placeholder_note(column, tally.values, tally.seen)
    return column, "; and ".join(filter(None, notes)) or None


def _pooling_note(column: Column, tally: Tally) -> str | None:
    """Say so if a good part of the rows have a label that could be learnt from, but is pooled."""
    if not len(column.pooled):
        return None
    is_pooled = column.find(tally.values) >= len(column.labels)
    lost = tally.seen[is_pooled & (tally.seen >= FREQUENT)]
    if lost.sum() <= _NOTABLE_SHARE * tally.seen.sum():
        return None
    return (
        f"{len(lost):,} frequent labels, on {lost.sum() / tally.seen.sum():.0%} of the rows, share "
        "one level, so what they say about other columns is lost; raise max_categories"
    )


def small_integer_columns(
    tally: IntegerTally, requests: Sequence[Request], planner: Planner
) -> dict[int, Column]:
    """Learn the columns of plain labels in one pass. Equal columns share one object."""
    shared: dict[tuple[int, bytes, bool], Column] = {}
    columns = {}
    # What a plan makes of a few values that all repeat does not depend on their counts.
    repeats = np.where(tally.counts > 0, tally.counts, 2).min(axis=1, initial=2) >= 2
    for j, (request, present) in enumerate(zip(requests, tally.counts > 0)):
        if request.declared is not None or request.treatment == "bins":
            continue
        key = (id(request), present.tobytes(), tally.has_missing[j])
        if (column := shared.get(key) if repeats[j] else None) is None:
            counts = tally.counts[j, present]
            of_column = Tally(tally.values[present], counts[:, None], counts, tally.has_missing[j])
            column = column_of(planner.plan_column(request, of_column), request, of_column)
        is_plain = column.edges is None and not len(column.pooled)
        if is_plain and not placeholder_note(
            column, tally.values[present], tally.counts[j, present]
        ):
            columns[j] = column
            if repeats[j]:
                shared[key] = column
    return columns
