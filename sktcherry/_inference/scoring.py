"""The probability of rows."""

from __future__ import annotations

import numpy as np
from scipy.stats import entropy

from .._counting import HoldOut, Sample
from .._encoding import UNSEEN, Block
from .._fitted import Fitted
from .._kernels import Array, Logs, Positions, Weights
from .._tables import Table


def log_likelihoods(fitted: Fitted, table: Table) -> Logs:
    """Return each row's log-probability. A target is summed out."""
    scores = np.empty(table.n_rows)
    model = fitted.classifier if fitted.target else fitted.distribution
    for block in fitted.encoder.blocks(table):
        scores[block.rows] = model.log_likelihood(block.codes)
        scores[block.rows] += sum(label_charges(fitted, block).values())
    return np.minimum(scores, 0, out=scores)  # an empty row may round to just above 0


def surprises(fitted: Fitted, table: Table) -> Array:
    """Return -log P(cell | the rest of its row) for every cell."""
    result = np.empty((table.n_rows, table.n_columns))
    for block in fitted.encoder.blocks(table):
        whole = fitted.distribution.log_likelihood(block.codes)[:, None]
        with np.errstate(invalid="ignore"):
            rise = fitted.distribution.log_likelihood_without_each(block.codes) - whole
        result[block.rows] = np.where(block.codes < 0, 0, np.maximum(rise, 0))
        for j, charge in label_charges(fitted, block).items():
            result[block.rows, j] -= charge
    return result


def label_charges(fitted: Fitted, block: Block) -> dict[int, Logs]:
    """Return, by column, the log-probabilities of pooled and unseen labels beyond their level's."""
    charges = dict(block.log_shares)
    if fitted.encoder.handle_unknown == "penalize" and block.codes.min() == UNSEEN:
        never_seen = unseen_charges(fitted)
        for j in np.flatnonzero(block.codes.min(axis=0) == UNSEEN).tolist():
            charges[j] = charges.get(j, 0) + never_seen[j] * (block.codes[:, j] == UNSEEN)
    return charges


def unseen_charges(fitted: Fitted) -> Logs:
    """Return each column's log-probability of a label that training never saw.

    It is Laplace's rule for one more category, which is below that of any seen label.
    """
    encoder = fitted.encoder
    rarest = np.array([column.rarest for column in encoder.columns])
    n_independent = fitted.n_samples / encoder.design_effect
    is_charged = encoder.handle_unknown == "penalize"
    return -np.log(n_independent / rarest + encoder.cards + 1) * is_charged


def typical_rows(table: Table, sample: Sample, most: int) -> tuple[Positions, Weights]:
    """Return about `most` rows to stand for all, with weights. `sample` has their codes."""
    ties = np.zeros(table.n_rows)
    for j in range(table.n_columns) if sample.total > most or len(sample) > most else ():
        ties += np.sin(table.cells(j).picks)
    return HoldOut(sample).at_even_steps(most, ties.round(9))


def complete_cells(fitted: Fitted, table: Table, weights: Weights, method: str) -> Sample:
    """Return the occupied cells of the rows' table, for a method that takes no missing value."""
    cells = fitted.encoder.sample(table, weights).merge()
    if cells.has_missing:
        name = fitted.encoder.names[int(cells.codes().min(axis=0).argmin())]
        raise ValueError(
            f"{method} needs complete rows, but column {name!r} has a missing value or an "
            "unseen label. Use score to compare models on such rows."
        )
    return cells


def divergence(fitted: Fitted, table: Table, weights: Weights) -> float:
    """Return the Kullback-Leibler divergence from the rows' own distribution, in bits."""
    cells = complete_cells(fitted, table, weights, "kl_divergence")
    scores = fitted.distribution.log_likelihood(cells.codes())
    cross_entropy = -scores @ cells.weights / cells.total
    nats = cross_entropy - entropy(cells.weights)
    return max(float(nats / np.log(2)), 0.0)
