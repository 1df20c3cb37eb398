"""Find where an effect along a scale is not smooth: a step, or one value that stands apart.

These *features* are the heavy tails of the prior. Each is present with small odds, and has a normal
height of variance v. With the gradient g and the hessian h that are left for it beside a smooth
curve, its log Bayes factor is

    [g² / (h + 1/v) - log(1 + h v)] / 2,

summed over the *curves* of the column: one for each class and, in a pair, for each level of the
other column. A feature that is likelier present than not becomes one of the column's functions.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from math import prod

import numpy as np

from .._kernels import Array, Positions, looking
from ..graph._junction_tree import Cluster
from .basis import WIDEST_BASIS
from .design import MAX_TERM_CELLS, Design, cells_of
from .posterior import Posterior

_SMOOTH_FUNCTIONS = 6  # that stand for the curve; more would mimic a step
_HEIGHT_VARIANCE = 4.0


def find_sharp_features(
    design: Design, additive: Posterior, pairs: Sequence[Cluster], most_levels: int
) -> dict[int, Array]:
    """Return the (levels, features) indicators of each scale that has any."""
    partners = defaultdict(list)
    for a, b in pairs:
        partners[a].append(b)
        partners[b].append(a)
    both = np.hstack([additive.residuals.gradients, additive.row_hessians])
    found = {}
    for term, means, *_ in additive.estimates:
        (column,) = term.columns
        n_ordered = design.scales[column]
        functions = term.axes[0].functions
        if functions is None or n_ordered < _SMOOTH_FUNCTIONS + 2 or term.n_cells > WIDEST_BASIS:
            continue
        gradients, hessians = _sums(term.cells, term.levels, both)
        curves = [(gradients + hessians * term.table(means), hessians)]
        for other in partners[column]:
            levels = (term.n_cells, int(design.coarse_cards[other]))
            if prod(levels) <= MAX_TERM_CELLS:
                codes = np.array([design.fine_codes[column], design.coarse_codes[other]])
                curves.append(_sums(cells_of(codes, levels), levels, both))
        smooth = functions[:n_ordered, :_SMOOTH_FUNCTIONS]
        log_odds_against = np.log(2 * n_ordered * additive.n_possible(1) * len(curves))
        most = (most_levels - design.coarse_cards[column] * (column in design.groups)) // 2
        steps = _features(curves, smooth, additive.outcomes.freedom, log_odds_against, most)
        if steps:
            found[column] = np.pad(np.transpose(steps), ((0, term.n_cells - n_ordered), (0, 0)))
    return found


def _sums(cells: Positions, levels: tuple[int, ...], both: Array) -> tuple[Array, Array]:
    """Add up the rows' gradients and hessians, as (levels of the first column, curves)."""
    sums = np.zeros((prod(levels) + 1, both.shape[1]))
    looking.add_up(cells[None], np.zeros(1, np.intp), both, sums)
    gradients, hessians = np.hsplit(sums[:-1], 2)
    return gradients.reshape(levels[0], -1), hessians.reshape(levels[0], -1)


def _features(
    curves: Sequence[tuple[Array, Array]], smooth: Array, freedom: float, price: float, most: int
) -> list[Array]:
    """Take the best feature while it is worth the `price`. `smooth` is (levels, functions)."""
    n_levels = len(smooth)
    gradients, hessians = (
        np.hstack(parts)[:n_levels].T for parts in zip(*curves)
    )  # (curves, levels)
    starts = np.cumsum([0, *(of_curve.shape[1] for of_curve, _ in curves[:-1])])
    candidates = np.hstack([np.tri(n_levels)[:, 1:], np.eye(n_levels)])  # the steps, and the values
    functions = np.column_stack([np.ones(n_levels), smooth])
    taken: list[Array] = []
    while len(taken) < most:
        left, left_hessians = _beside(functions, gradients, hessians)
        ratios = left_hessians * _HEIGHT_VARIANCE
        gains = left**2 * _HEIGHT_VARIANCE / (1 + ratios) - freedom * np.log1p(ratios)
        log_factors = np.add.reduceat(gains, starts).max(axis=0) / 2
        if log_factors.max() <= price - np.log1p(len(taken)):
            break
        taken.append(candidates[:, log_factors.round(6).argmax()])
        functions = np.column_stack([functions, taken[-1]])
    return taken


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
