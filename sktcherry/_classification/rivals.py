"""Weigh each column against the *rivals* that could take its place, and find the credible sets.

Among near copies the posterior has a mode for each, and propagation finds one mode or none. So
rivals are taken to have one effect between them, as in the sum of single effects (Wang, Sarkar,
Carbonetto and Stephens 2020). Each is fitted in turn, with all other terms held still:

    share of j ∝ P(outcomes | the effect is on column j).

The likeliest stands for them all while the terms are weighed, and its probability is then shared.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._kernels import Array, Probabilities
from .._logit import MAX_TERM_CELLS, Design, Estimate, Posterior, Terms, propagate_expectations
from .growth import ROUNDS
from .relevance import contributions, inclusions_of

CREDIBLE = 0.95

_ALIKE = 0.5  # the least squared correlation of two rivals' effects, each fitted alone
_TOLD_APART = 20.0  # nats; where a swap would cost more, propagation has only one mode
_LEAST_GAIN = 2.0  # nats; for less there is nothing to claim
_TRIAL_ROUNDS = 2
_COMPARED_CELLS = 1 << 22  # rows times columns times classes, on which effects are correlated


class Rivals(NamedTuple):
    """Columns that have one effect between them. The first is the likeliest to have it."""

    columns: list[int]
    shares: Probabilities


class Claims(NamedTuple):
    """A posterior under the prior for claims, in which the first of some rivals stands for all."""

    posterior: Posterior
    rivals: Sequence[Rivals] = ()

    def inclusions(self, n_columns: int) -> Probabilities:
        """Return each column's probability. The first rival has the odds of them all."""
        result = inclusions_of(self.posterior.estimates, n_columns)
        for (first, *_), shares in self.rivals:
            result[first] /= result[first] + (1 - result[first]) * shares[0]
        return result

    def with_rivals_pooled(self, inclusions: Probabilities) -> Probabilities:
        """Move the rivals' probabilities to the first, as far as it has room."""
        result = inclusions.copy()
        for columns, _ in self.rivals:
            pooled = np.minimum(inclusions[columns].cumsum(), 1)
            result[columns] -= np.diff(pooled, prepend=0)
            result[columns[0]] = pooled[-1]
        return result.clip(0, 1)

    def shared_out(self, pooled: Probabilities) -> tuple[Probabilities, list[list[int]]]:
        """Return each column's own probability, and the credible sets."""
        result = pooled.copy()
        sets = {column: [column] for column in np.flatnonzero(pooled >= CREDIBLE).tolist()}
        for columns, shares in self.rivals:
            first, parts = columns[0], pooled[columns[0]] * shares
            result[first] = 0
            result[columns] += (1 - result[columns]) * parts
            if first in sets:
                needed = columns[1 : np.searchsorted(parts.cumsum(), CREDIBLE) + 1]
                sets[first] += [column for column in needed if column not in sets]
        return result, list(sets.values())


def weigh_claims(design: Design, posterior: Posterior, needed: Collection[int]) -> Claims:
    """Weigh a model's terms under the prior for claims. A `needed` column has no rivals."""
    posterior = propagate_expectations(posterior, ROUNDS, to_claim=True)
    estimates, log_odds, all_rivals = list(posterior.estimates), posterior.log_odds, []
    for columns in _alike_columns(design, posterior, needed):
        theirs = _of_columns(estimates, columns)
        offsets = log_odds - _effect(theirs) - posterior.outcomes.base_log_odds
        trials = {
            j: _fit_in_place_of(design, posterior, theirs, columns, j, offsets) for j in columns
        }
        columns.sort(key=lambda j: -round(trials[j].log_evidence, 6))
        evidences = np.array([trials[j].log_evidence for j in columns])
        all_rivals.append(
            Rivals(columns, softmax(evidences / design.design_effects[columns].max()))
        )
        best = trials[columns[0]]
        others = [own for own in estimates if set(columns).isdisjoint(own.term.columns)]
        estimates, log_odds = [*others, *best.estimates], offsets + best.log_odds
    if not all_rivals:
        return Claims(posterior)
    posterior = posterior.with_estimates(estimates)
    return Claims(propagate_expectations(posterior, ROUNDS, to_claim=True), all_rivals)


