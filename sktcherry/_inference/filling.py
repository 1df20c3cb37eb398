"""Fill the missing values of a user's table."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._counting import row_blocks
from .._encoding import Block, Column, Encoder
from .._fitted import Filling, Fitted
from .._kernels import CODE, MISSING, Array, Codes, Probabilities
from .._model import Mixture, Network
from .._tables import Cells, Table, brief, join_cells
from .completions import Completion
from .evidence import SMOOTH
from .regression import lines_of
from .statistics import mean_positions, quantile_cells


def plain_filling(columns: Sequence[Column]) -> Filling:
    """Give a number its mean or, where far values would decide that, its median."""
    medians = [j for j, column in enumerate(columns) if column.has_far_values]
    return Filling(
        [j for j, c in enumerate(columns) if c.is_averaged and j not in medians], medians
    )


def impute(fitted: Fitted, table: Table, seed: int | None = None) -> Any:
    """Fill the missing values with means and most probable labels or, given a seed, with draws."""
    encoder = fitted.encoder.for_filling()
    if fitted.filling:  # a step of a pipeline, and no question about a column that was left out
        encoder = replace(encoder, expects_gaps=False)
    filling, rng, completion = fitted.filling or plain_filling(encoder.columns), None, None
    if seed is not None:
        # The rows are part of the seed, or one row at a time would get the same draw each time.
        rng = np.random.default_rng([seed, table.digest()])
        completion = None if filling.n_known is None else Completion(fitted, seed)
        filling = Filling([])
    odds = encoder.label_odds(most_probable=rng is None)
    distribution = (completion or fitted).distribution.with_virtual_evidence(odds)
    touched: set[int] = set()

    def fills() -> Iterator[tuple[slice, dict[int, Cells]]]:
        for block in encoder.blocks(table):
            of_lines = (
                completion.from_lines(encoder, table, block, rng) if completion and rng else {}
            )
            for j, cells in of_lines.items():  # the other cells are drawn given these
                codes = encoder.columns[j].codes_of(encoder.columns[j].read(cells)[0])
                np.copyto(block.codes[:, j], codes, where=cells.picks >= 0)
            new_cells = _fill_block(encoder, distribution, filling, table, block, rng)
            new_cells |= {j: _overlaid(cells, new_cells.get(j)) for j, cells in of_lines.items()}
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


def _overlaid(cells: Cells, others: Cells | None) -> Cells:
    """Return some cells, with the others where they have a missing value."""
    if others is None:
        return cells
    both, n_rows = join_cells([cells, others]), len(cells.picks)
    return both._replace(picks=both.picks.reshape(2, n_rows).max(axis=0))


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
