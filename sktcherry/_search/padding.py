"""Raise a tree to a t-cherry tree, with the links that make its tables smallest."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from math import prod

from .._kernels import Sizes
from ..graph._junction_tree import Cluster
from .links import Links

_MOST_HOSTS = 32  # the latest, so that a hub's thousands do not take quadratic time


def pad_families(
    steps: Sequence[Cluster], k: int, cards: Sizes, most_cells: int, constraints: Links
) -> list[Cluster]:
    """Give each family k - 1 parents, or as many as size and constraints allow.

    Each family is a variable after its parents, in the order added. Its further parents come
    from a *host*: an earlier family that holds those it has.
    """
    sizes = cards.tolist()
    result: list[Cluster] = []
    holders: dict[int, list[Cluster]] = defaultdict(list)
    roomiest: Cluster = ()  # the best host for a variable without parents

    def fill(parents: Sequence[int], host: Cluster, variable: int) -> Cluster:
        chosen = list(parents)
        cells = sizes[variable] * prod(sizes[v] for v in parents)
        smallest_first = sorted(set(host).difference(parents), key=lambda v: (sizes[v], v))
        for filler in smallest_first:
            if not constraints.allow((filler, variable)):
                continue
            cells *= sizes[filler]
            if len(chosen) == k - 1 or cells > most_cells:
                break
            chosen.append(filler)
        return (*chosen, variable)

    def merit(family: Cluster) -> tuple[int, int]:
        """Prefer more parents, and then fewer cells."""
        return len(family), -prod(sizes[v] for v in family)

    for *parents, variable in steps:
        hosts = min((holders[v] for v in parents), key=len) if parents else [roomiest]
        hosts = [host for host in hosts if set(parents).issubset(host)][-_MOST_HOSTS:]
        family = max((fill(parents, host, variable) for host in hosts), key=merit)
        result.append(family)
        roomiest = max(roomiest, family, key=merit)
        for member in family:
            holders[member].append(family)
    return result
