"""criterion="auto", where the tables are not well filled."""

from functools import cache

import numpy as np
import pytest

from sktcherry import TCherryJunctionTree
from sktcherry._counting import HELD_OUT, Gains, Sample
from sktcherry._counting.neighbours import neighbours
from sktcherry._counting.triples import costs_of_triples
from sktcherry._parallel import silent
from sktcherry._search import Links, directed, pad_families
from sktcherry._search.local import families_cost
from sktcherry._search.width import Room
from sktcherry.graph import is_t_cherry
from sktcherry.graph._junction_tree import from_families

import oracles

ALGORITHMS = ["szantai-kovacs", "malvestuto", "refined", "exact"]


def pairs_and_noise(rng, n):
    X = rng.integers([30, 40, *[4] * 8], size=(n, 10))
    X[:, 3::2] = np.where(rng.random((n, 4)) < 0.6, X[:, 2::2], X[:, 3::2])
    return X


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_noise_column_with_many_levels_is_no_hub(rng, algorithm):
    X = pairs_and_noise(rng, 1400)
    low, high = (TCherryJunctionTree(k, algorithm=algorithm, effort=1).fit(X[:400]) for k in (2, 4))
    assert set(low.clusters_) >= {(2, 3), (4, 5), (6, 7), (8, 9)}
    assert is_t_cherry(low.tree_, 2)
    assert is_t_cherry(high.tree_, 4)
    assert high.score(X[400:]) > low.score(X[400:]) - 0.05
    papers = TCherryJunctionTree(3, criterion="likelihood").fit(X[:400])
    assert len(papers.tree_.neighbors(1)) == 9


def test_a_cluster_is_kept_smaller_only_where_its_table_would_be_too_large(rng, monkeypatch):
    monkeypatch.setattr("sktcherry._model.limits.AUTO_CLUSTER_CELLS", 2000)
    X = rng.integers([2, 2, 2, 20, 20, 20], size=(500, 6))
    X[:, 4:] = X[:, 3:4]
    model = TCherryJunctionTree(5).fit(X)
    sizes = [np.prod([len(model.categories_[v]) for v in cluster]) for cluster in model.clusters_]
    assert max(sizes) <= 2000
    assert model.tree_.width > 3


def gains_of(X):
    sample = Sample(X.astype(np.int16), np.ones(len(X)), X.max(axis=0) + 1, range(X.shape[1]))
    return Gains(sample, HELD_OUT, 10**6)


@pytest.mark.parametrize("seed", range(3))
def test_exact_equals_brute_force_over_all_ordered_steps(seed):
    costs = gains_of(oracles.dependent_rows(np.random.default_rng(seed), 150, [3, 4, 2, 5, 3]))

    @cache
    def best(steps):
        inside = {family[-1] for family in steps}
        separators = {
            (),
            *(s for f in steps for s in [*((v,) for v in f), *oracles.combinations(sorted(f), 2)]),
        }
        options = [(*s, v) for v in range(5) if v not in inside for s in separators]
        return min((families_cost(costs, [f]) + best(steps | {f}) for f in options), default=0)

    found = families_cost(costs, directed.optimal_families(costs, 3))
    assert found == pytest.approx(best(frozenset()))


