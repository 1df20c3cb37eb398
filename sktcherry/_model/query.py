"""The joint table of any variables, by variable elimination.

    P(asked, evidence) = Σ over the other unknown variables of  Π_v P(x_v | parents of v).

A *barren* variable is unknown, is not asked for, and has only barren descendants. Its table sums
to 1, so it is dropped (Shachter 1986). The other variables are summed out one at a time, always
the one that leaves the smallest table.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from .._kernels import Codes, Logs, log_sum
from ..graph._elimination import Graph, greedy_elimination
from ..graph._junction_tree import adjacency
from .structure import Structure, align

MAX_QUERY_CELLS = 1 << 26  # 537 MB of doubles


class QueryTooLargeError(ValueError):
    """Its argument is the number of cells that the query would need."""


class _Factor(NamedTuple):
    scope: list[int]  # the variable of each axis
    logs: Logs


def log_joint(
    structure: Structure,
    log_tables: Logs,
    variables: Sequence[int],
    evidence: Codes,
    unnormalized: Collection[int] = (),
) -> Logs:
    """Return log P(variables, evidence), with the axes in the order of `variables`.

    `evidence` is one row, with a missing value for each unknown variable. The tables of the
    `unnormalized` variables need not sum to 1.
    """
    cards, known = structure.cards.tolist(), np.flatnonzero(evidence >= 0).tolist()
    factors = _needed_factors(structure, log_tables, evidence, {*variables, *known, *unnormalized})
    _check_size(variables, cards)
    order = _elimination_order([factor.scope for factor in factors], set(variables), cards)

    # Bucket elimination: a factor waits for the first of its variables that is summed out.
    turn_of = {variable: turn for turn, variable in enumerate(order)}
    buckets: list[list[_Factor]] = [[] for _ in range(len(order) + 1)]

    def place(factor: _Factor) -> None:
        turns = [turn_of[v] for v in factor.scope if v in turn_of]
        buckets[min(turns, default=len(order))].append(factor)

    for factor in factors:
        place(factor)
    for variable, bucket in zip(order, buckets):
        place(_sum_out(variable, bucket, cards))
        bucket.clear()
    scope, logs = _product(buckets[-1], cards)
    return align(logs, scope, variables)


def _needed_factors(
    structure: Structure, log_tables: Logs, evidence: Codes, needed: set[int]
) -> list[_Factor]:
    """Return the tables of some variables and of their ancestors, at the evidence."""
    factors = []
    for family, table in zip(structure.families[::-1], structure.split(log_tables)[::-1]):
        if family[-1] in needed:
            scope: list[int] = []
            for variable in family:
                grid = structure.grids.get((variable, family[-1]))
                levels = np.arange(table.shape[len(scope)]) if grid is None else grid
                is_useless = grid is not None and not grid.any()
                if is_useless or evidence[variable] >= 0:
                    table = table.take(levels[max(evidence[variable], 0)], len(scope))
                else:
                    table = table if grid is None else table.take(grid, len(scope))
                    scope.append(variable)
            needed.update(scope)
            factors.append(_Factor(scope, table))
    return factors


def _elimination_order(scopes: list[list[int]], asked: set[int], cards: list[int]) -> list[int]:
    """Order the variables that are not asked for, and refuse a table that would be too large."""

    def cells_left(graph: Graph, variable: int) -> int:
        return prod(cards[v] for v in graph[variable])

    order = []
    for variable, cluster in greedy_elimination(adjacency(map(tuple, scopes)), cells_left, asked):
        _check_size(set(cluster) - {variable}, cards)
        order.append(variable)
    return order


def _check_size(scope: Collection[int], cards: list[int]) -> None:
    if (cells := prod(cards[v] for v in scope)) > MAX_QUERY_CELLS:
        raise QueryTooLargeError(cells)


def _product(factors: Sequence[_Factor], cards: list[int]) -> _Factor:
    scope = sorted({v for factor in factors for v in factor.scope})
    _check_size(scope, cards)
    parts = (align(factor.logs, factor.scope, scope) for factor in factors)
    return _Factor(scope, sum(parts, np.zeros([1] * len(scope))))


def _sum_out(variable: int, factors: Sequence[_Factor], cards: list[int]) -> _Factor:
    """Multiply some factors and sum a variable out, without making their whole product."""
    widest = set(max(factors, key=lambda factor: factor.logs.size).scope)
    inner = _product([f for f in factors if widest.issuperset(f.scope)], cards)
    rest = [f for f in factors if not widest.issuperset(f.scope)]
    if not rest:
        kept = [v for v in inner.scope if v != variable]
        return _Factor(kept, log_sum(inner.logs, inner.scope.index(variable)))
    outer = _product(rest, cards)

    # A stack of matrix products: (shared, left, variable) @ (shared, variable, right).
    shared = [v for v in inner.scope if v in outer.scope and v != variable]
    left = [v for v in inner.scope if v not in outer.scope]
    right = [v for v in outer.scope if v not in inner.scope]

    def stacked(factor: _Factor, *groups: list[int]) -> Logs:
        turned = align(factor.logs, factor.scope, [v for group in groups for v in group])
        return turned.reshape([prod(cards[v] for v in group) for group in groups])

    logs = _log_matmul(
        stacked(inner, shared, left, [variable]), stacked(outer, shared, [variable], right)
    )
    scope = [*shared, *left, *right]
    return _Factor(scope, logs.reshape([cards[v] for v in scope]))


def _log_matmul(a: Logs, b: Logs) -> Logs:
    """Return log(exp(a) @ exp(b)) for stacks of matrices, without underflow."""

    def peaks(logs: Logs, axis: int) -> Logs:
        return np.nan_to_num(logs.max(axis=axis, keepdims=True), neginf=0)

    # What a says of the summed variable alone goes to b, in case the two pull far apart.
    alone = peaks(a, axis=1)
    a, b = a - alone, b + a.max(axis=1)[:, :, None]
    of_rows, of_columns = peaks(a, axis=2), peaks(b, axis=1)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(a - of_rows) @ np.exp(b - of_columns)) + of_rows + of_columns
