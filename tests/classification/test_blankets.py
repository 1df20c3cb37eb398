import networks
import numpy as np

from sktcherry import TCherryClassifier, TCherrySelector
from sktcherry._classification.blanket import _best_networks
from sktcherry._counting import RowCosts, Sample
from sktcherry._search import Parents, climb


def kept(X, y, **options):
    return TCherrySelector(**options).fit(X, y).get_support(indices=True).tolist()


def test_the_selection_is_near_the_blanket_of_a_random_network(rng):
    parents = networks.random_parents(rng, 16)
    rows = networks.draw_rows(rng, parents, 3000)
    results = []
    for target in (2, 6, 10, 14):
        X = rows.drop(columns=f"v{target}")
        found = set(X.columns[kept(X, rows[f"v{target}"])])
        results.append(networks.agreement(found, networks.blanket(parents, target)))
    f1, n_false = np.mean(results, axis=0)
    assert f1 > 0.9
    assert n_false <= 0.25


def test_the_search_finds_which_way_links_point_into_a_common_child(rng):
    a, b = rng.integers(2, size=(2, 2000))
    child = np.where(rng.random(2000) < 0.2, rng.integers(3, size=2000), a + b)
    grandchild = np.where(rng.random(2000) < 0.3, rng.integers(3, size=2000), child)
    codes = np.column_stack([grandchild, child, a, b])
    sample = Sample(codes.astype(np.int16), np.ones(2000), np.array([3, 3, 2, 2]), range(4))
    found, _ = _best_networks(Parents(RowCosts(sample, 4, "bic"), 3), seed=0)
    parents = {family[-1]: set(family[:-1]) for family in found.families}
    assert parents == {0: {1}, 1: {2, 3}, 2: set(), 3: set()}


def test_stand_ins_for_an_interaction_are_given_back(rng):
    causes = rng.integers(2, size=(4000, 2))
    *siblings, y = (causes.all(axis=1, keepdims=True) ^ (rng.random((4000, 5)) < 0.1)).T
    X = np.column_stack([*siblings, causes])
    assert kept(X, y) == [4, 5]
    assert kept(X, y, max_features=2) == [4, 5]


def test_a_numeric_stand_in_for_a_product_is_given_back(rng):
    a, b, noise = rng.normal(size=(3, 4000))
    y = 2 * a * b + rng.logistic(size=4000) > 0
    X = np.column_stack([a * b + 2 * noise, a, b])
    assert kept(X, y) == [1, 2]


def test_many_additive_causes_are_all_kept_and_hardly_any_of_their_echoes(rng):
    causes = rng.integers(2, size=(8000, 10))
    echoes = causes ^ (rng.random(causes.shape) < 0.2)
    y = causes.sum(axis=1) + rng.logistic(size=8000) > 5
    found = kept(np.hstack([causes, echoes]), y)
    assert found[:10] == list(range(10))
    assert len(found) <= 11


def test_noise_beside_one_cause_is_rarely_kept():
    n_false = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.integers(2, size=(500, 60))
        n_false += len(set(kept(X, X[:, 0] ^ (rng.random(500) < 0.2))) ^ {0})
    assert n_false <= 2


def test_links_with_the_target_outrank_the_blanket(rng):
    X = rng.integers(2, size=(2000, 5))
    y = X[:, :3].sum(axis=1) + rng.logistic(size=2000) / 2 > 1.5
    links = {"required_links": [(4, "target")], "forbidden_links": [(0, "target")]}
    assert kept(X, y, **links) == [1, 2, 4]


def test_on_many_rows_the_classifier_gives_stand_ins_back_too(rng):
    a, b, noise = rng.normal(size=(3, 8000))
    y = 2 * a * b + rng.logistic(size=8000) > 0
    X = np.column_stack([a * b + 2 * noise, a, b])
    assert TCherryClassifier().fit(X, y).informative_features_.tolist() == [1, 2]


def test_a_little_noise_on_a_column_does_not_hide_a_co_parent(rng):
    """Column 1 says next to nothing of the class, but plainly moves their common child."""
    y, co_parent = rng.integers(2, size=(2, 600))
    child = 2 * (co_parent ^ (rng.random(600) < 0.15)) + (y ^ (rng.random(600) < 0.25))
    child = np.where((co_parent == 1) & (rng.random(600) < 0.1), 3 - y, child)
    other_child = y ^ (rng.random(600) < 0.3)
    X = np.column_stack([child, co_parent, other_child, rng.integers(2, size=(600, 6))]) * 1.0
    assert TCherryClassifier().fit(X, y).inclusion_probabilities_[1] < 0.5
    assert kept(X, y) == [0, 1, 2]
    X[:, 2] += rng.normal(0, 0.01, 600)
    assert kept(X, y) == [0, 1, 2]


def test_the_network_with_the_target_is_no_worse_than_a_plain_climb():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        rows = networks.draw_rows(rng, networks.random_parents(rng, 12), 1000)
        codes = rows.apply(lambda column: column.factorize()[0]).to_numpy(np.int16)
        sample = Sample(codes, np.ones(1000), codes.max(axis=0).astype(int) + 1, range(12))
        parents = Parents(RowCosts(sample, 4, "bdeu", 4.0), 5, 0.001)
        with_target, _ = _best_networks(parents, seed)
        assert with_target.cost <= climb(parents, range(12)).cost
