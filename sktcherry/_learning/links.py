"""Tell the links of a Markov network from those that a junction tree needs besides.

A square A-B-C-D needs a chord, say A-C, before it has a junction tree, and the table of A, B and C
does depend on it. But A and C are independent given B and D, which are A's other neighbours. So
each link is tested given the other neighbours of one end. Of those that fail, the weakest goes
first, and the others are tested again without it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from math import prod

import numpy as np
from scipy.special import gammaincc

from .._counting import HoldOut, Sample, code_store
from .._kernels import incrementing
from .._parallel import each
from .._search import Pair
from ..graph._junction_tree import adjacency
from .tree import FittedTree

#: Over the number of rows, the level of the test. It falls, so that no false link lasts for ever.
_LEVEL_TIMES_ROWS = 5.0
_MOST_ROWS = 50_000  # these show a link of a five-thousandth of a bit
_MOST_VALUES = 1 << 25  # of the rows that are tested, at two bytes each
_MOST_GIVEN = 16  # variables, of which even bits would make more strata than there are rows
_LEAST_SHARE = 0.9  # of the rows, in strata that are large enough to test


def with_tested_links(tree: FittedTree, sample: Sample) -> FittedTree:
    """Note which links of a fitted tree the rows do not support. A forest closes no loop."""
    if tree.structure.tree.width <= 2:
        return tree
    links = sorted(
        {link for scope in tree.network.scopes for link in combinations(sorted(scope), 2)}
    )
    return replace(tree, refuted=frozenset(_LinkTests(sample, links).refuted()))


class _LinkTests:
    """Pearson's test, with the gamma law of its exact mean and variance, which thin cells need."""

    def __init__(self, sample: Sample, links: Sequence[Pair]) -> None:
        rows = HoldOut(sample).thin(min(_MOST_ROWS, _MOST_VALUES // len(sample.cards)))
        self._store, variables = code_store(
            rows, rows.marginals() if rows.scales.any() else [], coarsen=True
        )
        self._resolutions = variables.tolist()  # each variable in the store, from coarse to fine
        self._sizes = self._store.cards[variables[0]].tolist()
        self._level = min(_LEVEL_TIMES_ROWS * rows.design_effect / rows.total, 0.05)
        self._links, self._graph = links, adjacency(links)

    def refuted(self) -> Iterator[Pair]:
        found = each(lambda link: round(self._pvalue(*link), 12), self._links)
        pvalues = dict(zip(self._links, found))
        doubted = [link for link in self._links if pvalues[link] >= self._level]
        for a, b in sorted(doubted, key=pvalues.__getitem__, reverse=True):
            if self._pvalue(a, b) >= self._level:
                self._graph[a].remove(b)
                self._graph[b].remove(a)
                yield a, b

    def _pvalue(self, a: int, b: int) -> float:
        """Test at the end that has fewer strata, given as many neighbours as the rows afford."""
        graph, sizes = self._graph, self._sizes
        around = min(
            (graph[v] - {a, b} for v in (a, b)), key=lambda own: prod(sizes[v] for v in own)
        )
        shared = graph[a] & graph[b]
        given = sorted(around, key=lambda v: (v not in shared, sizes[v], v))[:_MOST_GIVEN]
        coarse, fine = self._resolutions[0], self._resolutions[-1]
        while (test := self._test(coarse[a], coarse[b], [coarse[v] for v in given]))[
            1
        ] < _LEAST_SHARE and given:
            given.pop()
        # A neighbour on few levels does not separate, so it gets as many as the rows afford.
        strata = [coarse[v] for v in given]
        for levels in self._resolutions[1:]:
            if (finer := [levels[v] for v in given]) != strata:
                if (tried := self._test(coarse[a], coarse[b], finer))[1] < _LEAST_SHARE:
                    break
                test, strata = tried, finer
        # A smooth effect shows best on few levels, and a code only on all.
        if test[0] < self._level or (fine[a], fine[b]) == (coarse[a], coarse[b]):
            return test[0]
        return min(test[0], self._test(fine[a], fine[b], strata)[0])

    def _test(self, a: int, b: int, given: Sequence[int]) -> tuple[float, float]:
        """Return the p-value of stored variables, and the share of rows that it rests on."""
        wide, narrow = sorted((a, b), key=self._store.cards.__getitem__, reverse=True)
        family = np.array([*given, wide])
        statistic, mean, variance, share = incrementing.pearson(self._store, family, narrow)
        if variance < 1e-6:  # no shuffle changes anything
            return 1.0, share
        return float(gammaincc(mean**2 / variance, max(statistic, 0) * mean / variance)), share
