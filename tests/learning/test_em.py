import numpy as np
import pytest

from sktcherry import TCherryClassifier, TCherryJunctionTree
from sktcherry._learning import EM, Expected, Stopping
from sktcherry._model import Smoother, Structure, SufficientStatistics
from sktcherry.datasets import make_tcherry
from sktcherry.graph import JunctionTree

import oracles


def test_em_reaches_the_closed_form_for_monotone_gaps(rng):
    X = oracles.dependent_rows(rng, 400, [2, 3]).astype(float)
    X[rng.random(400) < np.where(X[:, 0], 0.7, 0.1), 1] = np.nan  # at random, given column 0
    counts = oracles.table_of(X[~np.isnan(X[:, 1])].astype(int), [2, 3])
    expected = (
        np.bincount(X[:, 0].astype(int))[:, None] / 400 * counts / counts.sum(1, keepdims=True)
    )
    np.testing.assert_allclose(
        oracles.joint_of_model(TCherryJunctionTree(alpha=0).fit(X)), expected, atol=1e-4
    )


def test_a_gap_in_every_row_costs_little(rng):
    X = make_tcherry(6000, 8, 3, random_state=0).data
    gapped = X[:3000].astype(float)
    gapped[np.arange(3000), rng.integers(8, size=3000)] = np.nan
    full, partial = (TCherryJunctionTree().fit(rows).score(X[3000:]) for rows in (X[:3000], gapped))
    assert partial == pytest.approx(full, rel=0.01)


def test_columns_are_not_linked_for_sharing_their_gaps(rng):
    X = rng.integers([2, 2, 2, 6, 6], size=(2000, 5)).astype(float)
    for j in (1, 2):
        X[:, j] = np.where(rng.random(2000) < 0.7, X[:, j], X[:, j - 1])
    X[30:, 3:] = np.nan
    assert set(TCherryJunctionTree(3, criterion="bic").fit(X).tree_) == {(0, 1), (1, 2), (3,), (4,)}
    assert {(0, 1), (1, 2)} <= set(TCherryJunctionTree(2).fit(X).clusters_)
    model = TCherryClassifier(handle_missing="marginalize").fit(X[:, 1:], X[:, 0])
    assert (model.inclusion_probabilities_[[0, 2, 3]] > 0.5).tolist() == [True, False, False]


def test_missing_as_a_category_or_an_error():
    X = [["a", 1]] * 3 + [[None, 2]]
    model = TCherryJunctionTree(alpha=0, handle_missing="category").fit(X)
    assert model.categories_[0].tolist() == ["a", None]
    assert model.predict_proba([[None, 2]]) == pytest.approx(0.25)
    assert model.most_probable({1: 2}) == {0: None, 1: 2}
    assert [None, 2] in model.sample(50, random_state=0)
    assert model.set_params(alpha=1).fit(X).impute([[None, 2]]) == [["a", 2]]
    for refused in (X, np.array([[np.nan, 1], [0, 1]])):
        with pytest.raises(ValueError, match=r"column 0.*missing"):
            TCherryJunctionTree(handle_missing="error").fit(refused)


@pytest.mark.parametrize("algorithm", ["szantai-kovacs", "malvestuto", "refined", "exact"])
@pytest.mark.parametrize("criterion", ["bic", "bdeu"])
def test_gaps_invent_no_link_in_a_large_table(rng, criterion, algorithm):
    cells = oracles.all_rows([3] * 5)
    counts = rng.multinomial(10**7, np.array([0.3, 0.4, 0.3])[cells].prod(axis=1))
    model = TCherryJunctionTree(criterion=criterion, algorithm=algorithm)
    assert model.fit(np.where(cells == 2, np.nan, cells), sample_weight=counts).tree_.width == 1


@pytest.mark.parametrize("criterion", ["likelihood", "bic", "bdeu"])
@pytest.mark.parametrize("seed", range(4))
def test_heavy_gaps_hide_no_link(criterion, seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(2, size=(3000, 7))
    for link in ((0, 1), (2, 3, 4)):  # a copy, and a XOR
        linked = X.copy()
        linked[:, link[-1]] = X[:, link[:-1]].sum(axis=1) % 2
        model = TCherryJunctionTree(criterion=criterion).fit(oracles.with_gaps(rng, linked, 0.75))
        assert any(set(link) <= set(cluster) for cluster in model.clusters_)


def test_drawn_gaps_give_nearly_the_tables_of_exact_em(rng, monkeypatch):
    X = (rng.random((6000, 3)) < 0.15).cumsum(axis=1) % 2.0
    X[rng.random(X.shape) < 0.4] = np.nan
    exact = TCherryJunctionTree(alpha=1).fit(X).query([0, 1, 2]).values
    monkeypatch.setattr("sktcherry._learning.em._FREE_CELLS", 0)
    monkeypatch.setattr("sktcherry._learning.em._CELLS_PER_STEP", 0)
    drawn = TCherryJunctionTree(alpha=1).fit(X).query([0, 1, 2]).values
    assert 0 < np.abs(drawn - exact).max() < 0.01
    # Heavy smoothing shows whether the rows count in full.
    drawn = TCherryJunctionTree(alpha=3000).fit(X).query([0, 1, 2]).values
    monkeypatch.undo()
    exact = TCherryJunctionTree(alpha=3000).fit(X).query([0, 1, 2]).values
    assert np.abs(drawn - exact).max() < 0.01


@pytest.mark.parametrize(("max_iter", "averaged"), [(200, [5, 6, 7, 8]), (3, [2, 3]), (1, [1])])
def test_the_second_half_of_the_drawn_iterations_is_averaged(max_iter, averaged):
    structure = Structure(JunctionTree([(0,)]), np.array([2]))
    smoother = Smoother(structure, "laplace", 1.0, SufficientStatistics(np.ones(2), np.zeros(1)))
    em = EM([smoother], Stopping(max_iter))
    while not em.has_ended:
        em.maximize([Expected(np.array([em.n_iter + 1.0, 10]), n_drawn=1)])
    assert em.counts[0].tolist() == [np.mean(averaged), 10]


def test_unsmoothed_em_converges_before_its_last_iteration():
    rng = np.random.default_rng(0)
    X = np.where(rng.random((300, 3)) < 0.2, np.nan, rng.integers(2, size=(300, 3)))
    model = TCherryJunctionTree(2, alpha=0, criterion="likelihood", max_iter=200).fit(X)
    assert 1 < model.n_iter_ < 200


@pytest.mark.parametrize("seed", range(3))
def test_em_does_not_creep_on_for_a_handful_of_incomplete_rows(seed):
    X = (np.random.default_rng(seed).integers(3, size=(6000, 4)).cumsum(axis=1) % 8).astype(float)
    X[::600, 0], X[::600, 1:3] = 8, np.nan  # a level of their own, so that they fit only themselves
    default, patient = (TCherryJunctionTree(2, tol=tol).fit(X[:5000]) for tol in (1e-4, 1e-6))
    assert default.n_iter_ <= 3 < patient.n_iter_
    assert default.score(X[5000:]) > patient.score(X[5000:]) - 1e-3
