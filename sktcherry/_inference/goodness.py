"""Likelihood-ratio tests of a junction tree against the saturated table.

With N the counts, and M those that plain frequencies on the tree's clusters give,

    G² = 2 Σ_cells N log(N / M).

An empty cell in a cluster makes M zero in some cells, and takes a parameter away. Neither counts:

    df = (cells where M > 0) - Σ_clusters (occupied cells) + Σ_separators (occupied cells).

G² follows the chi-squared law only where the cells are well filled. Elsewhere it is compared with
that of tables which are drawn to have the same counts on all clusters, and so the same M.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from .._counting import Sample
from .._fitted import Fitted
from .._kernels import CODE, MISSING, Array, Counts, Positions, Weights, message_passing
from .._model import Structure
from .._tables import Table
from ..graph._junction_tree import Cluster
from .scoring import complete_cells

_MOST_BIAS = 0.1  # standard deviations of G², which turn a level of 5% into 6%
#: Tables are drawn until so many have a larger G², as in Besag and Clifford (1991). That gives a
#: p-value to within a fifth.
_EXCEEDANCES = 25
_MOST_DRAWS, _FEWEST_DRAWS = 1999, 199
_DRAWN_VALUES = 2e8  # in all draws, which take some seconds
_MOST_ROWS = 10_000_000  # that can be shuffled


class LikelihoodRatioTest(NamedTuple):
    """The result of a test."""

    statistic: float
    df: int
    pvalue: float


def goodness_of_fit(fitted: Fitted, table: Table, weights: Weights) -> LikelihoodRatioTest:
    """Test the structure on some rows, whose own frequencies fill its tables."""
    cells = complete_cells(fitted, table, weights, "goodness_of_fit")
    structure = Structure(fitted.tree.junction_tree, cells.cards)
    n_possible = _n_possible_cells(structure, structure.count(cells))
    return _test(cells.codes().T, cells.weights, structure.families, n_possible)


def conditional_independence(cells: Sample) -> LikelihoodRatioTest:
    """Test the first two variables of some distinct and complete rows, given all the others."""
    a, b, *given = cells.codes().T
    strata = _numbered(given, len(cells))
    n_levels = [np.bincount(_distinct_of(strata, own)) for own in (a, b)]  # in each stratum
    families: list[Cluster] = [(0,), (0, 1), (0, 2)]
    return _test([strata, a, b], cells.weights, families, int(n_levels[0] @ n_levels[1]))


def _test(
    columns: Sequence[Array] | Array, counts: Counts, families: list[Cluster], n_possible: int
) -> LikelihoodRatioTest:
    """`columns` and `counts` are those of the occupied cells."""
    log_chances, df = np.zeros(len(counts)), n_possible - 1
    for family in families:
        for variables, sign in ((family, 1), (family[:-1], -1)):
            cell = _numbered([columns[v] for v in variables], len(counts))
            log_chances += sign * np.log(np.bincount(cell, counts))[cell]
            df -= sign * (int(cell.max()) + 1)
    statistic = max(2 * float(counts @ (np.log(counts / counts.sum()) - log_chances)), 0.0)
    if not df:
        return LikelihoodRatioTest(statistic, df, 1.0)
    # A cell of m rows adds about 1 + 1 / 6m to the mean of G² (Williams 1976). An empty one is
    # taken for half a row.
    bias = (1 / counts).sum() / 6 + (float(n_possible) - len(counts)) / 3
    if bias <= _MOST_BIAS * np.sqrt(2.0 * df):
        return LikelihoodRatioTest(statistic, df, float(chdtrc(float(df), statistic)))
    return LikelihoodRatioTest(statistic, df, _simulated_pvalue(columns, counts, families))


def _simulated_pvalue(
    columns: Sequence[Array] | Array, counts: Counts, families: list[Cluster]
) -> float:
    """Shuffle each variable in turn among the rows that agree on its parents.

    Weights are rounded to whole rows. If these are too many to shuffle, there is no p-value.
    """
    if not 1 <= counts.round().sum() <= _MOST_ROWS:
        return np.nan
    in_order = np.lexsort(columns)  # so that the draws do not depend on the order of the cells
    rows = np.array(columns)[:, in_order.repeat(counts[in_order].round().astype(np.intp))]
    n, rng = rows.shape[1], np.random.default_rng(0)
    steps = [  # each variable's values, sorted by its parents' values
        (parents, v, rows[v, _sorted_by(rows[parents], np.arange(n))]) for *parents, v in families
    ]

    def varying_part(table: Array) -> float:
        """With M fixed, G² is twice this and a constant."""
        sizes = np.bincount(_numbered(table, n))
        return float(xlogy(sizes, sizes).sum())

    observed, drawn, n_larger = varying_part(rows), np.empty_like(rows), 0
    most_draws = int(np.clip(_DRAWN_VALUES / rows.size, _FEWEST_DRAWS, _MOST_DRAWS))
    for n_draws in range(1, most_draws + 1):
        for parents, variable, values in steps:
            drawn[variable, _sorted_by(drawn[parents], rng.permutation(n))] = values
        n_larger += varying_part(drawn) >= observed * (1 - 1e-12)
        if n_larger == _EXCEEDANCES:
            return n_larger / n_draws
    return (n_larger + 1) / (most_draws + 1)


def _sorted_by(columns: Array, rows: Positions) -> Positions:
    """Sort some rows by their values. Those that tie stay as they came."""
    return rows[np.lexsort(columns[:, rows])] if len(columns) else rows


def _numbered(columns: Sequence[Array] | Array, n_rows: int) -> Positions:
    """Number the distinct rows of some columns, from 0."""
    keys = np.zeros(n_rows, np.intp)
    for column in columns:
        if keys.max() >> 32:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * (int(column.max()) + 1) + column
    return np.unique(keys, return_inverse=True)[1]


def _distinct_of(strata: Positions, codes: Array) -> Positions:
    """List the stratum of each distinct pair of a stratum and a level."""
    return np.unique(np.array([strata, codes]), axis=1)[0]


def _n_possible_cells(structure: Structure, counts: Counts) -> int:
    """Count the cells of the whole table that are occupied in every cluster."""
    nothing_known = np.full((1, len(structure.cards)), MISSING, CODE)
    log_tables = np.where(counts > 0, 0, -np.inf)
    _, (log_total,) = message_passing.expected_counts(
        structure.layout, log_tables, nothing_known, np.ones(1)
    )
    return round(np.exp(min(log_total, 700)))
