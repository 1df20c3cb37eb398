import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy

from sktcherry import TCherryJunctionTree, TCherryMixture, TCherrySelector
from sktcherry._model.strengths import corrected_information
from sktcherry.information import link_stability

TRUE = {("a", "b"), ("b", "c"), ("b", "d"), ("d", "e")}


def known_tree(n, levels, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"a": rng.integers(levels, size=n)}
    for parent, child in sorted(TRUE):
        columns[child] = np.where(
            rng.random(n) < 0.6, columns[parent], rng.integers(levels, size=n)
        )
    noise = {"n1": rng.integers(levels, size=n), "n2": rng.integers(25, size=n)}
    return pd.DataFrame(columns | noise).astype(str).assign(n3=rng.normal(size=n))


def test_a_large_table_gives_the_plain_conditional_information():
    p = np.random.default_rng(0).dirichlet(np.ones(24)).reshape(2, 3, 4)

    def h(*summed):
        return entropy(p.sum(axis=summed).ravel(), base=2)

    assert corrected_information(p * 1e10, 0, 2) == pytest.approx(h(0) + h(2) - h() - h(0, 2))


@pytest.mark.parametrize("n", [300, 5000])
def test_independent_axes_give_nothing_on_average(n):
    tables = np.random.default_rng(0).multinomial(n, np.full(400, 1 / 400), 50)
    found = [corrected_information(t.reshape(10, 10, 4).astype(float), 0, 1) for t in tables]
    uncorrected = 81 * 4 / (2 * n * np.log(2))
    assert abs(np.mean(found)) < 0.1 * uncorrected


@pytest.mark.parametrize("criterion", ["auto", "likelihood"])
@pytest.mark.parametrize("levels", [2, 6])
def test_true_links_are_strong_and_the_others_are_not_listed(criterion, levels):
    links = TCherryJunctionTree(criterion=criterion).fit(known_tree(3000, levels)).links()
    assert {link[:2] for link in links} == TRUE
    assert links[-1].bits > 0.1


def test_all_links_of_a_xor_are_strong():
    a, b = np.random.default_rng(0).integers(2, size=(2, 2000))
    links = TCherryJunctionTree().fit(np.column_stack([a, b, a ^ b])).links()
    assert [link.bits for link in links] == pytest.approx([1, 1, 1], abs=0.02)


def test_pictures_draw_strong_links_heavy():
    model = TCherryJunctionTree().fit(known_tree(3000, 3))
    curves = [p for p in model.plot("network").patches if type(p).__name__ == "PathPatch"]
    assert [curve.get_linewidth() > 3 for curve in curves] == [True] * 4
    assert model.to_networkx("network").edges["a", "b"]["bits"] > 0.1
    assert "penwidth=4.30" in model.to_dot("network")


def test_stability_of_links():
    X = known_tree(2000, 3)
    shares = link_stability(TCherryJunctionTree(), X, n_resamples=12, random_state=0)
    assert {link: shares[link] for link in TRUE} == dict.fromkeys(TRUE, 1)
    assert max([0, *(share for link, share in shares.items() if link not in TRUE)]) < 0.4
    again = link_stability(TCherryJunctionTree(), X, n_resamples=12, random_state=0, n_jobs=2)
    assert again == shares


def test_stability_of_informative_columns():
    X = known_tree(2000, 2)
    y = X.pop("b")
    shares = link_stability(TCherrySelector(), X, y, n_resamples=6, random_state=0)
    assert [shares[name] for name in "acd"] == [1, 1, 1]
    assert max(shares[name] for name in ("n1", "n2", "n3")) < 0.4


def test_stability_needs_one_tree():
    with pytest.raises(TypeError, match="one tree"):
        link_stability(TCherryMixture(), known_tree(20, 2))


def test_a_noise_column_shows_no_gain_on_fine_bins():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 4)), columns=list("abcn"))
    X["b"] += 2 * X.a
    X["c"] += X.b
    gains = dict(TCherryJunctionTree(2).fit(X).to_networkx().nodes(data="gain"))
    assert max(gain for cluster, gain in gains.items() if "n" in cluster) < 0.05
    assert gains["a", "b"] == pytest.approx(np.log2(5) / 2, abs=0.25)


def test_a_weak_link_is_found_only_sometimes():
    a, flips = np.random.default_rng(0).random((2, 1000))
    X = np.column_stack([a < 0.5, (a < 0.5) ^ (flips < 0.38)])
    assert (
        0.1 < link_stability(TCherryJunctionTree(2), X, n_resamples=20, random_state=0)[0, 1] < 0.9
    )
