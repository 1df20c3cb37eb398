import os

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from sktcherry import (
    TCherryClassifier,
    TCherryImputer,
    TCherryJunctionTree,
    TCherryMixture,
    TCherryOutlierDetector,
    TCherrySelector,
)

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

ESTIMATORS = [
    TCherryJunctionTree(),
    TCherryMixture(2, 2, max_iter=3, tol=1),
    TCherryImputer(),
    TCherryClassifier(),
    TCherryClassifier(strategy="joint"),
    TCherrySelector(),
    TCherryOutlierDetector(),
]
METHODS = ["score_samples", "predict", "predict_proba", "decision_function", "transform"]


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def small_sample(monkeypatch):
    monkeypatch.setattr("sktcherry._distributed.rows.SAMPLE_ROWS", 1200)


def table(n, gaps=0.0):
    rng = np.random.default_rng(0)
    plan = rng.integers(4, size=n)
    X = pd.DataFrame(
        {
            "plan": np.array(list("abcd"), object)[plan],
            "tier": (plan + (rng.random(n) < 0.2)).astype(float),
            "spend": rng.normal(plan, 1).round(2),
            "day": np.datetime64("2020-01-01", "ns")
            + rng.integers(300, size=n) * np.timedelta64(1, "D"),
        }
    )
    y = pd.Series(np.where(X.spend + rng.normal(size=n) > 2, "yes", "no"), name="churn")
    return X.mask(rng.random(X.shape) < gaps), y


def split(frame, *cuts):
    bounds = zip([0, *cuts], [*cuts, len(frame)])
    pieces = [dask.delayed(frame.iloc[start:end]) for start, end in bounds]
    with dask.config.set({"dataframe.convert-string": False}):  # keep the frame's own dtypes
        return dd.from_delayed(pieces, meta=frame.iloc[:0])


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_below_the_sample_size_all_equals_the_fit_in_memory(estimator):
    X, y = table(500, gaps=0.1)
    parts = split(X, 0, 7, 7, 300)
    expected, model = clone(estimator).fit(X, y), clone(estimator).fit(parts, split(y, 250))
    for name in (name for name in METHODS if hasattr(model, name)):
        lazy = getattr(model, name)(parts)
        assert dask.is_dask_collection(lazy)
        found = lazy.compute()
        if name == "transform":
            pd.testing.assert_frame_equal(found, expected.transform(X))
            assert list(lazy.columns) == list(found.columns)
        else:
            np.testing.assert_array_equal(found, getattr(expected, name)(X))
            assert (lazy.dtype, lazy.shape[1:]) == (found.dtype, found.shape[1:])
    if hasattr(model, "score"):
        weights = np.arange(500) // 7 % 3  # one partition has no weight
        assert model.score(parts, y, weights) == pytest.approx(expected.score(X, y, weights))


def test_arrays_in_any_chunks(small_sample):
    rng = np.random.default_rng(0)
    X, weights = rng.integers(3, size=(5000, 4)).cumsum(axis=1) // 2, rng.integers(3, size=5000)
    model = TCherryJunctionTree(alpha=0).fit(
        da.from_array(X, (700, 3)), None, da.from_array(weights, 999)
    )
    expected = TCherryJunctionTree(alpha=0, structure=model.tree_).fit(X, None, weights)
    scores = model.score_samples(da.from_array(X[weights > 0], (900, 2)))
    assert scores.shape == ((weights > 0).sum(),)
    np.testing.assert_allclose(scores.compute(), expected.score_samples(X[weights > 0]))


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_tables_are_counted_on_all_rows(small_sample, gaps):
    X = table(9000, gaps)[0][["plan", "tier"]].assign(odd=np.arange(9000) % 2)
    parameters = {"k": 2, "alpha": 1e-6, "smoothing": "laplace", "tol": 1e-12}
    model = TCherryJunctionTree(**parameters).fit(split(X, 100, 4000, 4000))
    expected = TCherryJunctionTree(**parameters, structure=model.tree_).fit(X)
    np.testing.assert_allclose(model.score_samples(X), expected.score_samples(X), atol=1e-4)
    assert "9,000 rows" in model.summary()


def test_the_partitioning_makes_no_difference(small_sample):
    X = table(6000)[0]
    one, other = (TCherryJunctionTree().fit(split(X, *c)) for c in ([10], [999, 3000, 3000, 5000]))
    np.testing.assert_allclose(one.score_samples(X), other.score_samples(X))


