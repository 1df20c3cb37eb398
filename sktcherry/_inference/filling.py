"""Fill the missing values of a user's table."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._counting import row_blocks
from .._encoding import Block, Encoder
from .._fitted import Filling, Fitted
from .._kernels import CODE, MISSING, Array, Codes, Probabilities
from .._model import Mixture, Network
from .._tables import Cells, Table, brief
from .evidence import SMOOTH
from .regression import lines_of
from .statistics import mean_positions, quantile_cells


def impute(fitted: Fitted, table: Table, rng: np.random.Generator | None) -> Any:
    """Fill the missing values with draws or, without `rng`, with means and most probable labels."""
    encoder = fitted.encoder.for_filling()
    if fitted.filling:  # a step of a pipeline, and no question about a column that was left out
        encoder = replace(encoder, expects_gaps=False)
    distribution = fitted.distribution.with_virtual_evidence(
        encoder.label_odds(most_probable=rng is None)
    )
    averaged = [j for j, column in enumerate(encoder.columns) if column.is_averaged]
    filling = Filling([]) if rng else fitted.filling or Filling(averaged)
    touched: set[int] = set()

    def fills() -> Iterator[tuple[slice, dict[int, Cells]]]:
        for block in encoder.blocks(table):
            new_cells = _fill_block(encoder, distribution, filling, table, block, rng)
            touched.update(new_cells)
            yield block.rows, {j: cells for j, cells in new_cells.items() if len(cells.values)}

    result = table.fill(fills(), encoder.schema)
    if empty := [encoder.names[j] for j in sorted(touched) if not len(encoder.columns[j].known)]:
        warnings.warn(
            f"The columns {brief(empty)} had no value in training, so they are not filled.",
            UserWarning,
            stacklevel=3,
        )
    return result


def _fill_block(
    encoder: Encoder,
    distribution: Network | Mixture,
    filling: Filling,
    table: Table,
    block: Block,
    rng: np.random.Generator | None,
) -> dict[int, Cells]:
    """Return the new cells of each column that has a missing value."""
    missing = block.codes == MISSING
    incomplete = np.flatnonzero(missing.any(axis=1))
    needed = np.flatnonzero(missing.any(axis=0)).tolist()
    summed_out = sorted({*filling.means, *filling.medians}.intersection(needed))
    filled = np.full_like(block.codes, MISSING)
    beliefs: dict[int, list[Probabilities]] = {j: [] for j in summed_out}  # where j is missing
    if not summed_out:
        filled[incomplete], scores = distribution.complete(block.codes[incomplete], rng)
        refuse_impossible_rows(scores, block.rows.start + incomplete)
    for part in row_blocks(len(incomplete) if summed_out else 0, encoder.cards.sum() // 8):
        rows = incomplete[part]
        of_all, scores = distribution.posteriors(block.codes[rows])
        refuse_impossible_rows(scores, block.rows.start + rows)
        by_column = np.split(of_all, np.cumsum(encoder.cards)[:-1], axis=1)
        for j in summed_out:
            beliefs[j].append(by_column[j][missing[rows, j]])
        filled[rows] = _likeliest_labels(distribution, block.codes[rows], by_column, summed_out)
    filled[~missing] = MISSING
    new_cells = {
        j: encoder.columns[j].decode(filled[:, j], rng) for j in needed if j not in beliefs
    }
    regression = filling.regression if summed_out else None
    lines = lines_of(regression, encoder, table, block) if regression else {}
    for j in summed_out:
        column, posteriors, rows = encoder.columns[j], np.vstack(beliefs[j]), missing[:, j]
        if j in filling.medians:
            cells = quantile_cells(column, posteriors, np.array([0.5]))
        elif j in lines:
            cells = column.at(lines[j].on_rows(rows).average(column, posteriors))
        else:
            cells = column.at(mean_positions(column, posteriors))
        picks = np.full(len(rows), -1)
        picks[rows] = cells.picks
        new_cells[j] = cells._replace(picks=picks)
    return new_cells


def _likeliest_labels(
    distribution: Network | Mixture, codes: Codes, beliefs: list[Array], averaged: list[int]
) -> Codes:
    """Fill the labels so that they are jointly likeliest, with the missing numbers summed out.

    That is exact where one label is missing, or no numeric column. Otherwise it is the better of
    each label's own likeliest value, and the labels of the likeliest whole row.
    """
    is_label_missing = codes == MISSING
    is_label_missing[:, averaged] = False
    apart = np.where(
        is_label_missing, np.column_stack([b.argmax(axis=1) for b in beliefs]), codes
    ).astype(CODE)
    several = np.flatnonzero(is_label_missing.sum(axis=1) > 1)
    together = np.where(
        is_label_missing[several], distribution.complete(codes[several], None)[0], codes[several]
    )
    differs = (together != apart[several]).any(axis=1)
    rows, together = several[differs], together[differs]
    is_better = distribution.log_likelihood(together) > distribution.log_likelihood(apart[rows])
    apart[rows[is_better]] = together[is_better]
    return apart


def refuse_impossible_rows(scores: Array, positions: Array) -> None:
    if np.isneginf(scores).any():
        row = positions[np.isneginf(scores)][0]
        raise ValueError(f"Row {row} of X is impossible: it has probability 0. {SMOOTH}")
