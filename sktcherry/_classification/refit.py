"""Replace a classifier's counted tables by those that have a posterior's log-odds.

Log-odds that separate complete rows sharply are too sure once a missing value is summed out,
because no tree can give them a good P(row). So they are scaled by the s that minimizes

    expected loss on complete rows + loss on rows with a fifth of their cells hidden / 8.

The complete rows may lose only a fixed number of nats in all, so the cost to each vanishes as
they grow.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import log_softmax

from .._counting import Sample
from .._kernels import CODE, MISSING, Array, Positions
from .._logit import Design, Estimate, Posterior, by_class, minimize
from .._model import ClassModel, TermTable
from ..graph._junction_tree import Cluster
from .joint import LogOdds, with_log_odds
from .levels import split_effect

_MISSING_WEIGHT = 0.125
_AFFORDABLE = 50  # nats over all complete rows: about what learning a few tables costs anyway
_HIDDEN = 0.2
_PROBED_ROWS = 500
_SCALES = 0.7 ** np.arange(1, 7)
_MOST_CELLS = 1 << 17  # of a tree for which scales are tried

_MOST_TIGHTENINGS = 25
_NEAR = 0.005  # log-odds that may be left to `Monotone.make_exact`


def refit_tree(counted: ClassModel, posterior: Posterior) -> ClassModel:
    """Put the fine part of each column's effect into its refinement, and the rest into the tree."""
    tables, refinements = tables_of(posterior), dict(counted.refinements)
    for column, plain in counted.refinements.items():
        if (alone := (column,)) in tables:
            tables[alone], refinements[column] = split_effect(
                tables[alone], plain, counted.log_prior
            )
    odds, n_rows = LogOdds(tables.pop(()), tables), posterior.outcomes.weights.sum()
    monotone = posterior.monotone.directions if posterior.monotone else ()
    return ClassModel(with_log_odds(counted.network, odds, n_rows, monotone), refinements)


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


def tables_of(posterior: Posterior) -> dict[Cluster, Array]:
    """Return each term's (levels..., classes) log-odds. The intercept has no columns."""
    tables = posterior.tables()
    if posterior.monotone:
        tables = posterior.monotone.make_exact(tables)
    return {columns: by_class(table) for columns, table in tables.items()}


def tabulate_terms(posterior: Posterior, shown: Posterior) -> list[TermTable]:
    """Tabulate a scaled copy of a posterior. What the scaling moved counts as error too."""
    variances: defaultdict[Cluster, Array] = defaultdict(lambda: np.zeros(1))
    for i, term in enumerate(posterior.terms[1:], 1):
        moved = term.table(shown.with_intercept[i].means - posterior.with_intercept[i].means)
        of_term = term.by_level(_variances(posterior, i) + moved**2)
        variances[term.columns] = variances[term.columns] + of_term
    tables = tables_of(shown)
    return [
        TermTable(columns, tables[columns], np.sqrt(of_cells))
        for columns, of_cells in variances.items()
    ]


def _variances(posterior: Posterior, i: int) -> Array:
    """Return φᵀ Σ φ in each of a term's (cells, c)."""
    term, coefficients, curvature = (
        posterior.terms[i],
        posterior.terms.slices[i],
        posterior.curvature,
    )
    apart = curvature.variances[coefficients] * ~curvature.is_coupled[coefficients, None]
    coupled, covariances = curvature.block(coefficients)
    functions = term.functions_of(coupled)  # (cells, m)
    together = np.column_stack(
        [(functions @ covariance * functions).sum(axis=1) for covariance in covariances]
    )
    scale = posterior.outcomes.freedom * term.design_effect
    return np.maximum(term.table(apart, power=2) + together, 0) * scale


def with_staircases(design: Design, posterior: Posterior) -> Posterior:
    """Hold all terms to the directions. Until now only the columns' own were, and only roughly."""
    assert posterior.monotone is not None
    directions, estimates = dict(posterior.monotone.directions), list(posterior.estimates)
    for column, direction in directions.items():
        if not any(
            column in estimate.term.columns
            for estimate in estimates
            if len(estimate.term.columns) > 1
        ):
            continue
        groups = design.groups.get(column, np.arange(design.fine_cards[column]))
        firsts = np.unique(groups[: direction.n_ordered], return_index=True)[1]
        directions[column] = direction._replace(firsts=firsts)
        estimates = [
            _as_staircase(estimate, groups, design)
            if estimate.term.columns == (column,)
            else estimate
            for estimate in estimates
            if estimate.term.columns != (column,) or estimate.term.axes[0].functions is not None
        ]
    monotone = replace(posterior.monotone, directions=directions, is_final=True)
    return posterior.with_estimates(estimates).under(monotone)


def hold_to_directions(posterior: Posterior) -> Posterior:
    """Tighten the penalty until the terms all but obey."""
    assert posterior.monotone is not None
    monotone = posterior.monotone
    for _ in range(_MOST_TIGHTENINGS):
        posterior = posterior.under(monotone).at_mode()
        tables = posterior.tables()
        exact = monotone.make_exact(tables)
        if all(np.abs(exact[columns] - tables[columns]).max() < _NEAR for columns in tables):
            break
        monotone = monotone.tighten(posterior.terms, posterior.means)
    return posterior


def _as_staircase(estimate: Estimate, groups: Positions, design: Design) -> Estimate:
    """Let a column's own effect step only where its interactions do, to make up for theirs."""
    (column,), (axis,) = estimate.term.columns, estimate.term.axes
    coarse = axis.averaged(groups, design.counts[column]).functions
    assert coarse is not None
    return estimate._replace(
        term=replace(estimate.term, axes=[axis._replace(functions=coarse[groups])])
    )
