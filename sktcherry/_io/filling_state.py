"""An imputer's filling and any lines as plain data, and back with every field checked."""

from __future__ import annotations

import numpy as np

from .._encoding import Encoder
from .._fitted import Filling, Regression
from .._model import MAX_LEVELS, Gaussian
from .checks import State, ensure, floats, integers

_PART = "filling"


def filling_state(filling: Filling) -> State:
    """Describe a filling."""
    lines = filling.regression
    return {
        "means": np.array(filling.means, np.intp),
        "medians": np.array(filling.medians, np.intp),
        "regression": lines and regression_state(lines),
        "n_known": filling.n_known,
    }


def regression_state(lines: Regression) -> State:
    """Describe some lines."""
    state = {**lines._asdict(), "gaussian": lines.gaussian._asdict()}
    state["spreads"] = state.pop("deviations")
    return state


def read_filling(state: State, encoder: Encoder) -> Filling:
    """Undo `filling_state`."""
    columns = encoder.columns
    means, medians = (
        integers(state[key], _PART, None, 0, len(columns) - 1).tolist()
        for key in ("means", "medians")
    )
    ensure(len({*means, *medians}) == len(means) + len(medians), _PART)
    ensure(all(columns[j].is_numeric for j in means), _PART)
    ensure(all(columns[j].is_numeric or columns[j].n_ordered for j in medians), _PART)
    n_known = None if state["n_known"] is None else floats(state["n_known"], _PART, (len(columns),))
    return Filling(means, medians, read_regression(state["regression"], encoder), n_known)


def read_regression(lines: State | None, encoder: Encoder) -> Regression | None:
    """Undo `regression_state`."""
    if lines is None:
        return None
    columns = encoder.columns
    linked = integers(lines["columns"], _PART, None, 0, len(columns) - 1)
    ensure(len(set(linked.tolist())) == len(linked) > 0, _PART)
    indicators = integers(lines["indicators"], _PART, (len(lines["indicators"]), 2), 0, MAX_LEVELS)
    ensure((indicators[:, 0] < len(columns)).all(), _PART)
    shape = (len(linked) + len(indicators),)
    ensure(all(columns[j].is_numeric for j in linked), _PART)
    centres = floats(lines["centres"], _PART, shape, -1e101, 1e101)
    deviations = floats(lines["spreads"], _PART, shape, 1e-300, 1e101)
    doubts = floats(lines["doubts"], _PART, linked.shape, 1e-12, 1e12)
    shifts = floats(lines["gaussian"]["means"], _PART, shape, -1e12, 1e12)
    precision = floats(lines["gaussian"]["precision"], _PART, shape * 2, -1e12, 1e12)
    ensure(np.linalg.eigvalsh(precision + precision.T).min() > 0, _PART)
    return Regression(linked, centres, deviations, doubts, Gaussian(shifts, precision), indicators)
