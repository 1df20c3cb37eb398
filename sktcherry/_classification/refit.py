"""Replace a classifier's counted tables by those that have a posterior's log-odds.

Log-odds that separate complete rows sharply are too sure once a missing value is summed out,
because no tree can give them a good P(row). So they are scaled by the s that minimizes

    expected loss on complete rows + loss on rows with a fifth of their cells hidden / 8.

The complete rows may lose only a fixed number of nats in all, so the cost to each vanishes as
they grow.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import log_softmax

from .._counting import Sample
from .._kernels import CODE, MISSING, Array
from .._logit import Posterior, minimize
from .._model import ClassModel
from .joint import LogOdds, with_log_odds
from .levels import split_effect
from .tabulation import tables_of

_MISSING_WEIGHT = 0.125
_AFFORDABLE = 50  # nats over all complete rows: about what learning a few tables costs anyway
_HIDDEN = 0.2
_PROBED_ROWS = 500
_SCALES = 0.7 ** np.arange(1, 7)
_MOST_CELLS = 1 << 17  # of a tree for which scales are tried


def refit_tree(counted: ClassModel, posterior: Posterior) -> ClassModel:
    """Put the fine part of each column's effect into its refinement, and the rest into the tree."""
    tables, refinements = tables_of(posterior), dict(counted.refinements)
    for column, plain in counted.refinements.items():
        if (alone := (column,)) in tables:
            tables[alone], refinements[column] = split_effect(
                tables[alone], plain, counted.log_prior
            )
    odds, n_rows = LogOdds(tables.pop(()), tables), posterior.outcomes.weights.sum()
    return ClassModel(with_log_odds(counted.network, odds, n_rows), refinements)


def refit_for_missing_values(
    counted: ClassModel, posterior: Posterior, rows: Sample
) -> tuple[ClassModel, Posterior]:
    """Lower the scale while that pays, until missing values cost no more than under counts."""
    best = refit_tree(counted, posterior), posterior
    if counted.network.structure.n_cells > _MOST_CELLS:
        return best
    missing_loss, n_rows = _missing_loss_on(rows), posterior.outcomes.weights.sum()
    best_nats, best_with_missing, low_enough = 0.0, missing_loss(best[0]), missing_loss(counted)
    for scale in _SCALES:
        if best_with_missing <= low_enough:
            break
        lower = _scale(posterior, scale)
        nats = posterior.outcomes.divergence(posterior.log_odds, lower.log_odds)
        needed = (nats - best_nats) / n_rows / _MISSING_WEIGHT  # of the loss with missing values
        if nats > _AFFORDABLE or needed >= best_with_missing - low_enough:
            break
        model = refit_tree(counted, lower)
        if (with_missing := missing_loss(model)) > best_with_missing - needed:
            break
        best, best_nats, best_with_missing = (model, lower), nats, with_missing
    return best


def _scale(posterior: Posterior, scale: float) -> Posterior:
    """Scale the effects, and fit the intercept again so that the mean probabilities stay."""
    means, log_odds = scale * posterior.means, scale * posterior.log_odds

    def objective(shift: Array) -> tuple[float, Array]:
        residuals = posterior.outcomes.residuals(log_odds + shift)
        return residuals.loss, -residuals.gradients.sum(axis=0)

    steps = 1 / (posterior.row_hessians.sum(axis=0) + 1)
    means[0] += minimize(objective, np.zeros(len(steps)), steps.__mul__, n_steps=20)
    return posterior.with_coefficients(means, scale**2 * posterior.prior_variances)


def _missing_loss_on(sample: Sample) -> Callable[[ClassModel], float]:
    """Hide cells of some rows, and return the function that gives a model's mean loss on them."""
    rng = np.random.default_rng(sample.seed)
    drawn = rng.choice(len(sample), _PROBED_ROWS, p=sample.weights / sample.total)
    rows = sample.rows[drawn]
    whole, classes = rows[:, :-1], rows[:, -1]
    codes = np.where(rng.random(whole.shape) < _HIDDEN, MISSING, whole).astype(CODE)

    def loss(model: ClassModel) -> float:
        log_probabilities = log_softmax(np.maximum(model.scores(codes), -1e9), axis=1)
        return float(-log_probabilities[np.arange(len(rows)), classes].mean())

    return loss
