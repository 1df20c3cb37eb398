"""What each heuristic gains: the same fits are made with it, and with it switched off.

A gain is the mean over a suite's cases, with its standard error. Every measure is turned so that
more is better. Where another benchmark has a fixed test split, only its training rows are used.
--data holds density/, mixed/, classification/ and anomalies/.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import cache, partial
from itertools import combinations, product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split

from sktcherry import (
    TCherryClassifier,
    TCherryImputer,
    TCherryJunctionTree,
    TCherryMixture,
    TCherryOutlierDetector,
    TCherrySelector,
)
from sktcherry.information import information_content

import boosting
import mixed
import truths
from common import (
    arguments,
    classification_tables,
    density_names,
    density_split,
    header,
    mixed_table,
    row,
    with_shuffled_columns,
)
from switches import SWITCHES
from truths import families

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import networks

import planted


@cache
def bits(folder, n_columns=150):
    """Return each binary set's training and validation rows."""
    folder = folder / "density"
    return [
        [density_split(folder, name, split)[:4000, :n_columns] for split in ("train", "valid")]
        for name in density_names(folder)
    ]


@cache
def others(folder):
    """Return splits of the small classification tables, and of the anomaly tables' first halves."""
    tables = [X.assign(y=y) for _, X, y in classification_tables(folder / "classification")]
    for path in sorted((folder / "anomalies").glob("*.csv*")):
        tables.append(mixed.split(pd.read_csv(path), 0.5)[0].iloc[:, :16])
    return [mixed.split(table.sample(frac=1, random_state=0), 0.5) for table in tables]


@cache
def frames(folder, n_rows):
    """Return so many rows of each mixed table to fit, and others to score."""
    tables = (mixed_table(folder / "mixed", name) for name in mixed.DENSITY.split())
    return [mixed.split(mixed.split(table)[0][: 2 * n_rows], 0.5) for table in tables]


@cache
def labelled(folder):
    """Return a split of each small table, and of some of each large table's training rows."""
    tables = [(X, y) for _, X, y in classification_tables(folder / "classification")]
    for name in boosting.SEVEN | boosting.FIVE:
        X, _, y, _ = boosting.split(folder / "mixed", name)
        tables.append((X[:8000], y[:8000]))
    return [train_test_split(X, y, test_size=1 / 3, random_state=2, stratify=y) for X, y in tables]


def hidden(X, share=0.2):
    return X.mask(np.random.default_rng(0).random(X.shape) < share)


def moves(folder):
    """Measure what the search maximizes, on random columns of the binary sets."""
    rng = np.random.default_rng(0)
    for (train, _), k, _ in product(bits(folder), (3, 4), range(3)):
        X = train[:, rng.permutation(train.shape[1])[:50]]
        model = TCherryJunctionTree(k, algorithm="refined", effort=0, alpha=0)
        weight = model.fit(X).weight_
        bic = model.set_params(criterion="bic").fit(X).bic(X)
        yield {"weight": weight, "BIC per row": -bic / len(X)}


def beam(folder):
    for (train, _), k in product(bits(folder), (3, 4, 5, 6, 8)):
        model = TCherryJunctionTree(k, start="beam", alpha=0).fit(train)
        first_weight = max(
            information_content(train[:, cluster]) - information_content(train[:, separator])
            for cluster in model.clusters_[:1]
            for separator in combinations(cluster, k - 1)
        )
        yield {"first hypercherry": first_weight, "weight": model.weight_}


def held_out(model, splits):
    return ({"log-likelihood": model.fit(train).score(test)} for train, test in splits)


def tree(folder):
    sized = [*frames(folder, 300), *frames(folder, 1500), *frames(folder, 8000)]
    with_noise = [[with_shuffled_columns(X, 30) for X in split] for split in frames(folder, 300)]
    yield from held_out(TCherryJunctionTree(**mixed.GAPS), [*sized, *with_noise, *others(folder)])
    for k in (3, 7):
        yield from held_out(TCherryJunctionTree(k), bits(folder, None))


def known_truths(_):
    for family, n_rows, seed in product(families.DENSITIES, truths.SIZES[1:], range(2)):
        yield {"regret": -families.density_regret(TCherryJunctionTree(), family, n_rows, seed)}


def as_text(X):
    """Write the numbers as prices, and leave a question mark in a few cells."""
    numbers = X.select_dtypes("number")
    written = numbers.map("${:,.3f}".format, na_action="ignore")
    return X.assign(**written.mask(np.random.default_rng(0).random(written.shape) < 0.002, "?"))


def text(folder):
    """Score the last column alone, since a number and a label differ in probability."""
    for split in frames(folder, 1500):
        train, test = map(as_text, split)
        model = TCherryJunctionTree(**mixed.GAPS).fit(train)
        yield {"log-likelihood": -model.surprise(test)[:, -1].mean()}


def detector(folder):
    for path in sorted((folder / "anomalies").glob("*.csv*")):
        train, test = mixed.split(mixed.split(pd.read_csv(path), 0.5)[0], 0.5)
        is_normal, truth = train.pop("anomaly") == 0, test.pop("anomaly")
        if train.shape[1] > 25 or truth.nunique() < 2:
            continue
        of_all, of_normal = (TCherryOutlierDetector().fit(X) for X in (train, train[is_normal]))
        yield {
            "AUC": roc_auc_score(truth, -of_all.score_samples(test)),
            "from normal rows": roc_auc_score(truth, -of_normal.score_samples(test)),
            "with missing cells": roc_auc_score(truth, -of_normal.score_samples(hidden(test))),
        }


