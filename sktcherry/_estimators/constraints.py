"""Read `required_links` and `forbidden_links`, and name those that cannot be met."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from .._encoding import Names, brief, is_collection
from .._search import Links, Pair, pair_of


def read_links(required: Any, forbidden: Any, names: Names) -> Links:
    """Find the columns of both lists of pairs."""
    result = Links(
        _pairs(required, names, "required_links"), _pairs(forbidden, names, "forbidden_links")
    )
    if both := sorted(result.required & result.forbidden):
        raise ValueError(
            f"The links {named_pairs(both, names)} are in both required_links and forbidden_links."
        )
    return result


def named_pairs(pairs: Iterable[Pair], names: Sequence[Any]) -> str:
    """List pairs of variables by their names."""
    return brief([(names[a], names[b]) for a, b in pairs], 20)


def _pairs(given: Any, names: Names, parameter: str) -> frozenset[Pair]:
    if given is None:
        return frozenset()
    if not is_collection(given) or not all(
        is_collection(pair) and len(pair) == 2 for pair in given
    ):
        raise ValueError(f"{parameter} must be a list of pairs of columns, got {given!r}.")
    return frozenset(pair_of(*names.positions(list(pair), parameter)) for pair in given)
