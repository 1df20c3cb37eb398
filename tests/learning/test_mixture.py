from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn import config_context
from sklearn.metrics import adjusted_rand_score

from sktcherry import TCherryJunctionTree, TCherryMixture
from sktcherry._counting import Sample
from sktcherry._learning import mixture as module
from sktcherry._learning.mixture import _Monitor
from sktcherry._learning.starts import latent_classes
from sktcherry.datasets import make_tcherry

import oracles


@pytest.fixture(scope="module")
def two_sources():
    parts = [make_tcherry(n, 9, 2, concentration=0.4, random_state=n).data for n in (2800, 1200)]
    return np.split(np.random.default_rng(0).permutation(np.vstack(parts)), 2)


@pytest.mark.parametrize("gaps", [0, 0.15])
@pytest.mark.parametrize("method", ["em", "bagging", "bagged-em"])
def test_a_mixture_is_the_weighted_sum_of_its_trees(two_sources, rng, method, gaps):
    train, test = two_sources
    train = oracles.with_gaps(rng, train[:800], gaps)
    model = TCherryMixture(3, 2, method=method, n_bags=2, max_iter=6).fit(train)
    joint = oracles.joint_of_model(model)
    parts = [w * oracles.joint_of_model(tree) for w, tree in zip(model.weights_, model.components_)]
    np.testing.assert_allclose(joint, sum(parts))
    assert joint.sum() == pytest.approx(1)
    assert len({tuple(tree.clusters_) for tree in model.components_}) > 1
    gain = model.score(test) - TCherryJunctionTree(2).fit(train).score(test)
    assert gain > (-0.02 if method == "bagging" else 0)  # only EM can tell the sources apart


def test_em_finds_the_sources_and_stops_early(two_sources):
    model = TCherryMixture(2, 2, max_iter=100).fit(two_sources[0])
    np.testing.assert_allclose(sorted(model.weights_), [0.3, 0.7], atol=0.05)
    assert model.n_iter_ < 100


def test_more_components_than_rows_and_no_smoothing():
    X = [[0, 1], [1, 0]]
    np.testing.assert_allclose(TCherryMixture(20, alpha=0).fit(X).predict_proba(X), 0.5)


@pytest.mark.filterwarnings("ignore:EM was still gaining")
def test_an_impossible_held_out_row_does_not_stop_em(monkeypatch):
    monkeypatch.setattr("sktcherry._learning.starts._START_ITERATIONS", 2)
    X = np.vstack(
        [make_tcherry(1000, 10, 2, concentration=0.3, random_state=s).data for s in range(3)]
    )
    X = np.column_stack([X, np.where(np.arange(3000) % 100, 0, np.arange(3000))])  # seen once each
    one, many = (TCherryMixture(3, 2, alpha=0, max_iter=n).fit(X).score(X) for n in (1, 30))
    assert many > one + 0.01


def two_segments(n=1500):
    rng = np.random.default_rng(0)
    segment = (rng.random(n) < 0.3).astype(int)
    flags = (rng.random((n, 12)) < np.where(segment, 0.9, 0.1)[:, None]).astype(int)
    return np.column_stack([flags, rng.integers(2, size=n)]), segment