def _alike_columns(
    design: Design, posterior: Posterior, needed: Collection[int]
) -> Iterator[list[int]]:
    """Yield each strong column, with the improbable ones that are hard to tell from it."""
    sizes, inclusions = (
        contributions(posterior, len(design)),
        inclusions_of(posterior.estimates, len(design)),
    )
    in_model = set(chain(*(estimate.term.columns for estimate in posterior.estimates)))
    columns = sorted(
        in_model.difference(needed),
        key=lambda j: (inclusions[j] <= 0.5, -round(sizes.item(j), 6), j),
    )
    if len(columns) < 2:
        return
    effects = _effects_alone(design, posterior, columns)
    likenesses = np.square(effects @ effects.T).round(4)
    is_free = inclusions[columns] <= 0.5
    for i, leader in enumerate(columns):
        if not is_free[i] and inclusions[leader] <= 0.5:
            continue
        is_free[i] = False
        if not len(alike := np.flatnonzero(is_free & (likenesses[i] >= _ALIKE))):
            continue
        gain = _gain(posterior, [leader, *(columns[j] for j in alike)])
        gain /= design.design_effects[leader]
        alike = alike[(1 - likenesses[i, alike]) * gain < _TOLD_APART]
        if len(alike) and gain > _LEAST_GAIN:
            is_free[alike] = False
            yield [leader, *(columns[j] for j in alike)]


def _effects_alone(design: Design, posterior: Posterior, columns: Sequence[int]) -> Array:
    """Fit each column by itself, in one Newton step. Return (columns, values) of length 1."""
    outcomes, terms = posterior.outcomes, Terms([design.term((j,)) for j in columns])
    base = outcomes.at_base()
    hessians = terms.project(outcomes.hessians(base.chances), power=2)
    variances = np.concatenate([Estimate.at_zero(term, 1, 1).prior_variances for term in terms])
    means = terms.project(base.gradients) / (hessians + 1 / variances)
    rows = slice(max(_COMPARED_CELLS // (len(columns) * outcomes.width), 100))
    roots = np.sqrt(outcomes.weights[rows, None])
    effects = np.empty((len(columns), roots.size * outcomes.width), np.float32)
    for effect, term, of_term in zip(effects, terms, terms.split(means)):
        then_missing = np.pad(term.table(of_term), ((0, 1), (0, 0)))
        values = (then_missing[term.cells[rows]] * roots).ravel()
        effect[:] = values / (np.linalg.norm(values) or 1)
    return effects


def _gain(posterior: Posterior, columns: Sequence[int]) -> float:
    """Return the nats that the rows would lose without some columns' terms."""
    effect = _effect(_of_columns(posterior.estimates, columns))
    effect -= np.average(effect, 0, posterior.row_hessians + 1e-30)  # the intercept follows
    return posterior.outcomes.residuals(posterior.log_odds - effect).loss - posterior.residuals.loss


def _fit_in_place_of(
    design: Design,
    posterior: Posterior,
    theirs: Sequence[Estimate],
    rivals: Collection[int],
    column: int,
    offsets: Array,
) -> Posterior:
    """Fit one column in the place of its rivals: alone, and in those interactions that gain."""
    partners = (
        {j for j in estimate.term.columns if j not in rivals}
        for estimate in theirs
        if estimate.gain > _LEAST_GAIN
    )
    clusters = sorted({tuple(sorted({column, *others})) for others in partners if others})
    terms = design.single_terms(column)
    if design.coarse_cards[column] > 1:
        terms += [design.term(c) for c in clusters if design.coarse_cells(c) <= MAX_TERM_CELLS]
    outcomes = posterior.outcomes._replace(offsets=offsets)
    return propagate_expectations(
        Posterior.before(terms, outcomes, posterior.n_possible), _TRIAL_ROUNDS
    )


def _of_columns(estimates: Sequence[Estimate], columns: Sequence[int]) -> list[Estimate]:
    return [own for own in estimates if not set(columns).isdisjoint(own.term.columns)]


def _effect(estimates: Sequence[Estimate]) -> Array:
    """Return the (n, c) log-odds of some terms."""
    terms = Terms([estimate.term for estimate in estimates])
    return terms.on_rows(np.concatenate([estimate.means for estimate in estimates]))
