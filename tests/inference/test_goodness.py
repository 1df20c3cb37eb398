"""The likelihood-ratio test, against a Poisson log-linear fit."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import xlogy
from scipy.stats import chi2, chi2_contingency
from sklearn.linear_model import PoissonRegressor

from sktcherry import TCherryJunctionTree
from sktcherry.datasets import load_lizards
from sktcherry.information import independence_test, link_stability

import oracles


def log_linear_test(cells, counts, clusters):
    """Return the deviance and its degrees of freedom, on the cells that no empty margin holds."""
    design = np.hstack(
        [
            np.eye(len(cells))[np.unique(cells[:, own], axis=0, return_inverse=True)[1].ravel()]
            for own in map(list, clusters)
        ]
    )
    is_empty = counts @ design == 0
    is_possible = ~design[:, is_empty].any(axis=1)
    design, counts = design[is_possible][:, ~is_empty], counts[is_possible]
    fit = PoissonRegressor(alpha=0, tol=1e-10, max_iter=5000).fit(design, counts)
    deviance = 2 * xlogy(counts, counts / fit.predict(design)).sum()
    return deviance, len(counts) - np.linalg.matrix_rank(design)


@pytest.mark.parametrize("has_empty_margin", [False, True])
@pytest.mark.parametrize("clusters", [[(0, 1), (1, 2), (1, 3)], [(0, 1, 2), (1, 2, 3)]])
def test_the_statistic_is_the_deviance_of_the_log_linear_model(rng, clusters, has_empty_margin):
    cells = np.array(list(product(range(3), range(3), range(2), range(2))))
    counts = rng.poisson(15, len(cells)).astype(float)
    counts[(cells[:, 0] == 0) & (cells[:, 1] == 1) & has_empty_margin] = 0
    model = TCherryJunctionTree(structure=clusters).fit(cells, sample_weight=counts)
    deviance, df = log_linear_test(cells, counts, clusters)
    result = model.goodness_of_fit(cells, sample_weight=counts)
    assert tuple(result) == pytest.approx((deviance, df, chi2.sf(deviance, df)), rel=1e-4)


def test_two_unlinked_columns_get_the_g_test_of_independence(rng):
    X = rng.integers([3, 4], size=(500, 2))
    table = np.bincount(X @ [4, 1]).reshape(3, 4)
    statistic, pvalue, df, _ = chi2_contingency(table, lambda_="log-likelihood")
    result = TCherryJunctionTree(1).fit(X).goodness_of_fit(X)
    assert tuple(result) == pytest.approx((statistic, df, pvalue))


def test_a_missing_value_is_refused(rng):
    X = rng.integers(3, size=(100, 6)).astype(float)
    model = TCherryJunctionTree(2).fit(X)
    X[0, 4] = np.nan
    with pytest.raises(ValueError, match="column 4 has a missing value"):
        model.goodness_of_fit(X)


def test_thin_cells_keep_the_level_and_some_power():
    chain, pvalues = [(j, j + 1) for j in range(6)], []
    for seed in range(60):
        X = (np.random.default_rng(seed).random((600, 7)) < [0.5] + [0.35] * 6).cumsum(axis=1) % 2
        pvalues.append(TCherryJunctionTree(structure=chain).fit(X).goodness_of_fit(X).pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    X[:, 6] = X[:, 0] ^ (np.arange(600) % 5 == 0)
    assert TCherryJunctionTree(structure=chain).fit(X).goodness_of_fit(X).pvalue < 0.01


def test_independence_in_a_full_table_is_scipys_g_test(rng):
    X = oracles.dependent_rows(rng, 20_000, [3, 2, 2])
    parts = [
        stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
        for table in np.moveaxis(oracles.table_of(X, [3, 2, 2]), 1, 0)
    ]
    statistic, df, pvalue = independence_test(X, 0, 2, given=[1])
    assert (statistic, df) == (pytest.approx(sum(part.statistic for part in parts)), 4)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 4))


def test_independence_in_a_thin_table_is_near_fishers_test():
    cells, counts = [[0, 0], [0, 1], [1, 0], [1, 1]], [5, 1, 2, 6]
    exact = stats.fisher_exact(np.reshape(counts, (2, 2))).pvalue
    assert independence_test(cells, 0, 1, sample_weight=counts).pvalue == pytest.approx(
        exact, rel=0.4
    )


@pytest.mark.parametrize("kind", ["labels", "numbers"])
def test_a_common_cause_explains_a_dependence_away(kind):
    pvalues = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        cause = rng.normal(size=300) if kind == "numbers" else rng.integers(12, size=300) / 4
        a, b = cause + rng.normal(size=(2, 300))
        X = pd.DataFrame({"a": a, "b": b, "cause": cause, "unread": None})
        X = X.round({"a": 0, "b": 0}).astype(str) + "x" if kind == "labels" else X
        pvalues.append(
            independence_test(X.mask(rng.random(X.shape) < 0.05), "a", "b", "cause").pvalue
        )
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert independence_test(X, "a", "b").pvalue < 0.01


def test_a_test_needs_different_columns_and_a_whole_row():
    X = pd.DataFrame({"a": [1, None, 2], "b": [None, 1, None]})
    with pytest.raises(ValueError, match="different columns"):
        independence_test(X, "a", "b", given=[0])
    with pytest.raises(ValueError, match="No row has all"):
        independence_test(X, "a", "b")


def test_links_are_as_stable_in_a_contingency_table_as_in_its_rows():
    lizards, model = load_lizards(), TCherryJunctionTree()
    of_rows = link_stability(model, lizards.data, n_resamples=40, random_state=0)
    of_cells = link_stability(
        model, lizards.cells, sample_weight=lizards.counts, n_resamples=40, random_state=0
    )
    assert of_cells[2, 3] > 0.9
    assert max(abs(share - of_cells.get(link, 0)) for link, share in of_rows.items()) < 0.3
