import numpy as np
import pytest
from scipy.special import gammaln
from scipy.stats import chi2_contingency
from scipy.stats.contingency import crosstab

from sktcherry._kernels import arrays, incrementing, increments

import oracles

CARDS = np.array([3, 2, 4, 5, 1])


@pytest.fixture(params=list({increments: 0, incrementing: 0}), ids=lambda module: module.__name__)
def kernel(request):
    return request.param


def left_out(table, units, below, strength):
    """Take each row out of a (kept parents, dropped parent, v) table, and predict it twice."""
    gain = 0.0
    for kept, dropped, v in np.argwhere(table):
        rest = table.copy()
        rest[kept, dropped, v] -= units[kept, dropped, v]
        p = (rest.sum((0, 1)) + 1 / rest.shape[2]) / (rest.sum() + 1)
        lower = (rest[kept].sum(0) + below * p) / (rest[kept].sum() + below)
        upper = (rest[kept, dropped] + strength * lower) / (rest[kept, dropped].sum() + strength)
        gain += table[kept, dropped, v] * np.log(upper[v] / lower[v])
    return gain


def bdeu(table):
    cell, line = 1 / table.size, table.shape[-1] / table.size
    totals = gammaln(table.sum(-1) + line) - gammaln(line)
    return (gammaln(table + cell) - gammaln(cell)).sum() - totals.sum()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n_rows", [1, 12, 300])
@pytest.mark.parametrize("separator", [[1], [0, 1], [4, 1, 0]])
def test_increments_match_tables_of_the_complete_rows(kernel, rng, separator, n_rows, weighted):
    X = oracles.with_gaps(rng, oracles.dependent_rows(rng, n_rows, CARDS.tolist()), 0.15)
    weights = rng.uniform(0.5, 3, n_rows) if weighted else np.ones(n_rows)
    columns = np.where(np.isnan(X), CARDS, X).T.astype(np.uint16, order="C")
    given = (weights, weights**2) if weighted else (np.empty(0), np.empty(0))
    store, candidates = arrays.CodeStore(CARDS, columns, *given, 1.0), np.array([3, 2])
    dropped = np.array([len(separator) - 1, 0])
    plain, bayes, held = (
        kernel.increments(store, np.array(separator), candidates, dropped, np.full(2, 3.0), measure)
        for measure in (arrays.LIKELIHOOD, arrays.BDEU, arrays.LEAVE_ONE_OUT)
    )
    for i, (v, u) in enumerate(zip(candidates, dropped)):
        members = [*np.delete(separator, u), separator[u], v]
        whole = ~np.isnan(X[:, members]).any(axis=1)
        table, squares = (
            oracles.table_of(X[whole][:, members].astype(int), CARDS[members], w[whole]).reshape(
                -1, *CARDS[members[-2:]]
            )
            for w in (weights, weights**2)
        )
        h = [
            oracles.entropy(table, s) if whole.any() else 0
            for s in ([0, 2], [0], [0, 1, 2], [0, 1])
        ]
        assert plain[0, i] == pytest.approx(
            table.sum() * np.log(2) * (h @ np.array([1, -1, -1, 1])), abs=1e-9
        )
        assert bayes[0, i] == pytest.approx(bdeu(table) - bdeu(table.sum(1)), abs=1e-9)
        units, strength = squares / np.maximum(table, 1e-9), held[1, i]
        assert held[0, i] == pytest.approx(left_out(table, units, 3, strength), abs=1e-9)
        for other in np.clip([strength / 4, strength * 4], 4.0**-2, 4.0**7):
            assert left_out(table, units, 3, other) <= held[0, i] + 1e-8


@pytest.mark.parametrize("measure", [arrays.LIKELIHOOD, arrays.BDEU, arrays.LEAVE_ONE_OUT])
@pytest.mark.parametrize("family", [[1], [0, 1], [4, 1, 0]])
def test_a_further_parent_adds_what_its_separator_does(kernel, rng, family, measure):
    X = oracles.with_gaps(rng, oracles.dependent_rows(rng, 200, CARDS.tolist()), 0.15)
    columns = np.where(np.isnan(X), CARDS, X).T.astype(np.uint16, order="C")
    weights = rng.uniform(0.5, 3, 200)
    store, (*parents, child) = arrays.CodeStore(CARDS, columns, weights, weights**2, 1.0), family
    found = kernel.parent_increments(store, np.array(family), np.array([3, 2]), 3.0, measure)
    for own, parent in zip(found.T, [3, 2]):
        call = map(np.array, ([*parents, parent], [child], [len(parents)], [3.0]))
        np.testing.assert_allclose(own, kernel.increments(store, *call, measure)[:, 0], atol=1e-9)


@pytest.mark.parametrize("family", [[0], [1, 0]])
def test_the_moments_of_pearsons_statistic_are_those_of_shuffles(kernel, rng, family):
    X = np.column_stack([rng.choice(card, 24, p=rng.dirichlet([2] * card)) for card in CARDS])
    strata = X[:, 1] * (len(family) - 1)

    def statistic(other):
        tables = (crosstab(X[strata == s, 0], other[strata == s]).count for s in set(strata))
        return sum(chi2_contingency(t, correction=False).statistic for t in tables if t.sum() >= 4)

    def measured(other):
        columns = np.array([*X.T[:2], other], np.uint16)
        store = arrays.CodeStore(CARDS[:3], columns, np.empty(0), np.empty(0), 1.0)
        return kernel.pearson(store, np.array(family), 2)

    found, mean, variance, _ = measured(X[:, 2])
    assert found == pytest.approx(statistic(X[:, 2]))
    by_stratum, shuffled, drawn = np.argsort(strata), np.empty(24, int), []
    for _ in range(3000):
        shuffled[by_stratum] = X[np.lexsort([rng.random(24), strata]), 2]
        drawn.append(measured(shuffled)[0])
    assert (np.mean(drawn), np.var(drawn)) == pytest.approx((mean, variance), rel=0.1)
