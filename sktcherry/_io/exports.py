"""A fitted tree as a Bayesian network in the BIF, XMLBIF and UAI formats."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._fitted import Fitted
from .._kernels import Array
from .._model import align
from .._tables import objects
from ..graph._junction_tree import Cluster
from .files import PathLike, atomic_write

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
# Some readers look for the keywords even inside a name.
_KEYWORD = re.compile("network|variable|probability|property|type|discrete|table|default")
_MOST_SPELT_OUT = 1 << 20  # cells, which make a text file of about 20 MB


class _Node(NamedTuple):
    name: str
    states: list[str]
    parents: Cluster
    table: Array  # the parents' axes, then its own


def export(fitted: Fitted, path: PathLike) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Write the file, and return what its names stand for."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise ValueError(
            f"Cannot export to {str(path)!r}: the extension must be one of {list(_WRITERS)}."
        )
    by_variable = _conditionals(fitted)
    labels = [objects(column.categories).tolist() for column in fitted.columns]
    # The variables past the user's own are coarse levels.
    hidden = range(len(labels), len(by_variable))
    labels += [list(range(by_variable[v][1].shape[-1])) for v in hidden]
    if suffix == ".uai":  # it has only positions
        names = [str(v) for v in range(len(labels))]
        states = [[str(level) for level in range(len(of_variable))] for of_variable in labels]
    else:
        names = [*_identifiers(fitted.names), *(f"coarse__{v}" for v in hidden)]
        states = [_identifiers(of_variable) for of_variable in labels]
    nodes = [
        _pad_constants(_Node(names[v], states[v], *by_variable[v])) for v in range(len(labels))
    ]
    with atomic_write(path) as file:
        file.writelines(f"{line}\n".encode("ascii") for line in _WRITERS[suffix](nodes))
    return {
        n.name: (name, dict(zip(n.states, of_variable)))
        for n, name, of_variable in zip(nodes, fitted.names, labels)
    }


def _conditionals(fitted: Fitted) -> dict[int, tuple[Cluster, Array]]:
    """Return each variable's parents and table.

    A classifier has some columns on coarse levels. They are spelt out on their fine ones if
    the tables stay small. Otherwise the coarse levels become variables of their own.
    """
    network = fitted.tree.network
    structure, refinements = network.structure, fitted.target.refinements if fitted.target else {}
    tables = zip(structure.own_families, structure.own_tables(np.exp(network.log_tables)))
    steps = [(family, structure.on_all_levels(family, table)) for family, table in tables]
    cards, target = [column.n_levels for column in fitted.columns], len(structure.cards) - 1
    is_small = sum(prod(cards[v] for v in family) for family, _ in steps) <= _MOST_SPELT_OUT
    hidden = {} if is_small else {column: len(cards) + i for i, column in enumerate(refinements)}
    result = {}
    for family, table in steps:
        *parents, variable = (hidden.get(v, v) for v in family)
        for axis, v in enumerate(family):
            if v in refinements and is_small:
                table = table.take(refinements[v].groups, axis)
        result[variable] = (tuple(parents), table)
        if (column := family[-1]) not in refinements:
            continue
        groups, log_shares = refinements[column]
        is_by_class = family[0] == target
        shares = np.exp(log_shares if is_by_class else log_shares[0])
        if is_small:
            table *= align(shares, [target, column][not is_by_class :], family)
        else:
            is_inside = groups == np.arange(groups.max() + 1)[:, None]
            result[column] = (
                (target,) * is_by_class + (variable,),
                shares[..., None, :] * is_inside,
            )
    return result


def _pad_constants(node: _Node) -> _Node:
    """Give each constant variable a second state, of probability 0, as some readers insist."""
    *parents, child = [(0, int(size == 1)) for size in node.table.shape]
    table = np.pad(
        np.pad(node.table, [*parents, (0, 0)], "edge"), [*[(0, 0)] * len(parents), child]
    )
    return node._replace(states=[*node.states, "unused__"][: table.shape[-1]], table=table)


def _identifiers(values: Sequence[Any]) -> list[str]:
    """Keep plain words. Write anything else as its type, two underscores and its escaped text."""
    names = list(map(_identifier, values))
    if len(set(names)) < len(names):  # different objects with the same text
        return [f"n{j}__{name}" for j, name in enumerate(names)]
    return names


def _identifier(value: Any) -> str:
    if isinstance(value, str) and _PLAIN.fullmatch(value) and not _KEYWORD.search(value):
        return value
    kind = "none" if value is None else re.sub("[^A-Za-z0-9]", "", type(value).__name__)
    text = re.sub("[^A-Za-z0-9]", lambda match: f"_{ord(match[0]):X}_", str(value))
    return f"{kind}__" + _KEYWORD.sub(lambda match: f"_{ord(match[0][0]):X}_{match[0][1:]}", text)


def _numbers(values: Array, separator: str = " ") -> str:
    # Not every reader takes an exponent.
    return separator.join(np.format_float_positional(value, trim="0") for value in values.ravel())


def _bif(nodes: list[_Node]) -> Iterator[str]:
    yield "network sktcherry {\n}"
    for node in nodes:
        states = f"[ {len(node.states)} ] {{ {', '.join(node.states)} }}"
        yield f"variable {node.name} {{\n  type discrete {states};\n}}"
    for node in nodes:
        parents = [nodes[v] for v in node.parents]
        given = " | " + ", ".join(parent.name for parent in parents) if parents else ""
        yield f"probability ( {node.name}{given} ) {{"
        # Readers disagree on the order of a bare table, so each line names its parents' states.
        for cell in np.ndindex(node.table.shape[:-1]):
            states = ", ".join(parent.states[level] for parent, level in zip(parents, cell))
            yield f"  {f'({states})' if parents else 'table'} {_numbers(node.table[cell], ', ')};"
        yield "}"


def _xmlbif(nodes: list[_Node]) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield "<!DOCTYPE BIF>"  # pyAgrum cannot read one that spells the elements out
    yield '<BIF VERSION="0.3">\n<NETWORK>'
    yield "<NAME>sktcherry</NAME>"
    for node in nodes:
        yield f'<VARIABLE TYPE="nature">\n  <NAME>{node.name}</NAME>'
        yield from (f"  <OUTCOME>{state}</OUTCOME>" for state in node.states)
        yield "</VARIABLE>"
    for node in nodes:
        yield f"<DEFINITION>\n  <FOR>{node.name}</FOR>"
        yield from (f"  <GIVEN>{nodes[v].name}</GIVEN>" for v in node.parents)
        yield f"  <TABLE>{_numbers(node.table)}</TABLE>\n</DEFINITION>"
    yield "</NETWORK>\n</BIF>"


def _uai(nodes: list[_Node]) -> Iterator[str]:
    # pgmpy refuses a variable without an edge, so that one gets a parent without effect.
    linked = {v for node in nodes for v in node.parents}
    for v, node in enumerate(nodes):
        if not node.parents and v not in linked and len(nodes) > 1:
            other = (v - 1) % len(nodes)
            nodes[v] = node._replace(
                parents=(other,), table=np.tile(node.table, (len(nodes[other].states), 1))
            )
    # Readers disagree on the order of the cells under BAYES, and the product is the same.
    yield f"MARKOV\n{len(nodes)}"
    yield " ".join(str(len(node.states)) for node in nodes)
    yield str(len(nodes))
    for v, node in enumerate(nodes):
        yield " ".join(map(str, [len(node.parents) + 1, *node.parents, v]))
    for node in nodes:
        yield f"\n{node.table.size}\n{_numbers(node.table)}"


_WRITERS = {".bif": _bif, ".xmlbif": _xmlbif, ".uai": _uai}
