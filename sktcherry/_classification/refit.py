"""Replace a classifier's counted tables by those that predict best.

Log-odds that separate complete rows sharply are too sure once a gap is summed out, because
no tree can give them a good P(row). So they are scaled by the s that minimizes

    held-out loss on complete rows + 0.15 · loss on rows with a fifth of their cells hidden.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import log_softmax

from .._counting import Sample
from .._kernels import CODE, GAP, Array
from .._model import ClassModel
from .basis import Term
from .calibration import LogOdds, with_log_odds
from .levels import split_effect
from .trial import Trial

_GAP_WEIGHT = 0.15
_HIDDEN = 0.2
_PROBED_ROWS = 500
_SCALES = 0.7 ** np.arange(1, 7)
_MOST_CELLS = 1 << 17  # of a tree for which scales are tried
_INTERACTION = 0.25  # under a given penalty, each further column shrinks a term's variance so


def refitted(
    counted: ClassModel, trial: Trial, penalty: float | str, sample: Sample
) -> tuple[ClassModel, float]:
    """Return the discriminative model and its penalty. `sample` has the trial's rows."""
    trial = _with_penalty(trial, penalty)
    solution = trial.final()

    def at(scale: float) -> tuple[ClassModel, float]:
        odds, loss = trial.scaled(solution, scale)
        return _as_model(counted, odds, sample.total / sample.unit), loss

    best, loss = at(1.0)
    if not isinstance(penalty, str):
        return best, float(penalty)
    if counted.network.structure.n_cells <= _MOST_CELLS:
        gap_loss = _gap_loss_on(sample)
        with_gaps, allowed = gap_loss(best), gap_loss(counted)
        for scale in _SCALES:
            if with_gaps <= allowed:
                break
            model, new_loss = at(scale)
            new_with_gaps = gap_loss(model)
            if new_loss - loss >= _GAP_WEIGHT * (with_gaps - new_with_gaps):
                break
            best, loss, with_gaps = model, new_loss, new_with_gaps
    return best, _typical_penalty(trial)


def _as_model(counted: ClassModel, odds: LogOdds, n_rows: float) -> ClassModel:
    tables, refinements = dict(odds.tables), dict(counted.refinements)
    for column, plain in counted.refinements.items():
        if (column,) in tables:
            tables[column,], refinements[column] = split_effect(
                tables[column,], plain, counted.log_prior
            )
    return ClassModel(
        with_log_odds(counted.network, LogOdds(odds.intercepts, tables), n_rows), refinements
    )


def _gap_loss_on(sample: Sample) -> Callable[[ClassModel], float]:
    """Hide cells of some rows, and return the function that gives a model's mean loss on them."""
    rng = np.random.default_rng(0)
    drawn = rng.choice(len(sample), _PROBED_ROWS, p=sample.weights / sample.total)
    rows = sample.rows[drawn]
    codes = np.where(rng.random(rows[:, :-1].shape) < _HIDDEN, GAP, rows[:, :-1]).astype(CODE)

    def loss(model: ClassModel) -> float:
        scores = np.maximum(model.scores(codes), -1e9)
        return float(-log_softmax(scores, axis=1)[np.arange(len(rows)), rows[:, -1]].mean())

    return loss


def _with_penalty(trial: Trial, penalty: float | str) -> Trial:
    """Give every term the prior that a given penalty means, or let the rows choose them."""
    if isinstance(penalty, str):
        if not np.isfinite(trial.loss):
            trial.refit()
        return trial.tuned()
    for term in trial.terms:
        term.variances = _plain_variances(term, trial) / penalty
    trial.refit()
    return trial


def _plain_variances(term: Term, trial: Trial) -> Array:
    """Return the prior under an L2 penalty of 1 on each cell's log-odds for each class."""
    return (
        term.spectrum(1.0)
        * _INTERACTION ** (len(term.columns) - 1)
        * (2 if trial.n_classes == 2 else 1)
    )


def _typical_penalty(trial: Trial) -> float:
    """Return the one penalty that comes closest to the terms' own priors."""
    ratios = [_plain_variances(term, trial).sum() / term.variances.sum() for term in trial.terms]
    return float(np.median(ratios))
