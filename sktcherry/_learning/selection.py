"""Find the columns that improve held-out prediction of the target.

A logistic model is boosted one *term* at a time: a table of log-odds over one column, or
over columns that share a cluster. With G, H and V the sums of the residuals, curvatures
and squared residuals in a cell, a Newton step improves the fit to the training rows by
about Q / 2, where Q = Σ G² / H, and the leave-one-out fit by about Q / 2 - Σ V / H. So no
rows are set aside, and the result depends on no random split.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._counting.sample import Sample
from .._kernels.arrays import Array
from ..graph._junction_tree import Cluster
from .design import occupied_cells, stacked

RIDGE = 2.0
STEP = 0.5  # of a Newton step, so that correlated columns can share an effect
LEAST_GAIN = 0.5  # nats, over all rows
FALSE_DISCOVERIES = 0.1  # as in Benjamini and Hochberg's procedure
MAX_STEPS = 150  # and two more per column
COARSE = 3


class _Term(NamedTuple):
    columns: Cluster
    levels: int  # binned columns are coarsened to this many levels, unless it is 0


class Selection:
    """The boosted model, and what each column has added to it."""

    def __init__(self, sample: Sample, binned: Array) -> None:
        self.codes, self.cards, self.binned = sample.codes().T, sample.cards, binned
        self.weights = sample.weights
        self.truth = self.codes[-1] == np.arange(self.cards[-1])[:, None]
        prior = self.truth @ self.weights / sample.total
        self.logits = np.log(np.maximum(prior, 1e-300))[:, None] + np.zeros(len(sample))
        self.kept = np.zeros(len(binned), bool)
        self.gains = np.zeros(len(binned))  # held-out, in nats
        self.promise = np.full(len(binned), -np.inf)  # the best gain on offer at the end

    def boost(self, clusters: Sequence[Cluster], test: bool) -> None:
        """Take the best term again and again. With `test`, a new column must be significant."""
        terms = [_Term(c, levels) for c in clusters for levels in self._resolutions(c)]
        if not terms or self.cards[-1] < 2:
            return
        cells, numbers = zip(*map(self._cells, terms))
        design, starts = stacked(numbers, list(map(len, cells)))
        by_cell = design.T.tocsr()
        members = _padded([term.columns for term in terms])
        parts = _padded(_parts(terms))
        for _ in range(MAX_STEPS + 2 * len(self.kept)):
            steps, fit, noise = self._offers(by_cell, starts)
            gain = fit / 2 - noise
            is_new = ~np.append(self.kept, True)[members].all(axis=1)
            # A term must add something to the best of its parts.
            part = parts[np.arange(len(terms)), np.append(gain, 0)[parts].argmax(axis=1)]
            extra_fit, extra_noise = (x - np.append(x, 0)[part] for x in (fit, noise))
            admitted = (gain > LEAST_GAIN) & (extra_fit > 2 * extra_noise)
            if test:
                level = FALSE_DISCOVERIES * (self.kept.sum() + 1) / len(terms)
                chance = chdtrc(np.maximum(extra_noise, 1), np.maximum(extra_fit, 0))
                admitted &= ~is_new | (chance < level)
            if not admitted.any():
                break
            best = int(np.argmax(admitted & (gain >= gain[admitted].max() * (1 - 1e-9))))
            self.logits += STEP * steps[starts[best] + numbers[best]].T
            self.kept[list(terms[best].columns)] = True
            self.gains[list(terms[best].columns)] += gain[best] / len(terms[best].columns)
        np.maximum.at(self.promise, members[members >= 0], gain[(members >= 0).nonzero()[0]])

    def _offers(self, by_cell: Array, starts: Array) -> tuple[Array, Array, Array]:
        """Return each cell's Newton step, and each term's Q and its expectation under noise."""
        n_classes = len(self.truth)
        p = np.exp(self.logits - self.logits.max(axis=0))
        p /= p.sum(axis=0)
        residuals = self.truth - p
        rows = np.vstack([residuals, p * (1 - p), residuals**2]) * self.weights
        if n_classes == 2:  # the two classes mirror each other
            g, h, v = (by_cell @ rows[1::2].T).T
            g, h, v = np.column_stack([-g, g]), h[:, None], np.column_stack([v, v])
        else:
            g, h, v = np.hsplit(by_cell @ rows.T, 3)
        scale = (1 - 1 / n_classes) / (h + RIDGE)
        fit, noise = (np.add.reduceat((x * scale).sum(axis=1), starts[:-1]) for x in (g * g, v))
        return g * scale, fit, noise

    def _resolutions(self, columns: Cluster) -> list[int]:
        """A smooth effect shows more clearly in a few wide bins than in many narrow ones."""
        finest = max((self.cards[j] for j in columns if self.binned[j]), default=0)
        if finest <= COARSE:
            return [0]
        return [2, COARSE, 0] if len(columns) == 1 else [2, COARSE]

    def _cells(self, term: _Term) -> tuple[Array, Array]:
        cards = [int(self.cards[j]) for j in term.columns]
        shape = [
            min(card, term.levels) if term.levels and self.binned[j] else card
            for j, card in zip(term.columns, cards)
        ]
        columns = [
            self.codes[j].astype(np.intp) * size // card
            for j, size, card in zip(term.columns, shape, cards)
        ]
        return occupied_cells(columns, shape)


def _parts(terms: Sequence[_Term]) -> list[list[int]]:
    """List, for each term, the terms over fewer of its columns."""
    by_columns: dict[Cluster, list[int]] = {}
    for position, term in enumerate(terms):
        by_columns.setdefault(term.columns, []).append(position)
    return [
        [
            position
            for size in range(1, min(len(term.columns), 3))
            for columns in combinations(term.columns, size)
            for position in by_columns.get(columns, ())
        ]
        for term in terms
    ]


def _padded(lists: Sequence[Sequence[int]]) -> Array:
    """Stack lists into an array in which every row ends with at least one -1."""
    width = 1 + max(map(len, lists))
    return np.array([[*items, *[-1] * (width - len(items))] for items in lists])
