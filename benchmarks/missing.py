"""Learning from rows with gaps, and filling them. --data holds density/ and classification/."""

from pathlib import Path

import numpy as np
from sklearn.impute import KNNImputer, SimpleImputer

from sktcherry import TCherryImputer, TCherryJunctionTree

from common import arguments, classification_tables, density_split, header, row, timed

MOST_LABELS = 20  # a table is categorical if no column has more


def learning(folder):
    header("Test log-likelihood at k=3", "data", "complete", "20% removed", "loss (%)", "fit (s)")
    for name in ("nltcs", "plants"):
        train, test = (density_split(folder, name, split) for split in ("train", "test"))
        gapped = np.where(np.random.default_rng(0).random(train.shape) < 0.2, np.nan, train)
        complete = TCherryJunctionTree().fit(train).score(test)
        seconds, model = timed(TCherryJunctionTree().fit, gapped)
        row(name, complete, model.score(test), 100 * (model.score(test) / complete - 1), seconds)


def knn(codes):
    """Impute by the vote of five neighbours, found on one-hot columns."""
    blocks = [
        np.where(np.isnan(c), np.nan, c == np.arange(np.nanmax(c) + 1)) for c in codes.T[:, :, None]
    ]
    filled = KNNImputer().fit_transform(np.hstack(blocks))
    parts = np.split(filled, np.cumsum([block.shape[1] for block in blocks])[:-1], axis=1)
    return np.column_stack([part.argmax(axis=1) for part in parts])


def imputation(folder):
    imputers = {
        "TCherryImputer": TCherryImputer(categorical_features="all").fit_transform,
        "the same, k=5": TCherryImputer(5, categorical_features="all").fit_transform,
        "most frequent": SimpleImputer(strategy="most_frequent").fit_transform,
        "KNN, one-hot": knn,
    }
    header("Accuracy on 10% of cells hidden, without the target", "table", *imputers)
    lines = []
    for name, X, _ in classification_tables(folder):
        if X.nunique().max() > MOST_LABELS:
            continue
        codes = X.apply(lambda column: column.factorize(sort=True)[0]).to_numpy(float)
        hidden = np.random.default_rng(0).random(codes.shape) < 0.1
        gapped = np.where(hidden, np.nan, codes)
        lines.append([(impute(gapped) == codes)[hidden].mean() for impute in imputers.values()])
        row(name, *lines[-1])
    row("mean", *np.mean(lines, axis=0), digits=4)


if __name__ == "__main__":
    data = arguments(__doc__, data=Path).data
    learning(data / "density")
    imputation(data / "classification")
