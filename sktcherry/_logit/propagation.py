"""Weigh the terms of a posterior, by expectation propagation.

A round

1. takes each coefficient's own normal prior out. That leaves its *cavity*, what the rows say of it
   while the others adapt: a hessian h, and a gradient g at θ = 0;
2. weighs every term by these under the true prior, which gives the chance of each slab;
3. sets V to the variance under which θ² has the same mean as under those chances;
4. moves the means θ to their mode under V.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels import Array, Logs, Probabilities, log_sum, weighing
from .overlap import shares_in_model
from .posterior import Estimate, Posterior
from .prior import AMPLITUDES, chances_of, prior_odds
from .terms import Terms

_STEPS = 4  # toward the mode, in a round
_ROUNDS_PER_REPLICA = 4  # the overlap changes slowly, and costs about a round to measure
_STEEPEST_FALL = 5  # of a V in one round, so that like terms do not all leave at once
#: A term is *claimed* only with an amplitude of this many squared standard errors of the intercept.
#: A smaller one would look like noise, so the rows could never tell that it is absent.
_LEAST_CLAIMED = 10
_BEYOND_DOUBT = 100  # nats of evidence, of which no approximation is the cause
_SHORT_WAY = 0.5  # log-odds, over which the loss is quadratic
_SETTLED = 0.05  # by which a term's probability may move in the last round
_STILL = 1e-4  # the share of the loss, and of 500 nats more, by which the means may move in it


class Cavities(NamedTuple):
    """The log-likelihood g θ - h θ² / 2 of each coefficient of some terms."""

    terms: Terms
    gradients: Array  # (p, c)
    hessians: Array  # (p, c)
    freedom: float

    @classmethod
    def of(cls, terms: Terms, gradients: Array, hessians: Array, freedom: float) -> Cavities:
        """Divide what the rows say by each term's design effect.

        The posterior's likelihood is not so divided. It has the same mode if its V is instead.
        """
        effects = terms.design_effects
        return cls(terms, gradients / effects, hessians / effects, freedom)

    def mode(self, prior_variances: Array) -> Array:
        """Return the θ that a posterior would have under some V."""
        return self.gradients / (self.hessians + 1 / (prior_variances * self.terms.design_effects))

    def log_factors(self) -> Logs:
        """Return the (terms, shapes, amplitudes) log Bayes factors."""
        terms = self.terms
        return weighing.log_bayes_factors(
            self.gradients, self.hessians, terms.spectra, terms.starts, AMPLITUDES, self.freedom
        )

    def variances_for_means(self, chances: Probabilities) -> Array:
        """Return the V under which each θ has the same mean as under the slabs' chances."""
        return self._prior_variances(self._moments(chances)[0])

    def variances_for_squares(self, chances: Probabilities) -> Array:
        """Do the same for θ². With s = 1 / (h + 1/V), its mean is s + g² s²."""
        of_s, of_squared_s = self._moments(chances)
        squares = self.gradients**2
        wanted = of_s + squares * of_squared_s
        return self._prior_variances(2 * wanted / (1 + np.sqrt(1 + 4 * squares * wanted)))

    def _moments(self, chances: Probabilities) -> Array:
        spectra, starts = self.terms.spectra, self.terms.starts
        return weighing.variance_moments(self.hessians, spectra, starts, AMPLITUDES, chances)

    def _prior_variances(self, s: Array) -> Array:
        variances = np.maximum(s / np.maximum(1 - self.hessians * s, 1e-12), 1e-12)
        return variances / self.terms.design_effects


