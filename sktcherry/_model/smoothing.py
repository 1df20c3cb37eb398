"""From counts to the conditional probability of each variable given its parents."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.special import xlogy

from .._kernels import Array
from .structure import Structure

SMOOTHINGS = ("backoff", "laplace", "bdeu")

#: The strengths among which alpha="auto" chooses.
ALPHAS = 2.0 ** np.arange(-4, 13)

_BATCH = 1 << 18


class Smoother:
    """Smooths the tables of one structure.

    Each smoothing is a ladder of estimates P_j = (N_j + a_j P_{j-1}) / (ΣN_j + a_j) that
    starts from the uniform distribution. Laplace and BDeu have one rung. Back-off has one
    for the variable alone and one more for each parent, the most useful first, as judged
    on the `counts` given here.
    """

    def __init__(self, structure: Structure, smoothing: str, counts: Array) -> None:
        self.structure, self.smoothing = structure, smoothing
        self._batches = [places for _, places in structure.batches()]
        if smoothing == "backoff":
            self._batches = _least_useful_first(self._batches, counts)

    def log_tables(self, counts: Array, alpha: float) -> Array:
        """Return the logarithms of the conditionals, in one flat array."""
        tables = np.empty(len(counts))
        for places in self._batches:
            estimate = np.array(1 / places.shape[-2])
            for rung, strength in self._ladder(counts[places], alpha):
                estimate = _shrunk(rung, rung.sum(axis=-2, keepdims=True), strength, estimate)
            tables[places] = estimate
        if self.structure.root is not None:
            prior = counts[: self.structure.shapes[0][0]]  # of the classes: left unsmoothed
            tables[: len(prior)] = prior / prior.sum()
        with np.errstate(divide="ignore"):
            return np.log(tables)

    def best_alpha(self, counts: Array) -> float:
        """Choose the strength under which each row is likeliest when it is left out."""
        scores = np.zeros(len(ALPHAS))
        for batch in self._batches:
            parts = min(batch.shape[-1], 1 + batch.size // _BATCH)
            for places in np.array_split(batch, parts, axis=-1):
                scores += self._leave_one_out(counts[places])
        near_best = ALPHAS[scores >= scores.max() - 1e-9 * (1 + abs(scores.max()))]
        return float(near_best[np.abs(np.log(near_best)).argmin()])

    def _leave_one_out(self, tables: Array) -> Array:
        seen = tables > 0

        def at_seen(values: Array) -> Array:
            return np.broadcast_to(values, tables.shape)[seen]

        own = np.minimum(tables[seen], 1)
        estimate = np.array(1 / tables.shape[-2])
        for rung, strength in self._ladder(tables, ALPHAS[:, None]):
            count, total = at_seen(rung) - own, at_seen(rung.sum(axis=-2, keepdims=True)) - own
            estimate = (count + strength * estimate) / (total + strength)
        return np.log(estimate) @ tables[seen]

    def _ladder(self, tables: Array, alpha: float | Array) -> Iterator[tuple[Array, float | Array]]:
        """Yield the counts and the strength of each rung, from the bottom."""
        if self.smoothing == "laplace":
            yield tables, alpha * tables.shape[-2]
        elif self.smoothing == "bdeu":
            yield tables, alpha / np.prod(tables.shape[:-2])
        elif tables.ndim > 2:
            yield from self._ladder(tables.sum(axis=0), alpha)
            yield tables, alpha
        else:
            # A strong pull towards the uniform distribution would swamp rare values.
            yield tables, np.minimum(alpha, 1)


def _shrunk(counts: Array, totals: Array, strength: float | Array, toward: Array) -> Array:
    if strength:
        return (counts + strength * toward) / (totals + strength)
    # Parents that were never seen together have probability 0, so any conditional will do.
    return np.where(totals > 0, counts / np.where(totals > 0, totals, 1), toward)


def _least_useful_first(batches: list[Array], counts: Array) -> list[Array]:
    """Reorder each table's parent axes by backward elimination, and regroup by shape."""
    done: list[Array] = []
    pending = [(places, counts[places]) for places in batches]
    while pending:
        groups = defaultdict(list)
        for places, tables in pending:
            settled, n_parents = places.ndim - tables.ndim, tables.ndim - 2
            if n_parents <= 1:
                done.append(places)
                continue
            reduced = [tables.sum(axis=axis) for axis in range(n_parents)]
            fits = np.array([_fit(table) for table in reduced])
            choice = (fits >= fits.max(axis=0) - 1e-9 * (1 + np.abs(fits).max(axis=0))).argmax(0)
            for axis in np.unique(choice):
                moved = np.moveaxis(places[..., choice == axis], settled + axis, settled)
                groups[moved.shape[:-1]].append((moved, reduced[axis][..., choice == axis]))
        pending = [
            (np.concatenate([p for p, _ in group], -1), np.concatenate([t for _, t in group], -1))
            for group in groups.values()
        ]
    return done


def _fit(tables: Array) -> Array:
    """Return each table's conditional log-likelihood less its parameters in use, as in AIC."""
    tables = tables.reshape(-1, *tables.shape[-2:])
    totals = tables.sum(axis=1)
    spent = xlogy(totals, totals) + np.minimum(totals, 1) * (tables.shape[1] - 1)
    return xlogy(tables, tables).sum(axis=(0, 1)) - spent.sum(axis=0)
