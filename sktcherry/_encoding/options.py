"""Fit an encoder, under the estimators' parameters for column handling."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels import Array
from .cells import Cells, objects
from .column import Column
from .encoder import Encoder, warn_of
from .guess import MAX_LEVELS, Rule, Tally, declared_levels
from .integers import tally_integers
from .lookalikes import among_labels, in_only_name
from .names import Names
from .table import Table


@dataclass(frozen=True)
class ColumnOptions:
    """The fields are the estimators' parameters."""

    categories: Any = "auto"
    categorical_features: Any = "auto"
    n_bins: int = 5
    max_categories: int = 64
    handle_missing: str = "marginalize"
    handle_unknown: str = "penalize"

    def fit(self, table: Table, weights: Array, classes: Array | None = None) -> Encoder:
        """Learn the columns from rows of positive weight. `classes` supervise the bins."""
        names = Names(table.names, table.n_columns)
        rules = self._rules(table, names)
        columns = self._small_integer_columns(table, weights, rules)
        notes = {}
        for j, rule in enumerate(rules):
            if j in columns:
                continue
            with names.blame(j):
                columns[j] = column = rule.column(_tally(table.cells(j), weights, classes))
            many = len(column.pooled) > 0
            if note := among_labels(column.known, many, meant_as_labels=rule.treatment == "labels"):
                notes[names[j]] = note
        if len(names) == 1 and (note := in_only_name(names[0])):
            notes[names[0]] = note
        warn_of(notes)
        ordered = [columns[j] for j in range(table.n_columns)]
        return Encoder(ordered, names, table.schema(), self.handle_missing, self.handle_unknown)

    def _small_integer_columns(
        self, table: Table, weights: Array, rules: list[Rule]
    ) -> dict[int, Column]:
        """Learn the columns of plain labels in one pass. Equal columns share one object."""
        if (tallied := tally_integers(table, weights)) is None:
            return {}
        values, counts, has_gaps = tallied
        shared: dict[tuple[int, bytes, bool], Column] = {}
        columns = {}
        for j, (rule, present) in enumerate(zip(rules, counts > 0)):
            key = (id(rule), present.tobytes(), has_gaps[j])
            if key not in shared and rule.declared is None and rule.treatment != "bins":
                shared[key] = rule.column(
                    Tally(values[present], counts[j, present, None], has_gaps[j])
                )
            if key in shared and shared[key].edges is None and not len(shared[key].pooled):
                columns[j] = shared[key]
        return columns

    def _rules(self, table: Table, names: Names) -> list[Rule]:
        default, treatments = self._treatments(names)
        plain = Rule(self.n_bins, self.max_categories, self.handle_missing == "category", default)
        rules, declared = [plain] * len(names), self.declared(names)
        for j in range(len(names)):
            if j in declared:
                rules[j] = replace(
                    plain, treatment="labels", declared=declared[j], declared_by_user=True
                )
            elif treatments.get(j) != "bins" and (levels := table.levels(j)):
                with names.blame(j):
                    rules[j] = replace(plain, treatment="labels", declared=declared_levels(*levels))
            elif j in treatments:
                rules[j] = replace(plain, treatment=treatments[j])
        return rules

    def _treatments(self, names: Names) -> tuple[str, dict[int, str]]:
        chosen, where = self.categorical_features, "categorical_features"
        if isinstance(chosen, str) and chosen in ("auto", "all"):
            return {"auto": "guess", "all": "labels"}[chosen], {}
        if isinstance(chosen, Mapping) and all(map(_is_bool, chosen.values())):
            kinds = {True: "labels", False: "bins"}
            return "guess", {names.position(c, where): kinds[flag] for c, flag in chosen.items()}
        if isinstance(chosen, Mapping) or not is_collection(chosen):
            raise ValueError(
                "categorical_features must be 'auto', 'all', a list of columns, a mask or a "
                f"dict of {{column: bool}}, got {chosen!r}."
            )
        if not (len(chosen) and all(map(_is_bool, chosen))):
            return "numbers", {names.position(column, where): "labels" for column in chosen}
        if len(chosen) != len(names):
            raise ValueError(f"{where} is a mask of {len(chosen)}, but X has {len(names)} columns.")
        return "numbers", {j: "labels" for j, flag in enumerate(chosen) if flag}

    def declared(self, names: Names) -> dict[int, Array]:
        """Return the labels that `categories` gives, by column."""
        given = self.categories
        if isinstance(given, str) and given == "auto":
            return {}
        if isinstance(given, Mapping):
            lists = {names.position(column, "categories"): given[column] for column in given}
        elif is_collection(given) and len(given) == len(names):
            lists = {j: labels for j, labels in enumerate(given) if labels is not None}
        else:
            raise ValueError(
                "categories must be 'auto', a dict of {column: labels}, or a list of labels "
                f"for each of the {len(names)} columns, got {given!r}."
            )
        declared = {}
        for j, labels in lists.items():
            with names.blame(j):
                if not is_collection(labels) or not 0 < len(labels) <= MAX_LEVELS:
                    raise ValueError(f"its categories must be a list of 1 to {MAX_LEVELS} labels")
                ordered = not isinstance(labels, set | frozenset)
                declared[j] = declared_levels(objects(labels), keep_order=ordered)
        return declared


def encoder_for_marginals(options: ColumnOptions, cards: Array) -> Encoder:
    """Make the encoder of tables whose axes have these lengths."""
    names = Names(None, len(cards))
    declared = options.declared(names)
    columns = [Column(declared.get(j, np.arange(card))) for j, card in enumerate(cards)]
    for j, (column, card) in enumerate(zip(columns, cards)):
        if column.n_levels != card or card > MAX_LEVELS:
            raise ValueError(
                f"Column {j} has {card} levels in marginals and {column.n_levels} in categories; "
                f"they must be equally many, and at most {MAX_LEVELS}."
            )
    schema = {"container": "array", "dtype": "O" if declared else "<i8"}
    return Encoder(columns, names, schema, options.handle_missing, options.handle_unknown)


def is_collection(value: Any) -> bool:
    """Tell a list, or anything like it, from a single label."""
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def _is_bool(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _tally(cells: Cells, weights: Array, classes: Array | None) -> Tally:
    n_classes = 1 if classes is None else int(classes.max()) + 1
    places = (cells.picks + 1) * n_classes + (0 if classes is None else classes)
    counts = np.bincount(places, weights, (len(cells.values) + 1) * n_classes)
    of_gaps, of_values = counts[:n_classes], counts[n_classes:].reshape(-1, n_classes)
    return Tally(cells.values, of_values, bool(of_gaps.any()), cells.zone)
