from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from sktcherry.datasets import make_tcherry
from sktcherry.graph import (
    JunctionTree,
    embed_in_t_cherry,
    graham_reduction,
    is_chordal,
    is_t_cherry,
    perfect_elimination_ordering,
    puzzle_numbering,
    triangulate,
)

import oracles


def as_graph(clusters):
    graph = nx.Graph([pair for cluster in clusters for pair in combinations(cluster, 2)])
    graph.add_nodes_from(v for cluster in clusters for v in cluster)
    return graph


@pytest.mark.parametrize("seed", range(40))
def test_chordality_and_triangulation_agree_with_networkx(seed):
    graph = nx.gnp_random_graph(8, 0.35, seed=seed)
    edges = [*graph.edges, *((v,) for v in graph)]
    filled = as_graph(triangulate(edges))
    assert is_chordal(edges) == nx.is_chordal(graph)
    assert nx.is_chordal(filled)
    assert all(filled.has_edge(*edge) for edge in graph.edges)
    assert (len(filled.edges) == len(graph.edges)) == nx.is_chordal(graph)
    assert set(map(frozenset, triangulate(edges))) == set(map(frozenset, nx.find_cliques(filled)))
    order = perfect_elimination_ordering(triangulate(edges))
    for i, vertex in enumerate(order):
        later = set(filled[vertex]) & set(order[i:])
        assert all(filled.has_edge(*pair) for pair in combinations(later, 2))


@pytest.mark.parametrize("seed", range(60))
def test_a_tree_exists_exactly_when_graham_reduction_leaves_nothing(seed):
    rng = np.random.default_rng(seed)
    clusters = [rng.choice(8, rng.integers(1, 4), replace=False) for _ in range(6)]
    if graham_reduction(clusters):
        with pytest.raises(ValueError, match="running intersection"):
            JunctionTree(clusters)
        return
    tree = JunctionTree(clusters)
    skeleton = nx.Graph(tree.edges)
    for v in tree.variables:
        assert nx.is_connected(skeleton.subgraph(i for i, c in enumerate(tree) if v in c))


def test_separation_is_conditional_independence():
    drawn = make_tcherry(1, 6, 3, random_state=1)
    joint = oracles.joint_of_factors(drawn.factors, [2] * 6)
    for a, b in combinations(range(6), 2):
        for given in combinations(set(range(6)) - {a, b}, 2):
            h = [oracles.entropy(joint, [*given, *more]) for more in ([a], [b], [a, b], [])]
            assert drawn.tree.separates([a], [b], given) == (h[0] + h[1] - h[2] - h[3] < 1e-12)


def test_puzzle_numbering_joins_each_variable_to_k_minus_1_earlier_ones():
    tree = make_tcherry(1, 12, 4, random_state=0).tree
    graph = as_graph(tree)
    for start in tree:
        order = puzzle_numbering(tree, start)
        assert (sorted(order[:4]), sorted(order)) == (list(start), list(range(12)))
        assert all(len(set(graph[order[i]]) & set(order[:i])) == 3 for i in range(4, 12))


def test_the_t_cherry_test():
    assert is_t_cherry([(2, 3, 4), (0, 1, 2), (1, 2, 3)], 3)
    assert not is_t_cherry([(0, 1, 2), (1, 2, 3)], 4)
    assert not is_t_cherry([(0, 1, 2), (2, 3, 4)])
    assert not is_t_cherry([(0, 1), (1, 2), (0, 2)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: JunctionTree([]), "at least one cluster"),
        (lambda: JunctionTree([(0, 0)]), "distinct"),
        (lambda: JunctionTree([(0, 1)]).separates([0], [7]), r"\[7\] are not in"),
        (lambda: JunctionTree([(0, 1)]).separates([0], [1], [1]), "disjoint"),
        (lambda: embed_in_t_cherry([(0, 1, 2)], 2), "width"),
        (lambda: puzzle_numbering([(0, 1)], (0, 2)), "not a cluster"),
        (lambda: perfect_elimination_ordering(nx.cycle_graph(4).edges), "not chordal"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
