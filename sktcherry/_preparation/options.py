"""What the estimators' parameters and a column's dtype ask of it, before its values are seen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._counting import Marginals
from .._encoding import Column, Encoder
from .._kernels import Array
from .._model import MAX_LEVELS, SURE_LEVELS
from .._tables import (
    Names,
    Table,
    is_collection,
    objects,
    read_cells,
)


class Request(NamedTuple):
    """The user's word on one column."""

    #: "guess", "labels", "bins", or "numbers": bins if there are more values than bins.
    treatment: str
    missing_is_level: bool
    n_bins: int | None = None
    edges: Array | None = None
    declared: Declared | None = None

    @property
    def reads_text(self) -> bool:
        """Whether numbers and dates that are held as text are to be read as such."""
        return self.treatment != "labels"

    @property
    def fixes_bins(self) -> bool:
        """Whether any bins are not ours to choose."""
        return self.n_bins is not None or self.edges is not None

    @property
    def fixes_labels(self) -> bool:
        """Whether `categories` lists them."""
        return self.declared is not None and self.declared.by_user


class Declared(NamedTuple):
    """Levels that `categories` or a dtype lists."""

    levels: Array
    by_user: bool = False
    has_missing: bool = False
    is_in_order: bool = False


@dataclass(frozen=True)
class ColumnOptions:
    """The fields are the estimators' parameters."""

    categories: Any = "auto"
    categorical_features: Any = "auto"
    n_bins: Any = "auto"
    bin_edges: Any = None
    max_categories: int | str = "auto"
    handle_missing: str = "marginalize"
    handle_unknown: str = "penalize"
    handle_duplicates: str = "auto"

    @property
    def sure_levels(self) -> int:
        """The number of values up to which each keeps a level, however rare it is."""
        return self.level_cap or SURE_LEVELS

    @property
    def level_cap(self) -> int | None:
        """`max_categories`, or None for "auto"."""
        return None if isinstance(self.max_categories, str) else int(self.max_categories)

    def requests(self, table: Table, names: Names) -> list[Request]:
        """Return what is asked of each column."""
        default, treatments = self._treatments(names)
        n_bins = int(self.n_bins) if isinstance(self.n_bins, Integral) else None
        plain = Request(default, self.handle_missing == "category", n_bins)
        requests = [plain] * len(names)
        for j, treatment in treatments.items():
            requests[j] = plain._replace(treatment=treatment)
        for j, n_bins in self._by_column("n_bins", names).items():
            requests[j] = plain._replace(treatment="bins", n_bins=int(n_bins))
        for j, edges in self._by_column("bin_edges", names).items():
            if not is_collection(edges) or not 2 <= len(edges) <= MAX_LEVELS:
                raise ValueError(
                    f"bin_edges must give column {names[j]!r} a list of 2 to {MAX_LEVELS} edges."
                )
            requests[j] = plain._replace(treatment="bins", edges=objects(edges))
        for j in range(len(names)):
            if requests[j].treatment != "bins" and (levels := table.levels(j)):
                with names.blame(j):
                    requests[j] = _by_dtype(requests[j], *levels)
        for j, (labels, has_missing) in self.declared(names).items():
            declared = Declared(labels, by_user=True, has_missing=has_missing)
            requests[j] = plain._replace(treatment="labels", declared=declared)
        return requests

    def _by_column(self, parameter: str, names: Names) -> dict[int, Any]:
        given = getattr(self, parameter)
        if not isinstance(given, Mapping):
            return {}
        return {names.position(column, parameter): value for column, value in given.items()}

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

    def declared(self, names: Names) -> dict[int, tuple[Array, bool]]:
        """Return, by column, the labels that `categories` gives, and whether one means missing."""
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
                is_incomplete = bool((read_cells(objects(labels)).picks < 0).any())
                declared[j] = declared_levels(objects(labels), keep_order=ordered), is_incomplete
        return declared


def encoder_for_marginals(options: ColumnOptions, marginals: Marginals) -> Encoder:
    """Make the encoder of the axes of some marginals."""
    cards = marginals.cards
    names = Names(None, len(cards))
    declared = options.declared(names)
    columns = []
    for j, card in enumerate(cards):
        counts, labels = marginals.table([j]), declared[j][0] if j in declared else np.arange(card)
        columns.append(Column(labels, rarest=float(counts[counts > 0].min(initial=1))))
    for j, (column, card) in enumerate(zip(columns, cards)):
        if column.n_levels != card or card > MAX_LEVELS:
            raise ValueError(
                f"Column {j} has {card} levels in marginals and {column.n_levels} in categories; "
                f"they must be equally many, and at most {MAX_LEVELS}."
            )
    schema = {"container": "array", "dtype": "O" if declared else "<i8"}
    return Encoder(
        columns,
        names,
        schema,
        options.handle_missing.replace("auto", "marginalize"),
        options.handle_unknown,
    )


def _is_bool(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _by_dtype(request: Request, levels: Array, is_ordered: bool | None) -> Request:
    """Take in the levels that a dtype declares. None stands for a polars Enum."""
    on_scale = request.reads_text and (len(levels) > 2 if is_ordered is None else is_ordered)
    declared = declared_levels(levels, keep_order=bool(is_ordered) or on_scale)
    return request._replace(treatment="labels", declared=Declared(declared, is_in_order=on_scale))


def declared_levels(levels: Array, keep_order: bool) -> Array:
    """Normalize a list of levels, leaving out any that means missing."""
    values, picks, _ = read_cells(levels)
    return values[list(dict.fromkeys(picks[picks >= 0].tolist()))] if keep_order else values
