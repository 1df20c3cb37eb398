"""What a reviewer asks of a classifier: groups, monotone effects, bands and SQL.

--data holds the mixed tables, and PG_DSN names a PostgreSQL: `source .ci/postgres` starts one.
"""

import sqlite3
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from sktcherry import TCherryClassifier, TCherrySelector

import boosting
from common import arguments, header, row

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import os

import psycopg

import families
import planted
from common import timed

DIRECTIONS = {
    "adult": {"capital_gain": 1, "education_num": 1, "hours_per_week": 1},
    "default": {"LIMIT_BAL": -1, "PAY_0": 1, "PAY_AMT1": -1},
    "telco": {"tenure": -1, "MonthlyCharges": 1},
}


def groups(_):
    models = "with groups", "without", "linear"
    header("Log loss on new people", "visits", "outcome", *models, "selector: false", "found")
    for is_even, is_fixed in product([True, False], repeat=2):
        lines = []
        for rng in map(np.random.default_rng, range(20)):
            sizes = np.full(150, 8) if is_even else np.ceil(rng.lognormal(1, 1.4, 150)).astype(int)
            X, y, people = planted.visits(rng, sizes, is_fixed)
            new, truth, _ = planted.visits(rng, np.ones(4000, int), is_fixed)
            fits = [TCherryClassifier().fit(X, y, groups=own) for own in (people, None)]
            fits.append(LogisticRegression().fit(X, y))
            kept = TCherrySelector().fit(X, y, groups=people).informative_features_
            losses = [log_loss(truth, fit.predict_proba(new)) for fit in fits]
            lines.append([*losses, (kept > 1).sum() / max(len(kept), 1), (kept < 2).sum() / 2])
        names = "8 each" if is_even else "1 to 100", "fixed" if is_fixed else "at each visit"
        row(*names, *np.mean(lines, axis=0))


def wrong_steps(model, rows, column, sign, values):
    odds = [model.decision_function(rows.assign(**{column: value})) for value in values]
    return int((sign * np.diff(odds, axis=0) < 0).sum())


def monotone(options):
    header("Wrong steps in 1,000 rows, then log loss", "table", *["free", "constrained"] * 2)
    for name, signs in DIRECTIONS.items():
        train, test, y_train, y_test = boosting.split(options.data, name)
        models = [TCherryClassifier(monotonic_cst=own).fit(train, y_train) for own in (None, signs)]
        rows, shares = test.dropna()[:1000], np.linspace(0, 1, 200)
        steps = [
            sum(
                wrong_steps(model, rows, column, sign, train[column].quantile(shares).unique())
                for column, sign in signs.items()
            )
            for model in models
        ]
        row(name, *steps, *(boosting.log_loss(model, test, y_test) for model in models))

    header("Regret where the truth is monotone", "rows", "free", "constrained")
    for n_rows in (300, 3000, 30_000):
        lines = []
        for seed in range(8):
            X = planted.factors(np.random.default_rng(seed), families.N_TEST + n_rows, 6, 0.5)
            a, b, c, d, *_ = X.T
            chances = expit(a * (1 + np.tanh(b)) + np.maximum(c, 0) - (d > 0.5))
            models = (TCherryClassifier(monotonic_cst=own) for own in (None, {0: 1, 2: 1, 3: -1}))
            lines.append(
                [families.divergence(np.random.default_rng(0), X, chances, m) for m in models]
            )
        row(n_rows, *np.mean(lines, axis=0), digits=4)


def bands(_):
    header("True effects inside the 90% band, over 40 tables", "rows", "labels", "curves")
    for n_rows in (400, 2000, 10_000):
        generators = map(np.random.default_rng, range(40))
        shares = [planted.band_coverage(rng, TCherryClassifier(), n_rows) for rng in generators]
        row(n_rows, *np.mean(shares, axis=0), digits=2)


def in_sqlite(rows):
    rows.to_sql("data", connection := sqlite3.connect(":memory:"))
    return lambda query: pd.read_sql(query, connection)


def in_duckdb(rows):
    connection = duckdb.connect().register("data", rows)
    return lambda query: connection.sql(query).df()


def in_postgres(rows):
    connection = psycopg.connect(os.environ["PG_DSN"])
    columns = (
        f'"{name}" {"text" if own.kind == "O" else "float8"}' for name, own in rows.dtypes.items()
    )
    connection.execute(f"CREATE TEMP TABLE data ({', '.join(columns)})")
    with connection.cursor().copy("COPY data FROM STDIN (FORMAT csv)") as copy:
        copy.write(rows.to_csv(header=False, index=False))
    connection.execute("ANALYZE data")
    return lambda query: pd.DataFrame(connection.execute(query), columns=["p_0", "p_1", "is_exact"])


def sql(options):
    header(
        "The query on 100,000 rows of adult", "database", "kB", "exact", "largest error", "seconds"
    )
    train, test, y_train, _ = boosting.split(options.data, "adult")
    model, rows = (
        TCherryClassifier().fit(train, y_train),
        test.sample(100_000, replace=True, random_state=0),
    )
    with tempfile.TemporaryDirectory() as folder:
        model.export(path := Path(folder, "model.sql"))
        query = path.read_text("utf-8")
    for database in (in_sqlite, in_duckdb, in_postgres):
        seconds, results = timed(database(rows), query)
        error = np.abs(results.p_1.astype(float) - model.predict_proba(rows)[:, 1]).max()
        row(database.__name__, len(query) // 1000, results.is_exact.mean(), f"{error:.0e}", seconds)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (groups, monotone, bands, sql)}
    options = arguments(__doc__, data=Path, parts=list(parts))
    warnings.simplefilter("ignore")
    for part in options.parts:
        parts[part](options)
