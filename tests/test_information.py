import numpy as np
import pytest

from sktcherry.datasets import load_lizards, make_tcherry
from sktcherry.graph import JunctionTree, embed_in_t_cherry, is_t_cherry, triangulate
from sktcherry.information import entropy, hypercherry_table, information_content, tree_weight

import oracles


def random_case(seed):
    rng = np.random.default_rng(seed)
    cards = rng.integers(2, 4, size=6).tolist()
    X = oracles.dependent_rows(rng, 300, cards)
    edges = [rng.choice(6, 2, replace=False) for _ in range(5)]
    return X, oracles.table_of(X, cards), triangulate([*edges, *([v] for v in range(6))])


def direct_kl(table, tree):
    return oracles.kl(table, oracles.product_formula(table, tree.clusters, tree.separators))


@pytest.mark.parametrize("seed", range(10))
def test_theorem_2_equals_the_divergence_computed_directly(seed):
    X, table, tree = random_case(seed)
    assert information_content(X) - tree_weight(X, tree) == pytest.approx(direct_kl(table, tree))


@pytest.mark.parametrize("seed", range(10))
def test_embedding_never_raises_the_divergence(seed):
    _, table, tree = random_case(seed)
    for k in range(tree.width, 7):
        larger = embed_in_t_cherry(tree, k)
        assert is_t_cherry(larger, k)
        assert all(any(set(old) <= set(new) for new in larger) for old in tree)
        assert direct_kl(table, larger) <= direct_kl(table, tree) + 1e-12


def test_a_separator_counts_once_per_edge_that_carries_it():
    X, table, _ = random_case(0)
    tree = JunctionTree([(0, 1, 2), (0, 1, 3), (0, 4), (5,)])  # {0} lies in three clusters
    assert information_content(X) - tree_weight(X, tree) == pytest.approx(direct_kl(table, tree))


def test_columns_by_name():
    lizards = load_lizards(as_frame=True)
    expected = oracles.entropy(lizards.table, [3, 4])
    assert entropy(lizards.data, ["species", "time"]) == pytest.approx(expected)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"column 1.*missing"):
        entropy([[1, None], [2, 3]])
    with pytest.raises(ValueError, match="k=3 among 2 columns"):
        hypercherry_table([[1, 2]], 3)


def test_make_tcherry_samples_its_own_factors():
    drawn = make_tcherry(40_000, 4, 3, n_categories=[2, 3, 2, 3], random_state=0)
    joint = oracles.joint_of_factors(drawn.factors, [2, 3, 2, 3])
    assert is_t_cherry(drawn.tree, 3)
    assert direct_kl(joint, drawn.tree) == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(
        oracles.table_of(drawn.data, joint.shape) / 40_000, joint, atol=0.006
    )
