"""Time and memory as the table grows, on synthetic data."""

import numpy as np
from scipy import sparse

from sktcherry import TCherryJunctionTree
from sktcherry.datasets import make_tcherry

from common import arguments, header, peak_megabytes, row, timed


def rows(n, d, categories=2):
    return make_tcherry(n, d, n_categories=categories, random_state=0).data.astype(np.uint8)


def fitting():
    header(
        "Fits at k=3 on 100 columns",
        *(
            "data",
            "start",
            "100,000 rows (s)",
            "1,000,000 rows (s)",
            "ratio",
            "extra MB at 1,000,000",
        ),
    )
    weights = np.random.default_rng(0).uniform(0.5, 1.5, 10**6)
    for name, categories, w, start in [
        ("binary", 2, None, "exhaustive"),
        ("binary", 2, None, "beam"),
        ("5 categories", 5, None, "beam"),
        ("20 categories", 20, None, "beam"),
        ("binary, fractional weights", 2, weights, "beam"),
    ]:
        X = rows(10**6, 100, categories)

        def fit(n, X=X, w=w, start=start):
            return TCherryJunctionTree(3, start=start).fit(
                X[:n], sample_weight=None if w is None else w[:n]
            )

        small, large = timed(fit, 10**5, repeats=3)[0], timed(fit, 10**6, repeats=2)[0]
        row(name, start, small, large, large / small, round(peak_megabytes(fit, 10**6)), digits=2)

    header("Other shapes at k=3", "data", "start", "seconds", "extra MB")
    rare = sparse.random(100_000, 2000, 0.002, "csr", random_state=np.random.default_rng(0)) > 0
    for name, X, w, start in [
        ("15,000 x 100, binary", rows(15_000, 100), None, "exhaustive"),
        ("15,000 x 100, 5 categories", rows(15_000, 100, 5), None, "exhaustive"),
        ("15,000 x 100, 20 categories", rows(15_000, 100, 20), None, "exhaustive"),
        ("15,000 x 100, fractional weights", rows(15_000, 100), weights[:15_000], "exhaustive"),
        ("2,000 x 10,000, binary", rows(2000, 10_000), None, "beam"),
        ("100,000 x 2,000, sparse (0.2%)", rare, None, "beam"),
    ]:
        fit = TCherryJunctionTree(3, start=start).fit
        row(
            name, start, timed(fit, X, None, w)[0], round(peak_megabytes(fit, X, None, w)), digits=2
        )


def inference():
    X = rows(10**6, 100).astype(np.float32)
    model = TCherryJunctionTree(3).fit(X[:10_000])
    X[np.random.default_rng(0).random(X.shape, np.float32) < 0.1] = np.nan
    header(
        "Inference at k=3 on 100 columns with 10% gaps; memory is beyond the result",
        *(
            "method",
            "100,000 rows (s)",
            "1,000,000 rows (s)",
            "ratio",
            "MB at 100,000",
            "MB at 1,000,000",
        ),
    )
    for method in (model.score_samples, model.impute):
        small, large = (timed(method, X[:n], repeats=2)[0] for n in (10**5, 10**6))
        memory = (round(peak_megabytes(method, X[:n])) for n in (10**5, 10**6))
        row(method.__name__, small, large, large / small, *memory, digits=2)


if __name__ == "__main__":
    arguments(__doc__)
    fitting()
    inference()
