"""The classifier and the selector beside scikit-learn's, by stratified 5-fold validation.

All models get the raw columns and their default parameters. The rivals take only
numbers, so their text labels are numbered.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
from sklearn import datasets
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.feature_selection import SelectKBest, mutual_info_classif
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from sktcherry import TCherryClassifier, TCherrySelector

from common import (
    arguments,
    classification_tables,
    header,
    ordinal,
    row,
    timed,
    with_shuffled_columns,
)

FOLDS = StratifiedKFold(5, shuffle=True, random_state=0)
FOREST = RandomForestClassifier(random_state=0)
RIVALS = {"forest": FOREST, "boosting": HistGradientBoostingClassifier(random_state=0)}
GRID = {"k": [2, 3, 4], "algorithm": ["szantai-kovacs", "malvestuto"]}
VARIANTS = {
    "joint": TCherryClassifier(strategy="joint"),
    "augmented, generative": TCherryClassifier(strategy="augmented", discriminative=False),
    "augmented": TCherryClassifier(strategy="augmented"),
    "selective, generative": TCherryClassifier(discriminative=False),
    "grid search": GridSearchCV(
        TCherryClassifier(), GRID, cv=StratifiedKFold(3, shuffle=True, random_state=0)
    ),
}


def folds(X, y):
    for train, test in FOLDS.split(X, y):
        yield X.iloc[train], y.iloc[train], X.iloc[test], y.iloc[test]


def validate(model, X, y, n_real=None):
    """Return accuracy, log loss, total fit time, and the share kept of real and added columns."""
    n_real, results = n_real or X.shape[1], []
    for X_train, y_train, X_test, y_test in folds(X, y):
        seconds, fitted = timed(clone(model).fit, X_train, y_train)
        loss = log_loss(y_test, fitted.predict_proba(X_test), labels=fitted.classes_)
        kept = getattr(
            getattr(fitted, "best_estimator_", fitted), "informative_features_", np.arange(n_real)
        )
        shares = (
            (kept < n_real).sum() / n_real,
            (kept >= n_real).sum() / max(X.shape[1] - n_real, 1),
        )
        results.append([fitted.score(X_test, y_test), loss, seconds * FOLDS.n_splits, *shares])
    return np.mean(results, axis=0)


def defaults(tables):
    models = ["sktcherry", *RIVALS]
    measures = [f"{m} {what}" for what in ("accuracy", "log loss", "fit (s)") for m in models]
    header("Defaults", "table", *measures, "columns kept")
    lines = []
    for name, X, y in tables:
        own = validate(TCherryClassifier(), X, y)
        rivals = [validate(rival, ordinal(X), y) for rival in RIVALS.values()]
        lines.append([*np.array([own, *rivals]).T[:3].ravel(), own[3]])
        row(name, *lines[-1])
    row("mean", *np.mean(lines, axis=0), digits=4)


def variants(tables):
    header(
        "Other settings, mean over tables",
        "model",
        "accuracy",
        "log loss",
        "fit (s)",
        "columns kept",
    )
    for name, model in VARIANTS.items():
        row(name, *np.mean([validate(model, X, y)[:4] for _, X, y in tables], axis=0), digits=4)


def noise(tables):
    header("With 100 shuffled columns", "table", "log loss before", "after", "added columns kept")
    lines = []
    for name, X, y in tables:
        after = validate(TCherryClassifier(), with_shuffled_columns(X), y, X.shape[1])
        lines.append([validate(TCherryClassifier(), X, y)[1], after[1], after[4]])
        row(name, *lines[-1])
    row("mean", *np.mean(lines, axis=0), digits=4)


def selector(tables):
    header(
        "A forest's accuracy on the selected columns",
        "table",
        "columns",
        "TCherrySelector",
        "SelectKBest",
    )
    lines = []
    for name, X, y in tables:
        numbers, results = ordinal(X), []
        score = partial(
            mutual_info_classif, discrete_features=(X.nunique() <= 20).to_numpy(), random_state=0
        )
        for train, y_train, test, y_test in folds(numbers, y):
            own = TCherrySelector().fit(X.loc[train.index], y_train).get_support()
            rival = SelectKBest(score, k=own.sum()).fit(train, y_train).get_support()
            forests = [(clone(FOREST).fit(train.loc[:, m], y_train), m) for m in (own, rival)]
            results.append([own.sum(), *(f.score(test.loc[:, m], y_test) for f, m in forests)])
        lines.append(np.mean(results, axis=0))
        row(name, *lines[-1])
    row("mean", *np.mean(lines, axis=0), digits=4)


def gaps(tables):
    header("With 20% of the test cells hidden, mean over tables", "model", "accuracy", "log loss")
    models = {
        "sktcherry": TCherryClassifier(),
        "generative": TCherryClassifier(discriminative=False),
    }
    for name, model in (models | RIVALS).items():
        rng, results = np.random.default_rng(0), []
        for _, X, y in tables:
            for train, y_train, test, y_test in folds(ordinal(X) if name in RIVALS else X, y):
                fitted, test = (
                    clone(model).fit(train, y_train),
                    test.mask(rng.random(test.shape) < 0.2),
                )
                results.append(
                    [fitted.score(test, y_test), log_loss(y_test, fitted.predict_proba(test))]
                )
        row(name, *np.mean(results, axis=0), digits=4)


def bundled(_):
    loaders = {
        name: getattr(datasets, f"load_{name}") for name in ("breast_cancer", "wine", "digits")
    }
    tables = [(name, *load(return_X_y=True, as_frame=True)) for name, load in loaders.items()]
    defaults(tables)
    selector(tables)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (defaults, noise, selector, gaps, bundled, variants)}
    options = arguments(__doc__, data=Path, parts=list(parts))
    warnings.simplefilter("ignore")
    for part in options.parts:
        parts[part](list(classification_tables(options.data)))
