"""The optimal tree, by dynamic programming over a clique and the variables below it.

For a clique C and a set R of other variables:

- ``branch[C, R]`` is the least cost of hanging R from C in one piece: a variable of R
  joins C, or a part of it, and the rest of R hangs from that new cluster;
- ``forest[C, R]`` is the least cost over all ways to split R into branches.

R is a bit mask over the variables outside C. All cliques of one size, and all masks of
one size, are computed together.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from .._counting import TOLERANCE, Costs, rank, subset_costs, unrank
from .._kernels import Array
from ..graph import JunctionTree
from ..graph._junction_tree import Cluster
from .prune import prune

MAX_STEPS = 4e9
MAX_STATES = 4e7
_BATCH = 1 << 20
_REWARD = 64.0  # more than a window can gain by dropping a link


def optimal_tree(costs: Costs, k: int) -> JunctionTree:
    """Find the t-cherry tree of least cost or, under a penalty, the best of width up to k."""
    check_exact(costs, k)
    return JunctionTree(prune(costs, optimal_clusters(costs, k)))


def check_exact(costs: Costs, k: int) -> None:
    """Refuse more columns than the exact search can take."""
    if not _affordable(len(costs), k, costs.penalized):
        most = max(d for d in range(k, k + 64) if d == k or _affordable(d, k, costs.penalized))
        raise ValueError(
            f"algorithm='exact' can search at most {most} columns with these settings, "
            f"got {len(costs)}. Use algorithm='refined', or fewer columns."
        )


def optimal_clusters(
    costs: Costs, k: int, required: Iterable[tuple[int, int]] = ()
) -> list[Cluster]:
    """Find the best clusters among those that keep the `required` links.

    Each cluster brings one new variable, but for the first of a t-cherry tree.
    """
    d = len(costs)
    reward = np.zeros((d, d))
    for a, b in required:
        reward[a, b] = reward[b, a] = _REWARD
    sizes = _sizes(k, costs.penalized)
    whole = {} if costs.directed else {size: subset_costs(costs, size) for size in sizes}
    program = _Program(d, sizes)
    for size in sizes[:-1]:
        cliques = _cliques(d, size)
        if costs.directed:
            steps = np.take_along_axis(
                costs.extend(cliques.members, np.arange(d))[1], cliques.outside, 1
            )
        else:
            steps = whole[size + 1][cliques.larger] - whole[size][:, None]
        rewards = reward[cliques.members[:, :, None], cliques.outside[:, None, :]].sum(axis=1)
        program.steps[size] = (steps - rewards).T
    program.solve()
    if costs.penalized:
        return list(program.unfold(0, 0, 2**d - 1))
    members = _cliques(d, k).members
    rewards = reward[members[:, :, None], members[:, None, :]].sum(axis=(1, 2)) / 2
    root = first_least(whole[k] - rewards + program.forest[k][-1])
    return [tuple(members[root].tolist()), *program.unfold(k, root, 2 ** (d - k) - 1)]


def _sizes(k: int, penalized: bool) -> range:
    return range(0 if penalized else k - 1, k + 1)


def _affordable(d: int, k: int, penalized: bool) -> bool:
    sizes = _sizes(k, penalized)
    steps = sum(comb(d, j) * 3 ** (d - j) for j in (sizes if penalized else [k]))
    return steps <= MAX_STEPS and sum(comb(d, j) * 2 ** (d - j) for j in sizes) <= MAX_STATES


class _Cliques(NamedTuple):
    members: Array  # (m, size)
    outside: Array  # (m, d - size)
    larger: Array  # (m, d - size) the rank with each outside variable added
    smaller: Array  # (m, size) the rank with each member removed
    holes: Array  # (m, size) the bit that this member then takes in a mask


@lru_cache(maxsize=32)
def _cliques(d: int, size: int) -> _Cliques:
    members = unrank(range(comb(d, size)), size, d)
    is_outside = np.ones((len(members), d), bool)
    np.put_along_axis(is_outside, members, False, axis=1)
    outside = is_outside.nonzero()[1].reshape(len(members), d - size)
    larger, smaller = np.empty_like(outside), np.empty_like(members)
    for p in range(d - size):
        larger[:, p] = rank(np.sort(np.column_stack([members, outside[:, p]])), d)
    for p in range(size):
        smaller[:, p] = rank(np.delete(members, p, axis=1), d)
    return _Cliques(members, outside, larger, smaller, members - np.arange(size))


class _Program:
    """The two tables, indexed [size][mask, clique]."""

    def __init__(self, d: int, sizes: range) -> None:
        self.d, self.sizes = d, sizes
        self.steps: dict[int, Array] = {}  # [size][outside variable, clique]: the cost of joining
        shapes = {size: (2 ** (d - size), comb(d, size)) for size in sizes}
        self.branch = {size: np.full(shape, np.inf) for size, shape in shapes.items()}
        # In a t-cherry tree nothing but a branch hangs from a separator.
        self.forest = {s: np.zeros(shapes[s]) for s in sizes if s == 0 or s - 1 in sizes}

    def solve(self) -> None:
        for count in range(1, self.d - min(self.forest) + 1):
            for size in self.sizes:
                masks = np.flatnonzero(np.bitwise_count(np.arange(2 ** (self.d - size))) == count)
                step = 1 + _BATCH // (comb(self.d, size) * max(2 ** (count - 1), self.d))
                for start in range(0, len(masks), step):
                    self._fill(size, masks[start : start + step])

    def _fill(self, size: int, masks: Array) -> None:
        cliques = np.arange(comb(self.d, size))
        self.branch[size][masks] = self._attachments(size, cliques, masks).min(axis=0)
        if size in self.forest:
            pieces = _first_pieces(masks)
            totals = self.branch[size][pieces] + self.forest[size][masks[:, None] ^ pieces]
            self.forest[size][masks] = totals.min(axis=1)

    def _attachments(self, size: int, cliques: Array, masks: Array) -> Array:
        """Cost, as (option, mask, clique), dropping each member and then adding each variable."""
        index, options = _cliques(self.d, size), []
        if size - 1 in self.sizes:
            wider = _insert_bit(masks[:, None], index.holes[cliques].T[:, None])
            options.append(self.branch[size - 1][wider, index.smaller[cliques].T[:, None]])
        if size + 1 in self.sizes:
            bits, larger = _bits(masks).T[:, :, None], index.larger.T[:, cliques][_bits(masks).T]
            below = self.forest[size + 1][_delete_bit(masks[:, None], bits), larger]
            options.append(below + self.steps[size][:, cliques][_bits(masks).T])
        return np.concatenate(options)

    def unfold(self, size: int, clique: int, mask: int) -> Iterator[Cluster]:
        """Yield the clusters of an optimal forest, parents first."""
        while mask:
            pieces = _first_pieces(np.array([mask]))[0]
            totals = self.branch[size][pieces, clique] + self.forest[size][mask ^ pieces, clique]
            piece = int(pieces[first_least(totals)])
            yield from self._unfold_branch(size, clique, piece)
            mask ^= piece

    def _unfold_branch(self, size: int, clique: int, mask: int) -> Iterator[Cluster]:
        index, masks = _cliques(self.d, size), np.array([mask])
        option = first_least(self._attachments(size, np.array([clique]), masks).ravel())
        n_drops = size if size - 1 in self.sizes else 0
        if option < n_drops:
            wider = int(_insert_bit(masks, index.holes[clique, option])[0])
            yield from self._unfold_branch(size - 1, index.smaller[clique, option], wider)
        else:
            bit = _bits(masks)[0, option - n_drops]
            larger = index.larger[clique, bit]
            yield tuple(_cliques(self.d, size + 1).members[larger].tolist())
            yield from self.unfold(size + 1, larger, int(_delete_bit(masks, bit)[0]))


def first_least(values: Array) -> int:
    """Return the position of the least cost. Ties go to the first."""
    return int((values <= values.min() + TOLERANCE).argmax())


def _bits(masks: Array) -> Array:
    """Return the positions of the set bits of masks that have equally many."""
    is_set = masks[:, None] >> np.arange(int(masks.max()).bit_length()) & 1
    return is_set.nonzero()[1].reshape(len(masks), -1)


def _first_pieces(masks: Array) -> Array:
    """Return the subsets of each mask that hold its lowest bit."""
    values = 1 << _bits(masks)
    pieces = values[:, :1]
    for value in values.T[1:]:
        pieces = np.hstack([pieces, pieces | value[:, None]])
    return pieces


def _delete_bit(masks: Array, bit: Array) -> Array:
    return masks & ((1 << bit) - 1) | masks >> (bit + 1) << bit


def _insert_bit(masks: Array, bit: Array) -> Array:
    return masks & ((1 << bit) - 1) | masks >> bit << (bit + 1)
