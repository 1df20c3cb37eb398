"""The size of a model beside that of its table, and what it costs to fit and to use.

Each is fitted to three quarters of at most 20,000 shuffled rows. --data holds the mixed tables.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np

from sktcherry import TCherryImputer, TCherryJunctionTree, TCherryMixture, TCherryOutlierDetector

import mixed
from common import arguments, header, mixed_table, peak_megabytes, row, timed

MODELS = {
    "k=3": TCherryJunctionTree(3),
    "k=5": TCherryJunctionTree(5),
    "mixture": TCherryMixture(),
    "imputer": TCherryImputer(),
    "detector": TCherryOutlierDetector(),
}
MEASURES = "file / CSV", "MB in the fit", "score", "fit (s)", "use (s)", "with gaps (s)"


def hidden(table, share):
    return table.mask(np.random.default_rng(0).random(table.shape) < share)


def measures(model, train, test, folder):
    """The score is the log-likelihood or, for the imputer, minus the error of its numbers."""
    megabytes, (seconds, _) = peak_megabytes(model.fit, train), timed(model.fit, train)
    model.save(folder / "model")
    ratio = (folder / "model").stat().st_size / len(train.to_csv(index=False))
    use = getattr(model, "transform", None) or model.score_samples
    whole, gapped = test[:200], hidden(test[:200], 0.2)
    if hasattr(model, "transform"):
        with_gaps, filled = timed(use, gapped)
        is_hidden, is_number = gapped.isna() & whole.notna(), mixed.scored_as_numbers(whole)
        score = -mixed.imputation_errors(filled, whole, is_hidden, is_number)[0]
    else:
        with_gaps, score = timed(use, gapped)[0], use(test).mean()
    return ratio, megabytes, score, seconds, timed(use, test, repeats=2)[0], with_gaps


if __name__ == "__main__":
    options = arguments(__doc__, data=Path, parts=list(MODELS), tables=mixed.DENSITY.split())
    warnings.simplefilter("ignore")
    for part in options.parts:
        header(part, "table", *MEASURES)
        lines = []
        for name in options.tables:
            table = mixed_table(options.data, name, 20_000).dropna(axis=1, how="all")
            with tempfile.TemporaryDirectory() as folder:
                lines.append(measures(MODELS[part], *mixed.split(table), Path(folder)))
            row(name, *lines[-1])
        row("mean", *np.mean(lines, axis=0))
        row("most", *np.max(lines, axis=0))
