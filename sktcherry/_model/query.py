"""The joint table of any variables, by eliminating the others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from math import prod

import numpy as np

from .._kernels import Array, log_sum
from .structure import Structure, aligned

MAX_QUERY_CELLS = 1 << 26


class QueryTooLargeError(ValueError):
    """Its argument is the number of cells that the query would need."""


def log_joint(
    structure: Structure, log_tables: Array, variables: Sequence[int], evidence: Array
) -> Array:
    """Return log P(variables, evidence), with the axes in the order of `variables`.

    Steps are eliminated from the last. A message carries the asked variables found below
    it, so no table is larger than the answer times one cluster.
    """
    cards, asked = structure.cards.tolist(), set(variables)
    plan = _plan(structure, asked, evidence)
    largest = max(prod(cards[v] for v in scope) for _, scope, _ in plan)
    if largest > MAX_QUERY_CELLS:
        raise QueryTooLargeError(largest)

    tables = structure.split(log_tables)
    scopes = {step: scope for step, scope, _ in plan}
    inbox: dict[int, Array] = defaultdict(lambda: np.zeros(()))
    for step, scope, host in plan[:-1]:
        family = structure.families[step]
        table = tables[step][tuple(slice(None) if evidence[v] < 0 else evidence[v] for v in family)]
        belief = aligned(table, [v for v in family if evidence[v] < 0], scope) + inbox.pop(step, 0)
        if family[-1] in scope and family[-1] not in asked:
            belief = log_sum(belief, scope.index(family[-1]))
            scope = [v for v in scope if v != family[-1]]
        inbox[host] = inbox[host] + aligned(belief, scope, scopes[host])
    return inbox[-1].transpose([scopes[-1].index(v) for v in variables])


def _plan(
    structure: Structure, asked: set[int], evidence: Array
) -> list[tuple[int, list[int], int]]:
    """List, from the last, each step with the variables it meets and the step it sends to.

    Step -1 receives the answer.
    """
    step_of = {int(v): step for step, v in enumerate(structure.variables)}
    carried: dict[int, set[int]] = defaultdict(set)
    plan = []
    for step, family in reversed(list(enumerate(structure.families))):
        scope = carried.pop(step, set()) | {v for v in family if evidence[v] < 0}
        host = step_of[family[-2]] if len(family) > 1 else -1
        carried[host] |= scope & asked
        plan.append((step, sorted(scope, key=step_of.__getitem__), host))
    return [*plan, (-1, sorted(asked, key=step_of.__getitem__), -1)]
