"""Measure how much of a plain hessian is left, in a model too large to invert.

Outcomes are simulated from the model, and the model is fitted to them. What it leaves is a
*replica* of the residuals, which holds no signal. There, a coefficient with the cavity hessian h
has a gradient of variance h / (1 + h V), where V is 0 for one that the model lacks. Like
coefficients are pooled, to give the share of their plain hessians that explains what is seen.
"""

from __future__ import annotations

import numpy as np

from .._kernels import Array, Positions
from .basis import SMOOTH
from .descent import minimize
from .posterior import Posterior
from .terms import Terms

_FEWEST = 10.0  # degrees of freedom, from which a pool says more than its own noise
_STEPS = 8  # of the fit; fewer would leave signal in the replica, and so only correct less
_LEAST_SHARE = 0.03
_TRIAL_AMPLITUDE = 0.1  # by which a candidate's coefficients are weighed in their pool


def shares_in_model(posterior: Posterior) -> Array:
    """Return the (p, 1) factors on the cavities that `curvature_of` gives."""
    terms, curvature = posterior.terms, posterior.curvature
    if (replica := _replica(posterior)) is None:
        return np.ones((len(terms.spectra), 1))
    variances = posterior.prior_variances * ~curvature.is_coupled[:, None]
    pools, ratios = _pools(terms), curvature.plain * variances
    seen = _pool(pools, terms.project(replica) ** 2 * variances, _freedoms(ratios))
    shares = np.ones(len(seen))
    for _ in range(7):  # towards the shares under which the freedoms add up to what was seen
        expected = _sums(pools, _freedoms(shares[pools, None] * ratios))
        shares = np.clip(shares * seen / expected, _LEAST_SHARE, 1)
    return np.where(curvature.is_coupled, 1, shares[pools])[:, None]


def shares_of_candidates(posterior: Posterior, candidates: Terms, plain: Array) -> Array:
    """Return the (p, 1) factors on the (p, c) plain hessians of terms that the model lacks."""
    if (replica := _replica(posterior)) is None:
        return np.ones((len(plain), 1))
    weights = 1 / (plain + 1 / (_TRIAL_AMPLITUDE * candidates.spectra[:, SMOOTH, None]))
    pools = _pools(candidates)
    seen = _pool(pools, candidates.project(replica) ** 2 * weights, plain * weights)
    return np.clip(seen / _sums(pools, plain * weights), _LEAST_SHARE, 1)[pools, None]


def _replica(posterior: Posterior) -> Array | None:
    """Return simulated (n, c) residuals, unless the coupled coefficients do nearly all."""
    terms, outcomes, curvature = posterior.terms, posterior.outcomes, posterior.curvature
    chances, variances = posterior.residuals.chances, posterior.prior_variances
    if _freedoms(curvature.plain * variances)[~curvature.is_coupled].sum() < _FEWEST:
        return None
    rng = np.random.default_rng(0)  # a way to integrate, and so no choice of the user's
    noise = outcomes.noise(chances, rng)
    pull = terms.project(noise) + rng.choice([-1, 1], variances.shape) / np.sqrt(variances)

    def explained(means: Array) -> Array:
        return outcomes.hessian_times(chances, terms.on_rows(means))

    def objective(means: Array) -> tuple[float, Array]:
        curved = terms.project(explained(means)) + means / variances
        return float((means * (curved / 2 - pull)).sum()), curved - pull

    means = minimize(objective, np.zeros(pull.shape), curvature.solve, _STEPS)
    return (noise - explained(means)) / outcomes.freedom**0.5


def _freedoms(ratios: Array) -> Array:
    """Return how far the rows and not the prior fix each coefficient, from its h V."""
    return ratios / (1 + ratios)


def _pools(terms: Terms) -> Positions:
    """Give one number to the coefficients of one width of term, and of about one roughness."""
    widths = np.repeat([len(term.columns) for term in terms], np.diff(terms.starts))
    decades = np.floor(np.log10(terms.spectra[:, SMOOTH] + 1e-12) + 1e-6)
    return np.unique(100 * widths + decades, return_inverse=True)[1]


def _sums(pools: Positions, values: Array) -> Array:
    return np.bincount(pools, values.sum(axis=1)) + 1e-30


def _pool(pools: Positions, seen: Array, expected: Array) -> Array:
    """Add up what was seen in each pool, and shrink a small pool toward the ratio of them all."""
    of_seen, of_expected = _sums(pools, seen), _sums(pools, expected)
    sizes = of_expected**2 / _sums(pools, expected**2)  # as if its coefficients weighed alike
    overall = of_expected * of_seen.sum() / of_expected.sum()
    return (sizes * of_seen + _FEWEST * overall) / (sizes + _FEWEST)
