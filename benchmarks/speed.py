"""Fit and scoring times on baudio, beside whichever peers are installed."""

import ctypes
import os
import platform
import signal
import subprocess
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np

from sktcherry import TCherryJunctionTree
from sktcherry._counting.costs import RowCosts
from sktcherry._counting.sample import Sample
from sktcherry._parallel import silent
from sktcherry._search.start import first_cluster
from sktcherry.information import entropy

from common import arguments, density_split, header, row, timed


def pgmpy_times(train, test, gapped):
    import pandas as pd
    from pgmpy.estimators import TreeSearch

    search = TreeSearch(pd.DataFrame(train).rename(columns=str), n_jobs=1)
    return {"pgmpy k=2": timed(lambda: search.estimate("chow-liu", show_progress=False))[0]}


def pyagrum_times(train, test, gapped):
    import pandas as pd
    import pyagrum

    def fit(frame):
        learner = pyagrum.BNLearner(frame)
        learner.useGreedyHillClimbing()
        learner.setMaxIndegree(2)
        learner.setNumberOfThreads(os.cpu_count())  # its default counts the host's cores
        return learner.learnBN()

    return {"pyAgrum 2 parents": timed(fit, pd.DataFrame(train).add_prefix("x"))[0]}


def pomegranate_times(train, test, gapped):
    from pomegranate.bayesian_network import BayesianNetwork

    fit = BayesianNetwork(algorithm="chow-liu").fit
    return {"pomegranate k=2": timed(fit, train.astype(np.int64))[0]}


def deeprob_times(train, test, gapped):
    from deeprob.spn.structure.cltree import BinaryCLT

    def fit(data):
        model = BinaryCLT(list(range(data.shape[1])))
        model.fit(data, [[0, 1]] * data.shape[1], random_state=0)
        return model

    seconds, model = timed(fit, train.astype(np.float32), repeats=30)
    return {
        "BinaryCLT fit": seconds,
        "BinaryCLT score": timed(model.log_likelihood, test.astype(np.float32), repeats=30)[0],
        "BinaryCLT score, missing": timed(model.log_likelihood, gapped, repeats=10)[0],
    }


def plain_c_times(train, test, gapped):
    flags = ["-O3", "-shared", "-fPIC"] + ["-mpopcnt"] * (platform.machine() == "x86_64")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("plain_loop.c")
        subprocess.run(["cc", *flags, source, "-o", f"{folder}/loop.so", "-lm"], check=True)
        loop = ctypes.CDLL(f"{folder}/loop.so").least_triple_entropy
    loop.restype = ctypes.c_double
    padded = np.pad(train, ((0, -len(train) % 64), (0, 0)))
    bits = np.ascontiguousarray(np.packbits(padded.T, axis=1)).view(np.uint64)
    pointer = bits.ctypes.data_as(ctypes.c_void_p)
    seconds, least = timed(loop, pointer, *bits.shape, len(train), repeats=10)
    tree = TCherryJunctionTree(3, algorithm="malvestuto", start="exhaustive")
    found = tree.fit(train).clusters_[0]
    assert np.isclose(least, entropy(train, found))
    return {"plain C triples": seconds}


def own_times(train, test, gapped):
    def fit(repeats, data=train, k=3, **parameters):
        return timed(TCherryJunctionTree(k, **parameters).fit, data, repeats=repeats)

    times = {"k=3": fit(10, start="exhaustive")[0], "k=8": fit(3, k=8)[0]}
    times["k=2"], pairs = fit(30, k=2)
    times["score"] = timed(pairs.score_samples, test, repeats=30)[0]
    times["score, missing"] = timed(pairs.score_samples, gapped, repeats=30)[0]
    d = train.shape[1]
    costs = RowCosts(
        Sample(train.astype(np.int16), np.ones(len(train)), np.full(d, 2), range(d)), 3
    )
    times["first cluster"], _ = timed(
        first_cluster, costs, 3, True, "exhaustive", silent, repeats=10
    )
    for n_jobs in [1, 2] * 8:  # in turns, so that a slow spell of the machine hits both
        name, seconds = f"small, n_jobs={n_jobs}", fit(10, train[:500, :10], n_jobs=n_jobs)[0]
        times[name] = min(seconds, times.get(name, np.inf))
    return times


def interrupt_delay(model, X):
    """Send this process Ctrl-C a second into a long fit, and time the answer."""
    threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
    start = time.perf_counter()
    try:
        model.fit(X)
    except KeyboardInterrupt:
        return time.perf_counter() - start - 1
    raise SystemExit("The fit ended before it was interrupted.")


RATIOS = [
    ("pyAgrum 2 parents", "k=3", "at least 100"),
    ("pgmpy k=2", "k=3", "at least 200"),
    ("pomegranate k=2", "k=2", ""),
    ("first cluster", "plain C triples", "at most 2"),
    ("k=2", "BinaryCLT fit", "at most 1.5"),
    ("BinaryCLT score", "score", "at least 1"),
    ("BinaryCLT score, missing", "score, missing", "at least 5"),
    ("k=8", "k=3", "at most 20"),
    ("small, n_jobs=2", "small, n_jobs=1", "about 1"),
]


def main():
    folder = arguments(__doc__, data=Path).data
    warnings.simplefilter("ignore")
    train, test = (density_split(folder, "baudio", split) for split in ("train", "test"))
    gapped = np.where(np.random.default_rng(0).random(test.shape) < 0.1, np.nan, test).astype(
        np.float32
    )
    times = own_times(train, test, gapped)
    for peer in (plain_c_times, deeprob_times, pomegranate_times, pyagrum_times, pgmpy_times):
        try:
            times |= peer(train, test, gapped)
        except (ImportError, FileNotFoundError) as error:
            print(f"Skipped {peer.__name__}: {error}")
    header("Times", "A", "B", "A (ms)", "B (ms)", "A / B", "target")
    for a, b, target in RATIOS:
        if a in times and b in times:
            row(a, b, 1e3 * times[a], 1e3 * times[b], times[a] / times[b], target, digits=2)
    header("Answer to Ctrl-C", "n_jobs", "seconds")
    for n_jobs in (1, 2):
        row(
            n_jobs,
            interrupt_delay(TCherryJunctionTree(5, start="exhaustive", n_jobs=n_jobs), train),
        )


if __name__ == "__main__":
    main()
