from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import CategoricalNB
from sklearn.preprocessing import OneHotEncoder

from sktcherry import TCherryClassifier, TCherryJunctionTree, TCherrySelector

import oracles

CARDS = [3, 2, 3, 2, 4, 2]
STRATEGIES = ["joint", "augmented", "selective"]


@pytest.fixture
def rows(rng):
    table = oracles.dependent_rows(rng, 800, CARDS)
    return table[:, 1:], table[:, 0]


def test_augmented_pairs_are_naive_bayes(rows):
    own = TCherryClassifier(
        2, strategy="augmented", discriminative=False, smoothing="laplace", alpha=0.7
    )
    expected = CategoricalNB(alpha=0.7).fit(*rows).predict_proba(rows[0])
    np.testing.assert_allclose(own.fit(*rows).predict_proba(rows[0]), expected)


def test_augmented_triples_are_the_tan_tree(rows):
    table = oracles.table_of(np.column_stack(rows), [*CARDS[1:], 3])
    information = np.zeros((5, 5))
    for a, b in combinations(range(5), 2):
        h = [oracles.entropy(table, [*more, 5]) for more in ([a], [b], [a, b], [])]
        information[a, b] = h[0] + h[1] - h[2] - h[3]
    edges = zip(*minimum_spanning_tree(-information).nonzero())
    model = TCherryClassifier(3, strategy="augmented", discriminative=False).fit(*rows)
    assert set(model.clusters_) == {(a, b, 5) for a, b in edges}


@pytest.mark.parametrize("algorithm", ["szantai-kovacs", "malvestuto", "exact"])
def test_joint_is_the_papers_tree_conditioned_on_the_row(rows, algorithm):
    density = TCherryJunctionTree(algorithm=algorithm, alpha=0).fit(np.column_stack(rows))
    model = TCherryClassifier(strategy="joint", algorithm=algorithm, alpha=0).fit(*rows)
    joint = oracles.joint_of_model(density)[tuple(rows[0].T)]
    assert model.tree_ == density.tree_
    assert tuple(model.informative_features_) == density.tree_.neighbors(5)
    np.testing.assert_allclose(model.predict_proba(rows[0]), joint / joint.sum(1, keepdims=True))


def test_discriminative_pairs_are_logistic_regression(rows):
    X, y = rows[0], rows[1] == 1
    one_hot = OneHotEncoder().fit_transform(X)
    # Each of two classes carries half of the log-odds, which halves the penalty.
    peer = LogisticRegression(C=2 / 30, tol=1e-8).fit(one_hot, y)
    model = TCherryClassifier(2, strategy="augmented", penalty=30.0).fit(X, y)
    np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(one_hot), atol=0.005)


@pytest.mark.parametrize("k", [1, 2, 3, 4])
@pytest.mark.parametrize("discriminative", [False, True])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_gaps_are_summed_out_and_explanations_add_up(rows, rng, strategy, discriminative, k):
    model = TCherryClassifier(k, strategy=strategy, discriminative=discriminative).fit(*rows)
    evidence = oracles.joint_of_model(model)
    given = model.predict_proba(oracles.all_rows(CARDS[1:])).reshape(*CARDS[1:], 3)
    gapped = np.vstack([oracles.with_gaps(rng, rows[0][:20], 0.3), np.full(5, np.nan)])
    parts = [oracles.restricted(evidence[..., None] * given, [*row, np.nan]) for row in gapped]
    expected = [oracles.marginal(part, [5]) / part.sum() for part in parts]
    assert evidence.sum() == pytest.approx(1)
    assert model.tree_.width <= k
    np.testing.assert_allclose(model.predict_proba(gapped), expected, atol=1e-9)
    np.testing.assert_allclose(expected[-1], np.bincount(rows[1]) / 800, atol=1e-9)
    explanation = model.explain(gapped)
    total = explanation.baseline + explanation.contributions.sum(axis=1)
    np.testing.assert_allclose(total, model.decision_function(gapped), atol=1e-9)


def test_binary_explanations_are_log_odds(rows):
    X = pd.DataFrame(rows[0], columns=list("abcde"))
    model = TCherryClassifier().fit(X, rows[1] == 0)
    p, explanation = model.predict_proba(X), model.explain(X)
    np.testing.assert_allclose(
        explanation.baseline + explanation.to_frame().sum(axis=1), np.log(p[:, 1] / p[:, 0])
    )
    assert set().union(*explanation.clusters) == set(X.columns[model.informative_features_])


