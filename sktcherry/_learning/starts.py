"""Two quick mixtures, from whose responsibilities EM over trees starts.

*Latent classes* are a mixture of independence models,  P(row) = Σ_c π_c Π_v P(x_v | c).  Each level
of each variable has a *place*, and a row is a sparse vector with a 1 at the places of its cells.
Level 0 is left out, which keeps sparse rows sparse, and its place marks a missing value.

*Normal distributions* serve where columns are numbers. A tree can have several modes, so the
likelihood is content with components that each hold parts of distant groups. A normal distribution
has one mode, and must give each group a component.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from .._counting import Sample, row_blocks
from .._kernels import MISSING, Array, Codes, Counts, Logs, Positions, Probabilities, Sizes
from .._model import normalize_rows
from .._parallel import each

_START_ITERATIONS = 15  # enough to leave the random start, which EM over trees does slowly

_ROWS = 3000  # that the normal distributions are fitted on; they only need to find the groups
_MOST_FULL = 40  # columns with a full covariance, which takes time in their square
_STARTS = 3  # of which the likeliest is taken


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


def gaussian_classes(
    sample: Sample, values: Mapping[int, Array], n_classes: int, rng: np.random.Generator
) -> Probabilities | None:
    """Return (n, n_classes) responsibilities, unless there are too few distinct numbers.

    `values` has, for each numeric column, the mean value at each of its ordered levels.
    """
    if not values or n_classes == 1:
        return None
    columns = sorted(values)
    marginals = sample.marginals(np.array(columns))
    scaled = [_standardize(values[j], counts) for j, counts in zip(columns, marginals)]

    def numbers(codes: Codes) -> Array:
        by_column = np.maximum(codes[:, columns], MISSING).T
        return np.column_stack([table[levels] for table, levels in zip(scaled, by_column)])

    # Evenly spaced through the running weight, so that each row is drawn about as often as is due.
    n_drawn = min(max(int(sample.total), len(sample)), _ROWS)
    places = (np.arange(n_drawn) + rng.random()) * (sample.total / n_drawn)
    drawn = numbers(
        sample.rows[np.searchsorted(sample.weights.cumsum(), places).clip(max=len(sample) - 1)]
    )
    if len(np.unique(drawn, axis=0)) < 2 * n_classes:
        return None
    model = GaussianMixture(
        n_classes,
        covariance_type=("full" if len(columns) <= _MOST_FULL else "diag"),
        max_iter=30,
        n_init=_STARTS,
        random_state=int(rng.integers(2**32)),
    )
    with warnings.catch_warnings(), config_context(array_api_dispatch=False):
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(drawn)
        return sample.map(lambda codes: model.predict_proba(numbers(codes)))


def _standardize(values: Array, counts: Array) -> Array:
    """Return a value for each level, and last for missing. Any without one gets the mean, 0."""
    shares = counts[: len(values)] / max(counts[: len(values)].sum(), 1e-300)
    centred = np.clip(values, -1e150, 1e150)
    centred = centred - shares @ centred
    scaled = np.zeros(len(counts) + 1)
    scaled[: len(values)] = centred / (np.sqrt(shares @ centred**2) or 1)
    return scaled
