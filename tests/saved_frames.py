"""Saved models that between them use every saved field, and their answers.

Run this file once for each release. It never overwrites a fixture. The folder of a release also
holds models with arguments that have gone since, which are tested all the same.
"""

import datetime as dt
import json
import pickle
import random
import warnings
from decimal import Decimal
from pathlib import Path
from statistics import NormalDist
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import sktcherry

NUMERIC = ["cents", "twin", "age", "rating", "flag"]
SCORES = "score_samples", "predict_proba", "decision_function", "surprise", "responsibilities"
ATTRIBUTES = "weight_", "weights_", "alpha_", "offset_", "feature_importances_", "ranking_"


def columns(seed, n):
    """Return lists of values, and a class for each row. `random()` never changes its stream."""
    uniform = random.Random(seed).random
    z = np.array([[NormalDist().inv_cdf(uniform()) for _ in range(n)] for _ in range(12)])
    z = (z[1:] + z[0]).round(6)
    start = dt.datetime(2021, 1, 1, tzinfo=ZoneInfo("Europe/Paris"))
    days = [start + dt.timedelta(int(150 + 25 * value)) for value in z[6]]
    values = {
        "cents": (10 * z[0]).round(2).tolist(),
        "twin": [None if i % 9 == 0 else value for i, value in enumerate(10 * z[0] + z[1])],
        "age": [9999 if i % 10 == 3 else int(40 + 8 * value) for i, value in enumerate(z[3])],
        "rating": (z[4].round().clip(-3, 3).astype(int) + 3).tolist(),
        "flag": [None if a > 1.5 else bool(b > 0) for a, b in zip(z[8], z[9])],
        "decades": [float(f"{10 ** (3 * value):.9g}") for value in z[2]],
        "price": [f"${900 * abs(value):,.2f}" for value in z[5]],
        "due": [f"{day.day}/{day.month}/{day.year}" for day in days],
        "stamp": [f"{day:%Y-%m-%d}T08:00:00+02:00" for day in days[::-1]],
        "day": days,
        "clock": [dt.time(int(12 + 2 * value) % 24, i % 60) for i, value in enumerate(z[10])],
        "fee": [Decimal(int(abs(value))) / 4 for value in z[1]],
        "size": ["S" if value < -1 else "M" if value < 1 else "L" for value in z[7]],
        "user": [f"u{seed}-{i}" for i in range(n)],
    }
    return values, np.where((z[9] > 0) ^ (abs(z[7]) < 1) | (z[0] * z[4] > 3), "yes", "no")


def table(kind, values):
    if kind == "polars":
        dtypes = {"size": pl.Enum(["S", "M", "L"]), "rating": pl.UInt8, "fee": pl.Decimal(6, 2)}
        frame = pl.DataFrame(values, schema_overrides=dtypes)  # in UTC, in an old polars
        return frame.with_columns(pl.col("day").dt.convert_time_zone("Europe/Paris"))
    if kind == "arrow":
        sizes = pa.array(values["size"]).dictionary_encode()
        fees = pa.array(values["fee"], pa.decimal128(6, 2))
        return pa.table({**values, "size": sizes, "fee": fees})
    frame = pd.DataFrame(values)
    if kind == "numbers":
        return frame[NUMERIC].astype(float)
    months = [pd.Period("2001-01", "M") + int(cents or 0) for cents in values["cents"]]
    sizes = pd.CategoricalDtype(["S", "M", "L", "XL"], ordered=True)
    return frame.astype({"size": sizes, "rating": "Int8"}).assign(month=months)


def cases():
    """Yield the name and the fit of each model. A name starts with the kind of its table."""
    tree, classifier = "TCherryJunctionTree", "TCherryClassifier"
    yield "pandas-tree", fit(tree, max_categories=30)
    yield "polars-tree", fit(tree, k=2)
    yield "arrow-tree", fit(tree, k=2, handle_missing="category")
    yield "numbers-padded", fit(tree, k=4, weight=2)
    yield "numbers-stream", stream
    yield "numbers-mixture", fit("TCherryMixture", n_components=2, k=2, max_iter=2)
    yield "numbers-imputer", fit("TCherryImputer", k=2, n_components=3)
    yield "pandas-detector", fit("TCherryOutlierDetector", k=2, handle_unknown="ignore")
    yield "pandas-classifier", fit(classifier)
    yield "numbers-joint", fit(classifier, strategy="joint")
    yield "polars-selector", fit("TCherrySelector", max_features=2)
    yield "numbers-five_bins", fit(tree, n_bins=5)


def fit(name, weight=1, **parameters):
    return lambda X, y: getattr(sktcherry, name)(**parameters).fit(X, y, np.full(len(y), weight))


def stream(X, _):
    model = sktcherry.TCherryJunctionTree().partial_fit(X, sample_weight=np.full(len(X), 1e-3))
    return model.partial_fit(X[:50])


def answers(model, kind):
    """Return what a model says of new rows, with gaps and without, as JSON."""
    values, _ = columns(1, 12)
    for j, name in enumerate(values):
        values[name][6 + j % 6] = None
    X = table(kind, values)
    numbers = {name: getattr(model, name)(X) for name in SCORES if hasattr(model, name)}
    numbers |= {name: getattr(model, name) for name in ATTRIBUTES if hasattr(model, name)}
    texts = {"clusters": [tree.clusters_ for tree in getattr(model, "components_", [model])]}
    texts["categories"] = [list(map(spelt, labels.tolist())) for labels in model.categories_]
    for name in ("impute", "transform"):
        if hasattr(model, name):
            texts[name] = cells(getattr(model, name)(X))
    if hasattr(model, "sample"):
        texts["sample"] = cells(model.sample(4, random_state=0))
        numbers["query"] = model.query("rating", {"twin": 3.0}).values
    if hasattr(model, "probability"):
        numbers["range"] = model.probability({"rating": slice(2, 4), "cents": slice(0, None)})
    if hasattr(model, "explain"):
        numbers["explain"] = model.explain(X).contributions
    if hasattr(model, "effects"):
        texts["terms"] = model.effects().terms
        numbers["terms"] = model.effects().to_frame()[["log_odds", "std", "n_rows"]].iloc[::7]
    if hasattr(model, "partial_fit"):
        numbers["trace"] = [step.gain for step in model.trace_]
    return {
        "numbers": {
            name: np.ravel(found).astype(float).tolist() for name, found in numbers.items()
        },
        "texts": json.loads(json.dumps(texts)),
    }


def cells(frame):
    if isinstance(frame, pd.DataFrame):
        rows = frame.astype(object).to_numpy().tolist()
    else:
        rows = frame.rows() if hasattr(frame, "rows") else map(dict.values, frame.to_pylist())
    return [type(frame).__module__.split(".")[0], *(" | ".join(map(spelt, row)) for row in rows)]


def spelt(value):
    if pd.isna(value):
        return ""
    return f"{float(value):.8g}" if isinstance(value, float | Decimal) else str(value)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(__file__).parent / "io" / "releases" / sktcherry.__version__
    folder.mkdir(parents=True)
    training, y = columns(0, 200)
    for name, fit_case in cases():
        kind = name.split("-")[0]
        model = fit_case(table(kind, training), y)
        model.save(folder / f"{name}.skt")
        if kind == "numbers":
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
        (folder / f"{name}.json").write_text(json.dumps(answers(model, kind)) + "\n")
