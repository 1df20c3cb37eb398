"""The paper's information measures, in bits, and tests of links, from a table of rows.

Except in `independence_test` and `link_stability`, every distinct value is a label: nothing is
binned or pooled, and missing values are refused. Columns are given by name or by position.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ._counting import RowCosts, Sample, rank, subset_costs, unrank
from ._estimators.constraints import as_tree
from ._estimators.independence import independence_test
from ._estimators.parameters import check_parameters
from ._estimators.stability import link_stability
from ._kernels import CODE, Array
from ._model import check_order
from ._search import MALVESTUTO, SZANTAI_KOVACS
from ._tables import Names, check_weights, read_table

__all__ = [
    "Hypercherry",
    "entropy",
    "hypercherry_table",
    "independence_test",
    "information_content",
    "link_stability",
    "tree_weight",
]

_MAX_HYPERCHERRIES = 2_000_000  # rows of Python objects, which take some hundreds of MB


class Hypercherry(NamedTuple):
    """A row of :func:`hypercherry_table`: a variable joined to a separator.

    Attributes
    ----------
    cluster : tuple of int
        The positions of the separator's columns and the variable.
    separator : tuple of int
        The positions of the separator's columns.
    variable : int
        The position of the variable.
    cluster_bits, separator_bits : float
        Their information contents or, for Malvestuto's algorithm, their entropies.
    weight : float
        The first less the second.
    """

    cluster: tuple[int, ...]
    separator: tuple[int, ...]
    variable: int
    cluster_bits: float
    separator_bits: float
    weight: float


def entropy(X: Any, columns: Iterable[Any] | None = None, *, sample_weight: Any = None) -> float:
    """Return the joint entropy H of some columns.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
        The rows.
    columns : iterable of columns, optional
        By default, all.
    sample_weight : array-like of shape (n_samples,), optional
        The frequency of each row.

    Returns
    -------
    float
        The entropy in bits.

    Examples
    --------
    >>> entropy([["a", 0], ["a", 1], ["b", 0], ["b", 1]])
    2.0
    """
    rows = _Rows(X, sample_weight)
    return rows.entropy(rows.positions(columns))


def information_content(
    X: Any, columns: Iterable[Any] | None = None, *, sample_weight: Any = None
) -> float:
    """Return the information content I of some columns: their entropies less their joint one.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
        The rows.
    columns : iterable of columns, optional
        By default, all. For two, this is their mutual information.
    sample_weight : array-like of shape (n_samples,), optional
        The frequency of each row.

    Returns
    -------
    float
        The information content in bits.
    """
    rows = _Rows(X, sample_weight)
    return rows.content(rows.positions(columns))


def tree_weight(X: Any, tree: Any, *, sample_weight: Any = None) -> float:
    """Return a junction tree's weight: the content of its clusters less that of its separators.

    By the paper's Theorem 2, the divergence from the rows to the tree's distribution is
    ``information_content(X) - tree_weight(X, tree)``.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
        The rows.
    tree : JunctionTree or list of clusters
        A junction tree over all columns.
    sample_weight : array-like of shape (n_samples,), optional
        The frequency of each row.

    Returns
    -------
    float
        The weight in bits.
    """
    rows = _Rows(X, sample_weight)
    if (checked := as_tree(tree, rows.names, "tree")) is None:
        raise ValueError("tree must be a JunctionTree or a list of clusters, got None.")
    return sum(map(rows.content, checked.clusters)) - sum(map(rows.content, checked.separators))


def hypercherry_table(
    X: Any, k: int, *, algorithm: str = SZANTAI_KOVACS, sample_weight: Any = None
) -> list[Hypercherry]:
    """Rank all k-th order hypercherries by weight, as the paper's Tables 2 and 3 do.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
        The rows.
    k : int
        The size of a cluster.
    algorithm : {"szantai-kovacs", "malvestuto"}, default="szantai-kovacs"
        Rank by falling I(cluster) - I(separator), or by rising H(cluster) - H(separator).
    sample_weight : array-like of shape (n_samples,), optional
        The frequency of each row.

    Returns
    -------
    list of Hypercherry
        The best first. ``pandas.DataFrame`` takes the list as it is.

    Examples
    --------
    >>> from sktcherry.datasets import load_lizards
    >>> best = hypercherry_table(load_lizards().data, k=4)[0]
    >>> best.cluster, best.separator, round(best.weight, 6)
    ((0, 2, 3, 4), (0, 2, 4), 0.08368)
    """
    check_parameters(k=k)
    if algorithm not in (SZANTAI_KOVACS, MALVESTUTO):
        raise ValueError(
            f"algorithm must be {SZANTAI_KOVACS!r} or {MALVESTUTO!r}, got {algorithm!r}."
        )
    sample = _Rows(X, sample_weight).sample()
    d = len(sample.cards)
    if not 0 < k * comb(d, k) <= _MAX_HYPERCHERRIES:
        raise ValueError(
            f"k={k} among {d} columns gives {k * comb(d, k):,} hypercherries; the table can "
            f"list from 1 to {_MAX_HYPERCHERRIES:,}. Change k, or pass fewer columns."
        )
    check_order(k, sample.cards, sample.names)
    costs, by_gain = RowCosts(sample, k), algorithm == SZANTAI_KOVACS

    def bits(subsets: Array) -> Array:
        entropies = subset_costs(costs, subsets.shape[-1])[rank(subsets, d)]
        return costs.singles[subsets].sum(axis=-1) - entropies if by_gain else entropies

    clusters = unrank(range(comb(d, k)), k, d)
    separators = clusters[:, np.array(list(combinations(range(k), k - 1))[::-1], np.intp)]
    table = [
        Hypercherry(tuple(cluster), tuple(separator), variable, whole, part, whole - part)
        for cluster, whole, alone, parts in zip(
            *(a.tolist() for a in (clusters, bits(clusters), separators, bits(separators)))
        )
        for variable, separator, part in zip(cluster, alone, parts)
    ]
    return sorted(table, key=lambda h: (round(-h.weight if by_gain else h.weight, 10), h[:2]))


class _Rows:
    """A table whose columns are numbered as they are needed."""

    def __init__(self, X: Any, sample_weight: Any) -> None:
        table = read_table(X)
        self.names = Names(table.names, table.n_columns)
        self.table, self.weights = table.without_weightless(
            check_weights(sample_weight, table.n_rows)
        )
        self._codes: dict[int, Array] = {}

    def positions(self, columns: Iterable[Any] | None) -> list[int]:
        if columns is None:
            return list(range(len(self.names)))
        listed = [columns] if isinstance(columns, str | int) else columns
        return sorted({self.names.position(column, "columns") for column in listed})

    def codes(self, j: int) -> Array:
        if j not in self._codes:
            with self.names.blame(j):
                self._codes[j] = self.table.cells(j).picks
                if self._codes[j].min() < 0:
                    raise ValueError("it has missing values; drop or fill them")
        return self._codes[j]

    def sample(self) -> Sample:
        codes = np.column_stack([self.codes(j) for j in range(len(self.names))])
        if codes.max() > np.iinfo(CODE).max:
            name = self.names[int(codes.max(axis=0).argmax())]
            raise ValueError(f"Column {name!r} has too many distinct values; bin it first.")
        return Sample(codes.astype(CODE), self.weights, codes.max(axis=0) + 1, self.names)

    def entropy(self, columns: Iterable[int]) -> float:
        cell = np.zeros(len(self.weights), np.intp)
        for codes in map(self.codes, columns):
            cell = np.unique(cell * (codes.max() + 1) + codes, return_inverse=True)[1]
        return float(stats.entropy(np.bincount(cell, self.weights), base=2))

    def content(self, columns: Iterable[int]) -> float:
        return max(sum(self.entropy([j]) for j in columns) - self.entropy(columns), 0.0)
