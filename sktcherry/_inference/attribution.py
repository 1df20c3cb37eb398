"""Split a classifier's log-odds by column."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._fitted import Fitted
from .._kernels import Array, Codes, Logs, Mask
from .._model import as_log_odds
from .._tables import Table


def column_contributions(
    fitted: Fitted, codes: Codes, parts: Logs, possible: Mask
) -> tuple[list[Any], Array]:
    """Return the columns' names, and contributions with the same sum as the clusters' `parts`.

    Shapley values start from the mean log-odds, and not from the prior. The difference goes to
    the observed columns by their importance. What others say of a missing one is theirs.
    """
    assert fitted.target is not None
    relevance, is_seen = fitted.target.relevance, codes >= 0
    is_informative = np.isin(np.arange(codes.shape[1]), relevance.informative)
    values = as_log_odds(fitted.effects.shapley_values(codes), possible[:, None])
    wanted = as_log_odds(parts, possible[:, None])
    rest = wanted[:, :-1].sum(axis=1) - values.sum(axis=1)
    values += _divide(rest, is_seen * is_informative * (relevance.importances + 1e-9), is_seen)
    values += _divide(wanted[:, -1], is_seen * ~is_informative, is_seen)
    return list(fitted.encoder.names), values


def _divide(amounts: Array, claims: Array, is_seen: Mask) -> Array:
    """Divide each row's amount among its columns by their claims, or else among those seen."""
    claims = np.where(
        claims.any(axis=1, keepdims=True), claims, is_seen | ~is_seen.any(axis=1, keepdims=True)
    )
    shares = claims / claims.sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        parts = np.einsum("nj,n...->nj...", shares, amounts)
    parts[shares == 0] = 0  # also of an infinite amount
    return parts


def row_values(table: Table, row: int) -> list[Any]:
    """Return one row's values as they were given, with None for a missing one."""
    one = table.take_rows(np.array([row]))
    return [one.cells(j).labels()[0] for j in range(one.n_columns)]
