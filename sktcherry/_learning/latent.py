"""A mixture of independence models, from which EM over trees starts."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._counting import Sample
from .._kernels import Array
from .._model import responsibilities
from .indicators import indicators

_START_ITERATIONS = 15


def latent_classes(sample: Sample, n_classes: int, rng: np.random.Generator) -> Array:
    """Share the rows out by a mixture of independence models, which is quick to fit.

    This is EM for  P(row) = Σ_c π_c Π_v P(x_v | c).  Returns (n, n_classes) shares.
    """
    cards, starts = sample.cards, np.cumsum(sample.cards) - sample.cards
    # Level 0 is left implicit, which keeps sparse rows sparse. Its place marks a gap.
    marks = sparse.vstack(
        [
            indicators(np.where(codes == 0, -1, np.maximum(codes, 0) + starts), int(cards.sum()))
            for codes, _ in sample.blocks()
        ],
        "csr",
    )
    shares = rng.dirichlet(np.ones(n_classes), len(sample))
    for _ in range(_START_ITERATIONS):
        weights = shares * sample.weights[:, None]
        counts, sizes = marks.T @ weights, weights.sum(axis=0)  # (all levels, classes); (classes,)
        counts[starts] = np.maximum(sizes - np.add.reduceat(counts, starts), 0)
        counts += 1 / cards.repeat(cards)[:, None]
        # log P(row | c) = Σ_v log P(0 | c) + Σ over the marked cells of their change from that
        log_zero = np.log(counts[starts] / np.add.reduceat(counts, starts))
        changes = np.log(counts / counts[starts].repeat(cards, axis=0))
        changes[starts] = -log_zero
        log_joint = marks @ changes + log_zero.sum(axis=0) + np.log(sizes + 1)
        shares = responsibilities(log_joint)[0]
    return shares