@pytest.mark.parametrize("seed", range(5))
def test_xor_among_noise_and_a_duplicate(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(2, size=(1000, 53))
    a, b, copy = rng.choice(53, 3, replace=False)
    X[:, copy] = X[:, a]
    selector = TCherrySelector().fit(X, X[:, a] ^ X[:, b])
    assert set(selector.get_support(indices=True)) in ({a, b}, {copy, b})
    np.testing.assert_allclose(
        selector.feature_importances_[selector.get_support()], 0.5, atol=0.01
    )


def test_a_dropped_copy_stands_in_for_a_missing_column(rng):
    X = rng.integers(3, size=(600, 4))[:, [0, 1, 2, 3, 0]].astype(float)
    y = X[:, 0].copy()
    model = TCherryClassifier().fit(X, y)
    X[:, 0] = np.nan
    assert model.informative_features_.tolist() == [0]
    assert model.score(X, y) == 1


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_selector_ranks_and_caps(rng, strategy):
    X = pd.DataFrame(rng.integers(2, size=(3000, 4)), columns=["noise", "weak", "other", "strong"])
    y = rng.random(3000) < 0.1 + 0.2 * X.weak + 0.6 * X.strong
    selector = TCherrySelector(strategy=strategy, max_features=1).fit(X, y)
    assert selector.ranking_[[3, 1]].tolist() == [1, 2]
    assert selector.transform(X).equals(X[["strong"]])
    assert selector.set_output(transform="polars").transform(X).columns == ["strong"]


def test_class_weights_multiply_the_odds(rows):
    plain = TCherryClassifier().fit(*rows).predict_proba(rows[0]) * [5, 1, 0]
    weighted = TCherryClassifier(class_weight={0: 5, 2: 0}).fit(*rows)
    np.testing.assert_allclose(weighted.predict_proba(rows[0]), plain / plain.sum(1, keepdims=True))
    balanced = TCherryClassifier(class_weight="balanced").fit(*rows)
    np.testing.assert_allclose(balanced.predict_proba([[None] * 5]), 1 / 3)
    with pytest.raises(ValueError, match=r"class_weight names \['x'\]"):
        TCherryClassifier(class_weight={"x": 2}).fit(*rows)


@pytest.mark.parametrize(
    "labels",
    [["b", "a"], [True, False], [2**62 + 1, 2**62], [10, "10"], pd.Categorical(["y", "x"])],
)
@pytest.mark.filterwarnings("ignore:In column 'y'")
def test_any_label_type(labels):
    X, y = [[0], [1]] * 20, pd.Series(labels).iloc[[0, 1] * 20]
    model = TCherryClassifier().fit(X, y)
    assert model.predict(X).tolist() == y.tolist()
    assert model.score(X, y) == 1


def test_a_row_that_is_impossible_in_every_class_gets_the_prior_and_a_warning():
    model = TCherryClassifier(strategy="joint", alpha=0).fit([[0, 0], [1, 1], [1, 1]], [0, 1, 1])
    with pytest.warns(UserWarning, match="probability 0 in every class"):
        np.testing.assert_allclose(model.predict_proba([[0, 1]]), [[1 / 3, 2 / 3]])


@pytest.mark.parametrize("load", [load_breast_cancer, load_wine])
def test_continuous_data_needs_no_preprocessing_and_may_have_gaps(rng, load):
    X, y = load(return_X_y=True)
    X = oracles.with_gaps(rng, X, 0.1)
    assert TCherryClassifier().fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.88


def test_many_rows_are_thinned_without_losing_a_rare_class(rng, monkeypatch):
    monkeypatch.setattr("sktcherry._classification.classifier.MAX_DESIGN", 0)
    monkeypatch.setattr("sktcherry._classification.classifier.MIN_ROWS", 1000)
    X = rng.integers(4, size=(20_000, 8))
    y = np.where(X[:, 0] + X[:, 1] == 6, 2, X[:, 2] > 1)
    assert TCherryClassifier().fit(X, y).score(X, y) == 1
