import os
import signal
import subprocess
import sys
import threading
from contextlib import nullcontext
from functools import partial

import joblib
import numpy as np
import pytest

import sktcherry
from sktcherry import TCherryJunctionTree, TCherryMixture
from sktcherry._estimators import base
from sktcherry._parallel import each, spread, using_workers
from sktcherry.datasets import make_tcherry

X = make_tcherry(3000, 24, 3, random_state=0).data
SEARCH = {"k": 4, "start": "exhaustive"}


@pytest.fixture(autouse=True)
def many_small_tasks(monkeypatch):
    monkeypatch.setattr("sktcherry._parallel._WORTH_A_THREAD", 1)
    monkeypatch.setattr("sktcherry._parallel._WORTH_JOBLIB", 0)
    monkeypatch.setattr("sktcherry._parallel._WORTH_PROCESSES", 0)
    monkeypatch.setattr("sktcherry._counting.subsets._CHUNK_SUBSETS", 2000)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing", "sequential"])
def test_results_do_not_depend_on_the_workers(backend):
    def fit(n_jobs):
        tree = TCherryJunctionTree(**SEARCH, n_jobs=n_jobs).fit(X[:, :14])
        held_out = TCherryJunctionTree(n_jobs=n_jobs).fit(X[:100, :8])
        mixture = TCherryMixture(3, max_iter=2, n_jobs=n_jobs).fit(X[:300, :8])
        return tree.trace_, held_out.trace_, mixture.score(X[:, :8])

    with joblib.parallel_config(backend=backend):
        found = fit(n_jobs=2)
    assert found == fit(n_jobs=1)


@pytest.mark.parametrize("start", ["beam", "exhaustive"])
@pytest.mark.parametrize("n_rows", [100, 3000], ids=["held-out gains", "entropies"])
def test_one_context_of_joblib_counts_a_whole_search(monkeypatch, n_rows, start):
    contexts, call = [], joblib.Parallel.__call__
    monkeypatch.setattr(
        joblib.Parallel, "__call__", lambda self, tasks: contexts.append(self) or call(self, tasks)
    )
    with joblib.parallel_config(n_jobs=2):
        TCherryJunctionTree(start=start).fit(X[:n_rows])
    assert len(contexts) > X.shape[1] - 5  # growth too
    assert len(set(contexts)) == 1


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="Only Linux tells.")
def test_no_thread_is_pinned():
    TCherryJunctionTree(n_jobs=2).fit(X)
    cores = os.sched_getaffinity(0)
    assert all(os.sched_getaffinity(own.native_id) == cores for own in threading.enumerate())


def test_the_first_error_is_raised_whichever_thread_meets_it():
    def fail(item):
        raise ValueError(f"item {item}")

    with using_workers(2), pytest.raises(ValueError, match="item 0"):
        list(each(fail, range(20)))


def test_dask_gets_the_data_once_for_a_batch(client, monkeypatch):
    sent, scatter = [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda data, **kw: sent.append(1) or scatter(data, **kw))
    with joblib.parallel_config(backend="dask"), using_workers(-1):
        rows = list(spread(partial(np.take, X, axis=0), range(8), np.inf))
    np.testing.assert_array_equal(rows, X[:8])
    assert len(sent) == 1


def die_once(shared, task):
    """End the first worker of the test's own cluster that is given task 0."""
    marker, test_process, _ = shared
    if task == 0 and os.getpid() != test_process and not marker.exists():
        marker.touch()
        os._exit(1)
    return task


def test_dask_survives_the_loss_of_a_worker_with_the_data(client, tmp_path):
    task = partial(die_once, (tmp_path / "died", os.getpid(), X))
    with joblib.parallel_config(backend="dask"), using_workers(2):
        results = list(spread(task, range(6), np.inf))
    assert (results, (tmp_path / "died").exists()) == (list(range(6)), True)


def test_dask_search_survives_a_worker_that_is_killed_part_way(client, monkeypatch):
    expected, killed = TCherryJunctionTree(**SEARCH).fit(X).trace_, []
    pids = client.run(os.getpid)

    def kill_a_holder(stage, done, total):
        if stage == "subsets of 4" and not killed:
            holders = next(at for key, at in client.who_has().items() if "_Sized" in key)
            killed.append(done < total)
            os.kill(pids[holders[0]], signal.SIGTERM)

    monkeypatch.setattr("sktcherry._parallel._WORTH_JOBLIB", 1e6)  # the first cluster alone
    monkeypatch.setattr(base, "reporting", lambda *_: nullcontext(kill_a_holder))
    with joblib.parallel_config(backend="dask"):
        assert TCherryJunctionTree(**SEARCH, n_jobs=-1).fit(X).trace_ == expected
    assert killed == [True]


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("name", ["TCherryJunctionTree", "TCherryClassifier", "TCherryImputer"])
def test_threads_change_no_bit(monkeypatch, name, gaps):
    monkeypatch.setattr("sktcherry._parallel._WORTH_JOBLIB", np.inf)
    monkeypatch.setattr("sktcherry._parallel._WORTH_PROCESSES", np.inf)
    monkeypatch.setattr("sktcherry._counting.sample._BLOCK_CELLS", 2000)
    rng = np.random.default_rng(0)
    X = rng.integers(3, size=(1500, 8)).cumsum(axis=1) % 4.0
    X, y, weights = X[:, 1:], X[:, 0] > 0, rng.uniform(1, 2, 1500)
    X[rng.random(X.shape) < gaps] = np.nan
    one, two = (getattr(sktcherry, name)(n_jobs=n).fit(X, y, weights) for n in (1, 2))
    method = "transform" if name == "TCherryImputer" else "score_samples"
    np.testing.assert_array_equal(getattr(one, method)(X), getattr(two, method)(X))


def test_parallel_config_alone_starts_two_threads():
    both_have_begun = threading.Barrier(2, timeout=20)

    def meet(_):
        both_have_begun.wait()
        return threading.get_ident()

    with joblib.parallel_config(n_jobs=2), using_workers(None):
        assert len(set(spread(meet, [0, 1], 1e12))) == 2


def test_work_that_prefers_processes_accepts_shared_memory():
    with joblib.parallel_config(require="sharedmem"), using_workers(2):
        assert list(spread(abs, [-1, -2], 1e12, holds_gil=True)) == [1, 2]


@pytest.mark.skipif(sys.version_info[:2] == (3, 12), reason="It may start no thread by then.")
def test_a_thread_can_fit_after_the_main_one_has_ended():
    script = """
import threading, numpy as np, sktcherry
def fit():
    threading.main_thread().join()
    X = np.random.default_rng(0).integers(2, size=(200_000, 6))
    print(sktcherry.TCherryJunctionTree(n_jobs=2).fit(X).n_features_in_)
threading.Thread(target=fit).start()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "6\n", done.stderr
