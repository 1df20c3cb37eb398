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

from .._counting import Sample
from .._kernels import Array
from ..graph._junction_tree import Cluster
from .design import occupied_cells, stacked

RIDGE = 2.0
STEP = 0.5  # of a Newton step, so that correlated columns can share an effect
LEAST_GAIN = 0.5  # nats, over all rows
FALSE_DISCOVERIES = 0.1  # as in Benjamini and Hochberg's procedure
MAX_STEPS = 150  # and two more per column kept
SHORTLIST = 64
COARSE = 3


class _Term(NamedTuple):
    columns: Cluster
    levels: int  # binned columns are coarsened to this many levels, unless it is 0


class _Pool:
    """Terms on offer, each with every row's cell number: -1 where the row has a gap in it."""

    def __init__(self, terms: Sequence[_Term], numbers: Sequence[Array]) -> None:
        self.terms, self.numbers = terms, numbers
        design, self.starts = stacked(numbers, [max(int(n.max()), 0) + 1 for n in numbers])
        self.by_cell = design.T
        self.members = _padded([term.columns for term in terms])
        self.parts = _padded(_parts(terms))

    def shortlist(self, gains: Array) -> _Pool:
        """Return the best few terms, with their parts."""
        best = np.argsort(-gains.round(6), kind="stable")[:SHORTLIST]
        chosen = np.setdiff1d(np.union1d(best, self.parts[best]), [-1])
        return _Pool([self.terms[i] for i in chosen], [self.numbers[i] for i in chosen])


class Selection:
    """The boosted model, and what each column has added to it.

    A term sees only the rows that have all its columns, so gaps earn a column nothing.
    """

    def __init__(
        self, sample: Sample, binned: Array, clusters: Sequence[Cluster], test: bool
    ) -> None:
        """Boost terms over the `clusters`. With `test`, a new column must be significant."""
        self.codes, self.cards, self.binned = sample.codes().T.copy(), sample.cards, binned
        self.weights = sample.weights
        self.truth = self.codes[-1] == np.arange(self.cards[-1])[:, None]
        prior = self.truth @ self.weights / sample.total
        self.logits = np.log(np.maximum(prior, 1e-300))[:, None] + np.zeros(len(sample))
        self.kept = np.zeros(len(binned), bool)
        self.gains = np.zeros(len(binned))  # held-out, in nats
        self.promise = np.full(len(binned), -np.inf)  # the best gain on offer at the end
        terms = [_Term(c, levels) for c in clusters for levels in self._resolutions(c)]
        self._n_tests = len(terms) if test else 0
        if terms and len(prior) > 1:
            self._boost(_Pool(terms, list(map(self._numbers, terms))))

    def _boost(self, pool: _Pool) -> None:
        budget = MAX_STEPS
        while budget + 2 * self.kept.sum() > 0:
            gains, admitted = self._step(pool)
            budget -= 1
            if not admitted.any():
                break
            if len(pool.terms) > 4 * SHORTLIST:  # between full scans, look only at the leaders
                leaders = pool.shortlist(np.where(admitted, gains, -np.inf))
                for _ in range(SHORTLIST // 2):
                    if not self._step(leaders)[1].any():
                        break
                    budget -= 1
        terms, places = (pool.members >= 0).nonzero()
        np.maximum.at(self.promise, pool.members[terms, places], gains[terms])

    def _step(self, pool: _Pool) -> tuple[Array, Array]:
        """Take the best term, if any is admitted. Return all gains, and which were admitted."""
        steps, fit, noise = self._offers(pool)
        gains = fit / 2 - noise
        # A term must add something to the best of its parts.
        part = pool.parts[np.arange(len(gains)), np.append(gains, 0)[pool.parts].argmax(axis=1)]
        extra_fit, extra_noise = (x - np.append(x, 0)[part] for x in (fit, noise))
        admitted = (gains > LEAST_GAIN) & (extra_fit > 2 * extra_noise)
        if self._n_tests:
            level = FALSE_DISCOVERIES * (self.kept.sum() + 1) / self._n_tests
            chance = chdtrc(np.maximum(extra_noise, 1), np.maximum(extra_fit, 0))
            admitted &= np.append(self.kept, True)[pool.members].all(axis=1) | (chance < level)
        if admitted.any():
            best = int(np.argmax(admitted & (gains >= gains[admitted].max() * (1 - 1e-9))))
            numbers, columns = pool.numbers[best], list(pool.terms[best].columns)
            self.logits += STEP * (numbers >= 0) * steps[pool.starts[best] + numbers].T
            self.kept[columns] = True
            self.gains[columns] += gains[best] / len(columns)
        return gains, admitted

    def _offers(self, pool: _Pool) -> tuple[Array, Array, Array]:
        """Return each cell's Newton step, and each term's Q and its expectation under noise."""
        n_classes = len(self.truth)
        p = np.exp(self.logits - self.logits.max(axis=0))
        p /= p.sum(axis=0)
        residuals = self.truth - p
        rows = np.vstack([residuals, p * (1 - p), residuals**2]) * self.weights
        if n_classes == 2:  # the two classes mirror each other
            g, h, v = (pool.by_cell @ rows[1::2].T).T
            g, h, v = np.column_stack([-g, g]), h[:, None], np.column_stack([v, v])
        else:
            g, h, v = np.hsplit(pool.by_cell @ rows.T, 3)
        scale = (1 - 1 / n_classes) / (h + RIDGE)
        fit, noise = (
            np.add.reduceat((x * scale).sum(axis=1), pool.starts[:-1]) for x in (g * g, v)
        )
        return g * scale, fit, noise

    def _resolutions(self, columns: Cluster) -> list[int]:
        """A smooth effect shows more clearly in a few wide bins than in many narrow ones."""
        finest = max((self.cards[j] for j in columns if self.binned[j]), default=0)
        if finest <= COARSE:
            return [0]
        return [2, COARSE, 0] if len(columns) == 1 else [2, COARSE]

    def _numbers(self, term: _Term) -> Array:
        columns = list(term.columns)
        cards, whole = self.cards[columns], self.codes[columns].min(axis=0) >= 0
        shape = np.where(self.binned[columns], np.minimum(cards, term.levels or cards), cards)
        levels = self.codes[columns][:, whole] * shape[:, None] // cards[:, None]
        numbers = np.full(len(whole), -1, np.int32)
        numbers[whole] = occupied_cells(levels, shape)[1]
        return numbers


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
