"""Every way in which a fit sets rows aside or draws some.

A row's weight is made of independent *observations*: as many as the weight, or fewer if it has
copies or a group. An observation is never split, so a copy cannot vouch for its original. Draws
start from the sample's seed, which is the estimator's `random_state`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._kernels import Array, Positions, Weights
from .canonical import canonical_codes, canonical_order
from .sample import Sample


class HoldOut:
    """Draws from a sample.

    `folds` and `at_even_steps` take any rows, and depend on no order of rows, columns or labels.
    The others take rows that are merged, and so in no user's order.
    """

    def __init__(self, sample: Sample, rng: np.random.Generator | None = None) -> None:
        self._sample, self._rng = sample, rng or np.random.default_rng(sample.seed)

    def thin(self, most: int) -> Sample:
        """Keep about `most` rows. Heavy rows are likelier to stay, and weigh less for it."""
        sample = self._sample
        return sample if len(sample) <= most else self._thinned(most / sample.total)

    def case_control(self, most: int, classes: Array) -> Sample:
        """Keep about `most` rows: all of the small classes, and equally many of each other."""
        sizes, totals = np.bincount(classes), np.bincount(classes, self._sample.weights)
        rising = np.sort(sizes)
        each = ((most - rising.cumsum() + rising) / np.arange(len(sizes), 0, -1)).max()
        return self._thinned(
            np.where(sizes > each, each / np.maximum(totals, 1e-300), np.inf)[classes]
        )

    def _thinned(self, rates: Array | float) -> Sample:
        """`rates` are the rows kept for each unit of weight."""
        sample = self._sample
        chances = np.minimum(1, sample.weights * rates)
        is_kept = self._rng.random(len(sample)) < chances
        scales = np.minimum(rates * sample.design_effect, 1)  # fewer rows must weigh less
        return sample.reweight(is_kept * sample.weights / chances * scales)

    def validation(self, fraction: float, fewest: int) -> Weights:
        """Return the weights of a share of the observations, or none if they are too few or all."""
        counts = n_observations(self._sample)
        held = self._rng.binomial(np.minimum(counts, 2**62).astype(np.int64), fraction)
        if held.sum() < fewest or (held == counts).all():
            return np.zeros(len(counts))
        return self._sample.weights * (held / counts)

    def bootstrap(self) -> Weights:
        """Return the weights of as many observations again, drawn with replacement."""
        weights, units = self._sample.weights, self._sample.unit_weights
        return self._rng.poisson(weights / units) * units

    def folds(self, n_folds: int) -> Array:
        """Deal the observations out evenly. The (n_folds, n) result adds up to the weights."""
        distinct, group = self._distinct()
        counts, order = n_observations(distinct), self._rng.permutation(len(distinct))
        before = np.empty(len(distinct))
        before[order] = np.cumsum(counts[order]) - counts[order]
        folds = np.arange(n_folds)[:, None]
        dealt = np.ceil((before + counts - folds) / n_folds) - np.ceil((before - folds) / n_folds)
        return (dealt / counts)[:, group] * self._sample.weights

    def at_even_steps(self, most: int, ties: Array) -> tuple[Positions, Weights]:
        """Take rows at even steps along their weights, and return them with their new weights.

        `ties` tells apart the rows that have equal codes, by any number that their values decide.
        """
        weights = self._sample.weights
        if self._sample.total <= most and len(weights) <= 2 * most:
            return np.arange(len(weights)), weights
        order, step = np.lexsort([ties, self._distinct()[1]]), self._sample.total / most
        marks = (np.arange(most) + self._rng.random()) * step
        places = np.searchsorted(weights[order].cumsum(), marks).clip(max=len(order) - 1)
        rows, times = np.unique(order[places], return_counts=True)
        return rows, times * 1.0

    def _distinct(self) -> tuple[Sample, Positions]:
        """Return the merged rows, and each row's place among them."""
        renamed = replace(self._sample, rows=canonical_codes(self._sample))
        in_order = renamed.with_variables(canonical_order(renamed))
        return in_order.merge(), in_order.groups()[1]


def n_observations(sample: Sample) -> Array:
    """Return the whole number of observations in each row."""
    return np.maximum(np.ceil(sample.weights / sample.unit_weights - 1e-9), 1)
