"""The saved models that every later release must open.

Run this file once for each new format version. It never overwrites a fixture.
"""

import datetime as dt
import json
import pickle
from pathlib import Path

import numpy as np

import sktcherry
from sktcherry._io.migrations import FORMAT_VERSION

ESTIMATORS = [
    sktcherry.TCherryJunctionTree(max_categories=4),
    sktcherry.TCherryMixture(2, 2, max_categories=4, handle_missing="category"),
    sktcherry.TCherryImputer(criterion="bic", max_categories=4),
    sktcherry.TCherryClassifier(max_categories=4, class_weight={"yes": 2}),
    sktcherry.TCherrySelector(max_features=1, max_categories=4),
    sktcherry.TCherryOutlierDetector(contamination=0.1, max_categories=4),
]


def training_rows():
    """Rows with mixed labels, bins, a pool, dates and gaps, made without random numbers."""
    rows = [
        [
            [10, "10", True][i % 3],
            None if i % 11 == 0 else i % 3 + i / 90,
            "abcdefg"[i * i % 13 // 2],
            dt.date(2020, 1, 1 + i % 2),
            None if i % 7 == 0 else i % 4 > 1,
        ]
        for i in range(90)
    ]
    return rows, ["yes" if i % 3 == 0 or i % 12 == 2 else "no" for i in range(90)]


def answers(model):
    """What a fitted model says, as JSON."""
    rows = [*training_rows()[0][:8], [None, 99.0, "new", None, False]]
    numbers = [
        getattr(model, m)(rows) for m in ("score_samples", "predict_proba") if hasattr(model, m)
    ]
    numbers += [
        getattr(model, a, []) for a in ("weight_", "weights_", "alpha_", "feature_importances_")
    ]
    numbers += [edges for edges in model.bin_edges_ if edges is not None]
    numbers += [getattr(model, "offset_", [])]
    return {
        "numbers": np.concatenate([np.ravel(values) for values in numbers]).tolist(),
        "categories": repr([labels.tolist() for labels in model.categories_]),
        "clusters": repr([tree.clusters_ for tree in getattr(model, "components_", [model])]),
        "transformed": repr(model.transform(rows).tolist())
        if hasattr(model, "transform")
        else None,
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / "io" / "fixtures" / f"v{FORMAT_VERSION}"
    folder.mkdir(parents=True)
    for estimator in ESTIMATORS:
        stem = folder / type(estimator.fit(*training_rows())).__name__
        estimator.save(stem.with_suffix(".skt"))
        stem.with_suffix(".pickle").write_bytes(pickle.dumps(estimator, protocol=4))
        stem.with_suffix(".json").write_text(json.dumps(answers(estimator), indent=1) + "\n")