def propagate_expectations(
    posterior: Posterior, n_rounds: int, to_claim: bool = False
) -> Posterior:
    """Run at most `n_rounds`, until the probabilities and the log-odds stand still.

    For a prediction, the prior allows that nearly all terms matter a little. `to_claim` takes the
    prior in which most are absent, whose inclusion probabilities can be reported.
    """
    if not posterior.estimates:
        return posterior
    terms, posterior = posterior.terms, posterior.at_mode(2 * _STEPS)
    clusters, damping = [term.columns for term in terms[1:]], _Damping(terms)
    inclusions = np.array([estimate.inclusion for estimate in posterior.with_intercept])
    least = _LEAST_CLAIMED / posterior.outcomes.information if to_claim else None
    prices, beyond = np.array([term.price for term in terms]), np.zeros(len(terms))
    for i in range(n_rounds):
        if i % _ROUNDS_PER_REPLICA == 0:
            shares = shares_in_model(posterior)
        cavities = _cavities(posterior, shares)
        log_factors = cavities.log_factors()
        if to_claim:
            beyond = _beyond_quadratic(posterior, cavities)
            log_factors += (beyond - prices)[:, None, None]
        odds = np.zeros(log_factors.shape)
        odds[1:] = prior_odds(clusters, log_factors[1:], posterior.n_possible, least)
        chances = chances_of(log_factors, odds)
        wanted = cavities.variances_for_squares(chances)
        wanted[0] = posterior.prior_variances[0]

        before, hessians = posterior, cavities.hessians * terms.design_effects
        posterior = before.at_mode(_STEPS, damping.step(before.prior_variances, wanted, hessians))
        moved = (cavities.hessians * (posterior.means - before.means) ** 2)[1:].sum() / 2
        earlier, inclusions = inclusions, chances.sum(axis=(1, 2))
        is_settled = np.abs(inclusions - earlier).max() < _SETTLED
        if is_settled and moved < _STILL * (posterior.residuals.loss + 500):
            break
    return _with_verdicts(posterior, cavities, log_factors, odds, beyond)


class _Damping:
    """Moves each term's log V a share of the way to the wanted one.

    Like terms can take turns to explain the rows, and would swing for ever. So the share is halved
    when a term's move changes its sign, and grows again while it does not.
    """

    def __init__(self, terms: Terms) -> None:
        self._terms, self._lengths, self._last = terms, np.full(len(terms), 0.7), np.zeros(1)

    def step(self, variances: Array, wanted: Array, hessians: Array) -> Array:
        """Return the new V."""
        directions = self._terms.sums(1 / (1 + hessians * variances) - 1 / (1 + hessians * wanted))
        factors = np.where(directions * self._last < 0, 0.5, 1.3)
        self._lengths, self._last = np.minimum(self._lengths * factors, 1), directions
        lengths = self._lengths.repeat(np.diff(self._terms.starts))[:, None]
        return np.maximum(variances ** (1 - lengths) * wanted**lengths, variances / _STEEPEST_FALL)


def _cavities(posterior: Posterior, shares: Array) -> Cavities:
    """Take each coefficient's prior out of the posterior. `shares` (p, 1) scale its hessian.

    The mode is θ = g / (h + 1/V), which gives g. One Newton step first makes up for not being quite
    at the mode. It would leave the set that a monotone penalty allows, so it is then left out.
    """
    terms, curvature = posterior.terms, posterior.curvature
    means, variances = posterior.means, posterior.prior_variances
    hessians = curvature.cavities * shares
    if posterior.monotone is None:
        means = means + curvature.solve(
            terms.project(posterior.residuals.gradients) - means / variances
        )
    gradients = (hessians + 1 / variances) * means
    gradients *= np.sqrt(1 + 2 * _skew(posterior, hessians))
    return Cavities.of(terms, gradients, hessians, posterior.outcomes.freedom)


