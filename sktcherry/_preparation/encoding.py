"""From a table to its encoder: copies, then each column's plan, then its levels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._counting import Sample
from .._encoding import Column, Encoder, warn_of
from .._kernels import Codes, Weights
from .._parallel import each
from .._tables import IntegerTally, Names, Table, in_only_name, tally_integers
from .columns import Values, learn_column, small_integer_columns, values_of
from .duplicates import find_design_effects
from .missing import depends_on_class, with_joint_missing_levels
from .options import ColumnOptions
from .plan import Capacity, FirstReading, Planner
from .reading import Plan, column_of
from .request import Request
from .suspects import totals_note

_LONG = 30_000  # rows, from which a column takes longer in NumPy than in Python, and suits a thread


@dataclass(frozen=True)
class TrainingRows:
    """Rows of positive weight, with any classes."""

    table: Table
    weights: Weights
    classes: Codes | None
    seed: int
    design_effects: Weights | None = None

    @cached_property
    def names(self) -> Names:
        return Names(self.table.names, self.table.n_columns)

    @cached_property
    def seen(self) -> Weights:
        """The independent rows that each stands for."""
        return self.weights if self.design_effects is None else self.weights / self.design_effects

    @property
    def n_independent(self) -> float:
        if self.design_effects is None:
            return float(self.weights.sum())
        return float(self.weights.sum() ** 2 / (self.weights * self.design_effects).sum())

    def values(self, j: int, request: Request) -> Values:
        """Read and tally one column."""
        return values_of(request, self.table.cells(j), self.weights, self.seen, self.classes)

    def sample(self, encoder: Encoder) -> Sample:
        """Return the rows' codes."""
        sample = encoder.sample(self.table, self.weights, self.design_effects, warn=False)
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
    integers = tally_integers(table, rows.weights)
    cells = capacity.largest_table(_most_values(rows, integers), len(names))
    if options.handle_duplicates == "auto":
        rows = replace(
            rows, design_effects=find_design_effects(table, rows.weights, rows.classes, cells)
        )
    planner, requests = (
        options.planner(capacity, rows.n_independent),
        options.requests(table, names),
    )
    is_incomplete = _asks_for_missing_levels(rows, requests, integers, options)
    notes: dict[Any, str | None] = dict.fromkeys(names)

    def learn(j: int, plan: Plan | None = None) -> Column:
        with names.blame(j):
            values = rows.values(j, requests[j])
            plan = plan or planner.plan_column(requests[j], values.tally)
            column, notes[names[j]] = learn_column(plan, requests[j], values, options.sure_levels)
        return column

    is_quick = integers is not None and rows.design_effects is None
    quick = small_integer_columns(integers, requests, planner) if integers and is_quick else {}
    mapped = each if table.n_rows >= _LONG else map
    others = [j for j in range(len(names)) if j not in quick]
    first = quick | dict(zip(others, mapped(learn, others)))
    columns = [first[j] for j in range(len(names))]
    handle_missing = options.handle_missing.replace("auto", "marginalize")
    encoder = Encoder(columns, names, table.schema(), handle_missing, options.handle_unknown)

    revised = _revised_plans(planner, rows, requests, encoder)
    columns = [learn(j, revised[j]) if j in revised else column for j, column in enumerate(columns)]
    design_effect = max(float(rows.weights.sum() / rows.n_independent), 1.0)
    encoder = replace(encoder, columns=columns, design_effect=design_effect)
    if is_incomplete:
        encoder = with_joint_missing_levels(encoder, rows.with_classes(encoder))
    if len(names) == 1 and (note := in_only_name(names[0])):
        notes[names[0]] = note
    for j, plan in revised.items():
        notes[names[j]] = notes[names[j]] or _crowding_note(plan, rows.table.cells(j).values)
    warn_of({name: note for name, note in notes.items() if note} | totals_note(encoder, table))
    return encoder, rows.sample(encoder)


def _most_values(rows: TrainingRows, integers: IntegerTally | None) -> int:
    """Count the widest column's values. This reads every column, so a bad one is named here."""
    if integers is not None:
        return int(np.count_nonzero(integers.counts, axis=1).max())
    widest = 0
    for j in range(rows.table.n_columns):
        with rows.names.blame(j):
            widest = max(widest, len(rows.table.cells(j).values))
    return widest


def _asks_for_missing_levels(
    rows: TrainingRows,
    requests: list[Request],
    integers: IntegerTally | None,
    options: ColumnOptions,
) -> bool:
    """Change the requests where being missing depends on the class. Tell whether any is left."""
    if options.handle_missing != "auto" or rows.classes is None:
        return False
    is_any_left = False
    for j in np.flatnonzero(integers.has_missing).tolist() if integers else range(len(requests)):
        is_missing = rows.table.cells(j).picks < 0
        if depends_on_class(is_missing, rows.seen, rows.classes, len(requests)):
            requests[j] = requests[j]._replace(missing_is_level=True)
        else:
            is_any_left |= bool(is_missing.any())
    return is_any_left


def _revised_plans(
    planner: Planner, rows: TrainingRows, requests: list[Request], encoder: Encoder
) -> dict[int, Plan]:
    def codes(j: int, plan: Plan) -> Codes:
        values = rows.values(j, requests[j])
        column = replace(column_of(plan, requests[j], values.tally), form=values.form)
        return column.codes_of(rows.table.cells(j))

    return planner.revise(
        FirstReading(
            requests,
            encoder.columns,
            tally=lambda j: rows.values(j, requests[j]).tally,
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
