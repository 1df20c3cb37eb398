"""Bring the state of an older format version to the present one."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .checks import State

FORMAT_VERSION = 6

_AMOUNT_OR_DATE = re.compile(r"\W*(\d{4}-\d\d-\d\d|\d+[.,/:]\d)[\W\dTZ]*")


def check_version(version: Any) -> None:
    """Refuse a state that this release cannot read."""
    if type(version) is not int or version < 1:
        raise ValueError(f"The saved model is damaged: its format version is {version!r}.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The model was saved in format version {version} by a newer sktcherry; this one "
            f"reads up to version {FORMAT_VERSION}. Upgrade sktcherry to open it."
        )


def migrate(state: State) -> State:
    """Bring an estimator's state, whose version has been checked, to the present version."""
    for version in range(state["version"], FORMAT_VERSION):
        state = MIGRATIONS[version](state)
    return state


def _from_1(state: State) -> State:
    """Version 1 has bins with nothing inside, and a cluster's variables in order of position."""
    if (fitted := state["fitted"]) is None:
        return state
    plain = dict.fromkeys(["zone", "form", "inside", "order", "log_near"]) | {
        "identifies": False,
        "rarest": 1.0,
    }
    columns = [{**column, **plain} for column in fitted["columns"]]
    order = list(range(len(columns) + (fitted["target"] is not None)))
    unstreamed = dict.fromkeys(["backlog", "settled"])
    trees = [{**tree, **unstreamed, "order": order, "n_iter": 1} for tree in fitted["trees"]]
    k = int(state["parameters"].get("k", 3))
    target = fitted["target"] and {**fitted["target"], "k": k, "refinements": []}
    changed = {"columns": columns, "trees": trees, "target": target, "offset": None}
    return {**state, "fitted": {**fitted, **changed}}


def _from_2(state: State) -> State:
    """Version 2 has a table for every link, and counts all their cells as parameters."""
    if (fitted := state["fitted"]) is None:
        return state
    trees = [{**tree, "padding": None, "n_parameters": None} for tree in fitted["trees"]]
    return {**state, "fitted": {**fitted, "trees": trees, "design_effect": 1.0}}


def _from_3(state: State) -> State:
    """Version 3 has even grids, one style of text, and imputers that take means or modes."""
    if (fitted := state["fitted"]) is None:
        return state
    columns = list(map(_column_from_3, fitted["columns"]))
    return {**state, "fitted": {**fitted, "columns": columns, "filling": None, "weight_scale": 1.0}}


def _column_from_3(column: State) -> State:
    form, inside = column["form"], column["inside"]
    if form is not None:
        of_numbers = {"notation": "plain", "negative": "-{}{}"}
        form = {**form, **({"offset": "+00:00"} if "pattern" in form else of_numbers)}
    if inside is not None:
        inside = {**inside, "grid": {**inside["grid"], "is_local": False, "unit": None}}
    return {**column, "form": form, "inside": inside}


def _from_4(state: State) -> State:
    """Version 4's classifiers do not say how sure they are, and its detectors draw by position."""
    if (fitted := state["fitted"]) is None:
        return state
    target = fitted["target"] and {**fitted["target"], "inclusions": None, "effects": []}
    by_position = fitted["offset"] is not None
    return {**state, "fitted": {**fitted, "target": target, "draws_by_position": by_position}}


def _from_5(state: State) -> State:
    """Version 5 has arguments that have gone, and tables on all levels that are not rounded."""
    gone = {"quantities", "penalty"}
    if state["estimator"] == "TCherrySelector":
        gone |= {"smoothing", "alpha", "handle_unknown", "max_iter", "tol"}
    parameters = {name: value for name, value in state["parameters"].items() if name not in gone}
    if (fitted := state["fitted"]) is not None:
        target = fitted["target"] and _target_from_5(fitted["target"])
        columns = list(map(_column_from_5, fitted["columns"]))
        trees = list(map(_tree_from_5, fitted["trees"]))
        filling = fitted["filling"] and _filling_from_5(fitted["filling"])
        changed = {"target": target, "columns": columns, "trees": trees, "filling": filling}
        fitted = {**fitted, **changed, "lines": None, "horizon": 1.0}
    return {**state, "parameters": parameters, "fitted": fitted}


def _column_from_5(column: State) -> State:
    """It may take amounts and dates in text for identifiers, which are no longer handed out."""
    labels = [*column["labels"], *(column["pool"]["labels"] if column["pool"] else ())]
    are_values = all(
        isinstance(label, str) and _AMOUNT_OR_DATE.fullmatch(label) for label in labels
    )
    return {
        **column,
        "share_unread": 1.0,
        "has_far_values": False,
        "identifies": column["identifies"] and not are_values,
    }


def _filling_from_5(filling: State) -> State:
    lines = filling["regression"] and {**filling["regression"], "indicators": np.empty((0, 2), int)}
    return {**filling, "regression": lines, "n_known": None}


def _target_from_5(target: State) -> State:
    """All columns that it used were called informative, and none had rivals."""
    sets = np.full(len(target["ranking"]), -1)
    if target["inclusions"] is not None:
        best_first = np.argsort(target["ranking"])
        certain = best_first[target["inclusions"][best_first] >= 0.95]
        sets[certain] = np.arange(len(certain))
    is_discriminative = target["penalty"] is not None
    return {
        **target,
        "is_discriminative": is_discriminative,
        "used": target["informative"],
        "sets": sets,
    }


def _tree_from_5(tree: State) -> State:
    counts, backlog, none = tree["counts"], tree["backlog"], np.empty(0, np.int16)
    if isinstance(counts, dict):
        counts = {"skips": np.diff(counts["cells"], prepend=0), "values": counts["values"]}
    backlog = backlog and {**backlog, "settled": tree["settled"], "has_all_levels": True}
    plain = {"grids": [], "rounded": none, "differences": np.empty((2, 0), np.uint8)}
    return {**tree, **plain, "counts": counts, "backlog": backlog, "refuted": None}


#: For each old version, the function that brings its state to the next.
MIGRATIONS: dict[int, Callable[[State], State]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
    4: _from_4,
    5: _from_5,
}
