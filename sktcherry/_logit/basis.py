"""Bases for tables of log-odds, in which a prior's coefficients are independent.

Along one column the basis functions have mean 0 and variance 1 over the rows, and are
uncorrelated. Labels have the principal components of independent effects. A scale has first its
*leading* functions, which are a straight line and any sharp features, and then ever faster waves.
A table over several columns has their products, so it holds only what those columns do together.
A missing value is worth 0, the mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._kernels import Array, Counts, Positions, Probabilities

WIDEST_BASIS = 300  # levels; a wider column has a coefficient for each

#: The *shapes* that an effect along a scale may have. Where a leading function has the variance 1,
#: wave j has the variance `first` / j ** `decay`.
SHAPES = (  # first, decay
    (0.005, 4),  # a straight line
    (0.1, 4),  # a gentle bend
    (1.5, 3),  # a smooth curve
    (0.5, 1.5),  # a rough one, about a random walk
    (1.0, 0),  # no order at all
)
GENTLE, SMOOTH = 1, 2


class Axis(NamedTuple):
    """The m basis functions along a column of r levels."""

    functions: Array | None  # (r, m), or None for one indicator per level
    spectra: Array  # (m, shapes) the prior variance of each coefficient, at an amplitude of 1
    places: Positions | None = None  # (r,) where each of the column's levels lies, if they moved
    price: float = 0.0  # nats that it takes to say which sharp features the rows chose

    @property
    def n_functions(self) -> int:
        return len(self.spectra)

    def first(self, m: int) -> Axis:
        """Keep the first few functions."""
        if self.functions is None or m >= self.n_functions:
            return self
        functions = np.ascontiguousarray(self.functions[:, :m])
        return self._replace(functions=functions, spectra=self.spectra[:m])

    def averaged(self, groups: Positions, counts: Counts) -> Axis:
        """Return the same functions on coarser levels, into which `groups` puts the levels."""
        assert self.functions is not None
        members = (groups == np.arange(groups.max() + 1)[:, None]) * _shares(counts)
        return self._replace(functions=members @ self.functions / members.sum(1, keepdims=True))


def indicators(n_levels: int) -> Axis:
    """Return the basis that has a coefficient for each level."""
    return Axis(None, np.ones((n_levels, len(SHAPES))))


def label_axis(counts: Counts) -> Axis:
    """Return the basis of labels with these counts."""
    if len(counts) > WIDEST_BASIS:
        return indicators(len(counts))
    functions, variances = _components(_shares(counts), np.eye(len(counts)))
    spectrum = variances / variances.sum() * _diversity(counts)
    return Axis(functions, np.tile(spectrum[:, None], len(SHAPES)))


def scale_axis(counts: Counts, line: Array, features: Array) -> Axis:
    """Return the basis of a column whose first levels have their places on a `line`.

    `features` (r, any) are further leading functions. The waves are the principal components of a
    cubic smoothing spline's prior, as in Demmler and Reinsch (1975).
    """
    shares, n_ordered = _shares(counts), len(line)
    on_scale = np.eye(len(counts), n_ordered)
    off_scale = np.eye(len(counts))[:, n_ordered:]  # such as the level of the missing values
    leading = np.column_stack([on_scale @ line, off_scale, features])
    # Midway between value and rank, so that neither a long tail nor a crowd of values is stiff.
    places = ((line - line[0]) / np.ptp(line) + np.linspace(0, 1, n_ordered)) / 2
    covariance = on_scale @ np.abs(np.subtract.outer(places, places)) ** 3 @ on_scale.T
    functions, n_leading = _after(leading, shares, covariance)
    waves = np.arange(1.0, functions.shape[1] - n_leading + 1)
    of_waves = np.column_stack([first / waves**decay for first, decay in SHAPES])
    spectra = np.vstack([np.ones((n_leading, len(SHAPES))), of_waves])
    # A function that lives on rare levels must be tall there, which makes it no likelier.
    spectra[1:] *= np.minimum(1 / np.square(functions[:, 1:]).mean(axis=0), 1)[:, None]
    spectra *= _diversity(counts) / spectra.sum(axis=0)
    return Axis(functions, spectra)


def straight_line(counts: Counts, values: Array | None) -> Array:
    """Return the place of each ordered level on the line along which a plain effect is straight.

    It is the level's value where the values are about normal. The farther they are from that,
    the more it is the level's normal score, so that no long tail dictates the slope.
    """
    shares = _shares(counts)
    scores = _standardize(ndtri(np.cumsum(shares) - shares / 2), shares)
    if values is None:
        return scores
    values = _standardize(values, shares)
    trust = max(shares @ (values * scores), 0) ** 8  # a half at a correlation of 0.92
    return trust * values + (1 - trust) * scores


def _standardize(values: Array, shares: Probabilities) -> Array:
    centred = values - shares @ values
    centred /= np.abs(centred).max() or 1  # so that its square cannot overflow
    return centred / (np.sqrt(shares @ centred**2) or 1)


def _shares(counts: Counts) -> Probabilities:
    return (counts + 1e-3) / (counts + 1e-3).sum()


def _diversity(counts: Counts) -> float:
    """Return 1, or less for a column that mostly has one level, and so moves few rows."""
    return min(2 * (1 - float(np.square(_shares(counts)).sum())), 1)


def _components(shares: Probabilities, covariance: Array) -> tuple[Array, Array]:
    """Return a prior's principal components and their variances, the largest first.

    With p the levels' shares, and K the covariance once the mean under p is taken out, they are
    u / √p for the eigenvectors u of √p K √p.
    """
    centring, roots = np.eye(len(shares)) - shares, np.sqrt(shares)
    centred = centring @ covariance @ centring.T
    variances, vectors = np.linalg.eigh(roots[:, None] * centred * roots)
    falling = np.arange(len(shares) - 1, 0, -1)  # without the constant, which has no variance
    variances = np.maximum(variances[falling], 1e-12)
    vectors = _fix_signs(_break_ties(vectors[:, falling], variances))
    return vectors / roots[:, None], variances


def _break_ties(vectors: Array, variances: Array) -> Array:
    """Choose among eigenvectors of equal variance, which labels of equal counts bring about.

    Any rotation of them would do, and LAPACK's depends on the processor. Here they are those that
    also diagonalize the levels' positions.
    """
    positions = np.arange(len(vectors))
    starts = np.flatnonzero(variances[1:] < variances[:-1] * (1 - 1e-8)) + 1
    blocks = np.split(vectors, starts, axis=1)
    for i, block in enumerate(blocks):
        if block.shape[1] > 1:
            blocks[i] = block @ np.linalg.eigh(block.T * positions @ block)[1]
    return np.hstack(blocks)


def _fix_signs(vectors: Array) -> Array:
    """Give each eigenvector a sign that does not depend on the processor."""
    irregular = np.sin(np.arange(1.0, len(vectors) + 1) ** 2)
    return vectors * np.where(irregular @ vectors < 0, -1, 1)


def _after(leading: Array, shares: Probabilities, covariance: Array) -> tuple[Array, int]:
    """Make some functions orthonormal, and add the principal components of the rest."""
    roots = np.sqrt(shares)[:, None]
    given = np.column_stack([np.ones(len(shares)), leading])[:, : len(shares)]
    vectors, _ = np.linalg.qr(roots * given, mode="complete")
    first, rest = vectors[:, 1 : given.shape[1]], vectors[:, given.shape[1] :]
    _, turn = np.linalg.eigh(rest.T @ (roots * covariance * roots.T) @ rest)
    return np.hstack([first, _fix_signs(rest @ turn[:, ::-1])]) / roots, first.shape[1]
