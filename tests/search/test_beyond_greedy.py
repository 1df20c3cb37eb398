from functools import cache, partial

import numpy as np
import pytest

from sktcherry import TCherryJunctionTree
from sktcherry._counting import Memo, RowCosts, Sample
from sktcherry._search.moves import Climber
from sktcherry._search.refine import _random_cluster
from sktcherry.datasets import make_tcherry
from sktcherry.graph import JunctionTree, is_t_cherry

import oracles

all_trees = cache(oracles.all_trees)


@pytest.mark.parametrize(("d", "k"), [(5, 2), (6, 3), (6, 4), (4, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_exact_equals_brute_force(d, k, seed):
    rng = np.random.default_rng(seed)
    cards = rng.integers(2, 4, size=d).tolist()
    X = oracles.dependent_rows(rng, 200, cards, noise=0.7)
    h = cache(lambda variables: oracles.entropy(oracles.table_of(X, cards), variables))
    best = max(sum(h((v,)) + h(s) - h((*s, v)) for v, s in steps) for steps in all_trees(d, k))
    model = TCherryJunctionTree(k, algorithm="exact", criterion="likelihood").fit(X)
    assert is_t_cherry(model.tree_, k)
    assert model.weight_ == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("k", [2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_exact_bic_equals_brute_force_over_all_decomposable_models(k, seed):
    cards = [2, 3, 2, 3, 2]
    X = oracles.dependent_rows(np.random.default_rng(seed), 300, cards, noise=0.6)
    table = oracles.table_of(X, cards)

    @cache
    def bic(variables):
        cells = np.prod([cards[v] for v in variables])
        return 600 * np.log(2) * oracles.entropy(table, variables) + np.log(300) * cells

    best = min(sum(bic((*s, v)) - bic(s) for v, s in steps) for steps in all_trees(5, k, True))
    model = TCherryJunctionTree(k, algorithm="exact", criterion="bic", alpha=0).fit(X)
    assert model.bic(X) == pytest.approx(best)


@pytest.mark.parametrize("algorithm", ["exact", "refined"])
@pytest.mark.parametrize("seed", range(6))
def test_exact_distributions_are_recovered(seed, algorithm):
    drawn = make_tcherry(1, 9, 3, random_state=seed)
    joint = oracles.joint_of_factors(drawn.factors, [2] * 9)
    model = TCherryJunctionTree(algorithm=algorithm, alpha=0)
    assert model.fit(oracles.all_rows([2] * 9), sample_weight=joint.ravel()).tree_ == drawn.tree


@pytest.mark.parametrize("criterion", ["likelihood", "bic"])
@pytest.mark.parametrize(("seed", "k"), [(0, 3), (1, 4), (2, 6)])
def test_refined_is_reproducible_and_never_worse_than_greedy(seed, k, criterion):
    X = make_tcherry(500, 16, 4, random_state=seed).data

    def fit(algorithm):
        return TCherryJunctionTree(
            k, algorithm=algorithm, criterion=criterion, alpha=0, effort=1
        ).fit(X)

    def merit(model):
        return model.weight_ if criterion == "likelihood" else -model.bic(X)

    refined = fit("refined")
    assert merit(refined) > max(merit(fit("szantai-kovacs")), merit(fit("malvestuto")))
    assert fit("refined").clusters_ == refined.clusters_
    assert is_t_cherry(refined.tree_, k) if criterion == "likelihood" else refined.tree_.width <= k


def test_refined_raises_a_lower_order_tree():
    drawn = make_tcherry(3000, 14, 3, random_state=3)
    given = TCherryJunctionTree(structure=drawn.tree).fit(drawn.data)
    raised = TCherryJunctionTree(4, algorithm="refined", effort=0, init=drawn.tree).fit(drawn.data)
    assert is_t_cherry(raised.tree_, 4)
    assert raised.weight_ >= given.weight_


@pytest.mark.parametrize("algorithm", ["szantai-kovacs", "malvestuto", "refined", "exact"])
@pytest.mark.parametrize("criterion", ["bic", "bdeu"])
def test_penalties_keep_only_the_supported_links(rng, criterion, algorithm):
    X = rng.integers([2, 2, 2, 2, 12, 3], size=(3000, 6))
    for j in (1, 2):
        X[:, j] = X[:, j - 1] ^ (rng.random(3000) < 0.15)
    tree = TCherryJunctionTree(4, algorithm=algorithm, criterion=criterion).fit(X).tree_
    assert set(tree) == {(0, 1), (1, 2), (3,), (4,), (5,)}
    assert tree.separates([0], [2], given=[1])


def test_exact_refuses_too_many_columns(rng):
    with pytest.raises(ValueError, match=r"at most 17 columns.*got 40.*'refined'"):
        TCherryJunctionTree(3, algorithm="exact").fit(rng.integers(2, size=(50, 40)))


def test_a_long_branch_is_moved_to_a_far_parent():
    """It is too long to regrow, and no parent in between is any better."""
    chain = (np.random.default_rng(0).random((3000, 50)) < 0.3).cumsum(axis=1) % 2
    costs = Memo(
        RowCosts(Sample(chain.astype(np.int16), np.ones(3000), np.full(50, 2), range(50)), 2)
    )
    true = {(v, v + 1) for v in range(49)}
    start = JunctionTree(sorted(true - {(24, 25)} | {(0, 25)}))
    assert set(Climber(costs, 2).climb(start, np.random.default_rng(0))) == true


def test_wide_windows_counted_alone_give_the_same_tree(monkeypatch):
    X = make_tcherry(600, 14, k=4, random_state=0).data
    model = TCherryJunctionTree(6, algorithm="refined", effort=0)
    weight = model.fit(X).weight_
    monkeypatch.setattr("sktcherry._search.moves._WIDE", 99)
    assert weight == pytest.approx(model.fit(X).weight_)
    assert weight > TCherryJunctionTree(6).fit(X).weight_


@pytest.fixture(scope="module")
def rugged():
    """Few rows of a higher order leave many local optima."""
    return [make_tcherry(300, 24, k=5, random_state=seed).data for seed in range(6)]


def refined_weights(tables, effort):
    model = TCherryJunctionTree(algorithm="refined", effort=effort)
    return np.array([model.fit(X).weight_ for X in tables])


def test_more_effort_finds_better_trees_and_never_worse_ones(rugged):
    gains = refined_weights(rugged, 3) - refined_weights(rugged, 0)
    assert gains.min() > -1e-9
    assert gains.max() > 1e-3


def test_a_subtree_is_regrown_where_no_other_move_helps(rugged, monkeypatch):
    gains = []
    for X in rugged:
        costs = Memo(
            RowCosts(Sample(X.astype(np.int16), np.ones(300), np.full(24, 2), range(24)), 3)
        )
        start = TCherryJunctionTree(3, algorithm="malvestuto").fit(X).tree_
        with monkeypatch.context() as switched:
            switched.setattr(Climber, "_regrow_branches", lambda *_: None)
            climber = Climber(costs, 3)
            stuck = climber.climb(start, np.random.default_rng(0))
        before = climber.cost
        climber.climb(stuck, np.random.default_rng(0))  # it remembers the windows that it solved
        gains.append(before - climber.cost)
    assert max(gains) > 0.01


@pytest.mark.parametrize("criterion", ["likelihood", "auto"])
def test_init_brings_a_cluster_that_the_search_misses(rng, criterion):
    """No three of the four columns show anything. The default has held-out costs here."""
    X = rng.integers(3, size=(800, 60))
    X[:, 3] = X[:, :3].sum(axis=1) % 3
    model = TCherryJunctionTree(4, algorithm="refined", criterion=criterion, start="beam", effort=0)
    assert (0, 1, 2, 3) not in model.fit(X).clusters_
    init = [(0, 1, 2, 3), *((v,) for v in range(4, 60))]
    assert (0, 1, 2, 3) in model.set_params(init=init).fit(X).clusters_


def test_a_random_start_joins_to_its_pair_the_variable_that_gains_most(rng):
    cards = [2, 5, 3, 4, 2, 5]
    X = oracles.dependent_rows(rng, 500, cards)
    costs = Memo(RowCosts(Sample(X.astype(np.int16), np.ones(500), np.array(cards), range(6)), 3))
    h = partial(oracles.entropy, oracles.table_of(X, cards))
    for seed in range(10):
        pair = tuple(np.random.default_rng(seed).choice(6, 2, replace=False))
        best = max(set(range(6)) - set(pair), key=lambda v: h((v,)) + h(pair) - h((*pair, v)))
        assert _random_cluster(costs, 3, np.random.default_rng(seed)) == tuple(
            sorted((*pair, best))
        )
