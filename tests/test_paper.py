"""The figures of Szántai and Kovács's paper. Variables are written from 1, as there."""

import numpy as np
import pytest

from sktcherry import TCherryJunctionTree
from sktcherry.datasets import load_lizards
from sktcherry.information import entropy, hypercherry_table, information_content, tree_weight

from oracles import all_rows, marginals_of

LIZARDS = load_lizards()

TABLE_2 = [
    ("1345", "135", 0.129381, 0.045701, 0.083680),
    ("1345", "145", 0.129381, 0.047533, 0.081848),
    ("2345", "235", 0.116608, 0.035137, 0.081470),
    ("1234", "123", 0.105531, 0.026624, 0.078907),
    ("2345", "245", 0.116608, 0.038063, 0.078544),
    ("1234", "124", 0.105531, 0.029315, 0.076216),
    ("1245", "124", 0.100251, 0.029315, 0.070936),
    ("1345", "134", 0.129381, 0.066088, 0.063294),
    ("1235", "123", 0.089070, 0.026624, 0.062446),
    ("1245", "245", 0.100251, 0.038063, 0.062187),
    ("1235", "235", 0.089070, 0.035137, 0.053933),
    ("1245", "145", 0.100251, 0.047533, 0.052718),
]
TABLE_3 = [
    ("1345", "135", 3.743757, 2.368490, 1.375267),
    ("2345", "235", 3.783647, 2.406170, 1.377478),
    ("1234", "123", 3.943287, 2.563246, 1.380041),
    ("1245", "125", 4.046977, 2.615873, 1.431104),
]
GREEDY = [
    (2, "szantai-kovacs", "34 35 15 25", 0.0675200),
    (3, "szantai-kovacs", "345 145 125", 0.0355417),
    (4, "szantai-kovacs", "1345 1245", 0.0130914),
    (3, "malvestuto", "135 125 345", 0.0375077),
    (4, "malvestuto", "1235 1345", 0.0224403),
]
SOURCES = ["rows", "cells", "marginals"]


def columns(text):
    return tuple(int(digit) - 1 for digit in text)


def fit(source, k, **parameters):
    model = TCherryJunctionTree(k, alpha=0, **parameters)
    if source == "marginals":
        return model.fit_marginals(marginals_of(LIZARDS.table / 564, k))
    X, weights = data(source)
    return model.fit(X, sample_weight=weights)


def data(source):
    return (LIZARDS.data, None) if source == "rows" else (LIZARDS.cells, LIZARDS.counts)


def ranked(source, algorithm):
    if source != "marginals":
        X, weights = data(source)
        return hypercherry_table(X, 4, algorithm=algorithm, sample_weight=weights)
    rows = []
    for subset, table in marginals_of(LIZARDS.table / 564, 4).items():
        cells, weights = all_rows(table.shape), table.ravel()
        for h in hypercherry_table(cells, 4, algorithm=algorithm, sample_weight=weights):
            separator, variable = tuple(subset[i] for i in h.separator), subset[h.variable]
            rows.append(h._replace(cluster=subset, separator=separator, variable=variable))
    return sorted(rows, key=lambda h: h.weight, reverse=algorithm == "szantai-kovacs")


@pytest.mark.parametrize("source", SOURCES)
def test_table_2(source):
    table = ranked(source, "szantai-kovacs")[: len(TABLE_2)]
    assert [h[:2] for h in table] == [(columns(c), columns(s)) for c, s, *_ in TABLE_2]
    np.testing.assert_allclose([h[3:] for h in table], [r[2:] for r in TABLE_2], atol=1e-6)


@pytest.mark.parametrize("source", SOURCES)
def test_table_3(source):
    table = ranked(source, "malvestuto")
    first = min(table, key=lambda h: h.cluster_bits)
    assert (first.cluster, round(first.cluster_bits, 6)) == (columns("1235"), 3.288813)
    admissible = [h for h in table if h.variable == 3]
    assert [h[:2] for h in admissible] == [(columns(c), columns(s)) for c, s, *_ in TABLE_3]
    np.testing.assert_allclose([h[3:] for h in admissible], [r[2:] for r in TABLE_3], atol=1e-6)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(("k", "algorithm", "clusters", "divergence"), GREEDY)
def test_greedy_trees(source, k, algorithm, clusters, divergence):
    model = fit(source, k, algorithm=algorithm)
    assert model.clusters_ == [columns(cluster) for cluster in clusters.split()]
    assert model.kl_divergence(LIZARDS.data) == pytest.approx(divergence, abs=5e-8)
    assert information_content(LIZARDS.data) - model.weight_ == pytest.approx(divergence, abs=5e-8)


@pytest.mark.parametrize("source", SOURCES)
def test_malvestuto_finds_the_same_edges_for_pairs(source):
    assert fit(source, 2, algorithm="malvestuto").tree_ == fit(source, 2).tree_


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("algorithm", ["refined", "exact"])
def test_better_searches_reach_the_optimum(source, algorithm):
    model = fit(source, 3, algorithm=algorithm)
    assert set(model.clusters_) == set(map(columns, ["125", "345", "245"]))
    assert model.kl_divergence(LIZARDS.data) == pytest.approx(0.0343556, abs=5e-8)


def test_totals_and_separators():
    assert entropy(LIZARDS.data) == pytest.approx(4.64164, abs=5e-6)
    assert information_content(LIZARDS.data) == pytest.approx(0.19519, abs=5e-6)
    weight = tree_weight(LIZARDS.data, [columns("1345"), columns("1245")])
    assert weight == pytest.approx(0.129381 - 0.047533 + 0.100251, abs=2e-6)
    assert fit("rows", 4).separators_ == [columns("145")]
    assert fit("rows", 4, algorithm="malvestuto").separators_ == [columns("135")]


@pytest.mark.parametrize(
    ("algorithm", "divergence"), [("szantai-kovacs", 0.0017110), ("refined", 0), ("exact", 0)]
)
def test_four_spins_refute_theorem_3(algorithm, divergence):
    s = 2 * all_rows([2] * 4).T - 1
    energy = s[0] * (s[1] + s[3] + 0.1 * s[2]) + 0.2 * s[2] * (s[1] + s[3])
    model = TCherryJunctionTree(algorithm=algorithm, alpha=0).fit(s.T, sample_weight=np.exp(energy))
    assert model.kl_divergence(s.T, np.exp(energy)) == pytest.approx(divergence, abs=5e-8)
    assert ((0, 1, 3) in model.clusters_) == (divergence > 0)