@pytest.mark.parametrize("width", [3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_refining_improves_on_its_start_within_the_width(seed, width):
    costs = gains_of(oracles.dependent_rows(np.random.default_rng(seed), 400, [3] * 16))
    start, room = (
        directed.greedy_families(costs, width, False, "beam"),
        Room(width, 1000, np.inf, Links()),
    )
    refined = directed.refined_network(costs, room, [start], 4, np.random.default_rng(0), silent)
    assert from_families(refined.steps).width <= width
    assert families_cost(costs, refined.network.families) < families_cost(costs, start) - 1e-3


def test_a_wide_table_is_screened_at_little_loss(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1200, 60))
    X[:, 1::2] += 3 * X[:, ::2] ** 2  # no correlation shows these
    full = TCherryJunctionTree().fit(X[:600])
    monkeypatch.setattr("sktcherry._counting.neighbours.WIDE", 10)
    monkeypatch.setattr("sktcherry._counting.gains.CACHED_CELLS", 2000)
    monkeypatch.setattr("sktcherry._counting.neighbours.FEWEST_NEIGHBOURS", 3)
    screened = TCherryJunctionTree().fit(X[:600])
    assert {link[:2] for link in screened.links()[:30]} == {(j, j + 1) for j in range(0, 60, 2)}
    assert screened.score(X[600:]) > full.score(X[600:]) - 0.5


def test_a_neighbour_of_one_member_may_join_a_separator(monkeypatch, rng):
    X = rng.integers(2, size=(400, 60))
    X[:, 59] = X[:, 0]
    sample = Sample(X.astype(np.int16), np.ones(400), np.full(60, 2), range(60))
    others = np.arange(2, 60)
    full = Gains(sample, HELD_OUT, 10**6).extend(np.array([[0, 1]]), others)
    monkeypatch.setattr("sktcherry._counting.neighbours.WIDE", 10)
    monkeypatch.setattr("sktcherry._counting.neighbours.FEWEST_NEIGHBOURS", 1)
    assert neighbours(sample, sample.marginals())[:2, 59].tolist() == [True, False]
    screened = Gains(sample, HELD_OUT, 10**6).extend(np.array([[0, 1]]), others)
    assert screened.conditional[0, -1] == full.conditional[0, -1] < 0.1


@pytest.mark.parametrize(("n_columns", "fewest", "most"), [(8, 9000, 9000), (300, 1800, 4500)])
def test_the_triples_of_a_wide_table_are_counted_on_fewer_rows(rng, n_columns, fewest, most):
    codes = rng.integers(9, size=(9000, n_columns)).astype(np.int16)
    sample = Sample(codes, np.ones(9000), np.full(n_columns, 9), range(n_columns))
    assert fewest <= costs_of_triples(sample).total <= most


def test_a_parity_is_found_although_its_columns_are_no_neighbours(monkeypatch, rng):
    X = rng.integers(2, size=(400, 60)).astype(float)
    X[:, 59] = X[:, 0] != X[:, 30]
    X[0, 1] = np.nan  # so that the search is on gains
    monkeypatch.setattr("sktcherry._counting.neighbours.WIDE", 10)
    monkeypatch.setattr("sktcherry._counting.neighbours.FEWEST_NEIGHBOURS", 1)
    assert (0, 30, 59) in TCherryJunctionTree().fit(X).clusters_


def test_a_link_between_independent_columns_seldom_pays():
    X = np.random.default_rng(0).integers(6, size=(300, 40))
    costs = Gains(
        Sample(X.astype(np.int16), np.ones(300), np.full(40, 6), range(40)), HELD_OUT, 10**6
    )
    gains = [costs.gains((v,), np.arange(v)) for v in range(1, 40)]
    assert np.mean(np.concatenate(gains) > 0) < 0.2


def test_a_cluster_is_filled_with_the_column_of_fewest_levels():
    steps = [(0,), (0, 1), (0, 1, 2), (1, 3)]
    for cards, filler in (([30, 4, 2, 4], 2), ([2, 4, 30, 4], 0)):
        assert pad_families(steps, 3, np.array(cards), 10**6, Links())[-1] == (1, filler, 3)


def test_a_variable_s_cost_counts_only_the_rows_that_have_it(rng):
    X = oracles.dependent_rows(rng, 400, [4, 3])
    X[100:, 0] = -1
    tables = np.bincount(X[:100, 0]), np.bincount(X[:, 1])
    wanted = [share * oracles.entropy(table, [0]) for share, table in zip((0.25, 1), tables)]
    assert gains_of(X).singles == pytest.approx(wanted)


@pytest.mark.parametrize(("noise", "is_first"), [(0.0, True), (0.05, False)])
def test_a_triple_starts_the_tree_only_if_it_gains_twice_as_much_as_a_pair(rng, noise, is_first):
    """The pair gains 0.39 bits. The parity gains 1 bit, or 0.71 with noise."""
    X = rng.integers(2, size=(4000, 5))
    X[:, 1] = X[:, 0] ^ (rng.random(4000) < 0.15)
    X[:, 4] = X[:, 2] ^ X[:, 3] ^ (rng.random(4000) < noise)
    first, *_ = directed.greedy_families(gains_of(X), 3, True, "exhaustive")
    assert (first[0] >= 2) == is_first


@pytest.mark.parametrize(("d", "fewest"), [(150, None), (300, 75), (1000, 24)])
def test_neighbourhoods_narrow_gradually_with_the_width(rng, d, fewest):
    sample = Sample(
        rng.integers(2, size=(60, d), dtype=np.int16), np.ones(60), np.full(d, 2), range(d)
    )
    near = neighbours(sample, sample.marginals())
    assert near is None if fewest is None else fewest <= near.sum(axis=1).min() <= fewest + 3


@pytest.mark.parametrize(("n_rows", "n_levels"), [(150, 3), (4000, 9)])
def test_triples_are_nominated_on_as_many_levels_as_the_rows_fill(rng, n_rows, n_levels):
    costs = gains_of(rng.integers(16, size=(n_rows, 5)))
    assert costs.for_triples().cards.tolist() == [n_levels] * 5
