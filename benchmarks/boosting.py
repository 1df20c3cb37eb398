"""The classifier beside boosting on the mixed tables: test log loss on a stratified 75/25 split.

All models run at their defaults on one thread. The rivals get text columns as categories.
--data holds mixed/ and anomalies/.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler
from threadpoolctl import threadpool_limits

from sktcherry import TCherryClassifier

from common import arguments, header, mixed_table, row, timed, with_shuffled_columns

SEVEN = {
    "adult": "income",
    "bank": "y",
    "coupon": "Y",
    "default": "default_payment_next_month",
    "magic": "class",
    "shoppers": "Revenue",
    "telco": "Churn",
}
FIVE = {
    "hypothyroid": "Class",
    "nursery": "class",
    "soybean": "class",
    "letter": "class",
    "diabetes": "readmitted",
}
FEWEST_POSITIVES = 10  # training rows


def split(folder, name):
    X = mixed_table(folder, name).dropna(axis=1, how="all")
    if name == "telco":  # so that the rivals see its numbers as numbers too
        X["TotalCharges"] = pd.to_numeric(X.TotalCharges, errors="coerce")
    y = X.pop((SEVEN | FIVE)[name])
    return train_test_split(X, y, test_size=0.25, random_state=0, stratify=y)


def texts(X):
    return X.columns.difference(X.select_dtypes("number").columns).tolist()


def boosting(X):
    labels = OrdinalEncoder(
        handle_unknown="use_encoded_value", unknown_value=np.nan, max_categories=255
    )
    model = HistGradientBoostingClassifier(
        categorical_features=list(range(len(texts(X)))) or None, random_state=0
    )
    return make_pipeline(
        make_column_transformer((labels, texts(X)), remainder="passthrough"), model
    )


def steadied_boosting(X):
    """At its defaults, boosting diverges on classes of a few rows."""
    model = boosting(X)
    model[-1].set_params(l2_regularization=1.0)
    return model


def linear(X):
    numbers = make_pipeline(SimpleImputer(add_indicator=True), StandardScaler())
    columns = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), texts(X)),
        (numbers, make_column_selector(dtype_include="number")),
    )
    return make_pipeline(columns, LogisticRegression(max_iter=1000))


def explainable(_):
    from interpret.glassbox import ExplainableBoostingClassifier

    return ExplainableBoostingClassifier(outer_bags=2, n_jobs=1)


def catboost(X):
    from catboost import CatBoostClassifier

    return CatBoostClassifier(
        cat_features=texts(X), thread_count=1, verbose=0, allow_writing_files=False
    )


MODELS = {
    "sktcherry": lambda _: TCherryClassifier(),
    "HistGradientBoosting": boosting,
    "steadied": steadied_boosting,
    "linear": linear,
    "explainable": explainable,
    "CatBoost": catboost,
}


def log_loss(model, X, y):
    """A class that training never saw gets probability 0, which is raised to 1e-15."""
    truth = np.asarray(y)[:, None] == np.asarray(model.classes_)
    return float(-np.log(np.maximum((model.predict_proba(X) * truth).sum(axis=1), 1e-15)).mean())


def loss_and_seconds(model, train, test, y_train, y_test):
    if model == "CatBoost":  # it takes no gap among labels
        train, test = (X.fillna(dict.fromkeys(texts(X), "?")) for X in (train, test))
    seconds, fitted = timed(MODELS[model](train).fit, train, y_train)
    return log_loss(fitted, test, y_test), seconds


def compare(options):
    for title, names in (("The seven", SEVEN), ("The five", FIVE)):
        models = [
            m for m in options.models if names is SEVEN or m not in ("explainable", "CatBoost")
        ]
        header(f"{title}: log loss, then seconds to fit", "table", *models, *models)
        lines = []
        for name in names if models else ():
            tables = split(options.data / "mixed", name)
            lines.append(np.transpose([loss_and_seconds(model, *tables) for model in models]))
            row(name, *lines[-1].ravel())
        if lines:
            losses, times = np.swapaxes(lines, 0, 1)
            row("mean; sum", *losses.mean(axis=0), *times.sum(axis=0), digits=4)
            row("the first wins", *(losses[:, :1] < losses).sum(axis=0))


def numeric_splits(data):
    """Yield the name and the halves of each anomaly table that has enough of its rare class."""
    for path in sorted((data / "anomalies").glob("*.csv*")):
        X = pd.read_csv(path)
        y, half = X.pop("anomaly"), len(X) // 2
        if y[:half].sum() >= FEWEST_POSITIVES:
            yield path.name.split(".csv")[0], (X[:half], X[half:], y[:half], y[half:])


def apart(options):
    """Predict the anomaly tables' labels."""
    header("Log loss on the second half", "table", *options.models)
    lines = []
    for name, tables in numeric_splits(options.data):
        lines.append([loss_and_seconds(model, *tables)[0] for model in options.models])
        row(name, *lines[-1])
    losses = np.array(lines)
    row(f"mean of {len(lines)}", *losses.mean(axis=0), digits=4)
    row("the first wins", *(losses[:, :1] < losses).sum(axis=0))


def robustness(options):
    header(
        "Log loss of sktcherry",
        "table",
        "plain",
        "rows doubled",
        "100 shuffled columns",
        "of them kept",
    )
    lines = []
    for name in SEVEN:
        train, test, y_train, y_test = split(options.data / "mixed", name)
        plain, doubled = (TCherryClassifier().fit(train, y_train, weight) for weight in (1, 2))
        wide_train, wide_test = map(with_shuffled_columns, (train, test))
        wide = TCherryClassifier().fit(wide_train, y_train)
        losses = [
            log_loss(m, X, y_test) for m, X in ((plain, test), (doubled, test), (wide, wide_test))
        ]
        lines.append([*losses, (wide.used_features_ >= train.shape[1]).sum() / 100])
        row(name, *lines[-1])
    row("mean", *np.mean(lines, axis=0), digits=4)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (compare, apart, robustness)}
    options = arguments(__doc__, data=Path, parts=list(parts), models=list(MODELS))
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for part in options.parts:
            parts[part](options)
