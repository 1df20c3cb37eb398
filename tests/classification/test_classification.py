from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.ensemble import AdaBoostClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.naive_bayes import CategoricalNB
from sklearn.preprocessing import OneHotEncoder

from sktcherry import TCherryClassifier, TCherryJunctionTree, TCherrySelector
from sktcherry._classification import refit
from sktcherry._classification.levels import split_effect
from sktcherry._classification.trees import nominations
from sktcherry._counting import Sample
from sktcherry._learning import Learner
from sktcherry._model import Refinement
from sktcherry._search import Search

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


def test_discriminative_pairs_approach_logistic_regression(rng):
    X = rng.integers(3, size=(20_000, 4))
    y = rng.logistic(size=len(X)) < rng.normal(size=(4, 3))[range(4), X].sum(axis=1)
    one_hot = OneHotEncoder().fit_transform(X)
    peer = LogisticRegression(C=1e6, tol=1e-8).fit(one_hot, y)
    model = TCherryClassifier(2, strategy="augmented").fit(X, y)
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
    assert set().union(*explanation.clusters) == set(X.columns[model.used_features_])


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
    with pytest.raises(ValueError, match="not in class_weight"):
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
    monkeypatch.setattr("sktcherry._classification.all_rows.MAX_DESIGN", 0)
    monkeypatch.setattr("sktcherry._classification.all_rows.MIN_ROWS", 1000)
    X = rng.integers(4, size=(20_000, 8))
    y = np.where(X[:, 0] + X[:, 1] == 6, 2, X[:, 2] > 1)
    assert TCherryClassifier().fit(X, y).score(X, y) == 1


def test_the_order_follows_the_target(rng):
    X = rng.integers(2, size=(2000, 8))
    additive = rng.random(2000) < 1 / (1 + np.exp(3 - 2 * X[:, :3].sum(axis=1)))
    targets = [additive, X[:, 0] ^ X[:, 1], X[:, 0] ^ X[:, 1] ^ X[:, 2]]
    assert [TCherryClassifier().fit(X, y).k_ for y in targets] == [2, 3, 4]
    assert TCherryClassifier(strategy="joint").fit(X, additive).k_ == 3


def test_an_exhaustive_start_finds_three_columns_that_say_nothing_in_pairs(rng):
    X = rng.integers(2, size=(2000, 120))
    selector = TCherrySelector(4, start="exhaustive").fit(X, X[:, 17] ^ X[:, 40] ^ X[:, 101])
    assert selector.get_support(indices=True).tolist() == [17, 40, 101]


@pytest.mark.parametrize("strategy", ["selective", "augmented"])
def test_the_tree_keeps_the_intercept_and_the_prior(rng, strategy):
    factor = rng.normal(size=2000)
    X = (factor[:, None] + rng.normal(size=(2000, 40)) > 0).astype(int)
    y = factor + 0.3 * rng.normal(size=2000) > 1.5
    model = TCherryClassifier(strategy=strategy).fit(X, y)
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(y.mean(), abs=0.002)
    assert model.predict_proba([[None] * 40])[0, 1] == pytest.approx(y.mean(), abs=1e-9)


def weak_signal(rng, n):
    X = rng.integers(4, size=(n, 20))
    return X, rng.random(n) < np.where(X[:, 0] > 1, 0.75, 0.25)


@pytest.mark.parametrize("way", ["twice", "bootstrap", "one class"])
def test_copies_are_no_held_out_evidence(rng, way):
    X, y = weak_signal(rng, 2500)
    weights = {
        "twice": 2,
        "bootstrap": rng.poisson(1, 500),
        "one class": np.where(y[:500] & (rng.random(500) < 0.3), 9, 1),
    }
    model = TCherryClassifier().fit(X[:500], y[:500], weights[way])
    assert len(model.informative_features_) <= 3
    assert log_loss(y[500:], model.predict_proba(X[500:])) < (0.75 if way == "one class" else 0.6)


def test_adaboost_can_use_it():
    X, y = load_wine(return_X_y=True)
    model = AdaBoostClassifier(TCherryClassifier(), n_estimators=3, random_state=0)
    assert model.fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.85


def test_a_fit_that_keeps_no_column_warns(rng):
    with pytest.warns(UserWarning, match="No column is informative"):
        TCherryClassifier().fit(
            oracles.all_rows([2, 2, 2])[:, :2].repeat(9, axis=0), np.tile([0, 1], 4).repeat(9)
        )


