"""How an imputer fills its columns, as plain data, and back with every field checked."""

from __future__ import annotations

import numpy as np

from .._encoding import Encoder
from .._fitted import Filling, Regression
from .._model import Gaussian
from .checks import State, ensure, floats, integers

_PART = "filling"


def filling_state(filling: Filling) -> State:
    """Describe a filling."""
    lines = filling.regression
    return {
        "means": np.array(filling.means, np.intp),
        "medians": np.array(filling.medians, np.intp),
        "regression": lines and _regression_state(lines),
    }


def _regression_state(lines: Regression) -> State:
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
    if (lines := state["regression"]) is None:
        return Filling(means, medians)
    linked = integers(lines["columns"], _PART, None, 0, len(columns) - 1)
    ensure(len(set(linked.tolist())) == len(linked) > 1, _PART)
    ensure(all(columns[j].is_numeric for j in linked), _PART)
    centres = floats(lines["centres"], _PART, linked.shape, -1e101, 1e101)
    deviations = floats(lines["spreads"], _PART, linked.shape, 1e-300, 1e101)
    doubts = floats(lines["doubts"], _PART, linked.shape, 1e-12, 1e12)
    shifts = floats(lines["gaussian"]["means"], _PART, linked.shape, -1e12, 1e12)
    precision = floats(lines["gaussian"]["precision"], _PART, linked.shape * 2, -1e12, 1e12)
    ensure(np.linalg.eigvalsh(precision + precision.T).min() > 0, _PART)
    return Filling(
        means, medians, Regression(linked, centres, deviations, doubts, Gaussian(shifts, precision))
    )
