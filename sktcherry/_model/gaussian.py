"""A joint normal distribution of some standardized numbers, which have missing values.

With the precision matrix K, a row's missing cells m have, given its observed cells o,

    mean = -K_mm⁻¹ K_mo z_o,    covariance = K_mm⁻¹.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._counting import row_blocks
from .._kernels import Array, Positions, Weights

_EM_STEPS = 12  # each takes a share of the way that is about the share of cells observed
_RIDGE = 1e-9  # keeps columns that fix each other invertible
_DEGREES = 4  # of freedom of the Student's t by which a strange row widens its variances


class Gaussian(NamedTuple):
    """Of p numbers."""

    means: Array  # (p,)
    precision: Array  # (p, p)

    def expected(self, numbers: Array) -> tuple[Array, Array]:
        """Return (n, p) rows with their NaN filled in, and the variance of each filled cell."""
        filled, variances = numbers - self.means, np.zeros(numbers.shape)
        for rows, missing, covariances in _fill_in(filled, self.precision):
            variances[rows, missing] = np.einsum("nii->ni", covariances)
        distances = np.einsum("np,np->n", filled @ self.precision, filled)
        n_observed = np.count_nonzero(~np.isnan(numbers), axis=1)
        widening = np.maximum((_DEGREES + distances) / (_DEGREES + n_observed), 1)
        return filled + self.means, variances * widening[:, None]


def fit_gaussian(numbers: Array, weights: Weights) -> Gaussian:
    """Fit by EM. The (n, p) numbers have a mean of about 0 and a variance of about 1."""
    p, shares = numbers.shape[1], weights / weights.sum()
    fitted = Gaussian(np.zeros(p), np.eye(p))
    for _ in range(_EM_STEPS if np.isnan(numbers).any() else 1):
        filled, covariance = numbers - fitted.means, _RIDGE * np.eye(p)
        for rows, missing, covariances in _fill_in(filled, fitted.precision):
            places = missing[:, :, None] * p + missing[:, None, :]
            weighted = covariances * shares[rows, None]
            covariance += np.bincount(places.ravel(), weighted.ravel(), p * p).reshape(p, p)
        shift = shares @ filled
        covariance += (filled - shift).T * shares @ (filled - shift)
        fitted = Gaussian(fitted.means + shift, np.linalg.inv(covariance))
    return fitted


def _fill_in(centred: Array, precision: Array) -> Iterator[tuple[Positions, Positions, Array]]:
    """Fill the NaN in place, in batches of r rows that each lack m cells.

    Yields the (r, 1) rows, their (r, m) missing columns, and the (r, m, m) covariances.
    """
    is_missing = np.isnan(centred)
    n_missing = is_missing.sum(axis=1)
    centred[is_missing] = 0
    pulls = centred @ precision
    for m in np.setdiff1d(n_missing, [0]).tolist():
        alike = np.flatnonzero(n_missing == m)
        for block in row_blocks(len(alike), m * m):
            rows = alike[block, None]
            missing = np.nonzero(is_missing[alike[block]])[1].reshape(-1, m)
            covariances = np.linalg.inv(precision[missing[:, :, None], missing[:, None, :]])
            centred[rows, missing] = -np.einsum("nij,nj->ni", covariances, pulls[rows, missing])
            yield rows, missing, covariances
