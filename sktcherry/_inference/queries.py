"""Queries, events and draws, given evidence."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._counting import row_blocks
from .._fitted import Fitted
from .._kernels import CACHED_CELLS, CODE, MISSING, Array, Mask, Probabilities, log_sum
from .._model import MAX_QUERY_CELLS, QueryTooLargeError
from .._tables import Cells, Table, join_cells, read_vector
from .evidence import Evidence
from .factors import LikelihoodFactor
from .filling import refuse_impossible_rows
from .results import QueryResult
from .statistics import quantile_cells

Rule = Callable[[Any], Any]  # from rows to a mask

_FEWEST_TRIED = 100_000  # rows, of which ten pass a rule that is just good enough
_LEAST_SHARE = 1e-4  # of the rows that must pass; a hundred rows then take a million draws


def joint_table(fitted: Fitted, asked: list[int], known: Evidence) -> QueryResult:
    """Return the distribution of some columns."""
    names, columns = fitted.encoder.names, fitted.encoder.columns
    shown = [names[j] for j in asked]
    if both := [names[j] for j in asked if known.row[j] >= 0]:
        raise ValueError(f"The columns {both} are both in variables and in evidence.")
    try:
        joint = fitted.distribution.with_virtual_evidence(known.log_factors()).log_joint(
            asked, known.row
        )
    except QueryTooLargeError as error:
        raise ValueError(
            f"The query on {shown} needs a table of {error.args[0]:,} cells, and the limit is "
            f"{MAX_QUERY_CELLS:,}. Ask for fewer variables, or use posteriors for each alone."
        ) from None
    total = log_sum(joint.ravel(), 0)
    if np.isneginf(total):
        raise known.impossible()
    factors = [known.factors.get(j) or LikelihoodFactor.nothing(columns[j]) for j in asked]
    categories = [columns[j].categories.copy() for j in asked]
    return QueryResult(np.exp(joint - total), shown, categories, factors)


def event_probability(fitted: Fitted, event: Evidence, known: Evidence) -> float:
    """Return P(event | known). Both may be about the same column."""
    if np.isneginf(log_known := _log_probability(fitted, known.factors)):
        raise known.impossible()
    both = dict(known.factors)
    for j, factor in event.factors.items():
        both[j] = both[j] * factor if j in both else factor
    return float(np.exp(_log_probability(fitted, both) - log_known))


def _log_probability(fitted: Fitted, factors: Mapping[int, LikelihoodFactor]) -> float:
    """Multiply the factors into the tables, and sum everything out."""
    if not factors:
        return 0.0
    log_factors = {j: factor.log_factor() for j, factor in factors.items()}
    empty_row = np.full((1, len(fitted.encoder.columns)), MISSING, CODE)
    return float(
        fitted.distribution.with_virtual_evidence(log_factors).log_likelihood(empty_row)[0]
    )


def column_posteriors(fitted: Fitted, table: Table) -> list[Probabilities]:
    """Return, for each column, its (n, levels) distribution given the rest of each row."""
    beliefs = np.empty((table.n_rows, fitted.encoder.cards.sum()))
    for rows, codes, _ in fitted.encoder.blocks(table):
        beliefs[rows], scores = fitted.distribution.posteriors(codes)
        refuse_impossible_rows(scores, np.arange(rows.start, rows.stop))
    return np.split(beliefs, np.cumsum(fitted.encoder.cards)[:-1], axis=1)


def most_probable_row(fitted: Fitted, known: Evidence) -> dict[Any, Any]:
    """Return the value of each column, by name."""
    distribution = fitted.distribution.with_virtual_evidence(known.log_factors(most_probable=True))
    filled, scores = distribution.complete(known.row[None], None)
    if np.isneginf(scores[0]):
        raise known.impossible()
    columns = known.decode(filled, None)
    return {name: cells.labels()[0] for name, cells in zip(fitted.encoder.names, columns)}


def column_quantiles(fitted: Fitted, others: Table, j: int, shares: Array) -> Cells:
    """Return column j's quantiles, row by row, given a table of all other columns."""
    encoder, column = fitted.encoder, replace(fitted.encoder.columns[j], form=None)
    of_others, start = encoder.without(j), encoder.cards[:j].sum()
    beliefs = np.empty((others.n_rows, column.n_levels))
    for rows, codes, _ in of_others.blocks(others):
        for part in row_blocks(len(codes), encoder.cards.sum() // 8):
            of_all, scores = fitted.distribution.posteriors(np.insert(codes[part], j, MISSING, 1))
            refuse_impossible_rows(scores, np.arange(rows.start, rows.stop)[part])
            beliefs[rows][part] = of_all[:, start : start + column.n_levels]
    return quantile_cells(column, beliefs, shares)


def draw_rows(
    fitted: Fitted, known: Evidence, n_rows: int, rng: np.random.Generator, where: Rule | None
) -> Any:
    """Draw rows, in the container seen in training. Those that fail a rule are drawn again."""
    encoder = fitted.encoder
    if where is None:
        return encoder.build(_draw_cells(fitted, known, n_rows, rng))
    batches, n_drawn, n_passed = [], 0, 0
    while n_passed < n_rows:
        if n_drawn >= _FEWEST_TRIED and n_passed < _LEAST_SHARE * n_drawn:
            raise ValueError(
                f"Only {n_passed:,} of {n_drawn:,} drawn rows pass where=, a share of "
                f"{n_passed / n_drawn:.3%}. Give what you can of the rule as evidence=."
            )
        needed = (n_rows - n_passed) * (n_drawn + 1) / (n_passed + 1)
        size = int(min(1.2 * needed + 16, max(CACHED_CELLS // len(known.row), 1), _FEWEST_TRIED))
        columns = _draw_cells(fitted, known, size, rng)
        passed = np.flatnonzero(_check_mask(where(encoder.build(columns)), size))
        batches.append([cells.part(passed[: n_rows - n_passed]) for cells in columns])
        n_drawn, n_passed = n_drawn + size, n_passed + len(passed)
    return encoder.build([join_cells(parts) for parts in zip(*batches)])


def _check_mask(result: Any, n_rows: int) -> Mask:
    """Read what a rule has returned. A row of which it cannot tell does not pass."""
    is_vector = np.ndim(result) == 1
    cells = (
        read_vector(result.to_pylist() if hasattr(result, "to_pylist") else result)
        if is_vector
        else None
    )
    if (
        cells is None
        or len(cells.picks) != n_rows
        or (len(cells.values) and cells.values.dtype != bool)
    ):
        raise ValueError(f"where must return True or False for each of the {n_rows} rows given.")
    return cells.per_cell(cells.values.astype(bool), False)


def _draw_cells(
    fitted: Fitted, known: Evidence, n_rows: int, rng: np.random.Generator
) -> list[Cells]:
    distribution = fitted.distribution.with_virtual_evidence(known.log_factors())
    codes = np.tile(known.row, (n_rows, 1))
    for rows in row_blocks(*codes.shape):
        codes[rows], scores = distribution.complete(codes[rows], rng)
        if np.isneginf(scores[0]):
            raise known.impossible()
    return known.decode(codes, rng)
