"""Fit log-potentials by L2-penalized conditional likelihood.

Each term has a table of log-odds. The penalty falls on coefficients in a basis: one per
cell for labels, and damped cosines along a binned column, so that neighbouring bins
borrow from each other.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from .._counting import Sample
from .._kernels import Array
from ..graph._junction_tree import Cluster
from .design import occupied_cells, stacked

PENALTIES = 16.0 / 4.0 ** np.arange(7)
N_FOLDS = 3
_INTERACTION = 0.5  # the prior's scale shrinks by this with each further column in a term
_WAVES = {2: 4}  # cosines along a binned column in a pair; larger terms get two
_ITERATIONS = 15  # per penalty tried
_INTERCEPT_SCALE = 30.0  # nearly unpenalized


class Logistic:
    """A multinomial logistic model of the last variable, on complete rows."""

    def __init__(self, sample: Sample, terms: Sequence[Cluster], binned: Array) -> None:
        codes, self.cards = sample.codes().T, sample.cards
        self.terms, self.binned = terms, binned
        self.truth = codes[-1] == np.arange(self.cards[-1])[:, None]
        # Only differences between the classes matter, so one direction is left out.
        self.contrasts = linalg.helmert(self.cards[-1])
        numbers, blocks = [np.zeros(len(sample), np.intp)], [np.array([[_INTERCEPT_SCALE]])]
        for term in terms:
            cells, number = occupied_cells(codes[list(term)], self.cards[list(term)])
            numbers.append(number)
            blocks.append(self._basis(term, cells))
        self.design, _ = stacked(numbers, [block.shape[0] for block in blocks])
        basis = sparse.csc_array(sparse.block_diag(blocks))
        self._sizes = [block.shape[1] for block in blocks]
        self._used = np.flatnonzero(np.diff(basis.indptr))
        self.basis = basis[:, self._used].tocsr()
        self._design_t, self._basis_t = self.design.T, self.basis.T.tocsr()

    def fit(self, folds: Array, penalty: float | str) -> tuple[Array, list[Array], float]:
        """Return the intercepts, each term's table (classes last) and the penalty used.

        `folds` holds each row's weight in each fold.
        """
        weights = folds.sum(axis=0, keepdims=True)
        start = np.zeros((self.basis.shape[1], 1, len(self.contrasts)))
        if isinstance(penalty, str):
            penalty, start = self._cross_validate(folds)
        coefficients = np.zeros((sum(self._sizes), len(self.truth)))
        solution = self._minimize(weights, penalty, start, 4 * _ITERATIONS)[:, 0]
        coefficients[self._used] = solution @ self.contrasts
        intercepts, *parts = np.split(coefficients, np.cumsum(self._sizes)[:-1])
        tables = [self._table(term, part) for term, part in zip(self.terms, parts)]
        return intercepts[0] * _INTERCEPT_SCALE, tables, penalty

    def _cross_validate(self, folds: Array) -> tuple[float, Array]:
        """Relax the penalty while the held-out loss falls. All folds are fitted at once."""
        training = folds.sum(axis=0) - folds
        z = np.zeros((self.basis.shape[1], len(folds), len(self.contrasts)))
        best = (np.inf, 1.0, z)
        for penalty in PENALTIES:
            z = self._minimize(training, penalty, z, _ITERATIONS)
            loss = self._loss(z, folds)[0]
            if loss >= best[0]:
                break
            best = (loss, float(penalty), z)
        return best[1], best[2].mean(axis=1, keepdims=True)

    def _loss(self, z: Array, weights: Array) -> tuple[float, Array]:
        """Return the log loss of several models, one per row of weights, and the probabilities."""
        scores = self.design @ (self.basis @ z.reshape(len(z), -1))
        logits = self.contrasts.T @ scores.T.reshape(*z.shape[1:], -1)
        logits -= logits.max(axis=1, keepdims=True)
        p = np.exp(logits)
        totals = p.sum(axis=1)
        p /= totals[:, None]
        # Not a dot product: NumPy's and SciPy's BLAS threads would fight over the cores.
        return float((weights * (np.log(totals) - (logits * self.truth).sum(axis=1))).sum()), p

    def _minimize(self, weights: Array, penalty: float, start: Array, iterations: int) -> Array:
        # Dividing by the root of the curvature makes L-BFGS converge several times sooner.
        p = self._loss(start, weights)[1]
        curvature = ((p * (1 - p)).mean(axis=1) * weights).mean(axis=0)
        diagonal = penalty + self._basis_t.power(2) @ (self._design_t @ curvature)
        scale = diagonal[:, None, None] ** -0.5

        def objective(x: Array) -> tuple[float, Array]:
            z = x.reshape(start.shape) * scale
            loss, p = self._loss(z, weights)
            residuals = self.contrasts @ ((p - self.truth) * weights[:, None])
            slope = self._basis_t @ (self._design_t @ residuals.reshape(-1, weights.shape[1]).T)
            slope = slope.reshape(z.shape) + penalty * z
            return loss + penalty / 2 * float(np.square(z).sum()), (slope * scale).ravel()

        options = {"maxiter": iterations, "ftol": 1e-5, "maxcor": 6}
        result = optimize.minimize(
            objective, (start / scale).ravel(), jac=True, method="L-BFGS-B", options=options
        )
        return result.x.reshape(start.shape) * scale

    def _axis(self, term: Cluster, column: int) -> Array | None:
        """Return the basis along a binned column."""
        if not self.binned[column]:
            return None
        card = self.cards[column]
        waves = np.arange(card if len(term) == 1 else min(card, _WAVES.get(len(term), 2)))
        damping = np.where(waves > 0, 1.5 / np.maximum(waves, 1) ** 1.5, 0.5)
        return np.cos(np.outer(np.arange(card) + 0.5, waves) * np.pi / card) * damping

    def _basis(self, term: Cluster, cells: Array) -> Any:
        """Return the sparse matrix from a term's coefficients to some of its cells."""
        values = np.full((len(cells), 1), _INTERACTION ** (len(term) - 1))
        places, size = np.zeros((len(cells), 1), np.intp), 1
        for column, level in zip(term, np.unravel_index(cells, self.cards[list(term)])):
            if (axis := self._axis(term, column)) is None:
                places = places * self.cards[column] + level[:, None]
                size *= self.cards[column]
            else:
                width = axis.shape[1]
                values = (values[:, :, None] * axis[level, None]).reshape(len(cells), -1)
                places = (places[:, :, None] * width + np.arange(width)).reshape(len(cells), -1)
                size *= width
        rows = np.arange(len(cells)).repeat(values.shape[1])
        return sparse.coo_array((values.ravel(), (rows, places.ravel())), (len(cells), size))

    def _table(self, term: Cluster, coefficients: Array) -> Array:
        """Apply the basis for all cells, one axis at a time."""
        axes = [self._axis(term, column) for column in term]
        shape = [self.cards[j] if axis is None else axis.shape[1] for j, axis in zip(term, axes)]
        table = coefficients.reshape(*shape, -1) * _INTERACTION ** (len(term) - 1)
        for position, axis in enumerate(axes):
            if axis is not None:
                table = np.moveaxis(np.tensordot(axis, table, (1, position)), 0, position)
        return table
