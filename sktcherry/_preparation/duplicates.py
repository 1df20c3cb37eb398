"""Tell copied rows from rows that are equal by chance.

A contingency table repeats its rows because there are few possible ones, and each repeat is
evidence. Oversampling, bootstraps and heavy weights repeat rows that chance would hardly give
twice. A row's copies must then be held out with it, or it would predict itself.

In a narrow table the two can look just alike, so rows are counted unless copies are *evident*: the
table is wide, or has two columns of measurements, or has every row a multiple of some times, or
repeats only the rows of its smaller classes. Even then they are counted if a Chow-Liu forest P
explains them: the repeated rows are its likeliest, or get a fair part of the share that they have.
Otherwise a row stands for max(1, 4 m P(row)) independent ones, of m distinct rows.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.stats import rankdata

from .._counting import (
    WELL_FILLED,
    HoldOut,
    Pairs,
    RowCosts,
    Sample,
    float_words,
    group_by_hash,
    row_blocks,
    row_hashes,
)
from .._encoding import FEW_VALUES, Column, Encoder
from .._kernels import CODE, Codes, Logs, Positions, Weights
from .._model import SURE_LEVELS, Network, Smoother, Structure, SufficientStatistics
from .._tables import Names, Table, tally_integers
from ..graph import JunctionTree

_WIDE = 7  # columns, with any target; a key that fixes more is likelier to be an identifier
_SLACK = 4.0  # how far a forest may underrate a row, since the truth is seldom a forest
#: The mean weight of a row's equals. Below it copies do little harm, and are likely to be of the
#: kind that new rows bring too, such as a text that was published twice.
_NEGLIGIBLE = 1.25
_TYPICAL = 0.9  # the mean rank of the repeats, from 0 to 1; copies have about a half
_MOST_MODELLED = 20_000  # distinct rows; more would take time and not change the verdict
_PRIOR_ROWS = 0.05  # in a whole table, as in BDeu, so that no root of the forest is favoured


def find_design_effects(
    table: Table, weights: Weights, y: Codes | None, cells: float
) -> Weights | None:
    """Return the weight of one independent observation of each row, or None if that is 1.

    `cells` bounds the size of the model's tables. If they are well filled, nothing is done.
    """
    enough = WELL_FILLED * max(cells, 1)
    if 4 * enough < table.n_rows:  # a quick look may settle it
        head = table.take_rows(np.arange(int(4 * enough)))
        if len(equal_rows(head, None)[0]) >= enough:
            return None
    first, group = equal_rows(table, y)
    totals, n_distinct = np.bincount(group, weights), len(first)
    if n_distinct >= enough or (totals**2).sum() < _NEGLIGIBLE * totals.sum():
        return None
    distinct, classes = table.take_rows(first), None if y is None else y[first]
    if not _could_show_copies(distinct, totals, classes):
        return None
    if _repeats_are_typical(distinct, totals, classes):
        return None
    chances, is_repeated = np.exp(_log_chances(distinct, totals, classes)), totals > 1
    if _SLACK * chances[is_repeated].sum() >= totals[is_repeated].sum() / totals.sum():
        return None
    return np.maximum(totals / np.maximum(_SLACK * n_distinct * chances, 1), 1)[group]


def _could_show_copies(distinct: Table, totals: Weights, classes: Codes | None) -> bool:
    multiples = totals / totals.min()
    return (
        distinct.n_columns + (classes is not None) >= _WIDE
        or (totals.min() > 1 and np.allclose(multiples, multiples.round()))
        or sum(_is_measured(distinct, j) for j in range(distinct.n_columns)) > 1
        or (classes is not None and _spares_largest_class(totals, classes))
    )


def _spares_largest_class(totals: Weights, classes: Codes) -> bool:
    """Tell whether the class of the most distinct rows hardly repeats, as after oversampling."""
    return bool(totals[classes == np.bincount(classes).argmax()].mean() < _NEGLIGIBLE)


def _repeats_are_typical(distinct: Table, totals: Weights, y: Codes | None) -> bool:
    """Tell whether it is the likeliest rows that repeat, such as a row of zeros among flags.

    A forest may underrate those by far, but it ranks them well. Copying takes no heed of the rank.
    """
    logs = _log_chances(distinct, np.ones(len(totals)), y).round(9)
    ranks, repeats = rankdata(logs) / len(logs), np.maximum(totals - 1, 0)
    return bool(ranks @ repeats > _TYPICAL * repeats.sum())


def _is_measured(table: Table, j: int) -> bool:
    """Tell whether a column holds many fractions."""
    values = table.cells(j).values
    return values.dtype.kind == "f" and len(values) > FEW_VALUES and bool((values % 1).any())


def equal_rows(table: Table, y: Codes | None) -> tuple[Positions, Positions]:
    """Return one of each set of rows that are equal, with their class, and each row's set."""
    d = table.n_columns
    hashes = np.zeros((table.n_rows, 2), np.int64)
    if y is not None:
        hashes += row_hashes(y[:, None], slice(d, None), d + 1)
    if table.is_homogeneous:
        for rows in row_blocks(table.n_rows, d):
            numbers = table.numbers(rows)
            words = float_words(numbers) if numbers.dtype.kind == "f" else numbers
            hashes[rows] += row_hashes(words, slice(d), d + 1)
    else:
        for j in range(d):
            hashes += row_hashes(table.cells(j).picks[:, None], slice(j, j + 1), d + 1)
    return group_by_hash(hashes)


def _log_chances(table: Table, totals: Weights, y: Codes | None) -> Logs:
    """Return log P of each distinct row. A missing value is a value like any other.

    P links no column of many values, since an identifier would explain any copy.
    """
    integers, apart = tally_integers(table, totals), np.zeros(len(totals))
    if integers is not None and np.count_nonzero(integers.counts, axis=1).max() <= SURE_LEVELS:
        # This way, sparse rows stay sparse.
        present = zip(integers.counts > 0, integers.has_missing.tolist())
        columns = [Column(integers.values[seen], missing_is_level=gap) for seen, gap in present]
        sample = Encoder(columns, Names(None, len(columns)), {}, "category").sample(table, totals)
    else:
        linked = [np.zeros(len(totals), CODE)]
        for j in range(table.n_columns):
            levels = np.unique(table.cells(j).picks, return_inverse=True)[1]
            if levels.max() >= SURE_LEVELS or _is_measured(table, j):
                apart += np.log(np.bincount(levels, totals)[levels] / totals.sum())
            else:
                linked.append(levels.astype(CODE))
        codes = np.column_stack(linked)
        sample = Sample(codes, totals, codes.max(axis=0).astype(np.intp) + 1, range(len(linked)))
    if y is not None:
        sample = sample.with_variable(y, int(y.max()) + 1, "y")
    return apart + sample.map(_forest(sample).log_likelihood)


def _forest(sample: Sample) -> Network:
    """Fit the Chow-Liu forest that BIC chooses, with every row taken as evidence."""
    rows = HoldOut(sample.merge()).thin(_MOST_MODELLED)
    pairs = Pairs(RowCosts(rows, 2, "bic"))
    losses = (pairs.joint - pairs.singles - pairs.singles[:, None]).round(10)
    links = zip(*minimum_spanning_tree(np.triu(np.minimum(losses, 0), 1)).nonzero())
    tree = JunctionTree([*links, *((v,) for v in range(len(rows.cards)))])
    structure = Structure(tree, rows.cards)
    statistics = SufficientStatistics(structure.count(rows), rows.scales)
    return Network(structure, Smoother(structure, "bdeu", _PRIOR_ROWS, statistics).log_tables)
