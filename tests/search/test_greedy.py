from itertools import combinations

import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from sklearn.metrics import mutual_info_score

from sktcherry import TCherryJunctionTree
from sktcherry.graph import is_t_cherry

import oracles

GREEDY = ["szantai-kovacs", "malvestuto"]


@pytest.mark.parametrize("algorithm", GREEDY)
@pytest.mark.parametrize("seed", range(16))
def test_equals_the_naive_algorithm(seed, algorithm):
    rng = np.random.default_rng(seed)
    cards, k = rng.integers(2, 5, size=7).tolist(), 2 + seed % 4
    # Few rows and little noise give ties, and make the bounds prune.
    X = oracles.dependent_rows(rng, [12, 400][seed % 3 > 0], cards, noise=rng.choice([0.02, 0.5]))
    model = TCherryJunctionTree(k, algorithm=algorithm, criterion="likelihood").fit(X)
    assert len(model.clusters_[0]) == k
    assert oracles.is_greedy(oracles.table_of(X, cards), model.clusters_, algorithm)
    assert model.start_ == "exhaustive"


@pytest.mark.parametrize("seed", range(5))
def test_pairs_give_the_maximum_spanning_tree_of_mutual_information(seed):
    X = oracles.dependent_rows(np.random.default_rng(seed), 500, [3] * 12)
    information = np.zeros((12, 12))
    for a, b in combinations(range(12), 2):
        information[a, b] = mutual_info_score(X[:, a], X[:, b]) / np.log(2)
    spanning = minimum_spanning_tree(-information)
    model = TCherryJunctionTree(2).fit(X)
    assert set(model.clusters_) == set(zip(*spanning.nonzero()))
    assert model.weight_ == pytest.approx(-spanning.sum())


@pytest.mark.parametrize("algorithm", [*GREEDY, "refined", "exact"])
def test_ties_survive_row_order_and_rounding(rng, algorithm):
    X = rng.integers(2, size=(40, 3))[:, [0, 1, 0, 2, 1, 0]]
    weights, order = rng.random(40) * 3, rng.permutation(40)
    model = TCherryJunctionTree(algorithm=algorithm)
    first = model.fit(X, sample_weight=weights).clusters_
    assert model.fit(X[order], sample_weight=weights[order] * 1.7).clusters_ == first


@pytest.mark.parametrize("algorithm", GREEDY)
@pytest.mark.parametrize("seed", range(4))
def test_ties_in_the_papers_weights_do_not_go_by_position(seed, algorithm):
    rng = np.random.default_rng(seed)
    X, order = rng.integers([2, 3, 4, 5, 6, 7], size=(9, 6)), rng.permutation(6)
    model = TCherryJunctionTree(algorithm=algorithm, criterion="likelihood")
    clusters = set(map(frozenset, model.fit(X).clusters_))
    assert {frozenset(order[[*c]]) for c in model.fit(X[:, order]).clusters_} == clusters


@pytest.mark.parametrize("algorithm", GREEDY)
def test_the_beam_finds_a_clear_start(rng, algorithm):
    X = oracles.dependent_rows(rng, 2000, [2] * 14)
    beam, full = (
        TCherryJunctionTree(4, algorithm=algorithm, start=s).fit(X) for s in ("beam", "exhaustive")
    )
    assert (beam.start_, beam.clusters_) == ("beam", full.clusters_)


def test_past_the_budget_the_start_is_a_beam_search(rng):
    X = rng.integers(2, size=(100, 70))
    model = TCherryJunctionTree(6).fit(X)
    assert model.start_ == "beam"
    assert is_t_cherry(model.tree_, 6)
    with pytest.raises(ValueError, match="start='beam'"):
        TCherryJunctionTree(9, start="exhaustive").fit(X)


def test_the_bounds_keep_a_rich_variable_whose_separator_has_only_poor_ones(rng):
    X = rng.integers(2, size=(2000, 6))
    X[:, 5] = 2 * X[:, 1] + X[:, 3]
    model = TCherryJunctionTree(criterion="likelihood", start="exhaustive").fit(X)
    assert model.clusters_[0] == (1, 3, 5)
