"""What finer levels of a variable say about the other variables, on held-out rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._kernels import LEAVE_ONE_OUT, Array, Codes, CodeStore, Positions, incrementing
from .gains import SEARCHED_ROWS, code_store
from .holdout import HoldOut
from .neighbours import WIDE, neighbours
from .sample import Sample

_CLEAR_GAIN = 100  # nats, which chance does not give
_FEWEST_PROBED = 8  # coarse levels, so that no single one decides


def finer_gains(
    coarse: Sample,
    variables: Sequence[int],
    fine_codes: Sequence[Codes],
    penalties: Array,
    for_last: bool,
) -> Array:
    """Return the most that each of some finer codes of a variable add to predicting another.

    That other is the last, if `for_last`. Gains and penalties are in nats a row. Where the penalty
    is high, the rows of a few coarse levels show whether it is met. The closest other variable is
    tried on its fine levels too, since two can only be seen to agree closely if both are fine.
    """
    d = len(coarse.cards)
    both = replace(
        coarse,
        rows=np.column_stack([coarse.codes(), *fine_codes]),
        cards=np.append(coarse.cards, [codes.max() + 1 for codes in fine_codes]),
        ordered=None,
    )
    both = HoldOut(both.merge()).thin(SEARCHED_ROWS)
    store, _ = code_store(both, [], coarsen=False)
    finest = np.arange(d)  # where each variable's finest levels are stored
    for i in np.argsort(both.cards[d:], kind="stable").tolist():
        finest[variables[i]] = d + i
    is_near = None if for_last or d <= WIDE else neighbours(coarse.merge(), coarse.marginals())
    if is_near is None:
        is_near = np.tile(np.arange(d) >= (d - 1) * for_last, (d, 1))
    np.fill_diagonal(is_near, False)
    gains = np.empty(len(variables))
    for i, v in enumerate(variables):
        wanted_stride = penalties[i] * both.total / both.design_effect / _CLEAR_GAIN
        stride = max(int(min(wanted_stride, coarse.cards[v] / _FEWEST_PROBED)), 1)
        probed = _some_rows(store, np.flatnonzero(store.columns[v] % stride == stride // 2))
        others = np.flatnonzero(is_near[v])
        of_coarse, of_fine = _gains(probed, v, d + i, others)
        _, with_closest = _gains(probed, v, d + i, finest[others[[of_coarse.argmax()]]])
        gains[i] = stride * max(of_fine.max(), with_closest[0]) / both.total
    return gains


def _some_rows(store: CodeStore, rows: Positions) -> CodeStore:
    weights, leaving = (
        values[rows] if len(values) else values for values in (store.weights, store.leaving)
    )
    return store._replace(columns=store.columns.take(rows, 1), weights=weights, leaving=leaving)


def _gains(store: CodeStore, coarse: int, fine: int, others: Positions) -> tuple[Array, Array]:
    """Return what the coarse levels gain in predicting each other variable, and the fine add."""
    if not store.columns.size:
        return np.zeros(len(others)), np.zeros(len(others))
    first, design_effects = (
        np.zeros(len(others), np.intp),
        np.full(len(others), store.design_effect),
    )
    of_coarse, strengths = incrementing.increments(
        store, np.array([coarse]), others, first, design_effects, LEAVE_ONE_OUT
    )
    of_fine, _ = incrementing.increments(
        store, np.array([coarse, fine]), others, first + 1, strengths, LEAVE_ONE_OUT
    )
    return of_coarse, of_fine
