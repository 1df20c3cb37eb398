"""From a table to its encoder and its codes.

Take 500 patients who each appear four times, with an age, a town and a weight.

1. The *duplicates* are found, so the table counts as 500 independent rows.
2. Each column is planned by itself: about √500 bins for age and weight, and a level for each town.
3. The plans are revised together: age gets a level a year, if that predicts some other column.
4. Every cell is replaced by the number of its level.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._counting import WELL_FILLED, Sample, row_blocks
from .._encoding import Column, Encoder, warn_of
from .._kernels import Array, Codes, Weights
from .._parallel import each
from .._tables import DateForm, IntegerTally, Names, Table, tally_integers
from .columns import (
    Meant,
    Plan,
    Tally,
    codes_under,
    column_of,
    learn_column,
    read_as_meant,
    tally_cells,
)
from .duplicates import find_design_effects
from .missing import depends_on_class, with_joint_missing_levels
from .options import ColumnOptions, Request
from .plan import Capacity, FirstReading, Planner
from .suspects import check_header, check_totals, placeholder_note

_LONG = 30_000  # rows, from which a column takes longer in NumPy than in Python, and suits a thread


@dataclass(frozen=True)
class TrainingRows:
    """Rows of positive weight, with any classes."""

    table: Table
    weights: Weights
    classes: Codes | None
    seed: int
    design_effects: Weights | None = None
    _text: dict[int, Meant] = field(default_factory=dict)  # which is slow to read

    @cached_property
    def names(self) -> Names:
        return Names(self.table.names, self.table.n_columns)

    @cached_property
    def seen(self) -> Weights:
        """The (n,) number of independent rows that each stands for: 1/4 for one of four copies."""
        return self.weights if self.design_effects is None else self.weights / self.design_effects

    @property
    def n_independent(self) -> float:
        """The total weight, divided by the mean design effect."""
        if self.design_effects is None:
            return float(self.weights.sum())
        return float(self.weights.sum() ** 2 / (self.weights * self.design_effects).sum())

    def meant(self, j: int, request: Request) -> Meant:
        """Read one column."""
        if j in self._text:
            return self._text[j]
        cells = self.table.cells(j)
        meant = read_as_meant(request, cells, self.weights)
        if meant.form or (cells.values.dtype == object and meant.cells is not cells):
            self._text[j] = meant
        return meant

    def tally(self, j: int, request: Request) -> Tally:
        """Read one column, and add up each value's rows."""
        return tally_cells(self.meant(j, request).cells, self.weights, self.seen, self.classes)

    def sample(self, encoder: Encoder) -> Sample:
        """Return the rows' codes."""
        read = {
            j: cells._replace(zone=form.zone if isinstance(form, DateForm) else cells.zone)
            for j, (cells, form, _) in self._text.items()
        }
        sample = encoder.sample(
            self.table.reading_as(read), self.weights, self.design_effects, warn=False
        )
        return replace(sample, seed=self.seed)

    def with_classes(self, encoder: Encoder) -> Sample:
        """Return the rows' codes, and last any class."""
        sample, classes = self.sample(replace(encoder, handle_unknown="ignore")), self.classes
        return (
            sample
            if classes is None
            else sample.with_variable(classes, int(classes.max()) + 1, "y")
        )


def encode_table(
    rows: TrainingRows, options: ColumnOptions, capacity: Capacity
) -> tuple[Encoder, Sample]:
    """Learn the columns, and return them with the rows' codes."""
    table, names = rows.table, rows.names
    check_header(table, names)
    integers = tally_integers(table, rows.weights)  # None, unless all cells are small integers
    cells = capacity.largest_table(_most_values(rows, integers), len(names))
    if options.handle_duplicates == "auto":
        design_effects = find_design_effects(table, rows.weights, rows.classes, cells)
        rows = replace(rows, design_effects=design_effects)

    requests, gaps = options.requests(table, names), {}
    if options.handle_missing == "auto":
        gaps = _gaps_tell_the_class(rows, requests, integers)
    for j in (j for j, tells in gaps.items() if tells):
        requests[j] = requests[j]._replace(missing_is_level=True)

    planner = Planner(capacity, rows.n_independent, options.level_cap)
    notes: dict[Any, str | None] = dict.fromkeys(names)
    shares_seen_once = np.zeros(len(names))

    def learn(j: int, plan: Plan | None = None) -> Column:
        with names.blame(j):
            meant = rows.meant(j, requests[j])
            tally = tally_cells(meant.cells, rows.weights, rows.seen, rows.classes)
            shares_seen_once[j] = tally.share_seen_once
            plan = plan or planner.plan_column(requests[j], tally)
            column, notes[names[j]] = learn_column(plan, requests[j], tally, meant)
        return column

    known = {}
    if integers and rows.design_effects is None:
        known = _small_integer_columns(integers, requests, planner, rows.weights.sum())
    others = [j for j in range(len(names)) if j not in known]
    known |= zip(others, (each if table.n_rows >= _LONG else map)(learn, others))
    handle_missing = options.handle_missing.replace("auto", "marginalize")
    columns = [known[j] for j in range(len(names))]
    encoder = Encoder(columns, names, table.schema(), handle_missing, options.handle_unknown)

    revised = _revise_plans(planner, rows, requests, encoder, shares_seen_once)
    columns = [learn(j, revised[j]) if j in revised else column for j, column in enumerate(columns)]
    design_effect = max(float(rows.weights.sum() / rows.n_independent), 1.0)
    encoder = replace(encoder.with_columns(columns), design_effect=design_effect)
    check_totals(encoder, lambda j: rows.meant(j, requests[j]).cells)
    if not all(gaps.values()):
        encoder = with_joint_missing_levels(encoder, rows.with_classes(encoder))

    for j, plan in revised.items():
        notes[names[j]] = notes[names[j]] or _crowding_note(plan, table.cells(j).values)
    warn_of({name: note for name, note in notes.items() if note})
    return encoder, rows.sample(encoder)