def _skew(posterior: Posterior, hessians: Array) -> float:
    """Return the ε by which the posterior's mean lies beyond its mode, at (1 + ε) θ.

    The likelihood flattens where the log-odds grow, so there is more mass on that side. Without
    this, a table that is nearly separable would seem to have weak effects. To first order,

        ε = Σ_rows leverage · (P - ½) · log-odds  /  θᵀ Σ⁻¹ θ.
    """
    outcomes, chances = posterior.outcomes, posterior.residuals.chances
    variances = posterior.prior_variances
    freedoms = hessians * variances / (1 + hessians * variances)
    reaches = posterior.terms.on_rows(freedoms / posterior.curvature.plain, power=2)
    leverages = np.minimum(posterior.row_hessians * reaches, 1)

    changes = posterior.log_odds - posterior.means[0]
    if outcomes.width == 1:  # the intercept follows
        changes -= np.average(changes, 0, posterior.row_hessians + 1e-30)
    curved = outcomes.hessian_times(chances, changes)
    plain_changes = curved / (posterior.row_hessians + 1e-30)  # as the diagonal hessian sees them
    push = (leverages * (chances - 0.5) * plain_changes).sum()
    stiffness = (curved * changes).sum() + (posterior.means**2 / variances)[1:].sum()
    return float(np.clip(push / (stiffness + 1e-30), 0, 1))


def _beyond_quadratic(posterior: Posterior, cavities: Cavities) -> Array:
    """Return the nats that each term's removal costs, less what its cavity says.

    A cavity is a Wald test (Hauck and Donner 1977). It sees hardly any evidence where a term
    separates the classes, and far too much where a few rows of a rare class share a cell.
    """
    terms, outcomes, residuals = posterior.terms, posterior.outcomes, posterior.residuals
    quadratic = terms.sums(cavities.hessians * posterior.means**2) / 2
    result = np.zeros(len(terms))
    for i in (i for i in range(1, len(terms)) if quadratic[i] < _BEYOND_DOUBT):
        means, variances = posterior.with_intercept[i][1:3]
        if np.abs(terms[i].table(means)).max() < _SHORT_WAY:
            continue
        # The other terms make up for part of it, which leaves a shorter way to go.
        coupled, covariances = posterior.curvature.block(terms.slices[i])
        theta, of_prior = means[coupled].T[:, :, None], (means**2 / variances)[coupled].sum()
        whole = (theta * np.linalg.solve(covariances, theta)).sum() - of_prior
        change = Terms([terms[i]]).on_rows(means)
        change -= np.average(change, 0, posterior.row_hessians + 1e-30)  # the intercept follows
        plain = (outcomes.hessian_times(residuals.chances, change) * change).sum()
        share = min(max(whole, 2 * quadratic[i] * terms[i].design_effect) / (plain + 1e-30), 1)
        change *= share**0.5
        rise = outcomes.residuals(posterior.log_odds - change).loss - residuals.loss
        result[i] = rise - (residuals.gradients * change).sum() - share * plain / 2
    return result / [term.design_effect for term in terms]


def _with_verdicts(
    posterior: Posterior, cavities: Cavities, log_factors: Logs, odds: Array, beyond: Array
) -> Posterior:
    """Note in each `Estimate` its Bayes factors, inclusion probability, gain and cost."""
    terms, means, outcomes = posterior.terms, posterior.means, posterior.outcomes
    inclusions = np.minimum(chances_of(log_factors, odds).sum(axis=(1, 2)), 1)
    gains = terms.sums(cavities.hessians * means**2) / 2
    weighed = (log_factors + np.log(odds + 1e-300)).reshape(len(terms), -1)
    log_evidences = np.logaddexp(0, log_sum(weighed, 1)) - np.log1p(odds.sum(axis=(1, 2)))
    at_mode = cavities.mode(posterior.prior_variances)
    fits = terms.sums(at_mode * (cavities.gradients - cavities.hessians * at_mode / 2))
    costs = fits + beyond - log_evidences
    costs[0] = np.log1p(cavities.hessians[0]).sum() * outcomes.freedom / 2
    verdicts = zip(posterior.with_intercept, log_factors, inclusions, gains, costs)
    return posterior.with_verdicts([Estimate(*old[:3], *new) for old, *new in verdicts])
