"""The multinomial logistic likelihood of (n, c) log-odds. c is 1 for two classes."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from .._counting import Sample
from .._kernels import Array, Positions, Probabilities, Weights


class Residuals(NamedTuple):
    """The log-likelihood near some log-odds."""

    loss: float  # nats over all rows
    chances: Probabilities  # (n, c) P of each class, or of the second of two
    gradients: Array  # (n, c) weight · (truth - P)


class Outcomes(NamedTuple):
    """What is to be predicted."""

    classes: Positions  # (n,)
    weights: Weights  # (n,) in independent rows
    n_classes: int
    offsets: Array | None = None  # (n, c) log-odds that are given, and added to all others

    @classmethod
    def of(cls, rows: Sample) -> Outcomes:
        """Take the last variable of some rows."""
        classes = rows.codes()[:, -1].astype(np.intp)
        return cls(classes, rows.weights / rows.design_effect, int(rows.cards[-1]))

    @property
    def width(self) -> int:
        """The c of the log-odds."""
        return 1 if self.n_classes == 2 else self.n_classes

    @property
    def freedom(self) -> float:
        """The share of a row's log-odds that is free. Those of many classes add up to 0."""
        return 1 if self.width == 1 else 1 - 1 / self.n_classes

    @property
    def base_log_odds(self) -> Array:
        """The (c,) log-odds of the classes' shares."""
        logs = np.log(np.bincount(self.classes, self.weights, self.n_classes) + 1e-9)
        return logs[1:] - logs[0] if self.n_classes == 2 else logs - logs.mean()

    @property
    def information(self) -> float:
        """About the rows' summed hessian, before anything is known of them."""
        counts = np.bincount(self.classes, self.weights)
        return float(counts.sum() - counts @ counts / counts.sum()) / 2 + 1e-9

    def residuals(self, log_odds: Array) -> Residuals:
        """Return the loss and its gradients."""
        if self.offsets is not None:
            log_odds = log_odds + self.offsets
        if self.n_classes == 2:
            signs = 2.0 * self.classes - 1
            against = np.exp(np.clip(-signs * log_odds[:, 0], -700, 700))
            totals = 1 + against
            losses, errors = np.log(totals), signs * against / totals
            chances, gradients = (self.classes - errors)[:, None], (errors * self.weights)[:, None]
        else:
            true_cells = np.arange(len(log_odds)), self.classes
            chances, log_totals = _softmax(log_odds)
            losses, gradients = log_totals - log_odds[true_cells], chances * -self.weights[:, None]
            gradients[true_cells] += self.weights
        return Residuals(float(np.einsum("i,i", losses, self.weights)), chances, gradients)

    def at_base(self) -> Residuals:
        """Return the residuals where every row gets the classes' shares."""
        return self.residuals(np.tile(self.base_log_odds, (len(self.classes), 1)))

    def divergence(self, truth: Array, log_odds: Array) -> float:
        """Return the nats that all rows lose under some log-odds, were the first ones true."""
        truth, log_odds = by_class(truth), by_class(log_odds)
        (chances, true_log_totals), (_, log_totals) = _softmax(truth), _softmax(log_odds)
        losses = np.einsum("ij,ij->i", chances, truth - log_odds) - true_log_totals + log_totals
        return float(np.einsum("i,i", losses, self.weights))

    def hessians(self, chances: Probabilities) -> Array:
        """Return the (n, c) diagonal that stands in for each row's Hessian."""
        return chances * (1 - chances) * (self.weights[:, None] / self.freedom)

    def hessian_times(self, chances: Probabilities, changes: Array) -> Array:
        """Multiply (n, c) changes of the log-odds by each row's exact Hessian."""
        weighted = chances * self.weights[:, None]
        if self.width == 1:
            return weighted * (1 - chances) * changes
        return weighted * (changes - np.einsum("ij,ij->i", chances, changes)[:, None])

    def noise(self, chances: Probabilities, rng: np.random.Generator) -> Array:
        """Draw (n, c) gradients that vary as they would if the chances were true."""
        signs = 2 * rng.integers(2, size=chances.shape, dtype=np.int8) - 1
        if self.width == 1:
            return signs * np.sqrt(self.hessians(chances))
        independent = signs * np.sqrt(chances * self.weights[:, None])
        return independent - chances * np.einsum("ij->i", independent)[:, None]


def _softmax(log_odds: Array) -> tuple[Probabilities, Array]:
    """Return the probabilities, and each row's log Σ exp."""
    # NumPy is slow to reduce a short last axis.
    tops = reduce(np.maximum, log_odds.T) if log_odds.shape[1] < 16 else log_odds.max(axis=1)
    chances = np.exp(log_odds - tops[:, None])
    totals = np.einsum("ij->i", chances)
    chances /= totals[:, None]
    return chances, tops + np.log(totals)


def by_class(log_odds: Array) -> Array:
    """Give each of two classes half of the log-odds."""
    if log_odds.shape[-1] > 1:
        return log_odds
    return np.concatenate([-log_odds, log_odds], axis=-1) / 2