def test_labels_classes_and_extremes_of_one_partition(small_sample):
    X, y = table(20_000)
    X.loc[19_990, ["plan", "spend"]], y[19_991] = ["rare", 500.0], "maybe"
    parts = split(X, 5000, 19_000).astype({"plan": "category"})
    model = TCherryJunctionTree(handle_unknown="error").fit(parts)
    assert 1 / 3 < 20_000 * model.probability({"plan": "rare"}) < 3
    assert model.bin_edges_[2][-1] >= 500
    assert TCherryClassifier().fit(parts, y).classes_.tolist() == ["maybe", "no", "yes"]


@pytest.mark.parametrize(
    "estimator", [TCherryMixture(2, 2), TCherryMixture(2, 3, method="bagging")], ids=repr
)
def test_mixtures_gain_from_the_other_rows(small_sample, estimator):
    X = table(12_000, 0.05)[0].drop(columns="day").round(0)
    model = clone(estimator).fit(split(X[:9000], 4000))
    assert model.weights_.sum() == pytest.approx(1)
    assert "9,000 rows" in model.summary()
    assert model.score(X[9000:]) > clone(estimator).fit(X[:1200]).score(X[9000:])


def test_a_counted_classifier_has_the_prior_of_all_rows(small_sample):
    X, y = table(8000)
    unknown = X[:1].mask(np.ones((1, 4), bool))
    model = TCherryClassifier(discriminative=False, class_weight={"yes": 3}).fit(split(X, 99), y)
    odds = 3 * (y == "yes").sum() / (y == "no").sum()
    assert model.decision_function(unknown)[0] == pytest.approx(np.log(odds))


def test_results_are_lazy_and_keep_their_model():
    X, _ = table(300)
    calls = []
    parts = split(X, 100).map_partitions(lambda part: calls.append(1) or part, meta=X[:0])
    model = TCherryJunctionTree().fit(X)
    expected, lazy = model.score_samples(X), model.score_samples(parts)
    assert not calls
    model.fit(X[:20])
    np.testing.assert_array_equal(lazy.compute(), expected)


def test_errors():
    X, y = table(50)
    with pytest.raises(ValueError, match="50 rows, but y has 49"):
        TCherryClassifier().fit(split(X, 10), split(y[1:], 10))
    with pytest.raises(ValueError, match="0 rows"):
        TCherryJunctionTree().fit(split(X[:0]))
    with pytest.raises(ValueError, match="feature names"):
        TCherryJunctionTree().fit(X).score_samples(split(X.rename(columns={"day": "date"})))


def test_a_cluster_that_loses_a_worker_part_way(small_sample, tmp_path):
    # In 2024.8 the fit succeeds, but a cluster whose worker has died never closes.
    pytest.importorskip("distributed", minversion="2026.1")
    X = table(6000, 0.1)[0]
    parts, reads = split(X, 0, 1500, 3000, 4500), str(tmp_path)
    expected = TCherryJunctionTree().fit(parts)

    def read(part):
        # The partitions have been measured and sampled by the twelfth read, and are being counted.
        name = os.path.join(reads, os.urandom(8).hex())
        open(name, "w").close()
        if len(os.listdir(reads)) >= 12 and not os.path.exists(reads + "/stopped"):
            os.makedirs(reads + "/stopped", exist_ok=True)
            os._exit(1)
        return part

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        distributed.Client(cluster) as client,
        dask.config.set(scheduler=client),
    ):
        model = TCherryJunctionTree().fit(parts.map_partitions(read, meta=X[:0]))
        assert model.score(parts) == pytest.approx(expected.score(X))
    assert (tmp_path / "stopped").exists()
    np.testing.assert_allclose(model.score_samples(X), expected.score_samples(X))


def test_each_bagged_tree_counts_all_rows(small_sample):
    X = table(5000)[0][["plan", "tier"]]
    model = TCherryMixture(3, 2, method="bagging").fit(split(X, 2000))
    assert model.weights_.tolist() == pytest.approx([1 / 3] * 3)
    assert [tree._fitted.tree.counts.sum() for tree in model.components_] == pytest.approx(
        [10_000] * 3
    )


def test_labels_without_a_witness_count_toward_the_pool(small_sample, monkeypatch):
    monkeypatch.setattr("sktcherry._distributed.rows._MOST_WITNESSES", 50)
    X = pd.DataFrame({"shop": ["main" if i % 2 else f"s{i}" for i in range(20_000)]})
    model = TCherryJunctionTree(1).fit(split(X, 9000))
    assert model.probability({"shop": "main"}) == pytest.approx(0.5, abs=1e-3)


