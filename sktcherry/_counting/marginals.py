"""Marginal tables given in place of rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from .._kernels import Array
from ..graph._junction_tree import Cluster, as_clusters
from .costs import CountedCosts


class Marginals:
    """The tables of all subsets of one size, checked to agree with each other.

    If `n_samples` is given, the tables are scaled to that total.
    """

    def __init__(self, tables: Mapping[Any, Any], n_samples: float | None = None) -> None:
        if not isinstance(tables, Mapping) or not tables:
            raise TypeError("marginals must be a non-empty dict of {tuple of columns: array}.")
        self._tables: dict[Cluster, Array] = {}
        for key, subset in zip(tables, as_clusters(tables)):
            if subset in self._tables:
                raise ValueError(f"The marginal of columns {subset} is given twice.")
            self._tables[subset] = _check_table(key, tables[key]).transpose(np.argsort(key))
        self.order = max(map(len, self._tables))
        self._tables, lower = _split_by_size(self._tables, self.order)
        self.n_variables = max(max(subset) for subset in [*self._tables, *lower]) + 1
        self._check_complete()
        self._check_consistent(lower)
        self.cards = np.array([len(self._sum([v])) for v in range(self.n_variables)], np.intp)
        given = float(self._sum([]))
        self.total = given if n_samples is None else float(n_samples)
        self._scale = self.total / given

    def table(self, variables: Sequence[int]) -> Array:
        """Return the table of at most `order` variables, with its axes in their order."""
        return self._sum(variables) * self._scale

    def _sum(self, variables: Sequence[int]) -> Array:
        others = [v for v in range(self.order) if v not in variables]
        subset = tuple(sorted([*variables, *others[: self.order - len(variables)]]))
        return _marginal(self._tables[subset], subset, variables)

    def _check_complete(self) -> None:
        lacking = comb(self.n_variables, self.order) - len(self._tables)
        if lacking:
            subsets = combinations(range(self.n_variables), self.order)
            example = next(s for s in subsets if s not in self._tables)
            raise ValueError(
                f"marginals is incomplete: every {self.order}-subset of the {self.n_variables} "
                f"columns needs a table, and {lacking} missing, the first being {example}."
            )

    def _check_consistent(self, lower: dict[Cluster, Array]) -> None:
        seen: dict[Cluster, tuple[Cluster, Array]] = {}
        for subset, table in self._tables.items():
            for shared in combinations(subset, self.order - 1):
                margin = _marginal(table, subset, shared)
                _agree(subset, margin, *seen.setdefault(shared, (subset, margin)), shared)
        for subset, table in lower.items():
            _agree(subset, table, "the larger tables", self._sum(subset), subset)


class MarginalCosts(CountedCosts):
    """Costs read from given marginals."""

    nanoseconds = 2e4

    def __init__(self, marginals: Marginals, criterion: str = "likelihood") -> None:
        super().__init__(marginals.cards, marginals.total, criterion)
        self.marginals = marginals

    def _sums(self, separators: Array, candidates: Array, first: Array, prior: float) -> Array:
        sums = np.full((len(separators), len(candidates) + 1), -np.inf)
        for of_separator, separator, skip in zip(sums, separators.tolist(), first):
            sets = [{*separator, v} for v in candidates[skip:].tolist()] + [set(separator)]
            of_separator[skip:] = [self._sum(sorted(variables), prior) for variables in sets]
        return sums

    def _sum(self, variables: list[int], prior: float) -> float:
        table = self.marginals.table(variables)
        if not prior:
            return float(xlogy(table, table).sum())
        return float((gammaln(table + prior / table.size) - gammaln(prior / table.size)).sum())


def _check_table(key: Cluster, values: Any) -> Array:
    try:
        table = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The marginal of columns {key} is not an array of numbers.") from error
    if table.ndim != len(key):
        raise ValueError(f"The marginal of columns {key} needs {len(key)} axes, got {table.ndim}.")
    if not np.isfinite(table).all() or (table < 0).any() or not table.any():
        raise ValueError(
            f"The marginal of columns {key} must be finite, non-negative and not all zero."
        )
    return table


def _split_by_size(
    tables: dict[Cluster, Array], size: int
) -> tuple[dict[Cluster, Array], dict[Cluster, Array]]:
    full = {subset: table for subset, table in tables.items() if len(subset) == size}
    return full, {subset: table for subset, table in tables.items() if subset not in full}


def _marginal(table: Array, subset: Cluster, variables: Sequence[int]) -> Array:
    return np.einsum(table, range(len(subset)), [subset.index(v) for v in variables])


def _agree(name: object, table: Array, other_name: object, other: Array, shared: Cluster) -> None:
    if table.shape != other.shape or np.abs(table - other).max() > 1e-6 * other.sum():
        what = f"the table of columns {shared}" if shared else "the total"
        raise ValueError(f"marginals is inconsistent: {name} and {other_name} disagree on {what}.")
