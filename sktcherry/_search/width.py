"""Hold a Bayesian network in a junction tree whose clusters are small enough.

In a given order, a variable's *separator* has its parents, and all that the later variables need it
to pass on: if v is the last of some separator S, then v's own separator holds the rest of S. These
further members, the *fill-in*, close the network's loops. No table depends on them, but a sum over
missing values runs through them.

Links are taken by falling gain, each if all clusters still fit. So a network that is too wide gives
up the links that cost least. Scanagatta, Corani, de Campos and Zaffalon (2016) also bound the width
for a given order, but add a whole variable at a time.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from math import prod
from typing import NamedTuple

from ..graph._elimination import Graph, eliminate, fill_in, greedy_elimination
from ..graph._junction_tree import Cluster, adjacency
from .links import Links
from .orders import BayesianNetwork
from .parents import Choice, Parents, mask_of, members

_HOPELESS = 32  # neighbours, which no cluster can hold, and whose missing links are slow to count


class Room(NamedTuple):
    """What the clusters may take."""

    width: int  # variables in each
    cells: int  # in each
    all_cells: float
    links: Links


class Embedded(NamedTuple):
    """A network inside a junction tree."""

    network: BayesianNetwork
    steps: list[Cluster]  # each variable after its separator, in the network's order

    @property
    def fill_in(self) -> list[tuple[int, int]]:
        """The (member, variable) links of the separators that are no links of the network."""
        both = zip(self.steps, self.network.families)
        return [(v, step[-1]) for step, family in both for v in step if v not in family]


def embed(parents: Parents, network: BayesianNetwork, room: Room) -> Embedded:
    """Keep the network whole if it fits, and otherwise as much as some order can."""
    sizes = parents.costs.cards.tolist()
    order = _children_last(network.families, sizes)
    best = _within_width(parents, network, order, room)
    if best.network.cost <= network.cost + 1e-9:
        return best
    # An order that turns some links round loses by that, but may have far smaller clusters.
    moral = adjacency(network.families)
    order = [v for v, _ in greedy_elimination(moral, lambda g, v: _size(g, v, sizes))][::-1]
    best = min(best, _within_width(parents, network, order, room))
    # What is left of the network has an order that suits it better, and that makes room for more.
    while True:
        order = _children_last(best.network.families, sizes)
        if (
            again := _within_width(parents, best.network, order, room)
        ).network.cost > best.network.cost - 1e-9:
            return best
        best = again


def _size(graph: Graph, vertex: int, sizes: Sequence[int]) -> tuple[int, int]:
    """Rank a vertex for elimination: by the links that it adds, and then by its cluster's cells."""
    if (degree := len(graph[vertex])) > _HOPELESS:
        return degree**2, 0
    return fill_in(graph, vertex), prod(sizes[v] for v in graph[vertex]) * sizes[vertex]


def _children_last(families: Sequence[Cluster], sizes: Sequence[int]) -> list[int]:
    """Order the variables from the end, where each has no child left and the smallest cluster."""
    graph, parents = adjacency(families), {family[-1]: family[:-1] for family in families}
    n_children = dict.fromkeys(parents, 0)
    for own in parents.values():
        for parent in own:
            n_children[parent] += 1
    childless = {v: _size(graph, v, sizes) for v, n in n_children.items() if not n}
    backward = []
    while childless:
        backward.append(last := min(childless, key=childless.__getitem__))
        del childless[last]
        for parent in parents[last]:
            n_children[parent] -= 1
        for other in eliminate(graph, last):
            if other != last and not n_children[other]:
                childless[other] = _size(graph, other, sizes)
    return backward[::-1]


def _within_width(
    parents: Parents, network: BayesianNetwork, order: Sequence[int], room: Room
) -> Embedded:
    """Let each variable ask for one more parent at a time, and grant the best request that fits."""
    separators = _Separators(order, parents.costs.cards.tolist(), room)
    place, wished = separators.place, {family[-1]: family[:-1] for family in network.families}
    allowed = {v: [u for u in members(parents.candidates[v]) if place[u] < place[v]] for v in order}
    granted: dict[int, Cluster] = dict.fromkeys(order, ())
    requests: list[tuple[float, int, int]] = []  # minus the gain, the child's place, the parent

    def ask(child: int) -> None:
        own, wish = granted[child], wished[child]
        so_far, rest = parents.gain(child, own), wish[len(own) :]
        if not (rest and own + rest == wish and set(rest).issubset(allowed[child])):
            rest = tuple(parents.best_additions(child, own, allowed[child])[:1])
        if rest:  # as in a parity, a parent may be worth its share of what the next ones bring
            alone, with_rest = (
                parents.gain(child, own + more) - so_far for more in (rest[:1], rest)
            )
            heapq.heappush(requests, (-max(alone, with_rest / len(rest)), place[child], rest[0]))

    for variable in order:
        ask(variable)
    while requests:
        _, i, parent = heapq.heappop(requests)
        if separators.link(child := order[i], parent):
            granted[child] += (parent,)
        else:
            allowed[child].remove(parent)
        ask(child)
    return _enclosed(parents, {v: parents.shrunk(v, own) for v, own in granted.items()})


def pruned(parents: Parents, steps: Sequence[Cluster]) -> Embedded:
    """Take a junction tree as it is, but for parents that do not pay."""
    return _enclosed(parents, {v: parents.among(v, mask_of(own)) for *own, v in steps})


def _enclosed(parents: Parents, chosen: dict[int, Choice]) -> Embedded:
    """Give the variables, in the order that they come, the smallest separators that will do."""
    separators = _Separators(chosen, parents.costs.cards.tolist())
    for child, own in chosen.items():
        for parent in own.parents:
            separators.link(child, parent)
    cost = float(parents.costs.singles.sum()) - sum(own.gain for own in chosen.values())
    network = BayesianNetwork(round(cost, 10), [(*own.parents, v) for v, own in chosen.items()])
    return Embedded(network, separators.steps())


class _Separators:
    """The smallest separators, for one order, that hold the links so far."""

    def __init__(
        self, order: Iterable[int], sizes: Sequence[int], room: Room | None = None
    ) -> None:
        self.place = {variable: i for i, variable in enumerate(order)}
        self._of: dict[int, set[int]] = {variable: set() for variable in self.place}
        self._sizes, self._room, self._n_cells = sizes, room, sum(sizes)

    def link(self, child: int, parent: int) -> bool:
        """Add a parent, and pass it on. Change nothing if the clusters would not fit."""
        wider, variable, needed, n_cells = {}, child, {parent}, self._n_cells
        while not needed <= (old := self._of[variable]):
            new = wider[variable] = needed | old
            cells = self._cells(variable, new)
            n_cells += cells - self._cells(variable, old)
            if room := self._room:
                is_large = len(new) >= room.width or cells > room.cells or n_cells > room.all_cells
                if is_large or not room.links.allow((*new, variable)):
                    return False
            variable = max(new, key=self.place.__getitem__)
            needed = new - {variable}
        self._of.update(wider)
        self._n_cells = n_cells
        return True

    def steps(self) -> list[Cluster]:
        """List each variable after its separator."""
        return [(*sorted(own, key=self.place.__getitem__), v) for v, own in self._of.items()]

    def _cells(self, variable: int, separator: set[int]) -> int:
        return prod(map(self._sizes.__getitem__, separator)) * self._sizes[variable]