def _most_values(rows: TrainingRows, integers: IntegerTally | None) -> int:
    """Count the widest column's values, or enough that the rows could fill no table of them.

    Unless all are plain numbers, this reads every column, so that a bad one is named here.
    """
    if integers is not None:
        return int(np.count_nonzero(integers.counts, axis=1).max())
    table, widest = rows.table, 0
    for j in range(table.n_columns):
        with rows.names.blame(j):
            widest = max(widest, len(table.cells(j).values))
        if table.is_homogeneous and WELL_FILLED * widest > table.n_rows:
            break
    return widest


def _gaps_tell_the_class(
    rows: TrainingRows, requests: Sequence[Request], integers: IntegerTally | None
) -> dict[int, bool]:
    """Tell, for each column that has missing values, whether being missing depends on the class."""
    if rows.classes is None:
        return {}
    table, n_columns, result = rows.table, rows.table.n_columns, {}
    may_have_gaps = np.ones(n_columns, bool) if integers is None else integers.has_missing
    if integers is None and table.is_homogeneous:
        blocks = map(table.numbers, row_blocks(table.n_rows, n_columns))
        may_have_gaps = np.any([np.isnan(block).any(axis=0) for block in blocks], axis=0)
    for j in np.flatnonzero(may_have_gaps).tolist():
        with rows.names.blame(j):
            is_missing = rows.meant(j, requests[j]).cells.picks < 0
        if is_missing.any():
            result[j] = depends_on_class(is_missing, rows.seen, rows.classes, n_columns)
    return result


def _small_integer_columns(
    tally: IntegerTally, requests: Sequence[Request], planner: Planner, total: float
) -> dict[int, Column]:
    """Learn the columns of plain labels in one pass. Equal columns share one object."""
    shared: dict[tuple[int, bytes, bool, float], Column] = {}
    shares_missing = np.abs(1 - tally.counts.sum(axis=1) / total).round(2).tolist()
    columns = {}
    # What a plan makes of a few values that all repeat does not depend on their counts.
    repeats = np.where(tally.counts > 0, tally.counts, 2).min(axis=1, initial=2) >= 2
    for j, (request, present) in enumerate(zip(requests, tally.counts > 0)):
        if request.declared is not None or request.treatment == "bins":
            continue
        key = (id(request), present.tobytes(), tally.has_missing[j], shares_missing[j])
        if (column := shared.get(key) if repeats[j] else None) is None:
            counts = tally.counts[j, present]
            of_column = Tally(tally.values[present], counts[:, None], counts, tally.has_missing[j])
            of_column = of_column._replace(share_missing=shares_missing[j])
            column = column_of(planner.plan_column(request, of_column), request, of_column)
        is_plain = column.edges is None and not len(column.pooled)
        if is_plain and not placeholder_note(
            column, tally.values[present], tally.counts[j, present]
        ):
            columns[j] = column
            if repeats[j]:
                shared[key] = column
    return columns


def _revise_plans(
    planner: Planner,
    rows: TrainingRows,
    requests: list[Request],
    encoder: Encoder,
    shares_seen_once: Array,
) -> dict[int, Plan]:
    """Return the plans that change once the columns are looked at together."""

    def codes(j: int, plan: Plan) -> Codes:
        cells = rows.meant(j, requests[j]).cells
        return codes_under(
            plan, requests[j], tally_cells(cells, rows.weights, rows.seen, rows.classes), cells
        )

    return planner.revise(
        FirstReading(
            requests,
            encoder.columns,
            shares_seen_once,
            tally=lambda j: rows.tally(j, requests[j]),
            codes=codes,
            sample=lambda: rows.with_classes(encoder),
        )
    )


def _crowding_note(plan: Plan, values: Any) -> str | None:
    """Say so if single values matter, but are more than the tables can afford."""
    if not (plan.n_bins and plan.n_apart) or len(values) <= plan.n_bins + 2 * plan.n_apart + 1:
        return None
    return (
        "single values say something about other columns, but only the commonest get a level each; "
        "if they are codes, give it in categorical_features and raise max_categories"
    )
