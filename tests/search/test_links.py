from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from sktcherry import (
    TCherryClassifier,
    TCherryImputer,
    TCherryJunctionTree,
    TCherryMixture,
    TCherrySelector,
)
from sktcherry.graph import is_t_cherry

import oracles

ALGORITHMS = ["szantai-kovacs", "malvestuto", "refined", "exact"]
RING = [(0, 1), (1, 2), (2, 3), (0, 3)]

all_trees = cache(oracles.all_trees)


def links_of(clusters):
    return {pair for cluster in clusters for pair in combinations(sorted(cluster), 2)}


@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize("seed", range(12))
def test_exact_equals_brute_force_and_all_refuse_only_what_no_tree_meets(seed, k):
    rng = np.random.default_rng(seed)
    X = oracles.dependent_rows(rng, 200, [2] * 5)
    pairs = [tuple(pair) for pair in rng.permutation(list(combinations(range(5), 2))).tolist()]
    required, forbidden = set(pairs[: seed % 7]), set(pairs[7 : 8 + seed % 3])
    h = cache(lambda variables: oracles.entropy(oracles.table_of(X, [2] * 5), variables))
    weights = [
        sum(h((v,)) + h(s) - h((*s, v)) for v, s in steps)
        for steps in all_trees(5, k, True)
        if required <= (own := links_of((*s, v) for v, s in steps)) and not own & forbidden
    ]
    for algorithm in ALGORITHMS:
        model = TCherryJunctionTree(
            k, algorithm=algorithm, required_links=required, forbidden_links=forbidden
        )
        if not weights:
            with pytest.raises(
                ValueError, match=rf"No tree of order k={k} has the required_links \[\("
            ):
                model.fit(X)
            continue
        own = links_of(model.fit(X).clusters_)
        assert (required - own, forbidden & own, model.tree_.width <= k) == (set(), set(), True)
    assert not weights or model.weight_ == pytest.approx(max(weights), abs=1e-9)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    "estimator",
    [
        *(TCherryJunctionTree(criterion=c, effort=1) for c in ("auto", "likelihood", "bic")),
        TCherryMixture(2, max_iter=1, effort=0),
        TCherryImputer(effort=0),
        TCherryClassifier(effort=0),
        TCherryClassifier(3, effort=0),
        TCherryClassifier(4, strategy="augmented", effort=0),
        TCherrySelector(strategy="joint", effort=0),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:EM was still", "ignore:No column is informative")
def test_every_estimator_obeys(estimator, algorithm, rng):
    X = oracles.dependent_rows(rng, 300, [3] * 10)
    X[:, 2], X[:, 5] = X[:, 0], X[:, 4]
    forbidden = {(0, 2), (4, 5), (4, 6)}
    model = clone(estimator).set_params(
        algorithm=algorithm, required_links=RING, forbidden_links=forbidden
    )
    model.fit(X, (X[:, 4] + X[:, 6]) % 3)
    for tree in getattr(model, "components_", [model]):
        assert links_of(tree.clusters_) >= {*RING, (1, 3)}
        assert not links_of(tree.clusters_) & forbidden


def test_a_cluster_is_smaller_only_where_a_forbidden_link_leaves_no_full_one(rng):
    X = pd.DataFrame(oracles.dependent_rows(rng, 300, [2] * 5), columns=list("abcde"))
    assert is_t_cherry(TCherryJunctionTree(3, forbidden_links=[("a", "b")]).fit(X).tree_, 3)
    lonely = TCherryJunctionTree(3, forbidden_links=[("a", other) for other in "bcd"]).fit(X)
    assert sorted(map(len, lonely.clusters_)) == [2, 3, 3]


def test_a_link_to_the_target_keeps_a_column_or_leaves_it_out(rng):
    X = pd.DataFrame(rng.integers(2, size=(500, 3)), columns=["leak", "noise", "cause"])
    y = (X.cause ^ (rng.random(500) < 0.1)).rename("sold")
    model = TCherrySelector(required_links=[("noise", "sold")], forbidden_links=[("sold", "leak")])
    assert model.fit(X.assign(leak=y), y).get_feature_names_out().tolist() == ["noise", "cause"]


def test_marginals_obey_too(rng):
    marginals = oracles.marginals_of(rng.random([2] * 5), 3)
    model = TCherryJunctionTree(required_links=RING, forbidden_links=[(1, 3)]).fit_marginals(
        marginals
    )
    assert is_t_cherry(model.tree_, 3)
    assert links_of(model.clusters_) >= {*RING, (0, 2)}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"k": 2, "required_links": ["ab", "bc"]}, "required_links must be a list of pairs"),
        (
            {"k": 2, "required_links": [*combinations("abc", 2), ("c", "d")]},
            r"\[\('a', 'b'\), \('a', 'c'\), \('b', 'c'\)\]",
        ),
        (
            {"required_links": [("a", "b")], "forbidden_links": [("b", "a")]},
            r"\('a', 'b'\)\] are in both",
        ),
        ({"forbidden_links": [("a", "z")]}, "Unknown column 'z' in forbidden_links"),
        ({"required_links": [("a", "a")]}, "each once"),
        (
            {"structure": [list("abcd")], "forbidden_links": [("a", "d")]},
            r"structure.*\('a', 'd'\)",
        ),
    ],
)
def test_bad_constraints_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        TCherryJunctionTree(**parameters).fit(pd.DataFrame(np.eye(4), columns=list("abcd")))
