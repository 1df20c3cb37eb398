"""Learning from rows with gaps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._counting import Progress, Sample, row_blocks
from .._kernels import Array
from .._model import Network, Smoother

_MAX_ITERATIONS = 200
_TOLERANCE = 1e-5  # nats per row and iteration
_EXACT_TOLERANCE = 1e-10  # in any probability
_MOST_DRAWS = 200_000


def completed(network: Network, sample: Sample, rng: np.random.Generator) -> Sample:
    """Fill the gaps with draws. A row of weight 3 gets three, as three rows would."""
    codes = sample.codes()
    scale = min(1.0, max(_MOST_DRAWS, len(sample)) / sample.total)
    draws = np.where(codes.min(axis=1) < 0, np.ceil(sample.weights * scale), 1).astype(np.intp)
    codes = codes.repeat(draws, axis=0)
    for rows in row_blocks(*codes.shape):
        codes[rows] = network.complete(codes[rows], rng)[0]
    return replace(sample, rows=codes, weights=(sample.weights / draws).repeat(draws))


def expectation_maximization(
    smoother: Smoother, observed: Array, alpha: float, sample: Sample, progress: Progress
) -> Array:
    """Return the expected counts at convergence, starting from the observed ones."""
    # The start is always smoothed, because EM never leaves a zero.
    tables = smoother.log_tables(observed, alpha or 1.0)
    counts, likelihood = observed, -np.inf
    for iteration in range(1, _MAX_ITERATIONS):
        old_counts, old_likelihood = counts, likelihood
        counts, likelihood = Network(smoother.structure, tables).expected_counts(sample)
        if alpha and abs(likelihood - old_likelihood) < _TOLERANCE * sample.total:
            break
        # Without smoothing, the user wants the maximum itself and not a model as good.
        if np.abs(counts - old_counts).max() < _EXACT_TOLERANCE * sample.total:
            break
        tables = smoother.log_tables(counts, alpha)
        progress("EM", iteration, _MAX_ITERATIONS)
    progress("EM", _MAX_ITERATIONS, _MAX_ITERATIONS)
    return counts
