"""The default tree finds a known network, and lists its links and no others."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import sktcherry
from sktcherry import TCherryJunctionTree
from sktcherry._views.layout import seats
from sktcherry.graph import is_t_cherry

import oracles

GRID = [(v, v + 1) for v in range(12) if v % 4 < 3] + [(v, v + 4) for v in range(8)]
SQUARE = [(0, 1), (1, 2), (2, 3), (0, 3)]


def spins(links, n_rows, seed=0):
    """Return rows of an Ising model, and the log-probability of each."""
    states = np.array(list(product([-1, 1], repeat=np.max(links) + 1)))
    odds = np.exp(0.45 * sum(states[:, a] * states[:, b] for a, b in links))
    drawn = np.random.default_rng(seed).choice(len(states), n_rows, p=odds / odds.sum())
    return states[drawn], np.log(odds / odds.sum())[drawn]


def links_of(model):
    return {link[:2] for link in model.links()}


@pytest.mark.parametrize("seed", range(3))
def test_the_default_recovers_a_grid_that_no_tree_of_order_3_can(seed):
    (X, _), (new, truth) = spins(GRID, 6000, seed), spins(GRID, 6000, 9)
    model = TCherryJunctionTree().fit(X)
    assert links_of(model) == set(GRID)
    assert model.k_ == max(map(len, model.clusters_)) > 3
    regret = truth.mean() - model.score(new)
    assert regret < 0.02 < 0.03 < truth.mean() - TCherryJunctionTree(3).fit(X).score(new)


@pytest.mark.parametrize("k", ["auto", 3])
@pytest.mark.parametrize("gaps", [0, 0.2])
def test_the_chord_of_a_square_is_in_a_cluster_but_no_link(rng, tmp_path, k, gaps):
    model = TCherryJunctionTree(k).fit(oracles.with_gaps(rng, spins(SQUARE, 20_000)[0], gaps))
    assert model.k_ == 3
    model.save(tmp_path / "model")
    assert links_of(model) == links_of(sktcherry.load(tmp_path / "model")) == set(SQUARE)
    assert set(model.to_networkx("network").edges) == set(SQUARE)


@pytest.mark.parametrize("k", ["auto", 2, 3, 4])
def test_independent_columns_have_no_links(rng, k):
    assert len(TCherryJunctionTree(k).fit(rng.integers(3, size=(2000, 10))).links()) <= 1


def test_no_cluster_is_filled_up(rng):
    X = (rng.random((3000, 8)) < 0.2).cumsum(axis=1) % 2
    assert sorted(TCherryJunctionTree().fit(X).clusters_) == [(j, j + 1) for j in range(7)]
    assert TCherryJunctionTree().partial_fit(X).k_ == 3
    marginals = oracles.marginals_of(oracles.table_of(X, [2] * 8), 4)
    assert TCherryJunctionTree().fit_marginals(marginals).k_ == 4


def test_a_parity_is_found_though_no_pair_shows_it(rng):
    X = rng.integers(2, size=(1000, 12))
    X[:, 7] = X[:, 2] ^ X[:, 4]
    assert links_of(TCherryJunctionTree().fit(X)) == set(combinations([2, 4, 7], 2))


def test_a_network_with_fill_in_is_an_exact_distribution(rng):
    """A ring of common children, whose loop needs links on which no table depends."""
    causes = rng.integers(2, size=(4000, 5))
    effects = (causes | np.roll(causes, 1, axis=1)) ^ (rng.random((4000, 5)) < 0.1)
    model = TCherryJunctionTree().fit(np.hstack([causes, effects]))
    structure = model._fitted.tree.structure
    assert structure.own_families != structure.families
    assert sorted(map(len, structure.own_families))[:5] == [1] * 5
    joint = model.predict_proba(oracles.all_rows([2] * 10)).reshape([2] * 10)
    assert joint.sum() == pytest.approx(1)
    rows = oracles.with_gaps(rng, rng.integers(2, size=(30, 10)), 0.5)
    expected = [oracles.restricted(joint, row).sum() for row in rows]
    np.testing.assert_allclose(model.predict_proba(rows), expected)
    np.testing.assert_allclose(model.query([5, 8]).values, oracles.marginal(joint, [5, 8]))


def test_a_given_k_gives_a_t_cherry_tree_that_beats_the_greedy_ones(rng):
    X, new = oracles.with_gaps(rng, spins(GRID, 4000)[0], 0.02), spins(GRID, 20_000, 9)[0]
    *greedy, refined = (
        TCherryJunctionTree(4, algorithm=algorithm, criterion="bic").fit(X)
        for algorithm in ("szantai-kovacs", "malvestuto", "refined")
    )
    assert refined.score(new) > max(model.score(new) for model in greedy)
    assert is_t_cherry(TCherryJunctionTree(4, algorithm="refined").fit(X).tree_, 4)


def test_constraints_hold_where_the_rows_choose_the_width():
    required, forbidden = [(0, 11), (3, 8)], [(5, 6), (1, 4)]
    model = TCherryJunctionTree(required_links=required, forbidden_links=forbidden)
    clusters = model.fit(spins(GRID, 3000)[0]).clusters_
    shared = {link for cluster in clusters for link in combinations(cluster, 2)}
    assert shared.issuperset(required) and shared.isdisjoint(forbidden)
    assert len(links_of(model) & set(GRID)) >= 13


def test_weights_and_workers_change_nothing():
    X = spins(GRID, 5000)[0]
    cells, counts = np.unique(X, axis=0, return_counts=True)
    plain, counted = TCherryJunctionTree().fit(X), TCherryJunctionTree(n_jobs=2)
    counted.fit(cells[:, ::-1], sample_weight=counts)
    np.testing.assert_allclose(counted.score_samples(X[:, ::-1]), plain.score_samples(X))


def test_separates_says_that_it_wants_positions():
    X = pd.DataFrame(spins(SQUARE, 200)[0], columns=["age", "pay", "job", "town"])
    with pytest.raises(ValueError, match=r"positions.*'age'"):
        TCherryJunctionTree().fit(X).tree_.separates("age", ["job"], given=[1])


def test_the_layout_keeps_groups_together_and_labels_apart():
    groups = np.arange(18) % 3
    weights = {(a, b): 1.0 for a, b in combinations(range(18), 2) if groups[a] == groups[b]}
    places = seats(18, weights, aspect=2) * [2, 1]
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    is_linked = groups[:, None] == groups
    assert 2 * distances[is_linked].mean() < distances[~is_linked].mean()
    assert len(np.unique(places, axis=0)) == 18