def test_a_mixture_finds_the_segments():
    X, segment = two_segments()
    model = TCherryMixture(2, 1).fit(X)
    small = model.weights_.argmin()
    assert np.mean((model.predict(X) == small) == segment) > 0.99
    joint = np.column_stack([tree.predict_proba(X) for tree in model.components_]) * model.weights_
    np.testing.assert_allclose(model.responsibilities(X), joint / joint.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(model.responsibilities([[None] * 13])[0], model.weights_)
    marks = model.summary().split("What marks each component")[1].split("Columns")[0]
    own = [line.split() for line in marks.splitlines() if line.startswith(f"  {small}")]
    assert len(own) == 3
    for _, column, here, label, overall, _ in own:
        assert column != "x12" and label == "1"
        assert int(here[:-1]) > 85 and 28 < int(overall[:-1]) < 42


def switching_links(n, seed):
    """Two kinds of rows with the same margins, which only their links tell apart."""
    rng = np.random.default_rng(seed)
    X, kind = rng.integers(3, size=(n, 12)), rng.random(n) < 0.5
    for j in range(2, 12):
        parent = np.where(kind, X[:, j - 1] + 1, X[:, j // 2 - 1] + 2) % 3
        X[:, j] = np.where(rng.random(n) < 0.9, parent, X[:, j])
    return X


def test_relearning_the_structures_pays(monkeypatch):
    train, test = switching_links(2000, 0), switching_links(2000, 1)

    def mean_score():
        return np.mean(
            [TCherryMixture(4, 2, random_state=s).fit(train).score(test) for s in (0, 1, 2)]
        )

    relearnt = mean_score()
    monkeypatch.setattr("sktcherry._learning.mixture._RELEARN_EVERY", 1000)
    assert relearnt > mean_score() + 0.1


def test_held_out_rows_stop_an_overfit():
    X = np.random.default_rng(0).integers(2, size=(400, 25))
    parameters = {"alpha": 0.1, "criterion": "likelihood", "max_iter": 40, "n_iter_no_change": 2}
    watched = TCherryMixture(8, 2, **parameters, validation_fraction=0.3).fit(X)
    unwatched = TCherryMixture(8, 2, **parameters, validation_fraction=None).fit(X)
    assert watched.n_iter_ <= 5 < unwatched.n_iter_


def test_held_out_rows_are_taken_in_at_the_end():
    X = switching_links(400, 2)
    model = TCherryMixture(2, 2, alpha=1e-9, validation_fraction=0.5).fit(X)
    for j in range(12):
        np.testing.assert_allclose(model.query(j).values, np.bincount(X[:, j]) / 400, atol=2e-3)


def test_a_mixture_is_charged_for_all_its_parameters():
    X = two_segments()[0]
    model = TCherryMixture(2, 1).fit(X)
    n_parameters = 2 * 13 + 1
    assert model.aic(X) == pytest.approx(-2 * len(X) * model.score(X) + 2 * n_parameters)


def test_small_components_are_smoothed_as_held_out_rows_ask(monkeypatch):
    """Among many columns of noise, each component finds links that leave-one-out believes."""
    train, test = np.random.default_rng(0).random((2, 300, 120)) < 0.3
    model = TCherryMixture(4, 4, max_iter=2, tol=1)
    cautious = model.fit(train).score(test)
    monkeypatch.setattr("sktcherry._learning.mixture._MOST_BIAS_FACTOR", 1)
    assert cautious > model.fit(train).score(test) + 0.3


def test_components_on_fine_bins_gain_by_overlapping(monkeypatch):
    train, test = np.random.default_rng(0).normal(size=(2, 1200, 6)).cumsum(axis=2).round(2)
    model = TCherryMixture(6, max_iter=3, tol=1)
    overlapping = model.fit(train).score(test)
    monkeypatch.setattr("sktcherry._learning.mixture._soften", lambda shares: shares)
    assert overlapping > model.fit(train).score(test) + 0.01


def test_the_start_groups_rows_by_their_values_and_not_by_their_gaps(rng):
    source, is_patchy = rng.random((2, 1000, 1)) < 0.5
    codes = (rng.random((1000, 40)) < np.where(source, 0.95, 0.6)).astype(np.int16)
    codes[is_patchy & (rng.random(codes.shape) < 0.6)] = -1
    sample = Sample(codes, np.ones(1000), np.full(40, 2), range(40))
    agreement = np.mean(latent_classes(sample, 2, rng).argmax(axis=1) == source[:, 0])
    assert max(agreement, 1 - agreement) > 0.9


def test_em_keeps_its_best_mixture_and_not_its_last_improvement():
    scores = [-5.0, -3.0, -4.5, -4.0, -3.5]
    first, *later = mixtures = [SimpleNamespace(score=lambda _, s=score: s) for score in scores]
    monitor = _Monitor(None, first, tol=1e-3, patience=3)
    stalled = []
    for mixture in later:
        monitor.watch(mixture)
        stalled.append(monitor.has_stalled)
    assert monitor.best is mixtures[1]
    assert stalled == [False, False, False, True]


@pytest.mark.parametrize("sizes", [(300, 300), (500, 90, 40)])
def test_groups_that_one_number_sets_apart_are_the_components(rng, sizes):
    group = np.arange(len(sizes)).repeat(sizes)
    X = rng.normal(size=(len(group), 3))
    X[:, 0] += 12 * group
    X[:, 1] += 12 * (group == 2)
    assert adjusted_rand_score(group, TCherryMixture(len(sizes)).fit_predict(X)) > 0.9


def test_an_average_of_bags_is_smoothed_less_than_one_bag(monkeypatch):
    factors, refit = [], module.with_new_tables

    def noting(learner, *rest):
        factors.extend([learner.bias_factor] * learner.is_final)
        return refit(learner, *rest)

    monkeypatch.setattr(module, "with_new_tables", noting)
    X = np.random.default_rng(0).integers(2, size=(60, 5))
    TCherryMixture(2, method="bagged-em", n_bags=4, validation_fraction=None).fit(X)
    assert factors == [0.5] * 4


def test_the_start_from_normal_distributions_ignores_array_api_dispatch(rng, monkeypatch):
    X = rng.normal(size=(200, 2))
    expected = TCherryMixture(2).fit(X).score(X)
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    with ExitStack() as stack:
        try:
            stack.enter_context(config_context(array_api_dispatch=True))
        except ImportError:
            pytest.skip("this scikit-learn needs more packages for the array API")
        model = TCherryMixture(2).fit(X)
    assert model.score(X) == expected
