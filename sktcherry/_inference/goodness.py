"""The likelihood-ratio test of a tree's structure against the saturated table.

With N the counts, and M those that plain frequencies on the tree's clusters give,

    G² = 2 Σ_cells N log(N / M).

An empty cell in a cluster makes M zero in some cells, and takes a parameter away. Neither counts:

    df = (cells where M > 0) - Σ_clusters (occupied cells) + Σ_separators (occupied cells).
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._fitted import Fitted
from .._kernels import CODE, MISSING, Counts, Weights, message_passing
from .._model import Structure
from .._tables import Table
from .scoring import complete_cells

_FEWEST_ROWS = 5  # in a cell, on average; below that G² is far from the chi-squared law


class GoodnessOfFit(NamedTuple):
    """The result of a likelihood-ratio test."""

    statistic: float
    df: int
    pvalue: float


def goodness_of_fit(fitted: Fitted, table: Table, weights: Weights) -> GoodnessOfFit:
    """Test the structure on some rows, whose own frequencies fill its tables."""
    cells = complete_cells(fitted, table, weights, "goodness_of_fit")
    structure = Structure(fitted.tree.junction_tree, cells.cards)
    counts = structure.count(cells)
    log_chances, n_parameters = np.zeros(len(cells)), 1
    for family, observed in zip(structure.families, structure.split(counts)):
        of_parents, levels = observed.sum(axis=-1), tuple(cells.codes()[:, family].T)
        log_chances += np.log(observed[levels] / of_parents[levels[:-1]])
        n_parameters += int(np.count_nonzero(observed) - np.count_nonzero(of_parents))
    statistic = max(
        2 * float(cells.weights @ (np.log(cells.weights / cells.total) - log_chances)), 0
    )

    n_cells = _n_possible_cells(structure, counts)
    df = n_cells - int(n_parameters)
    if df and cells.total < _FEWEST_ROWS * float(n_cells):
        warnings.warn(
            f"{cells.total:,.6g} rows are too few for {n_cells:,.6g} cells, so the chi-squared law "
            "does not hold and the p-value is unreliable. Compare models by score or bic instead.",
            UserWarning,
            stacklevel=3,
        )
    return GoodnessOfFit(statistic, df, float(chdtrc(float(df), statistic)) if df else 1.0)


def _n_possible_cells(structure: Structure, counts: Counts) -> int:
    """Count the cells of the whole table that are occupied in every cluster."""
    nothing_known = np.full((1, len(structure.cards)), MISSING, CODE)
    log_tables = np.where(counts > 0, 0, -np.inf)
    _, (log_total,) = message_passing.expected_counts(
        structure.layout, log_tables, nothing_known, np.ones(1)
    )
    return round(np.exp(min(log_total, 700)))
