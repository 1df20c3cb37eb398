"""The outlier detector's threshold, from the scores of held-out rows.

The first fold is scored by a tree that was learnt without it. On a small table that gives too few
scores, so the other folds are scored too. A search for each would take long. They keep the final
structure and have only their counts taken out, and the first fold shows how much that flatters
them. The columns stay as they are, but a label that only a fold has is unseen to it.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._counting import HoldOut, Sample
from .._encoding import Encoder
from .._fitted import Fitted
from .._kernels import Array, Positions, Weights
from .._learning import Learner
from .._model import Network
from .._tables import Table
from .normality import Normality, Reading
from .scoring import typical_rows

_FOLDS = 5  # scikit-learn's default; a fold's tree is then nearly as good as the final one
_ENOUGH_HELD_OUT = 2000  # independent rows, which give a share of 5% to within a tenth
_PROBED = 300  # rows, on which two trees' mean scores are compared
_FENCE = 1.5  # Tukey's, in interquartile ranges


def held_out_scores(
    fitted: Fitted, learner: Learner, table: Table, sample: Sample
) -> tuple[Array, Weights]:
    """Return the scores that some training rows would have as new ones, and their weights."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the fit to all rows has said it
        return _Folds(fitted, table, sample).held_out_scores(learner)


def threshold(scores: Array, weights: Weights, contamination: float | str) -> float:
    """Return the score below which that share of some new rows lies, or else Tukey's fence."""
    if not isinstance(contamination, str):
        return weighted_quantile(scores, weights, contamination)
    lower, upper = (weighted_quantile(scores, weights, share) for share in (0.25, 0.75))
    # Where most rows are alike the quartiles meet, and the fence is one nat away.
    return lower - max(_FENCE * (upper - lower), 1.0)


class _Folds:
    """The training rows, to be scored as if they were new."""

    def __init__(self, fitted: Fitted, table: Table, sample: Sample) -> None:
        self._table, self._sample = table, sample
        self._normality = Normality(replace(fitted, encoder=_lenient(fitted.encoder)))
        self._folds = list(self._enough_folds())
        self._probed, self._probed_weights = typical_rows(table, sample, _PROBED)
        self._read_rows = np.union1d(self._probed, np.flatnonzero(np.sum(self._folds, axis=0)))
        some = table.take_rows(self._read_rows) if len(self._read_rows) < len(sample) else table
        parts = self._normality.readings(some, warn=False)
        self._reading = Reading(*map(np.concatenate, zip(*parts)))
        self._probed_scores = self._normality.unscaled(self._read(self._probed))

    def held_out_scores(self, learner: Learner) -> tuple[Array, Weights]:
        """Return some rows' scores, each by a tree that has not seen it, and their weights."""
        folds, sample = self._folds, self._sample
        rests = [np.round(sample.weights - held, 12) for held in folds]
        weights = [held[held > 0] for held in folds]
        readings = list(map(self._as_new, folds, rests))
        if not rests[0].any():  # there is one row, which nothing could predict
            return self._normality.scores(self._table, warn=False), sample.weights

        unaware = learner.fit(sample.reweight(rests[0])).network
        scores = [self._scores(unaware, readings[0], rests[0])]
        if len(folds) > 1:
            recounted = learner.recount(self._normality.fitted.tree, sample, rests)
            flattered = list(map(self._scores, recounted, readings, rests))
            flattery = np.average(flattered[0] - scores[0], weights=weights[0])
            scores += [of_fold - flattery for of_fold in flattered[1:]]
        codes, *_, off_lines = map(np.concatenate, zip(*readings))
        return self._normality.rescale(np.concatenate(scores), codes, off_lines), np.concatenate(
            weights
        )

    def _enough_folds(self) -> Iterator[Weights]:
        needed = _ENOUGH_HELD_OUT * self._sample.design_effect
        for held in HoldOut(self._sample).folds(_FOLDS):
            if needed > 0 and (weight := held.sum()):
                needed -= weight
                yield held

    def _read(self, rows: Positions) -> Reading:
        places = np.searchsorted(self._read_rows, rows)
        return Reading(*(values[places] for values in self._reading))

    def _as_new(self, held: Weights, rest: Weights) -> Reading:
        """Read a fold's rows. A label that the other rows lack is unseen."""
        rows = np.flatnonzero(held)
        is_unseen = np.zeros((len(rows), self._table.n_columns), bool)
        for j in self._normality.columns_of_labels:
            picks = self._table.cells(j).picks + 1
            is_unseen[:, j] = np.bincount(picks, rest)[picks[rows]] == 0
        return self._normality.with_unseen(self._read(rows), is_unseen)

    def _scores(self, network: Network, reading: Reading, rest: Weights) -> Array:
        """Score a fold by a network of the `rest`, on the scale of the final one.

        A label that is seen once is the rarer, the more rows there are. The rows that both networks
        have seen show how much the scores change for that.
        """
        of_fold = self._normality.under(network)
        seen = self._probed_weights * (rest / self._sample.weights)[self._probed]
        changes = self._probed_scores - of_fold.unscaled(self._read(self._probed))
        return of_fold.unscaled(reading) + (np.average(changes, weights=seen) if seen.any() else 0)


def _lenient(encoder: Encoder) -> Encoder:
    """Let the labels be scored that only the held-out rows have."""
    is_strict = encoder.handle_unknown == "error"
    return replace(encoder, handle_unknown="penalize") if is_strict else encoder


def weighted_quantile(scores: Array, weights: Weights, share: float) -> float:
    """Return the highest score that has at most this share of the weight below it."""
    order = np.argsort(scores)
    running = weights[order].cumsum()
    return float(scores[order][np.searchsorted(running, share * running[-1] * (1 + 1e-9), "right")])
