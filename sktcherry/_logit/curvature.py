"""How sharply the rows fix each coefficient, where the other coefficients may make up for it.

With row hessians W and prior variances V, the posterior has the covariance Σ = (Φᵀ W Φ + V⁻¹)⁻¹.
Taking a coefficient's own prior out again leaves its *cavity* hessian, 1 / Σ_jj - 1 / V_j.

Σ is computed in full among the coefficients that can make up for most, the *coupled* ones. The
others keep their *plain* hessian here, the diagonal of Φᵀ W Φ, which `overlap.py` corrects.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._kernels import Array, Mask, Positions
from .terms import Terms

_MOST_COUPLED = 200  # coefficients, whose Σ then takes about as long as a pass over the rows
_LEAST_COUPLED = 0.02  # h V; a coefficient with less makes up for nothing
_ROWS = 4000  # over all classes, on which the coupled functions' correlations are measured


class Curvature(NamedTuple):
    """The posterior's precision, for p coefficients of which m are coupled."""

    plain: Array  # (p, c)
    cavities: Array  # (p, c)
    variances: Array  # (p, c) the diagonal of Σ, for those that are not coupled
    is_coupled: Mask  # (p,)
    covariances: Array  # (c, m, m)

    def solve(self, gradients: Array) -> Array:
        """Return Σ times (p, c) gradients, which is a Newton step."""
        steps = gradients * self.variances
        coupled = self.covariances @ gradients[self.is_coupled].T[:, :, None]
        steps[self.is_coupled] = coupled[:, :, 0].T
        return steps

    def block(self, coefficients: slice) -> tuple[Positions, Array]:
        """Return which of some coefficients are coupled, and their (c, m, m) part of Σ."""
        before, coupled = (
            self.is_coupled[: coefficients.start].sum(),
            np.flatnonzero(self.is_coupled[coefficients]),
        )
        places = slice(before, before + len(coupled))
        return coupled, self.covariances[:, places, places]


def curvature_of(terms: Terms, row_hessians: Array, prior_variances: Array) -> Curvature:
    """Return the curvature under (n, c) hessians and (p, c) variances."""
    n_classes = row_hessians.shape[1]
    plain = terms.project(row_hessians, power=2) + 1e-9
    variances = 1 / (plain + 1 / prior_variances)
    most = _MOST_COUPLED / max(n_classes / 25, 1) ** 0.5
    is_coupled = _largest((plain * prior_variances).mean(axis=1), int(most))

    n_rows = _ROWS // min(n_classes, 4)
    leverages = row_hessians
    if len(row_hessians) > n_rows:
        leverages = row_hessians * terms.on_rows(variances * is_coupled[:, None], power=2)
    drawn = [_weightiest(*of_class, n_rows) for of_class in zip(row_hessians.T, leverages.T)]
    correlations = _correlations(terms, np.flatnonzero(is_coupled), drawn)

    # In units of each coefficient's plain hessian h, the precision is R + diag(1 / (h V)).
    ridges = 1 / (plain * prior_variances)[is_coupled].T + 1e-5  # (c, m)
    inverses = np.array([_inverse(matrix + np.diag(r)) for matrix, r in zip(correlations, ridges)])
    cavities, roots = plain.copy(), np.sqrt(plain[is_coupled].T)
    cavities[is_coupled] *= np.clip(1 / np.diagonal(inverses, 0, 1, 2) - ridges, 1e-5, 1).T
    covariances = inverses / (roots[:, :, None] * roots[:, None])
    return Curvature(plain, cavities, variances, is_coupled, covariances)


def _largest(ratios: Array, most: int) -> Mask:
    is_chosen = np.zeros(len(ratios), bool)
    is_chosen[np.argsort(-ratios, kind="stable")[:most]] = True
    return is_chosen & (ratios > min(_LEAST_COUPLED, ratios.max() / 2))


def _weightiest(hessians: Array, leverages: Array, most: int) -> tuple[Positions, Array]:
    """Take rows at even steps along their summed leverages, with the hessian each stands for."""
    if len(hessians) <= most:
        return np.arange(len(hessians)), hessians + 1e-20
    chances = np.minimum(leverages * (most / (leverages.sum() + 1e-20)), 1)
    rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    return rows, hessians[rows] / chances[rows]


def _correlations(terms: Terms, coupled: Positions, drawn: list[tuple[Positions, Array]]) -> Array:
    """Return Φᵀ W Φ of each class, scaled to a diagonal of 1, from its drawn rows and hessians."""
    used = np.flatnonzero(np.bincount(np.concatenate([rows for rows, _ in drawn])))
    functions = terms.functions_at(coupled, used)  # (m, used)
    correlations = np.empty((len(drawn), len(coupled), len(coupled)))
    for matrix, (rows, hessians) in zip(correlations, drawn):
        some = functions if len(rows) == len(used) else functions.take(used.searchsorted(rows), 1)
        weighted = some * np.sqrt(hessians).astype(np.float32)
        products = weighted @ weighted.T
        roots = np.sqrt(np.diagonal(products).astype(float) + 1e-20)
        matrix[:] = products / roots / roots[:, None]
        np.fill_diagonal(matrix, 1)
    return correlations


def _inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:  # rounding in the products
        return np.linalg.inv(matrix + 1e-3 * np.eye(len(matrix)))
    lower, _ = lapack.dpotri(factor, lower=True)
    return lower + np.tril(lower, -1).T