def test_a_smooth_effect_is_learnt_from_few_rows_per_bin(rng):
    x = np.sort(rng.uniform(-3, 3, 300))
    model = TCherryClassifier().fit(x[:, None], rng.random(300) < 1 / (1 + np.exp(-x)))
    odds = model.decision_function(x[:, None])
    assert len(model.categories_[0]) > 30
    assert np.abs(np.diff(odds)).sum() < 1.3 * np.ptp(odds)


def test_labels_past_max_categories_keep_their_signal(rng):
    labels = rng.integers(400, size=6000)
    X, y = pd.DataFrame({"shop": [f"s{v}" for v in labels]}), labels % 2
    model = TCherryClassifier().fit(X[:5000], y[:5000])
    assert model.score(X[5000:], y[5000:]) > 0.99
    assert (len(model.categories_[0]), model.categories_[0][-1]) == (64, "<other>")


def test_a_gap_is_a_label_only_where_it_depends_on_the_class(rng):
    X, y = oracles.with_gaps(rng, rng.normal(size=(600, 2)), 0.2), rng.integers(2, size=600)
    X[:, 0] = np.where(y, np.nan, rng.normal(size=600))
    model = TCherryClassifier().fit(X, y)
    assert [labels[-1] is None for labels in model.categories_] == [True, False]
    assert model.score(X, y) == 1


@pytest.mark.parametrize("whole", [False, True])
def test_the_selector_takes_a_numeric_target(rng, whole):
    X = rng.normal(size=(600, 8))
    price = 50_000 + 3000 * X[:, 0] + 3000 * X[:, 3] * X[:, 5] + 300 * rng.normal(size=600)
    selector = TCherrySelector().fit(X, price.round() if whole else price)
    assert {0, 3, 5} <= set(selector.get_support(indices=True))
    assert selector.get_support().sum() <= 4
    with pytest.raises(ValueError, match="needs numbers or dates"):
        TCherrySelector(target_type="numeric").fit(X, ["a", "b"] * 300)


