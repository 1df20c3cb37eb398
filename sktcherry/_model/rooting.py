"""One order of a tree's tables, whichever search found it.

Smoothing pulls P(variable | parents) toward simpler tables, so the distribution depends on which
variable comes after which. That order is taken from the tree and the data alone.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence

import numpy as np
from scipy.special import entr

from .._counting import entropy
from .._kernels import Counts
from ..graph import JunctionTree
from ..graph._junction_tree import Cluster, adjacency
from .network import Network
from .structure import Structure


def rooted_families(tree: JunctionTree, order: Sequence[int]) -> list[Cluster]:
    """Take next the variable with most neighbours taken, and of those the first in `order`."""
    neighbours, places = adjacency(tree.clusters), np.argsort(order).tolist()
    parents: dict[int, list[int]] = {variable: [] for variable in order}
    queue, families = [(0, place) for place in range(len(order))], []
    while parents:
        variable = order[heapq.heappop(queue)[1]]
        if variable not in parents:
            continue
        families.append((*parents.pop(variable), variable))
        for other in neighbours[variable] & parents.keys():
            parents[other].append(variable)
            heapq.heappush(queue, (-len(parents[other]), places[other]))
    return families


def order_by_counts(structure: Structure, counts: Counts) -> list[int]:
    """Sort the variables by falling entropy, and those that tie by that of their clusters."""
    alone, together = np.zeros((2, len(structure.cards)))
    for steps, tables in structure.stacks(counts):
        margins = tables.reshape(len(steps), -1, tables.shape[-1]).sum(axis=1)
        alone[steps] = entr(margins / margins.sum(axis=1, keepdims=True)).sum(axis=1) / np.log(2)
    alone = alone.round(9)
    # Only the ties need their clusters.
    _, tie, sizes = np.unique(alone, return_inverse=True, return_counts=True)
    tied = set(structure.variables[sizes[tie] > 1].tolist())
    for cluster in (members for members in structure.tree if not tied.isdisjoint(members)):
        together[list(cluster)] += entropy(structure.marginal(counts, cluster))
    variables = structure.variables
    return variables[
        np.lexsort([variables, together[variables].round(9), np.negative(alone)])
    ].tolist()


def lay_out_as(network: Network, other: Structure) -> Network:
    """Return the same distribution, as the tables of another order of the same clusters."""
    moved = network.structure.moved(network.joint_tables(), other) + 1e-300
    line_lengths = other.cards[other.variables]
    lengths = line_lengths.repeat(np.diff(other.offsets) // line_lengths)
    moved /= np.add.reduceat(moved, np.cumsum(lengths) - lengths).repeat(lengths)
    return Network(other, np.log(moved))
