"""What ordinary work costs: threads, gaps, sampling, memory, many classes, wide and long tables.

Set OMP_NUM_THREADS=1 and OPENBLAS_NUM_THREADS=1 for the part "threads". --data holds density/.
"""

import multiprocessing
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from ratios import five_classes
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import GridSearchCV

from sktcherry import TCherryClassifier, TCherryJunctionTree, TCherryMixture
from sktcherry.datasets import make_tcherry

from common import ESTIMATORS, arguments, density_split, header, peak_megabytes, row, timed


def rows(n, d, levels):
    return make_tcherry(n, d, n_categories=levels, random_state=0).data.astype(np.uint8)


def with_gaps(X, share):
    return np.where(np.random.default_rng(0).random(X.shape) < share, np.nan, X)


def mixed_frame(n, seed=0):
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=(n, 8)) @ np.triu(rng.normal(size=(8, 8)))
    labels = rng.integers(4, size=(n, 6)).cumsum(axis=1) % 12
    X = pd.DataFrame(numbers.round(2)).add_prefix("number")
    for j, column in enumerate(labels.T):
        X[f"label{j}"] = pd.Categorical.from_codes(column, list("abcdefghijkl"))
    X["number0"] = X.number0.mask(rng.random(n) < 0.1)
    odds = np.sin(numbers[:, 1]) + numbers[:, 2] * (labels[:, 0] % 2) + numbers[:, 0] / 2
    return X, odds + rng.logistic(size=n) > 0


def long_fits(folder):
    jester = [density_split(folder / "density", "jester", "train")]
    return {
        "the default tree, 50,000 x 60": (TCherryJunctionTree(), [rows(50_000, 60, 6)]),
        "refined at k=6, jester": (TCherryJunctionTree(6, algorithm="refined"), jester),
        "a mixture of 16 at k=4, jester": (TCherryMixture(16, k=4), jester),
        "the classifier, 54,000 rows in five classes": (TCherryClassifier(), five_classes()),
        "EM, 100,000 x 30, 20% gaps": (
            TCherryJunctionTree(3),
            [with_gaps(rows(100_000, 30, 5), 0.2)],
        ),
    }


def seconds_to_fit(estimator, data):
    warnings.simplefilter("ignore")
    return timed(estimator.fit, *data)[0]


def threads(options):
    """The ceiling is what two fits in two independent processes gain, in the same minute."""
    header("Default fits with two jobs", "fit", "one (s)", "two (s)", "ratio", "ceiling")
    exhaustive = TCherryJunctionTree(4, start="exhaustive"), [rows(15_000, 100, 2)]
    fits = {**long_fits(options.data), "exhaustive, 15,000 x 100, k=4": exhaustive}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        for name, (estimator, data) in fits.items():
            one, two = (clone(estimator).set_params(n_jobs=n) for n in (1, 2))
            seconds_to_fit(two, data)  # joblib's processes start once in a program
            rounds = [  # in turns, so that a slow spell of the machine hits all
                (
                    seconds_to_fit(one, data),
                    seconds_to_fit(two, data),
                    np.mean(list(processes.map(seconds_to_fit, [clone(one)] * 2, [data] * 2))),
                )
                for _ in range(3)
            ]
            assert np.array_equal(*(model.score_samples(data[0][:1000]) for model in (one, two)))
            alone, together, side_by_side = np.median(rounds, axis=0)
            row(name, alone, together, alone / together, 2 * alone / side_by_side, digits=2)


def nested(_):
    header("GridSearchCV(n_jobs=2), in seconds", "estimator", "n_jobs=1", "n_jobs=2", "ratio")
    for estimator, data in [
        (TCherryJunctionTree(), [rows(100_000, 40, 8)]),
        (TCherryMixture(max_iter=6), [rows(15_000, 40, 4)]),
        (TCherryClassifier(), mixed_frame(50_000)),
    ]:
        grid = {"k": [2, 3], "algorithm": ["szantai-kovacs", "malvestuto"]}
        searches = [
            GridSearchCV(clone(estimator).set_params(n_jobs=n), grid, cv=3, n_jobs=2, refit=False)
            for n in (1, 2)
        ]
        one, two = np.min([[seconds_to_fit(s, data) for s in searches] for _ in range(3)], axis=0)
        row(type(estimator).__name__, one, two, two / one, digits=2)


def ratios(_):
    header("A beside B", "A", "B", "A", "B", "A / B")

    def compare(a, b, first, second):
        row(a, b, first, second, first / second)

    rng = np.random.default_rng(0)
    X, fit = rng.integers(50, size=(1500, 12)), TCherryJunctionTree().fit
    complete = timed(fit, X, repeats=3)[0]
    for share in (0.3, 0.6, 0.9):
        compare(f"{share:.0%} gaps (s)", "complete", timed(fit, with_gaps(X, share))[0], complete)
    X = rng.integers(20, size=(5000, 10))
    mixture = TCherryMixture(max_iter=3).fit(X)
    scoring = timed(mixture.score_samples, X, repeats=5)[0]
    for evidence in (None, {0: 1, 5: [2, 3]}):
        seconds = timed(lambda given=evidence: mixture.sample(5000, evidence=given), repeats=5)[0]
        compare("sample" + " with evidence" * bool(evidence) + " (s)", "scoring", seconds, scoring)
    X = rng.normal(size=(200, 400))
    model = TCherryClassifier(strategy="augmented").fit(X, X[:, 0] > 0)
    X[:, 0] = np.nan
    times = [timed(method, X, repeats=3)[0] for method in (model.explain, model.predict)]
    compare("explain with a gap (s)", "predict", *times)
    X = rng.integers(40, size=(1280, 10))
    model = TCherryJunctionTree(4, criterion="likelihood")  # which stores every cluster in full
    peak = peak_megabytes(model.fit, X)
    stored = sum(16 * np.prod([len(model.categories_[v]) for v in c]) for c in model.clusters_)
    compare("peak at k=4 (MB)", "stored tables", peak, stored / 1e6)


def classes(_):
    header("The classifier", "rows", "ours (s)", "HistGradientBoosting (s)", "ratio")
    X = mixed_frame(10_000)[0]
    many = pd.qcut(X.number1 + np.random.default_rng(0).normal(size=len(X)) / 4, 100, labels=False)
    for name, data in [("10,000, 100 classes", (X, many)), ("1,000,000", mixed_frame(10**6))]:
        own = timed(TCherryClassifier(n_jobs=-1).fit, *data)[0]
        rival = timed(HistGradientBoostingClassifier(random_state=0).fit, *data)[0]
        row(name, own, rival, own / rival, digits=2)


def sizes(_):
    resource.setrlimit(resource.RLIMIT_AS, (4_096_000_000,) * 2)
    header("Default fits under a 4 GB cap (s)", "estimator", "1,000 x 5,000", "500,000 x 14, mixed")
    wide = rows(1000, 5000, 3)
    cases = [(wide, wide[:, 0] > 0), mixed_frame(500_000)]
    for estimator in ESTIMATORS:
        row(estimator.__name__, *(timed(estimator().fit, *case)[0] for case in cases), digits=1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (threads, nested, ratios, classes, sizes)}
    options = arguments(__doc__, data=Path, parts=list(parts))
    warnings.simplefilter("ignore")
    for part in options.parts:
        parts[part](options)