def test_too_many_classes_are_refused():
    with pytest.raises(ValueError, match="2,000 classes, and the limit is"):
        TCherryClassifier().fit(np.arange(4000)[:, None] % 2, np.arange(4000) // 2)


def test_a_column_that_most_rows_lack_gets_a_level_for_its_gaps(rng):
    X = rng.integers(3, size=(3000, 4)).astype(float)
    y = rng.logistic(size=3000) < (X[:, 0] - 1) * (X[:, 1] - 1) * 3 + X[:, 2]
    X[rng.random(3000) < 0.9, 0] = np.nan
    model = TCherryClassifier().fit(X, y)
    assert model.categories_[0].tolist() == [0, 1, 2, None]
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(y.mean(), abs=1e-3)


def test_sharp_log_odds_are_toned_down_for_rows_with_gaps(rng, monkeypatch):
    X = rng.integers(3, size=(2500, 8)).astype(float)
    y = X.sum(axis=1) > 8
    gapped = np.where(rng.random((1500, 8)) < 0.2, np.nan, X[1000:])

    def loss():
        return log_loss(y[1000:], TCherryClassifier().fit(X[:1000], y[:1000]).predict_proba(gapped))

    toned = loss()
    monkeypatch.setattr("sktcherry._classification.refit._SCALES", [])
    assert toned < 0.9 * loss()


def test_two_pairs_that_overlap_grow_into_a_triple(rng, monkeypatch):
    monkeypatch.setattr("sktcherry._classification.classifier.nominations", lambda *_: ([], None))
    a, b, c = (X := rng.choice([-1, 1], size=(4000, 3))).T
    y = rng.logistic(size=4000) < a * b + b * c + 1.5 * a * b * c + (a + b + c) / 2
    corners = np.array(list(product([-1, 1], repeat=3)))
    effect = TCherryClassifier().fit(X, y).decision_function(corners) @ corners.prod(axis=1) / 8
    assert effect == pytest.approx(1.5, abs=0.3)


def test_a_column_that_only_corrects_another_is_kept(rng):
    """Column 1 is independent of the class. It is the error with which column 0 was measured."""
    X = rng.normal(size=(2000, 20))
    y = 3 * X[:, 0] + rng.logistic(size=2000) > 0
    X[:, 0] += X[:, 1]
    assert TCherryClassifier(k=2).fit(X, y).informative_features_.tolist() == [0, 1]


def test_a_discriminative_fit_still_knows_how_the_columns_go_together(rng):
    X = (rng.random((4000, 6)) < 0.15).cumsum(axis=1) % 2
    y = X.sum(axis=1) + rng.logistic(size=4000) > 3
    fits = (TCherryClassifier(strategy="augmented", discriminative=d) for d in (True, False))
    refitted, counted = (model.fit(X, y).score_samples(X).mean() for model in fits)
    assert refitted > counted - 0.05


def test_selection_keeps_its_clusters_affordable(rng, monkeypatch):
    X = rng.integers(6, size=(4000, 3)).astype(str).astype(object) + "x"
    y = (X[:, 0] == X[:, 1]) | (X[:, 1] == X[:, 2]) | (X[:, 0] == X[:, 2])
    assert TCherryClassifier().fit(X, y).k_ == 4
    monkeypatch.setattr("sktcherry._classification.classifier.CLUSTER_CELLS", 2 * 6 * 6)
    assert TCherryClassifier().fit(X, y).k_ == 3


def test_the_commonest_labels_keep_their_own_level_in_the_clusters():
    X = np.repeat(list("abcdef"), [10, 80, 20, 90, 30, 70])[:, None]
    model = TCherryClassifier(max_categories=4).fit(X, X[:, 0] < "d")
    assert model.categories_[0].tolist() == ["b", "d", "f", "<other>"]


def test_a_column_is_credited_only_with_what_the_earlier_ones_leave(rng):
    X = rng.normal(size=(2000, 1)) + rng.normal(size=(2000, 8)) * [0, *[0.5] * 7]
    y = 2 * X[:, 0] + rng.logistic(size=2000) > 0
    assert TCherryClassifier(k=2).fit(X, y).feature_importances_[0] > 0.5


def test_columns_that_act_together_split_their_importance(rng):
    """The two halves of the target are one bit each, so they matter equally."""
    X = rng.integers(2, size=(4000, 3))
    importances = TCherryClassifier().fit(X, 2 * (X[:, 0] ^ X[:, 1]) + X[:, 2]).feature_importances_
    assert importances[0] == pytest.approx(importances[1], abs=0.02)
    assert importances[0] < 0.8 * importances[2]


def test_toned_down_log_odds_keep_the_mean_probability(rng, monkeypatch):
    def halved(counted, posterior, _):
        return refit.refit_tree(counted, lower := refit._scale(posterior, 0.5)), lower

    monkeypatch.setattr("sktcherry._classification.classifier.refit_for_missing_values", halved)
    X = rng.normal(size=(2000, 1))
    y = rng.random(2000) < 1 / (1 + np.exp(3 - 3 * X[:, 0]))
    found = TCherryClassifier().fit(X, y).predict_proba(X)[:, 1]
    assert found.mean() == pytest.approx(y.mean(), abs=1e-3)


def test_wide_labels_are_nominated_in_smaller_clusters(rng, monkeypatch):
    monkeypatch.setattr("sktcherry._classification.trees.CLUSTER_CELLS", 60)
    codes = np.tile(rng.integers(5, size=(2000, 1)), 5) + rng.integers(2, size=(2000, 5))
    codes = np.column_stack([codes % 5, rng.integers(2, size=2000)]).astype(np.int16)
    sample = Sample(codes, np.ones(2000), np.array([5] * 5 + [2]), range(6))
    found = nominations(Learner(Search(4, "szantai-kovacs")), sample, 4)
    assert max(map(len, found.families)) == 2  # 5 x 5 x 2 cells fit, and 5 times as many do not


def test_importances_of_many_weak_columns_sum_to_one_and_follow_their_effects():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 30))
    y = X @ np.repeat([0.5, 0], 15) + rng.logistic(size=300) > 0
    importances = TCherryClassifier().fit(X, y).feature_importances_
    assert importances.sum() == pytest.approx(1)
    assert importances[:15].sum() > 0.75


def test_an_effect_is_split_without_changing_any_class_probability(rng):
    groups, shares = np.array([0, 0, 0, 1, 1]), np.array([0.2, 0.3, 0.5, 0.9, 0.1])
    plain = Refinement(groups, np.log([shares] * 3))
    effect, prior = rng.normal([0, 2, -1], 0.1, (5, 3)), np.array([0.5, 0.3, 0.2])
    coarse, fine = split_effect(effect, plain, np.log(prior))
    together = coarse[groups] + fine.log_shares.T
    np.testing.assert_allclose(np.diff(together), np.diff(effect))
    np.testing.assert_allclose(prior @ np.exp(fine.log_shares), shares, atol=1e-3)
