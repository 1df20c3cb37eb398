"""Find and weigh terms that a posterior does not have yet, on what it leaves unexplained.

Pairs are screened all at once. With Φ holding the first few basis functions of every column on
every row, the gradients of all pairs' coefficients are Φᵀ diag(residuals) Φ, and their hessians
follow from Φ² alike.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, islice

import numpy as np

from .._counting import row_blocks
from .._kernels import Array, Logs
from .._parallel import each
from ..graph._junction_tree import Cluster
from .design import Design
from .overlap import shares_of_candidates
from .posterior import Estimate, Posterior
from .prior import chances_of, prior_odds
from .propagation import Cavities
from .terms import Term, Terms

_WORK = 4e9  # multiplications
_MOST_FUNCTIONS = 6
_MOST_ON_SCALE = 3  # functions
_MOST_DIRECTIONS = 4  # in which the classes' residuals are looked at
_FEWEST_ROWS = 2000


class Proposals:
    """Candidate terms. Each one that is taken leaves less for the others to explain."""

    def __init__(self, posterior: Posterior, candidates: Sequence[Term]) -> None:
        self._terms, self._freedom = Terms(candidates), posterior.outcomes.freedom
        self._gradients = posterior.residuals.gradients.copy()  # (n, c)
        self._row_hessians = posterior.row_hessians
        plain = self._terms.project(self._row_hessians, power=2) + 1e-9
        hessians = plain * shares_of_candidates(posterior, self._terms, plain)
        self._hessians = self._terms.split(hessians)

        cavities = self._cavities(self._terms, hessians)
        log_factors, known = cavities.log_factors(), posterior.estimates
        clusters = [term.columns for term in [*candidates, *(estimate.term for estimate in known)]]
        of_all = np.array([*log_factors, *(estimate.log_factors for estimate in known)])
        self._odds = prior_odds(clusters, of_all, posterior.n_possible)[: len(candidates)]
        #: (candidates,) the nats that each is expected to gain
        self.gains = _weigh(cavities, log_factors, self._odds)[2]

    def estimate(self, i: int) -> Estimate:
        """Weigh a candidate on what is left now."""
        term = self._terms[i]
        cavities = self._cavities(Terms([term]), self._hessians[i])
        log_factors = cavities.log_factors()
        means, variances, (gain,) = _weigh(cavities, log_factors, self._odds[i : i + 1])
        return Estimate(term, means, variances, log_factors[0], gain=gain)

    def take(self, estimate: Estimate) -> Estimate:
        """Take a term's effect out of what is left, and return it with means of 0 for the fit."""
        change = Terms([estimate.term]).on_rows(estimate.means)
        explained = self._row_hessians * change
        # Its coefficients were fitted one by one, and may overshoot together.
        slope, curvature = (self._gradients * change).sum(), (explained * change).sum()
        self._gradients -= min(slope / (curvature + 1e-20), 1) * explained
        return estimate._replace(means=np.zeros_like(estimate.means))

    def _cavities(self, terms: Terms, hessians: Array) -> Cavities:
        return Cavities.of(terms, terms.project(self._gradients), hessians, self._freedom)


def _weigh(cavities: Cavities, log_factors: Logs, odds: Array) -> tuple[Array, Array, Array]:
    """Return the means, the V that gives them, and each term's gain."""
    variances = cavities.variances_for_means(chances_of(log_factors, odds))
    means = cavities.mode(variances)
    return means, variances, cavities.terms.sums(cavities.hessians * means**2) / 2


def screen_pairs(
    design: Design, among: Sequence[int], posterior: Posterior, most: int
) -> list[Cluster]:
    """Return the `most` pairs whose coefficients stand farthest from chance, the best first."""
    if not most or len(among) * (len(among) - 1) // 2 <= most:
        return list(islice(combinations(among, 2), most))
    gradients, hessians = _main_directions(posterior)  # (n, directions)
    # Rows times functions squared, within the budget. Functions are given up before rows.
    affordable = _WORK / (gradients.shape[1] * len(among) ** 2)
    n_functions = int(np.clip(np.sqrt(affordable / len(gradients)), 2, _MOST_FUNCTIONS))
    rows = slice(max(int(affordable / n_functions**2), _FEWEST_ROWS))  # merged rows are shuffled
    functions = list(each(lambda column: _functions(design, column, n_functions, rows), among))
    scores = _pair_scores(functions, gradients[rows], hessians[rows])
    scores[np.tri(len(among), dtype=bool)] = -np.inf
    best = np.sort(np.argpartition(-scores, most, axis=None)[:most])
    best_first = best[np.argsort(-scores.ravel()[best], kind="stable")]
    return [(among[a], among[b]) for a, b in zip(*np.unravel_index(best_first, scores.shape))]


def _pair_scores(functions: Sequence[Array], gradients: Array, hessians: Array) -> Array:
    """Return, as (columns, columns), Σ excess / √(number of coefficients) of each pair.

    `functions` has a (functions, rows) array for each column.
    """
    features = np.vstack(functions)  # Φᵀ
    squares = features**2
    starts = np.cumsum([0, *map(len, functions)])
    sizes = np.diff(starts)
    scores = np.empty((len(functions), len(functions)), np.float32)
    for some in row_blocks(len(functions), len(features)):
        block = slice(starts[some.start], starts[some.stop])  # the functions of these columns
        excess = sum(
            _excess(features, squares, block, gradient, hessian)
            for gradient, hessian in zip(gradients.T, hessians.T)
        )
        by_other = np.add.reduceat(excess, starts[:-1], axis=1)
        by_pair = np.add.reduceat(by_other, starts[some] - block.start)
        scores[some] = by_pair / np.sqrt(np.outer(sizes[some], sizes))
    return scores


def _excess(
    features: Array, squares: Array, block: slice, gradient: Array, hessian: Array
) -> Array:
    """Return slope² / curvature of each pair of functions, less the 1 that chance gives."""

    def product(factors: tuple[Array, Array]) -> Array:
        functions, weights = factors
        return (functions[block] * weights) @ functions.T

    gradients, hessians = each(product, [(features, gradient), (squares, hessian)])
    return gradients**2 / (hessians + 1) - 1


def _functions(design: Design, column: int, most: int, rows: slice) -> Array:
    """Return a column's first functions on some rows, as (functions, rows)."""
    axis = design.coarse_axis(column)
    functions = np.eye(axis.n_functions, most) if axis.functions is None else axis.functions
    n_kept = min(most, _MOST_ON_SCALE) if design.scales[column] else most
    # A missing value picks the last row, of zeros.
    values = np.pad(functions[:, :n_kept], ((0, 1), (0, 0)))
    return values.T.astype(np.float32).take(design.coarse_codes[column, rows], axis=1)


def _main_directions(posterior: Posterior) -> tuple[Array, Array]:
    """Reduce many classes to those whose residuals are largest."""
    gradients, hessians = posterior.residuals.gradients, posterior.row_hessians
    kept = np.argsort(-hessians.sum(axis=0), kind="stable")[:_MOST_DIRECTIONS]
    return gradients[:, kept].astype(np.float32), hessians[:, kept].astype(np.float32)