def test_the_sample_comes_from_all_partitions(small_sample):
    X = pd.DataFrame({"sorted": np.arange(20_000) / 7})
    of_sample, of_all = (
        TCherryJunctionTree(n_bins=4).fit(rows).bin_edges_[0][1:-1] for rows in (split(X, 9000), X)
    )
    np.testing.assert_allclose(of_sample * 7, of_all * 7, atol=800)


def test_a_mixture_has_the_weights_of_all_rows(small_sample):
    rng = np.random.default_rng(0)
    is_second = np.arange(30_000) % 4 == 0
    X = rng.random((30_000, 12)) < np.where(is_second, 0.95, 0.05)[:, None]
    model = TCherryMixture(2, 1, random_state=1).fit(da.from_array(X.astype(int), chunks=10_000))
    np.testing.assert_allclose(np.sort(model.weights_), [0.25, 0.75], atol=5e-4)


def test_rows_that_were_added_for_a_rare_value_do_not_move_the_threshold(small_sample):
    cells = np.random.default_rng(0).lognormal(2, 1.2, (40_000, 6)).round()
    model = TCherryOutlierDetector(contamination=0.05).fit(da.from_array(cells, (10_000, 6)))
    assert (model.predict(cells) < 0).mean() == pytest.approx(0.05, abs=0.02)


def test_fit_predict_flags_the_contamination_lazily():
    X = table(500)[0]
    flags = TCherryOutlierDetector(contamination=0.1).fit_predict(split(X, 200))
    expected = TCherryOutlierDetector(contamination=0.1).fit_predict(X)
    np.testing.assert_array_equal(flags.compute(), expected)


def test_rows_that_witness_rare_labels_do_not_move_the_prior(small_sample, rng):
    codes = np.zeros(40_000, int)
    codes[rng.choice(len(codes), 400, replace=False)] = np.arange(1, 401)
    y = (codes > 0) | (rng.random(len(codes)) < 0.02)
    X = pd.DataFrame({"code": [f"c{code}" for code in codes]})
    model = TCherryClassifier(2).fit(split(X, 15_000), y)
    prior = model.predict_proba(pd.DataFrame({"code": [None]}))[0, 1]
    assert prior == pytest.approx(y.mean(), rel=0.3)


def test_a_gathered_frame_keeps_its_dtypes():
    keys = np.arange(90) % 3
    sizes = pd.Categorical.from_codes(keys, ["small", "medium", "large", "huge"], ordered=True)
    X = pd.DataFrame({"id": 2**61 + np.arange(90) % 2, "share": keys / 4, "size": sizes})
    gathered = TCherryJunctionTree().partial_fit(dd.from_pandas(X, 3))
    assert gathered.categories_[2].tolist() == list(sizes.categories)
    assert gathered.bic(dd.from_pandas(X, 3)) == pytest.approx(gathered.bic(X))


def test_a_lazy_target_serves_rows_in_memory():
    keys = np.arange(90) % 3
    model = TCherryClassifier().fit(keys[:, None], da.from_array(keys, chunks=40))
    assert model.predict([[2], [0]]).tolist() == [2, 0]


def test_a_lazy_draw_is_made_once_and_promises_no_levels():
    imputer = TCherryImputer(sample_posterior=True).fit(pd.DataFrame({"c": list("abcd") * 20}))
    X = pd.DataFrame({"c": pd.Categorical(["a", None] * 30)})
    lazy = imputer.transform(dd.from_pandas(X, 2))
    assert lazy.compute().c.tolist() == lazy.compute().c.tolist()
    assert not lazy.c.cat.known


def test_a_collection_that_is_all_in_the_sample_keeps_its_labels_seen_once():
    X = np.array([f"w{i}" for i in [*range(100), *range(50), *range(50)]], object)[:, None]
    model = TCherryJunctionTree().fit(da.from_array(X, chunks=50))
    assert len(model.categories_[0]) == 100


def test_a_lazy_imputer_declares_the_type_that_every_partition_has():
    kinds = np.arange(60) % 3
    imputer = TCherryImputer().fit(pd.DataFrame({"n": kinds + 0.5, "kind": kinds}))
    X = pd.DataFrame({"n": pd.Series(kinds, dtype="Int64").mask(np.arange(60) < 5), "kind": kinds})
    filled = imputer.transform(dd.from_pandas(X, 2))
    for partition in filled.partitions:
        pd.testing.assert_series_equal(partition.compute().dtypes, filled.dtypes)
    pd.testing.assert_frame_equal(filled.compute(), imputer.transform(X))
