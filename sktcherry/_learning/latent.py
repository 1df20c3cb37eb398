"""A mixture of independence models, from which EM over trees starts.

This is EM for  P(row) = Σ_c π_c Π_v P(x_v | c).

Each level of each variable has a *place*, and a row is a sparse vector with a 1 at the places
of its cells. Level 0 is left out, which keeps sparse rows sparse, and its place marks a missing
value.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from .._counting import Sample, row_blocks
from .._kernels import Codes, Counts, Logs, Positions, Probabilities, Sizes
from .._model import normalize_rows
from .._parallel import each

_START_ITERATIONS = 15  # enough to leave the random start, which EM over trees does slowly


def latent_classes(sample: Sample, n_classes: int, rng: np.random.Generator) -> Probabilities:
    """Divide the rows by a model that is quick to fit.

    Returns (n, n_classes) responsibilities.
    """
    blocks = list(row_blocks(len(sample), len(sample.cards) + 4 * n_classes))
    marks = list(each(lambda rows: _marks(sample.rows[rows], sample.cards), blocks))
    responsibilities = rng.dirichlet(np.ones(n_classes), len(sample))

    def expect(scores: tuple[Logs, Logs] | None, block: int) -> tuple[Counts, Counts]:
        """Divide a block's rows. Return the classes' (places, classes) counts, and sizes."""
        rows = blocks[block]
        if scores is not None:
            changes, of_zeros = scores
            responsibilities[rows] = normalize_rows(marks[block] @ changes + of_zeros)[0]
        weights = responsibilities[rows] * sample.weights[rows, None]
        return marks[block].T @ weights, np.einsum("ij->j", weights)

    scores = None
    for _ in range(_START_ITERATIONS + 1):
        counts, sizes = zip(*each(partial(expect, scores), range(len(blocks))))
        scores = _refit_scores(np.sum(counts, 0), np.sum(sizes, 0), sample.cards)
    return responsibilities


def _refit_scores(counts: Counts, sizes: Counts, cards: Sizes) -> tuple[Logs, Logs]:
    """Return what each mark adds to log P(row, class), and its value for a row of zeros."""
    zeros = _places_of_zero(cards)
    counts[zeros] = np.maximum(sizes - np.add.reduceat(counts, zeros), 0)  # the unmarked rest
    counts += 1 / cards.repeat(cards)[:, None]  # one row in all, for each variable
    # log P(row | c) = Σ_v log P(0 | c) + Σ over the marked cells of their change from that
    log_zero = np.log(counts[zeros] / np.add.reduceat(counts, zeros))  # (d, classes)
    changes = np.log(counts / counts[zeros].repeat(cards, axis=0))
    changes[zeros] = -log_zero  # a missing value has probability 1
    return changes, log_zero.sum(axis=0) + np.log(sizes + 1)


def _places_of_zero(cards: Sizes) -> Positions:
    return np.cumsum(cards) - cards


def _marks(codes: Codes, cards: Sizes) -> sparse.csr_array:
    """Return rows as an (n, places) matrix."""
    is_marked = codes != 0
    places = (np.maximum(codes, 0) + _places_of_zero(cards))[is_marked]
    row_starts = np.append(0, is_marked.sum(axis=1).cumsum())
    shape = (len(codes), int(cards.sum()))
    return sparse.csr_array((np.ones(len(places)), places, row_starts), shape)
