"""The spike-and-slab prior of the terms, and what the rows make of it.

A term is absent, or has normal coefficients of some amplitude and shape. The terms of one width
share four unknowns: the odds that one is present, the centre and the scatter of their amplitudes'
logarithms, and how common each shape is. These lie on a grid, over which everything is averaged:

    P(unknowns | rows) ∝ P(unknowns) Π_terms (1 + odds · Bayes factor) / (1 + odds).

The odds are divided among all terms that there could be, so many candidates pay for themselves.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.special import softmax

from .._kernels import Array, Logs, Positions, Probabilities
from ..graph._junction_tree import Cluster

#: The variance that a term may give the log-odds: from a deviation of 0.007 to one of 27.
AMPLITUDES = 3.0 ** np.arange(-9, 7)

#: The centre of the amplitudes' logarithms has a normal prior of this mean and deviation.
_CENTRE = np.log(0.25), 1.5
_SCATTERS = np.array([0.6, 1.5])  # of Student's t with 4 degrees of freedom, around the centre
#: How common each of `SHAPES` may be: mostly straight, mostly smooth, or anything.
_MIXES = np.array(
    [
        [0.88, 0.06, 0.03, 0.02, 0.01],
        [0.3, 0.35, 0.25, 0.08, 0.02],
        [0.1, 0.15, 0.3, 0.3, 0.15],
    ]
)
#: The odds are uniform in logarithms. At the least, those of all single columns add up to a half,
#: and those of all terms of a greater width to far less.
_LEAST_TOTALS = 0.5, 0.03
#: At the most, each has these odds. A prediction gains by allowing that nearly all columns matter a
#: little. But then noise would look like one of them, so a claim must do without that allowance.
_MOST_TO_PREDICT, _MOST_TO_CLAIM = (10.0, 1.0), (0.38, 0.38)
_HEREDITY = 0.7  # the share of a width's odds that goes to the terms whose columns are present


def prior_odds(
    clusters: Sequence[Cluster],
    log_factors: Logs,
    n_possible: Callable[[int], float],
    least_to_claim: float | None = None,
) -> Array:
    """Return the odds of each term's every slab, as the other terms' evidence leaves them.

    These and the log Bayes factors are (terms, shapes, amplitudes). There could be `n_possible`
    terms of a width. Those that are not among the `clusters` count as absent. For a claim, no
    amplitude is below `least_to_claim`.
    """
    result, most_odds = (
        np.empty(log_factors.shape),
        _MOST_TO_PREDICT if least_to_claim is None else _MOST_TO_CLAIM,
    )
    slabs = _slabs_from(least_to_claim or AMPLITUDES[0] / 3)
    widths = np.array([len(cluster) for cluster in clusters])
    absences = np.ones(max(map(max, clusters)) + 1)  # of each column, from the narrower terms
    for width in np.unique(widths).tolist():
        some = np.flatnonzero(widths == width)
        columns, n_terms = np.array([clusters[i] for i in some.tolist()]), n_possible(width)
        shares = _shares(columns, 1 - absences, n_terms)
        totals = np.geomspace(_LEAST_TOTALS[width > 1], most_odds[width > 1] * n_terms, 12)
        result[some] = _averaged_odds(log_factors[some], slabs, totals, shares, n_terms)
        presences = chances_of(log_factors[some], result[some]).sum(axis=(1, 2))
        np.multiply.at(absences, columns, np.maximum(1 - presences[:, None], 0))
    return result


def chances_of(log_factors: Logs, odds: Array) -> Probabilities:
    """Apply Bayes' rule to (terms, shapes, amplitudes) arrays. The rest is for absence."""
    logs = log_factors + np.log(odds + 1e-300)
    tops = np.maximum(logs.max(axis=(1, 2), keepdims=True), 0)
    posterior_odds = np.exp(logs - tops)
    return posterior_odds / (np.exp(-tops) + posterior_odds.sum(axis=(1, 2), keepdims=True))


def _shares(columns: Positions, presences: Probabilities, n_possible: float) -> Probabilities:
    """Divide a width's odds among the terms of some (terms, width) columns.

    Part goes by the product of the columns' presences, and the rest evenly.
    """
    sums = np.eye(1, columns.shape[1] + 1)[0]  # of all products of 0, 1, ... of the presences
    for presence in presences[presences > 0]:
        sums[1:] += presence * sums[:-1]
    inherited, of_all = presences[columns].prod(axis=1), sums[-1]
    return (_HEREDITY * inherited + (1 + (1 - _HEREDITY) * of_all) / n_possible) / (of_all + 1)


def _averaged_odds(
    log_factors: Logs,
    with_logs: tuple[Probabilities, Logs],
    totals: Array,
    shares: Probabilities,
    n_possible: float,
) -> Array:
    """Average over the unknowns of one width, whose odds add up to one of the `totals`."""
    slabs, slab_logs = with_logs
    odds = totals[:, None, None] * shares  # (totals, 1, terms)
    flat = log_factors.reshape(len(shares), -1)
    # Past e⁵⁰ a term is certain, and only the ratios of its Bayes factors matter.
    factors = np.exp(flat - np.maximum(flat.max(axis=1, keepdims=True) - 50, 0))
    evidence = 1 + odds * (slabs @ factors.T)  # (totals, slabs, terms)

    n_others = max(n_possible - len(shares), 1)
    of_others = n_others * np.log1p(totals * max(1 - shares.sum(), 0) / n_others)
    logs = np.log(evidence / (1 + odds)).sum(axis=2) - of_others[:, None] + slab_logs
    without_term = softmax(logs)[:, :, None] / evidence  # the weights, less each term's evidence
    averaged = (without_term * odds).sum(axis=0).T @ slabs / without_term.sum(axis=(0, 1))[:, None]
    return averaged.reshape(log_factors.shape)


def _slabs_from(least: float) -> tuple[Probabilities, Logs]:
    """Return `_slabs`, given that an amplitude is not below the least."""
    slabs, logs = _slabs()
    # The grid's amplitudes are 3 apart, and each stands for those around it.
    kept = np.clip(np.log(AMPLITUDES / min(least, 1)) / np.log(3) + 0.5, 0, 1)
    slabs = slabs * np.tile(kept, _MIXES.shape[1])
    return slabs / slabs.sum(axis=1, keepdims=True), logs + np.log(slabs.sum(axis=1))


@cache
def _slabs() -> tuple[Probabilities, Logs]:
    """Return each slab's (shapes · amplitudes) chances, and the slabs' own log-probabilities."""
    centres = np.log(AMPLITUDES[3:-3])
    distances = (np.log(AMPLITUDES) - centres[:, None, None]) / _SCATTERS[:, None]
    sizes = (1 + distances**2 / 4) ** -2.5  # (centres, scatters, amplitudes)
    slabs = np.einsum("csa,mh->csmha", sizes / sizes.sum(axis=-1, keepdims=True), _MIXES)
    mean, deviation = _CENTRE
    logs = (-(((centres - mean) / deviation) ** 2) / 2).repeat(len(_SCATTERS) * len(_MIXES))
    return slabs.reshape(len(logs), -1), logs
