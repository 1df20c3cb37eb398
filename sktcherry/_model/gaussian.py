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

    def drawn(
        self, numbers: Array, n_known: Array, own: np.random.Generator, rng: np.random.Generator
    ) -> Array:
        """Fill the NaN with draws, under parameters that are drawn too, by the `own` generator.

        A column that was known in n rows has a regression on the others. Its coefficients, on
        whitened columns, have the variance σ² / n, and its σ² has n - p degrees of freedom.
        """
        p, filled = len(self.means), numbers - self.means
        errors = own.normal(size=(p + 1, p)) / np.sqrt(n_known)
        freedom = np.maximum(n_known - p, _DEGREES)
        scales = np.sqrt(freedom / own.chisquare(freedom))
        whitening = np.linalg.cholesky(self.precision)
        for rows, missing, covariances in _fill_in(filled, self.precision):
            shifts = errors[0] + filled[rows[:, 0]] @ whitening @ errors[1:]
            deviations = np.sqrt(np.einsum("nii->ni", covariances))
            noise = np.linalg.cholesky(covariances) @ rng.normal(size=(*missing.shape, 1))
            filled[rows, missing] += scales[missing] * (
                noise[:, :, 0] + deviations * np.take_along_axis(shifts, missing, 1)
            )
        return filled + self.means

    def residuals(self, numbers: Array) -> Array:
        """Return how many deviations each cell lies off its line on the others; 0 for a NaN."""
        return (
            (self.expected(numbers)[0] - self.means)
            @ self.precision
            / np.sqrt(np.diag(self.precision))
        )


def fit_gaussian(numbers: Array, weights: Weights, rounding: Array | None = None) -> Gaussian:
    """Fit by EM. The (n, p) numbers have a mean of about 0 and a variance of about 1.

    With the (p,) variances of their `rounding`, the fit is that of Student's t, in which far rows
    weigh less. It would otherwise shrink onto a value that most rows have.
    """
    p, shares, n_observed = (
        numbers.shape[1],
        weights / weights.sum(),
        (~np.isnan(numbers)).sum(axis=1),
    )
    fitted = Gaussian(np.zeros(p), np.eye(p))
    for step in range(_EM_STEPS if np.isnan(numbers).any() or rounding is not None else 1):
        filled = numbers - fitted.means
        covariance = np.diag(_RIDGE + (np.zeros(p) if rounding is None else rounding))
        for rows, missing, covariances in _fill_in(filled, fitted.precision):
            places = missing[:, :, None] * p + missing[:, None, :]
            weighted = covariances * shares[rows, None]
            covariance += np.bincount(places.ravel(), weighted.ravel(), p * p).reshape(p, p)
        if step and rounding is not None:
            distances = np.einsum("np,np->n", filled @ fitted.precision, filled)
            shares = weights * (_DEGREES + n_observed) / (_DEGREES + distances)
            shares /= shares.sum()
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
