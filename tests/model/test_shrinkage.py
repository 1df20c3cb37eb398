import numpy as np
import pytest

from sktcherry import TCherryJunctionTree
from sktcherry._model import shrinkage

import oracles


@pytest.mark.parametrize("scales", [(6, 0), (0, 6), (6, 6)])
@pytest.mark.parametrize("weight", [1, 3])
def test_a_strength_is_the_best_by_refitting_without_each_row(rng, scales, weight, monkeypatch):
    """With weight 3, each row is a triplicate that leaves as a whole."""
    X = rng.integers(6, size=(60, 2))
    X[:, 1] = np.clip(X[:, 0] + rng.integers(-1, 2, size=60), 0, 5)
    table = weight * oracles.table_of(X, [6, 6])[None]
    chosen, estimate, n_parameters, held_out = shrinkage.choose_shrinkages(
        table, weight * table, scales, weight, 1.0
    )
    np.testing.assert_allclose(estimate, shrinkage.interpolate(table, scales, chosen))
    assert any(own.has_parents for own in chosen)

    # A kernel is shaped by the variable's own distribution, which stays that of all rows.
    alone = shrinkage.interpolate(table, scales, [own for own in chosen if not own.has_parents])
    kernels = shrinkage.kernels_of
    monkeypatch.setattr(shrinkage, "kernels_of", lambda _, *rest: kernels(alone, *rest))

    def left_out(some):
        """Return each row's probability under the table of the other rows."""
        tables = (weight * oracles.table_of(np.delete(X, i, 0), [6, 6])[None] for i in range(60))
        estimates = (shrinkage.interpolate(t, scales, some) * np.ones((6, 6)) for t in tables)
        return np.array([own[0, a, b] for own, (a, b) in zip(estimates, X)])

    # The last strength is chosen when all others are final.
    *others, last = chosen
    tried = [
        np.log(left_out([*others, last._replace(strengths=np.array([a]))])).sum()
        for a in weight * shrinkage._STRENGTHS
    ]
    assert last.strengths[0] == weight * shrinkage._STRENGTHS[np.argmax(tried)]
    assert held_out == pytest.approx(np.log(left_out(chosen)).mean())
    leverages = 1 - left_out(chosen) / estimate[0, X[:, 0], X[:, 1]]
    assert n_parameters == pytest.approx(leverages.sum())


def test_a_useless_parent_costs_nothing(rng):
    X = rng.integers([3, 3, 30], size=(600, 3))
    X[:, 1] = np.where(rng.random(600) < 0.8, X[:, 0], X[:, 1])
    X = X.astype(str).astype(object) + "x"
    full, true = (
        TCherryJunctionTree(structure=s).fit(X[:300]).score(X[300:])
        for s in ([(0, 1, 2)], [(0, 1), (2,)])
    )
    assert full > true - 0.01


def test_a_true_order_helps_and_a_false_one_costs_little(rng):
    a = rng.integers(30, size=2400)
    X = np.column_stack([a, np.clip(a + rng.normal(0, 3, 2400).round(), 0, 29).astype(int)])
    # Even a false order evens out the frequencies, which are uniform here.
    for rows, least, most in ((X, 0.1, 1), (rng.permutation(30)[X], -0.06, 0.08)):
        ordered, plain = (
            TCherryJunctionTree(categorical_features=c).fit(rows[:400]).score(rows[400:])
            for c in ("auto", "all")
        )
        assert least < ordered - plain < most


@pytest.mark.parametrize("copy", [np.repeat, None])
def test_copies_of_a_row_are_no_evidence_for_it(rng, copy):
    X = rng.normal(size=(1300, 5)).cumsum(axis=1).round(2)
    plain = TCherryJunctionTree().fit(X[:300])
    doubled = TCherryJunctionTree().fit(
        *((copy(X[:300], 5, 0),) if copy else (X[:300], None, [5] * 300))
    )
    assert doubled.score(X[300:]) == pytest.approx(plain.score(X[300:]), abs=1e-6)


def test_a_contingency_table_keeps_its_evidence(rng):
    cells = oracles.all_rows([4, 4, 4])
    counts = rng.multinomial(10**6, rng.dirichlet(np.full(64, 50)))
    model = TCherryJunctionTree().fit(cells, sample_weight=counts)
    np.testing.assert_allclose(model.predict_proba(cells), counts / 10**6, rtol=0.01)
