"""The time of one fit over that of another, as the median of some runs in turns, on one thread.

--data holds mixed/ and density/.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from sktcherry import TCherryClassifier, TCherryJunctionTree

import boosting
from common import arguments, density_split, header, row, timed


def floats(n_rows, n_columns=20):
    """Return a chain of correlated numbers, and a class that depends on five of them."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_columns))
    X[:, 1:] += 0.7 * X[:, :-1].copy()
    odds = X[:, 0] + np.sin(2 * X[:, 3]) + X[:, 6] * X[:, 9] / 2 + np.abs(X[:, 12]) - 1
    return X, odds + rng.logistic(size=n_rows) > 0


def five_classes(n_rows=54_000):
    rng = np.random.default_rng(0)
    X, _ = floats(n_rows, 13)
    X[:, 7:] = X[:, 7:].round().clip(-3, 3)
    grade = X[:, 0] + np.sin(2 * X[:, 3]) + X[:, 6] * X[:, 9] / 2 + rng.logistic(size=n_rows) / 2
    return X, np.digitize(grade, [-1.5, -0.5, 0.5, 1.5])


def fits(*pairs):
    return lambda: [model.fit(*data) for model, data in pairs]


def rows(_):
    small, large = floats(10**5), floats(10**6)
    for model in (TCherryJunctionTree(), TCherryClassifier()):
        yield (
            f"{type(model).__name__}: 1,000,000 rows over 100,000",
            fits((model, large)),
            fits((model, small)),
        )


def classifier(options):
    suites = {
        "1,000,000 x 20": [floats(10**6)],
        "the seven mixed tables": [
            boosting.split(options.data / "mixed", name)[::2] for name in boosting.SEVEN
        ],
        "54,000 rows in five classes": [five_classes()],
        "100 x 3,000": [floats(100, 3000)],
    }
    for name, suite in suites.items():
        rivals = [
            boosting.boosting(X) if hasattr(X, "columns") else HistGradientBoostingClassifier()
            for X, _ in suite
        ]
        yield (
            f"the classifier over boosting: {name}",
            fits(*((TCherryClassifier(), data) for data in suite)),
            fits(*zip(rivals, suite)),
        )


def bits(options):
    import pandas as pd
    import pyagrum
    from deeprob.spn.structure.cltree import BinaryCLT

    X = density_split(options.data / "density", "baudio", "train")
    d, as_floats, frame = X.shape[1], X.astype(np.float32), pd.DataFrame(X).add_prefix("x")

    def chow_liu():
        BinaryCLT(list(range(d))).fit(as_floats, [[0, 1]] * d, random_state=0)

    def hill_climbing():
        learner = pyagrum.BNLearner(frame)
        learner.useGreedyHillClimbing()
        learner.setMaxIndegree(2)
        learner.setNumberOfThreads(1)
        learner.learnBN()

    yield "k=2 over BinaryCLT: baudio", partial(TCherryJunctionTree(2).fit, X), chow_liu
    yield "pyAgrum over k=3: baudio", hill_climbing, partial(TCherryJunctionTree(3).fit, X)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rows, classifier, bits)}
    options = arguments(__doc__, data=Path, parts=list(parts), runs=3)
    warnings.simplefilter("ignore")
    header("Ratios", "A over B", "A (s)", "B (s)", "A / B")
    with threadpool_limits(1):
        for part in options.parts:
            for name, *calls in parts[part](options):
                times = np.array([[timed(call)[0] for call in calls] for _ in range(options.runs)])
                row(name, *np.median(times, axis=0), np.median(times[:, 0] / times[:, 1]))
