"""The defaults on small tables whose true distribution is known."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, make_blobs

from sktcherry import (
    TCherryImputer,
    TCherryJunctionTree,
    TCherryMixture,
    TCherryOutlierDetector,
    TCherrySelector,
)
from sktcherry.graph import is_t_cherry
from sktcherry.information import information_content

import families
import oracles
from families import words


@pytest.mark.parametrize("family", families.DENSITIES, ids=lambda family: family.__name__)
def test_the_regret_falls_toward_zero(family):
    few, many = (families.density_regret(TCherryJunctionTree(), family, n) for n in (2500, 20_000))
    assert few < 0.2
    assert many < 0.03


@pytest.mark.parametrize("family", [families.departments, families.postcodes, families.routes])
def test_every_estimator_sees_what_a_column_fixes(rng, family):
    X, _ = family(rng, 5000)
    last = X.columns[-1]
    wrong = X.assign(**{last: np.roll(X[last], 1)})
    wrong = wrong[wrong[last] != X[last]]
    assert (TCherryImputer().fit(X).transform(X.assign(**{last: None}))[last] == X[last]).all()
    assert (TCherryOutlierDetector().fit(X).predict(wrong) == -1).mean() > 0.9
    assert TCherrySelector().fit(X.drop(columns=last), X[last]).get_support().any()
    assert families.density_regret(TCherryMixture(3), family, 5000) < 0.15


def test_a_table_of_counts_is_as_good_as_its_rows(rng):
    X, _ = families.routes(rng, 3000)
    counts = X.value_counts()
    model = TCherryJunctionTree().fit(counts.index.to_frame(), sample_weight=counts)
    assert model.score(X) == pytest.approx(-np.log(144), abs=0.03)
    assert "copies" not in model.summary()


def survey(rng, n):
    """Measurements, labels and an identifier."""
    X = pd.DataFrame(rng.normal(size=(n, 4)).cumsum(axis=1).round(2), columns=list("abcd"))
    labels = {f"q{j}": words(rng.integers(5, size=n)) for j in range(5)}
    return X.assign(**labels, person=words(np.arange(n)))


@pytest.mark.parametrize("way", ["twice", "bootstrap", "oversampled", "population"])
def test_copies_are_discounted_and_the_summary_says_so(rng, way):
    X = survey(rng, 1400)
    weights = {
        "twice": np.full(400, 2),
        "bootstrap": rng.poisson(1, 400),
        "oversampled": np.where(X.q0[:400] == "w0", 5, 1),
        "population": rng.integers(500, 1500, 400),
    }[way]
    plain = TCherryJunctionTree().fit(X[:400][weights > 0]).score(X[400:])
    model = TCherryJunctionTree().fit(X[:400], sample_weight=weights)
    assert model.score(X[400:]) > plain - 0.6
    assert "with copies, so counted as" in pickle.loads(pickle.dumps(model)).summary()
    counted = TCherryJunctionTree(handle_duplicates="count").fit(X[:400], sample_weight=weights)
    assert "copies" not in counted.summary()
    assert counted.score(X[400:]) < plain - 1


@pytest.mark.parametrize("times", [2, 10, 100])
def test_copies_of_a_few_measurements_are_no_lookup_table(rng, times):
    X = rng.permutation(load_iris().data)
    copied = TCherryJunctionTree().fit(np.tile(X[:100], (times, 1)))
    assert copied.score(X[100:]) > TCherryJunctionTree().fit(X[:100]).score(X[100:]) - 0.1


@pytest.mark.filterwarnings("error")
def test_an_identifier_and_a_customer_number_do_no_harm(rng):
    X, _ = families.departments(rng, 4000)
    wide = X.assign(row=words(np.arange(4000)), customer=words(rng.integers(1500, size=4000)))
    model = TCherryJunctionTree().fit(wide[:3000])
    assert {link[:2] for link in model.links() if link.bits > 0.01} == {("team", "department")}
    assert (model.sample(3)[["row", "customer"]] == "<other>").all(axis=None)


def towns(rng, n=6000):
    town = rng.integers(200, size=n)
    return pd.DataFrame({"town": words(town), "twin": words(town, "t"), "region": words(town % 9)})


def test_pooling_frequent_labels_draws_a_warning(rng, monkeypatch):
    with pytest.warns(UserWarning, match="'town', 137 frequent labels.*max_categories"):
        assert len(TCherryJunctionTree(max_categories=64).fit(towns(rng)).categories_[0]) == 64
    monkeypatch.setattr("sktcherry._model.limits.AUTO_CLUSTER_CELLS", 10_000)
    with pytest.warns(UserWarning, match="'town', 101 frequent labels"):
        assert len(TCherryJunctionTree().fit(towns(rng)).categories_[0]) == 100


@pytest.mark.filterwarnings("error")
def test_wide_columns_get_smaller_clusters_and_keep_their_levels(rng):
    X = towns(rng).assign(other=lambda X: X.town + "x")
    model = TCherryJunctionTree(4).fit(X)
    assert [len(labels) for labels in model.categories_] == [200, 200, 9, 200]
    assert model.tree_.width < 4
    assert model.score(X) > -np.log(200) - 0.05


def test_a_stream_gives_levels_to_later_labels(rng):
    X, model = towns(rng).drop(columns="twin"), TCherryJunctionTree()
    for start in range(0, len(X), 1000):
        model.partial_fit(X[start : start + 1000])
    assert model.score(X) > -np.log(200) - 0.05


def test_bins_grow_with_the_rows_where_that_pays(rng):
    x, noise = rng.normal(size=(2, 40_000))
    close, loose = (np.column_stack([x, x + spread * noise]) for spread in (0.01, 1))
    assert len(TCherryJunctionTree().fit(close).categories_[0]) == 200
    assert len(TCherryJunctionTree().fit(loose).categories_[0]) == 64
    assert len(TCherryJunctionTree(max_categories=64).fit(close).categories_[0]) == 64


def test_links_without_effect_are_listed_and_not_stored(rng):
    X = rng.integers(25, size=(600, 12)).astype(str)
    model = TCherryJunctionTree(3, categorical_features="all").fit(X)
    assert is_t_cherry(model.tree_, 3)
    assert len(pickle.dumps(model)) < 25**3 * 8
    assert model.aic(X) + 2 * len(X) * model.score(X) < 2 * 1.5 * 12 * 24
    clusters, separators = (
        sum(information_content(X[:, part]) for part in parts)
        for parts in (model.clusters_, model.separators_)
    )
    assert model.weight_ == pytest.approx(clusters - separators)


def test_bic_finds_the_number_of_groups():
    X, _ = make_blobs(600, 4, centers=3, random_state=2)
    assert TCherryMixture(3).fit(X).bic(X) < TCherryMixture(1).fit(X).bic(X)


def test_any_two_columns_of_a_long_chain_can_be_queried(rng):
    model = TCherryJunctionTree(4).fit(rng.normal(size=(4500, 8)).cumsum(axis=1))
    for a, b in combinations(range(8), 2):
        joint = model.query([a, b]).values
        np.testing.assert_allclose(joint.sum(axis=0), model.query(b).values)


def test_a_query_survives_evidence_that_pulls_far_both_ways(rng):
    """Each of two hubs has 500 near copies, and those of one contradict those of the other."""
    hubs = oracles.dependent_rows(rng, 400, [2, 2, 2, 2])
    hubs[:, 1] = hubs[:, 0]
    X = np.hstack([hubs, hubs[:, [0] * 500 + [1] * 500]])
    structure = [(0, 1), (0, 2), (1, 3), *((j // 504, j) for j in range(4, 1004))]
    model = TCherryJunctionTree(structure=structure, alpha=1.0).fit(X)
    evidence = {j: j // 504 for j in range(4, 1004)}
    scores = model.score_samples(
        [[None, None, *own, *evidence.values()] for own in np.ndindex(2, 2)]
    )
    found = model.query([2, 3], evidence).values.ravel()
    np.testing.assert_allclose(found, np.exp(scores) / np.exp(scores).sum())


@pytest.mark.parametrize("algorithm", ["refined", "exact"])
def test_a_weak_parent_does_not_earn_a_strong_one_s_gain_again(rng, algorithm):
    size = rng.normal(size=4000)
    X = pd.DataFrame({f"x{j}": size + rng.normal(0, 0.04, 4000) for j in range(3)})
    X = X.assign(**{f"label{j}": words(rng.integers(6, size=4000)) for j in range(3)})
    model = TCherryJunctionTree(4, algorithm=algorithm).fit(X[:2000])
    assert model.score(X[2000:]) > TCherryJunctionTree(4).fit(X[:2000]).score(X[2000:]) - 0.02
    stored = model._fitted.tree.structure.families
    assert not [family for family in stored if len(family) > 1 and max(family) > 2]


def test_codes_that_must_share_bins_draw_a_warning(rng, monkeypatch):
    X, _ = families.postcodes(rng, 6000)
    monkeypatch.setattr("sktcherry._model.limits.AUTO_CLUSTER_CELLS", 25_000)
    with pytest.warns(UserWarning, match="'postcode', single values.*categorical_features"):
        TCherryJunctionTree().fit(X)
