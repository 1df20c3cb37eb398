"""The selected columns and their probabilities, where the truth is known or columns are shuffled.

--data holds small real tables as CSV files, with the class named `target`.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from sktcherry import TCherryClassifier, TCherrySelector

from common import arguments, classification_tables, header, row, with_shuffled_columns

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import families
import planted

BANDS = [0.1, 0.3, 0.5, 0.7, 0.9]


def known(_):
    for estimator in (TCherrySelector, TCherryClassifier):
        header(f"{estimator.__name__} on planted columns, over 20 seeds", "family", "F1", "false")
        results = [planted.outcomes(estimator(), own, range(10, 30)) for own in planted.FAMILIES]
        for family, (scores, _) in zip(planted.FAMILIES, results):
            row(family.__name__, *scores.mean(axis=0))
        scores, claims = map(np.concatenate, zip(*results))
        row("mean", *scores.mean(axis=0))
        header("How often the probabilities come true", "claimed", "true", "columns")
        bands = np.digitize(claims[:, 0], BANDS)
        for band in np.unique(bands):
            row(*claims[bands == band].mean(axis=0), (bands == band).sum(), digits=2)


def sets(_):
    """Three causes have five near copies each, beside twelve columns of noise."""
    header("Credible sets, over 40 seeds", "cells redrawn", "sets", "mean size", "hold a cause")
    for redrawn in (0.01, 0.05, 0.2):
        found = []
        for rng in map(np.random.default_rng, range(40)):
            X, causes = rng.integers(3, size=(1000, 30)), np.arange(15) % 3
            X[:, 3:18] = np.where(rng.random((1000, 15)) < redrawn, X[:, 3:18], X[:, causes])
            y = planted.drawn(rng, (X[:, :3] - 1) @ [1, -0.6, 0.4])
            found += TCherryClassifier().fit(X, y).credible_sets_
        row(redrawn, len(found), *np.mean([(len(own), own.min() < 3) for own in found], axis=0))


def shuffled(options):
    header("Columns kept, with ten shuffled ones added", "estimator", "own", "shuffled", "at most")
    for estimator in (TCherryClassifier, TCherrySelector):
        counts = []
        for _, X, y in classification_tables(options.data):
            kept = estimator().fit(with_shuffled_columns(X, 10), y).informative_features_
            counts.append(np.bincount(kept >= X.shape[1], minlength=2))
        row(estimator.__name__, *np.mean(counts, axis=0), np.max(counts, axis=0)[1], digits=2)


def random(_):
    models = {
        "default": TCherryClassifier(),
        "k=2": TCherryClassifier(2),
        "linear": LogisticRegression(),
        "boosting": HistGradientBoostingClassifier(max_depth=3),
    }
    regrets = np.empty((100, len(models)))
    for seed, line in enumerate(regrets):
        problem = planted.random_problem(np.random.default_rng([1, seed]), families.N_TEST)
        for i, model in enumerate(models.values()):
            line[i] = families.divergence(np.random.default_rng(0), *problem, model)
    header("Regret on 100 random problems", *models, "default 0.02 behind the best")
    row(*regrets.mean(axis=0), (regrets[:, 0] > regrets.min(axis=1) + 0.02).sum())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (known, sets, shuffled, random)}
    options = arguments(__doc__, data=Path, parts=list(parts))
    warnings.simplefilter("ignore")
    for part in options.parts:
        parts[part](options)
