"""What a default fit costs on an ordinary table, alone and in a grid search.

Each ratio is the median of --runs runs, on one thread. --data holds mixed/ and anomalies/.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from sktcherry import TCherryClassifier, TCherryJunctionTree, TCherryOutlierDetector

import boosting
from common import ESTIMATORS, arguments, header, mixed_table, peak_megabytes, row, timed

WIDTHS = (50, 100, 200, 400, 800)


def wide_frame(n_rows, n_columns):
    """Return numbers, counts, labels and flags that each follow an earlier column, and a class."""
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(n_columns, n_rows))
    for j in range(1, n_columns):
        scores[j] = 0.6 * scores[rng.integers(j)] + 0.8 * scores[j]
    kinds = [
        lambda z: (10 * z).round(2),
        lambda z: np.array(list("abcdef"))[np.digitize(z, [-1, -0.5, 0, 0.5, 1])],
        lambda z: np.exp(z).astype(int),
        lambda z: z > 0.5,
    ]
    X = pd.DataFrame({f"x{j}": kinds[j % len(kinds)](z) for j, z in enumerate(scores)})
    return X, scores[0] + scores[5] * scores[8] + rng.logistic(size=n_rows) > 0


def compare(name, first, second, runs):
    """Time two calls in turns, so that a slow spell of the machine hits both."""
    times = np.array([[timed(call)[0] for call in (first, second)] for _ in range(runs)])
    row(name, *np.median(times, axis=0), np.median(times[:, 0] / times[:, 1]))


def fits(*pairs):
    return lambda: [model.fit(*data) for model, data in pairs]


def trees(options):
    header("Trees", "A over B", "A (s)", "B (s)", "A / B")
    tree, beam = TCherryJunctionTree(), TCherryJunctionTree(start="beam")
    tables = {f"{n:,} x {d}": [wide_frame(n, d)[0]] for n, d in [(2000, 100), (400, 150)]}
    for name, data in tables.items():
        compare(f"default over beam, {name}", fits((tree, data)), fits((beam, data)), options.runs)
    tables |= {name: [mixed_table(options.data / "mixed", name)] for name in ("telco", "adult")}
    for name, data in tables.items():
        detector = fits((TCherryOutlierDetector(), data))
        compare(f"detector over tree, {name}", detector, fits((tree, data)), options.runs)


def classifier(options):
    header("The classifier", "tables", "ours (s)", "HistGradientBoosting (s)", "ratio")
    suites = {
        "35 numeric": [tables[::2] for _, tables in boosting.numeric_splits(options.data)],
        "digits": [load_digits(return_X_y=True, as_frame=True)],
    }
    for name, suite in suites.items():
        ours = fits(*((TCherryClassifier(), data) for data in suite))
        rival = fits(*((boosting.boosting(data[0]), data) for data in suite))
        compare(name, ours, rival, options.runs)


def one_row(options):
    header(
        "1,000 calls of predict_proba", "a row of", "ours (s)", "LogisticRegression (s)", "ratio"
    )
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(2000, 56))).add_prefix("x")
    of_numbers = numbers @ rng.normal(size=56) + rng.logistic(size=2000) > 0
    mixed, y = wide_frame(2000, 56)

    def calls(model, X, y):
        predict, first = model.fit(X, y).predict_proba, X[:1]
        return lambda: [predict(first) for _ in range(1000)]

    rival = calls(LogisticRegression(), numbers, of_numbers)
    for name, data in {"56 numbers": (numbers, of_numbers), "56 mixed columns": (mixed, y)}.items():
        compare(name, calls(TCherryClassifier(), *data), rival, options.runs)


def widths(_):
    tables = [wide_frame(1000, width) for width in WIDTHS]
    header("Seconds on 1,000 mixed rows", "estimator", *WIDTHS, f"peak MB at {WIDTHS[-1]}")
    for estimator in ESTIMATORS:
        times = [timed(estimator().fit, *table)[0] for table in tables]
        peak = peak_megabytes(estimator().fit, *tables[-1])
        row(estimator.__name__, *times, round(peak), digits=2)


def grids(options):
    header("GridSearchCV: 30 fits and a refit", "table", "tree (s)", "classifier (s)")
    grid = {"k": [2, 3, 4], "algorithm": ["szantai-kovacs", "malvestuto"]}
    for name in ("telco", "adult"):
        table = mixed_table(options.data / "mixed", name)
        X, y = table.drop(columns=boosting.SEVEN[name]), table[boosting.SEVEN[name]]
        of_tree = timed(GridSearchCV(TCherryJunctionTree(), grid).fit, table)[0]
        row(name, of_tree, timed(GridSearchCV(TCherryClassifier(), grid).fit, X, y)[0], digits=1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (trees, classifier, one_row, widths, grids)}
    options = arguments(__doc__, data=Path, parts=list(parts), runs=3)
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for part in options.parts:
            parts[part](options)
