"""Tell copied rows from rows that are equal by chance.

A contingency table repeats its rows because there are few possible ones, and each repeat is
evidence. Oversampling, bootstraps and heavy weights repeat rows that chance would hardly
give twice. A row's copies must then be held out with it, or it would predict itself.

Chance is judged by a forest P, which BIC chooses over the few-valued columns.
If P gives the repeated rows a fair part of the share that they have, there are no copies.
Otherwise a row stands for max(1, 4 m P(row)) independent rows, where m rows are distinct.
"""

from __future__ import annotations

import numpy as np

from .._counting import Sample, row_blocks
from .._kernels import CODE, Array, Codes, Logs, Weights
from .._learning import Learner
from .._search import Search
from .column import Column
from .encoder import Encoder
from .integers import tally_integers
from .names import Names
from .table import Table

_SLACK = 4.0  # how far the tree may underrate a row
_NEGLIGIBLE = 1.1  # the mean weight of a row's equals, below which nothing is done
_WELL_FILLED = 20  # distinct rows per cell, with which copies cannot sway the smoothing
_MOST_MODELLED = 20_000  # distinct rows
_MOST_LEVELS = 64  # of a column that may be linked


def copy_units(table: Table, weights: Weights, y: Codes | None, cells: float) -> Weights | None:
    """Return the weight of one independent observation of each row, or None if that is 1.

    `cells` bounds the size of the model's tables. If they are well filled, nothing is done.
    """
    enough = _WELL_FILLED * cells
    if 4 * enough < table.n_rows:  # a quick look may settle it
        head = table.take_rows(np.arange(int(4 * enough)))
        if len(np.unique(_row_hashes(head))) >= enough:
            return None
    hashes = _row_hashes(table)
    if y is not None:
        hashes += _mixed(y.astype(np.uint64) + np.uint64(1))
    _, first, group = np.unique(hashes, return_index=True, return_inverse=True)
    totals, n_distinct = np.bincount(group, weights), len(first)
    if n_distinct >= enough or (totals**2).sum() < _NEGLIGIBLE * totals.sum():
        return None
    chances = np.exp(_log_chances(table.take_rows(first), totals, None if y is None else y[first]))
    repeated = totals > 1
    if _SLACK * chances[repeated].sum() >= totals[repeated].sum() / totals.sum():
        return None
    independent = np.maximum(_SLACK * n_distinct * chances, 1)
    return np.maximum(totals / independent, 1)[group]


def _row_hashes(table: Table) -> Array:
    factors = (
        2 * np.random.default_rng(0).integers(2**63, size=table.n_columns).astype(np.uint64) + 1
    )
    hashes = np.zeros(table.n_rows, np.uint64)
    if not table.is_numeric:
        for j, factor in enumerate(factors):
            hashes += _mixed((table.cells(j).picks + 2).astype(np.uint64) * factor)
        return hashes
    for rows in row_blocks(table.n_rows, table.n_columns):
        words = table.numbers(rows)
        if words.dtype.kind == "f":  # equal numbers must have equal bits
            words = _mixed(
                np.where(np.isnan(words), np.nan, words + 0.0).astype(float).view(np.uint64)
            )
        hashes[rows] = np.einsum("ij,j->i", words, factors, dtype=np.uint64, casting="unsafe")
    return hashes


def _mixed(words: Array) -> Array:
    words = (words ^ (words >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return words ^ (words >> np.uint64(29))


def _log_chances(table: Table, weights: Weights, y: Codes | None) -> Logs:
    """Return the log-probability of each distinct row. A gap is a value like any other."""
    weights = weights * (table.n_rows / weights.sum())  # the copies must not pay for a link
    sample, log_chances = _few_valued(table, weights)
    if y is not None:
        sample = sample.with_variable(y, int(y.max()) + 1, "y")
    modelled = sample.merged().thinned(_MOST_MODELLED, np.random.default_rng(0))
    tree = Learner(Search(2, criterion="bic"), "laplace", 0.01).fit(modelled)
    return log_chances + sample.map(tree.network.log_likelihood)


def _few_valued(table: Table, weights: Weights) -> tuple[Sample, Logs]:
    """Return the columns that may be linked, and the rows' log-probabilities in the others."""
    log_chances = np.zeros(table.n_rows)
    if integers := tally_integers(table, weights):  # this way, sparse rows stay sparse
        present = zip(integers.counts > 0, integers.has_gaps)
        columns = [Column(integers.values[seen], gap_is_level=bool(gaps)) for seen, gaps in present]
        encoder = Encoder(columns, Names(None, len(columns)), {}, "category")
        return encoder.sample(table, weights), log_chances
    linked = []
    for j in range(table.n_columns):
        values, picks, _ = table.cells(j)
        levels = np.where(picks < 0, len(values), picks)
        if len(values) > _MOST_LEVELS:
            log_chances += np.log(np.bincount(levels, weights)[levels] / weights.sum())
        linked.append(levels.astype(CODE) * (len(values) <= _MOST_LEVELS))
    codes = np.column_stack(linked)
    return Sample(
        codes, weights, codes.max(axis=0).astype(np.intp) + 1, range(len(linked))
    ), log_chances
