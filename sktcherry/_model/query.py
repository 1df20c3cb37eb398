"""The joint table of any variables, by eliminating the others.

    P(asked, evidence) = Σ over the other unknown variables of  Π_v P(x_v | parents of v).

The steps are taken from the last. Each multiplies its table by the messages that it has got,
sums its own variable out unless that is asked for, and sends the result to the step of its
last parent. So no table is larger than the answer times one cluster.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from .._kernels import Codes, Logs, log_sum
from .structure import Structure, aligned

MAX_QUERY_CELLS = 1 << 26

_ANSWER = -1  # stands for the step that gets the last messages


class QueryTooLargeError(ValueError):
    """Its argument is the number of cells that the query would need."""


class _Stop(NamedTuple):
    """What happens at one step."""

    scope: list[int]  # the unknown variables of its table and its messages, in the order they came
    receiver: int  # the step that its message goes to


def log_joint(
    structure: Structure, log_tables: Logs, variables: Sequence[int], evidence: Codes
) -> Logs:
    """Return log P(variables, evidence), with the axes in the order of `variables`.

    `evidence` is one row, with a gap for each unknown variable.
    """
    cards, asked = structure.cards.tolist(), set(variables)
    plan = _plan(structure, asked, evidence)
    largest = max(prod(cards[v] for v in stop.scope) for stop in plan.values())
    if largest > MAX_QUERY_CELLS:
        raise QueryTooLargeError(largest)

    tables = structure.split(log_tables)
    inbox: dict[int, Logs] = defaultdict(lambda: np.zeros(()))
    for step in reversed(range(len(tables))):
        family, (scope, receiver) = structure.families[step], plan[step]
        unknown = [v for v in family if evidence[v] < 0]
        at_evidence = tuple(slice(None) if v in unknown else evidence[v] for v in family)
        belief = aligned(tables[step][at_evidence], unknown, scope) + inbox.pop(step, 0)
        variable = family[-1]
        if variable in scope and variable not in asked:
            belief = log_sum(belief, scope.index(variable))
            scope = [v for v in scope if v != variable]
        inbox[receiver] = inbox[receiver] + aligned(belief, scope, plan[receiver].scope)
    return inbox[_ANSWER].transpose([plan[_ANSWER].scope.index(v) for v in variables])


def _plan(structure: Structure, asked: set[int], evidence: Codes) -> dict[int, _Stop]:
    """Work out each step's scope, before any table is made."""
    step_of = structure.step_of.tolist()
    carried: dict[int, set[int]] = defaultdict(set)  # the asked variables that reach each step
    plan = {_ANSWER: _Stop(sorted(asked, key=step_of.__getitem__), _ANSWER)}
    for step, family in reversed(list(enumerate(structure.families))):
        scope = carried.pop(step, set()) | {v for v in family if evidence[v] < 0}
        receiver = step_of[family[-2]] if len(family) > 1 else _ANSWER
        carried[receiver] |= scope & asked
        plan[step] = _Stop(sorted(scope, key=step_of.__getitem__), receiver)
    return plan
