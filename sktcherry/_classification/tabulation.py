"""A posterior as tables of log-odds, with their standard deviations."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from .._kernels import Array
from .._logit import Posterior, by_class
from .._model import TermTable
from ..graph._junction_tree import Cluster


def tables_of(posterior: Posterior) -> dict[Cluster, Array]:
    """Return each term's (levels..., classes) log-odds. The intercept has no columns."""
    tables = posterior.tables()
    if posterior.monotone:
        tables = posterior.monotone.make_exact(tables)
    return {columns: by_class(table) for columns, table in tables.items()}


def tabulate_terms(posterior: Posterior, shown: Posterior) -> list[TermTable]:
    """Tabulate a scaled copy of a posterior. What the scaling moved counts as error too."""
    variances: defaultdict[Cluster, Array] = defaultdict(lambda: np.zeros(1))
    for i, term in enumerate(posterior.terms[1:], 1):
        moved = term.table(shown.with_intercept[i].means - posterior.with_intercept[i].means)
        of_term = term.by_level(_variances(posterior, i) + moved**2)
        variances[term.columns] = variances[term.columns] + of_term
    tables = tables_of(shown)
    return [
        TermTable(columns, tables[columns], np.sqrt(of_cells))
        for columns, of_cells in variances.items()
    ]


def _variances(posterior: Posterior, i: int) -> Array:
    """Return φᵀ Σ φ in each of a term's (cells, c)."""
    term, coefficients, curvature = (
        posterior.terms[i],
        posterior.terms.slices[i],
        posterior.curvature,
    )
    apart = curvature.variances[coefficients] * ~curvature.is_coupled[coefficients, None]
    coupled, covariances = curvature.block(coefficients)
    functions = term.functions_of(coupled)  # (cells, m)
    together = np.column_stack(
        [(functions @ covariance * functions).sum(axis=1) for covariance in covariances]
    )
    return np.maximum(term.table(apart, power=2) + together, 0) * posterior.outcomes.freedom