def gaps(folder):
    splits = frames(folder, 400)
    gapped = [(hidden(train, share), test) for train, test in splits for share in (0.3, 0.6)]
    return held_out(TCherryJunctionTree(), gapped)


def large_mixture(folder):
    names = ("nltcs", "plants", "pumsb_star", "accidents", "jester")
    splits = [[density_split(folder / "density", n, s) for s in ("train", "valid")] for n in names]
    return held_out(TCherryMixture(max_iter=8), splits)


def imputer(folder):
    for table, _ in frames(folder, 2000):
        table = table.dropna(axis=1, how="all")
        gapped = hidden(table)
        is_number = mixed.scored_as_numbers(table)
        filled = TCherryImputer().fit_transform(gapped)
        error, accuracy = mixed.imputation_errors(
            filled, table, gapped.isna() & table.notna(), is_number
        )
        yield {"error of numbers": -error, "accuracy": accuracy}


def by_table(judge, folder):
    return (judge(TCherryClassifier(), *split) for split in labelled(folder))


def plain(model, train, test, y_train, y_test):
    model.fit(train, y_train)
    return {
        "log loss": -boosting.log_loss(model, test, y_test),
        "with gaps": -boosting.log_loss(model, hidden(test[:1000]), y_test[:1000]),
        "log-likelihood": model.score_samples(test[:1000]).mean(),
    }


def noisy(model, train, test, y_train, y_test):
    model.fit(with_shuffled_columns(train), y_train)
    return {
        "log loss": -boosting.log_loss(model, with_shuffled_columns(test), y_test),
        "stray columns": -np.sum(model.used_features_ >= train.shape[1]),
    }


def selector(_):
    """Compare the selected columns with planted ones, and with the blankets of known networks."""
    for family in planted.FAMILIES:
        for f1, false_share in planted.outcomes(TCherrySelector(), family, range(6))[0]:
            yield {"F1": f1, "false share": -false_share}
    for seed, n_rows in product(range(3), (500, 3000)):
        rng = np.random.default_rng(seed)
        parents = networks.random_parents(rng, 25)
        rows = networks.draw_rows(rng, parents, n_rows)
        for target in range(0, 25, 5):
            X, y = rows.drop(columns=f"v{target}"), rows[f"v{target}"]
            kept = set(TCherrySelector().fit(X, y).get_feature_names_out())
            f1, n_false = networks.agreement(kept, networks.blanket(parents, target))
            yield {"F1": f1, "false share": -n_false / max(len(kept), 1)}


SUITES = {
    "moves": moves,
    "beam": beam,
    "refined_mixed": lambda folder: held_out(
        TCherryJunctionTree(algorithm="refined"), frames(folder, 1500) + others(folder)
    ),
    "tree": tree,
    "truths": known_truths,
    "text": text,
    "detector": detector,
    "gaps": gaps,
    "mixture": lambda folder: held_out(
        TCherryMixture(**mixed.GAPS), frames(folder, 1500) + bits(folder)
    ),
    "large_mixture": large_mixture,
    "imputer": imputer,
    "classifier": partial(by_table, plain),
    "noise": partial(by_table, noisy),
    "selector": selector,
}


def measure(folder, suite, heuristic=None):
    """Return each case's measures, with the processor time that it took."""
    warnings.simplefilter("ignore")
    switch = nullcontext()
    if heuristic is not None:
        target, replacement = SWITCHES[suite][heuristic]
        switch = patch(f"sktcherry.{target}", replacement)
    cases, start = [], time.process_time()
    with switch:
        for case in SUITES[suite](folder):
            cases.append({**case, "seconds": time.process_time() - start})
            start = time.process_time()
    return {name: np.array([case[name] for case in cases]) for name in cases[0]}


def gain(with_it, without):
    differences = (with_it - without)[~np.isnan(with_it)]
    error = differences.std(ddof=1) / np.sqrt(len(differences))
    wins, losses = (differences > 1e-9).sum(), (differences < -1e-9).sum()
    return f"{differences.mean():.4f} ± {error:.4f} ({wins}:{losses})"


def main():
    options = arguments(__doc__, data=Path, parts=list(SUITES))
    for suite in options.parts:
        heuristics = list(SWITCHES[suite])
        with ProcessPoolExecutor() as pool:
            with_all, *without_each = pool.map(
                partial(measure, options.data, suite), [None, *heuristics]
            )
        names = [name for name in with_all if name != "seconds"]
        title = f"{suite}: the gain on {len(with_all['seconds'])} cases (won:lost)"
        header(title, "heuristic", *names, "time with it, over without")
        for heuristic, without in zip(heuristics, without_each):
            # The first case pays for reading the data.
            time_ratio = with_all["seconds"][1:].sum() / without["seconds"][1:].sum()
            row(heuristic, *(gain(with_all[n], without[n]) for n in names), time_ratio, digits=2)


if __name__ == "__main__":
    main()
