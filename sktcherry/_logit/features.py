"""Find where an effect along a scale is not smooth: a step, or one value that stands apart.

These *features* are the heavy tails of the prior. Each is present with small odds, and has a height
of variance v. Beside a smooth curve, a gradient g and a hessian h are left for it. Under a normal
likelihood, two rows of a rare class in one bin would look like a feature. So g is taken as the
excess of a Poisson count k over its mean m, scaled to have the feature's skew s:

    m = h / s²,   k = m + g / s.

Under a gamma prior of shape a = 1 / (s² v), the log Bayes factor is

    log Γ(a + k) - log Γ(a) + a log a - (a + k) log(a + m) + m,

which becomes the normal one as s vanishes. It is summed over the *curves* of the column: one for
each class and, in a pair, for each level of the other column. A feature that is likelier present
than not becomes one of the column's functions.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from math import prod

import numpy as np
from scipy.special import gammaln

from .._kernels import Array, Logs, Positions, looking
from ..graph._junction_tree import Cluster
from .basis import WIDEST_BASIS
from .design import MAX_TERM_CELLS, Design, cells_of
from .posterior import Posterior

_SMOOTH_FUNCTIONS = 6  # that stand for the curve; more would mimic a step
_HEIGHT_VARIANCE = 4.0
_LEAST_SKEW = 0.01  # which is as good as none, and can be divided by


def find_sharp_features(
    design: Design, additive: Posterior, pairs: Sequence[Cluster], most_levels: int
) -> dict[int, Array]:
    """Return the (levels, features) indicators of each scale that has any."""
    partners = defaultdict(list)
    for a, b in pairs:
        partners[a].append(b)
        partners[b].append(a)
    hessians, chances = additive.row_hessians, additive.residuals.chances
    derivatives = np.hstack([additive.residuals.gradients, hessians, hessians * (1 - 2 * chances)])
    found = {}
    for term, means, *_ in additive.estimates:
        (column,) = term.columns
        n_ordered = design.scales[column]
        functions = term.axes[0].functions
        if functions is None or n_ordered < _SMOOTH_FUNCTIONS + 2 or term.n_cells > WIDEST_BASIS:
            continue
        alone = _sums(term.cells, term.levels, derivatives) / term.design_effect
        alone[0] += alone[1] * term.table(means).T  # as if the column had no effect yet
        curves = [alone]
        for other in partners[column]:
            levels = (term.n_cells, int(design.coarse_cards[other]))
            if prod(levels) <= MAX_TERM_CELLS:
                codes = np.array([design.fine_codes[column], design.coarse_codes[other]])
                design_effect = design.design_effects[[column, other]].min()
                curves.append(_sums(cells_of(codes, levels), levels, derivatives) / design_effect)
        smooth = functions[:n_ordered, :_SMOOTH_FUNCTIONS]
        log_odds_against = np.log(2 * n_ordered * additive.n_possible(1) * len(curves))
        most = (most_levels - design.coarse_cards[column] * (column in design.groups)) // 2
        steps = _features(curves, smooth, additive.outcomes.freedom, log_odds_against, most)
        if steps:
            found[column] = np.pad(np.transpose(steps), ((0, term.n_cells - n_ordered), (0, 0)))
    return found


def _sums(cells: Positions, levels: tuple[int, ...], derivatives: Array) -> Array:
    """Add up the rows' first three derivatives, as (3, curves, levels of the first column)."""
    sums = np.zeros((prod(levels) + 1, derivatives.shape[1]))
    looking.add_up(cells[None], np.zeros(1, np.intp), derivatives, sums)
    return np.array([part.reshape(levels[0], -1).T for part in np.hsplit(sums[:-1], 3)])


def _features(
    curves: Sequence[Array], smooth: Array, freedom: float, price: float, most: int
) -> list[Array]:
    """Take the best feature while it is worth the `price`. `smooth` is (levels, functions)."""
    n_levels = len(smooth)
    gradients, hessians, thirds = np.concatenate(curves, axis=1)[..., :n_levels]  # (curves, levels)
    starts = np.cumsum([0, *(own.shape[1] for own in curves[:-1])])
    lopsided = _skew_per_hessian(hessians, thirds)
    candidates = np.hstack([np.tri(n_levels)[:, 1:], np.eye(n_levels)])  # the steps, and the values
    functions = np.column_stack([np.ones(n_levels), smooth])
    taken: list[Array] = []
    while len(taken) < most:
        left, left_hessians = _beside(functions, gradients, hessians)
        of_curves = _log_factors(left, left_hessians, left_hessians * lopsided, freedom)
        log_factors = np.add.reduceat(of_curves, starts).max(axis=0)
        if log_factors.max() <= price - np.log1p(len(taken)):
            break
        taken.append(candidates[:, log_factors.round(6).argmax()])
        functions = np.column_stack([functions, taken[-1]])
    return taken


def _log_factors(gradients: Array, hessians: Array, skews: Array, freedom: float) -> Logs:
    """Apply the module's formula to (curves, candidates)."""
    s = np.copysign(np.clip(np.abs(skews), _LEAST_SKEW, 1), skews)
    m, a = hessians * freedom / s**2, freedom / (s**2 * _HEIGHT_VARIANCE)
    k = np.maximum(m + gradients / s, 0)
    return freedom * (gammaln(a + k) - gammaln(a) + a * np.log(a) - (a + k) * np.log(a + m) + m)


def _skew_per_hessian(hessians: Array, thirds: Array) -> Array:
    """A feature is as skewed as its smaller side, as far as no smooth curve takes part of it."""
    inside = _by_candidate(hessians), _by_candidate(thirds)
    outside = (
        own.sum(axis=1, keepdims=True) - part for own, part in zip((hessians, thirds), inside)
    )
    of_inside, of_outside = (third / (hessian**2 + 1e-20) for hessian, third in (inside, outside))
    return of_inside - of_outside


def _beside(functions: Array, gradients: Array, hessians: Array) -> tuple[Array, Array]:
    """Return what is left for each candidate, as (curves, candidates), beside `functions`."""
    weighted = functions.T * hessians[:, None]  # (curves, functions, levels)
    inverse = np.linalg.inv(weighted @ functions + np.eye(functions.shape[1]) / _HEIGHT_VARIANCE)
    overlaps = _by_candidate(weighted)
    shares = inverse @ overlaps
    left = _by_candidate(gradients) - ((gradients @ functions)[:, None] @ shares)[:, 0]
    return left, np.maximum(_by_candidate(hessians) - (overlaps * shares).sum(axis=1), 0)


def _by_candidate(values: Array) -> Array:
    """Add up values along their last axis: from each level on but the first, and at each."""
    from_each = np.cumsum(values[..., :0:-1], axis=-1)[..., ::-1]
    return np.concatenate([from_each, values], axis=-1)
