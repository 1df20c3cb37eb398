"""The gain of a variable from a separator, where it is no difference of two entropies.

That is so when rows have missing values, and when the gain is estimated on held-out rows. It is
then built up a parent at a time:

    gain(v | S) = gain(v | S') + increment(v; S, S') - penalty,

where S' is the best separator with one member fewer, and the increment is measured on the
rows that have all of S and v. No cell is filled in, so only observations are evidence.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from math import isnan, log, prod
from typing import NamedTuple

import numpy as np

from .._kernels import (
    BATCH_CELLS,
    BDEU,
    CACHED_CELLS,
    CODE,
    LEAVE_ONE_OUT,
    LIKELIHOOD,
    MISSING,
    Array,
    Bits,
    CodeStore,
    Counts,
    Positions,
    incrementing,
)
from .._parallel import parts, spread
from ..graph._junction_tree import Cluster
from .chains import Chains
from .coarse import coarse_levels
from .costs import Costs
from .entropy import entropy
from .neighbours import FEWEST_NEIGHBOURS, neighbours
from .sample import Sample, row_blocks
from .triples import costs_of_triples

HELD_OUT = "held-out"

#: A held-out increment is the best over these numbers of levels along each scale. A smooth
#: effect shows in a few wide bins. The last two, of which one keeps all levels, serve single
#: parents only.
RESOLUTIONS = (4, 12, 64, np.iinfo(CODE).max)

#: Held-out gains are measured on at most so many distinct rows, which bounds their time.
SEARCHED_ROWS = 100_000

_ROWS_FOR_THREADS = 8000  # from which a table takes longer in the kernel than in Python

_MEASURES = {"likelihood": LIKELIHOOD, "bic": LIKELIHOOD, "bdeu": BDEU, HELD_OUT: LEAVE_ONE_OUT}


class _Known(NamedTuple):
    """What is known of one separator. NaN marks a variable that is not yet scored."""

    gains: Array  # (d,) in nats, over all rows
    strengths: Array  # (resolutions, d) of the smoothing that went with them
    resolutions: Positions  # (d,) at which the last increment was largest


class _Call(NamedTuple):
    """The arguments of one call of the kernel. Variables are those of the store."""

    separator: Positions
    candidates: Positions  # (c,)
    dropped: Positions  # (c,) the member that S' lacks
    below: Array  # (c,) the strength of the smoothing of S'


_Measure = Callable[[_Call], Array]


class _Plan(NamedTuple):
    """What is to be measured for one separator."""

    separator: Cluster
    candidates: Positions  # (c,)
    bases: Array  # (c,) gain(v | S')
    #: For each resolution, the positions of the candidates that it changes, and their call.
    calls: list[tuple[Positions, _Call]]


class Gains(Costs):
    """Costs that depend on which variable joins which.

    A separator costs 0 alone, and with a candidate the candidate's cost given it. That is
    infinite if their table would have more than `most_cells` cells.
    """

    penalized = directed = True

    def __init__(self, sample: Sample, criterion: str, most_cells: int) -> None:
        self.sample, self.criterion, self.most_cells = sample, criterion, most_cells
        self.cards, self._sizes, self.total = sample.cards, sample.cards.tolist(), sample.total
        self.nanoseconds = 1.5 * len(sample) + 3000
        self.suits_threads = len(sample) >= _ROWS_FOR_THREADS
        marginals = sample.marginals()
        self.singles = np.array([entropy(m) * m.sum() / self.total for m in marginals])
        self.store, self._variables = code_store(sample, marginals, criterion == HELD_OUT)
        self._near = neighbours(sample, marginals)
        self._known: dict[Cluster, _Known] = {(): self._blank(0.0)}
        self._chains = Chains(self.store, self._variables, _MEASURES[criterion])

    @property
    def _held_out_penalty(self) -> float:
        """The best of d links between unrelated variables gains about log d nats by chance.

        This is modelled on the risk inflation criterion of Foster and George (1994), which charges
        log d nats a coefficient. Here it is charged once a link, with one nat to spare.
        """
        return (1 + log(len(self))) * self.store.design_effect

    def for_triples(self) -> Costs:
        return costs_of_triples(self.sample)

    def _extend(self, separators: Array, candidates: Array, first: Array) -> tuple[Array, Array]:
        costs = np.full((len(separators), len(candidates)), np.inf)
        keys = list(map(tuple, np.sort(separators).tolist()))
        step = max(BATCH_CELLS // len(self) >> separators.shape[1], 1)
        for start in range(0, len(keys), step):
            if len(self._known) * len(self) > CACHED_CELLS:
                self._known = {(): self._known[()]}
            batch = list(zip(keys[start : start + step], first[start : start + step].tolist()))
            self._score(
                [
                    (separator, self._near_to(separator, candidates[skip:]))
                    for separator, skip in batch
                ]
            )
            for row, (separator, skip) in zip(costs[start:], batch):
                wanted = candidates[skip:]
                bits = self._known_gains(separator, wanted) / (self.total * log(2))
                row[skip:] = self.singles[wanted] - bits
        return np.zeros(len(separators)), costs

    def _near_to(self, separator: Cluster, candidates: Positions) -> Positions:
        """Of many candidates in a wide table, keep the neighbours of a separator's members."""
        if self._near is None or len(candidates) <= FEWEST_NEIGHBOURS:
            return candidates
        return candidates[self._near[np.array(separator, np.intp)[:, None], candidates].any(axis=0)]

    def _known_gains(self, separator: Cluster, candidates: Positions) -> Array:
        """A candidate that was not scored loses by the link, but may be required to take it."""
        gains = self._known[separator].gains[candidates]
        return np.where(np.isnan(gains), -self._held_out_penalty * len(separator), gains)

    def gains(self, separator: Cluster, candidates: Positions) -> Array:
        """Return each candidate's gain from a sorted separator, in nats over all rows."""
        self._score([(separator, candidates)])
        return self._known[separator].gains[candidates]

    def neighbours_of(self, variable: int) -> Positions:
        is_near = np.ones(len(self), bool) if self._near is None else self._near[variable].copy()
        is_near[variable] = False
        return np.flatnonzero(is_near)

    def parent_gains(self, child: int, parents: Cluster, candidates: Positions) -> Bits:
        """Here S' is `parents`, as they came, which spares the other 2ᵏ subsets."""
        n_lines, sizes = prod(self._sizes[v] for v in parents), self.cards[candidates]
        fits = sizes <= self.most_cells // (n_lines * self._sizes[child])
        gains, fitting = np.full(len(candidates), -np.inf), candidates[fits]
        if len(fitting) and parents:
            if not self._chains.knows(child, parents):
                self.parent_gains(child, parents[:-1], np.array(parents[-1:]))
            penalty = self._penalty(n_lines * (self._sizes[child] - 1.0) * (sizes[fits] - 1))
            gains[fits] = self._chains.increments(child, parents, fitting) - penalty
        elif len(fitting):
            gains[fits] = self._pair_gains(child, fitting.tolist())
        return gains / (self.total * log(2))

    def _pair_gains(self, child: int, parents: list[int]) -> list[float]:
        """Return each single parent's gain, and begin its chain. The growth has scored most."""
        known = [self._known_of((parent,)) for parent in parents]
        unscored = (u for u, own in zip(parents, known) if isnan(own.gains[child]))
        self._score(((parent,), np.array([child])) for parent in unscored)
        for parent, own in zip(parents, known):
            self._chains.begin(child, parent, own.resolutions[child], own.strengths[:2, child])
        return [own.gains[child] for own in known]

    def _known_of(self, separator: Cluster) -> _Known:
        """Return what is known of a separator: at first, only which variables cannot join it."""
        if (known := self._known.get(separator)) is None:
            known = self._blank(np.nan)
            cells = self.cards[list(separator)].prod(dtype=float) * self.cards
            known.gains[cells > self.most_cells] = -np.inf
            known.gains[list(separator)] = -np.inf
            known = self._known.setdefault(separator, known)  # another thread may have been first
        return known

    def _blank(self, gain: float) -> _Known:
        return _Known(
            np.full(len(self), gain),
            np.full(self._variables.shape, self.store.design_effect),
            np.zeros(len(self), np.int8),
        )

    def _score(self, wanted: Iterable[tuple[Cluster, Positions]]) -> None:
        """Score separators of one size against their candidates, in one batch."""
        unscored: dict[Cluster, Positions] = {}
        for separator, candidates in wanted:
            if len(new := candidates[np.isnan(self._known_of(separator).gains[candidates])]):
                earlier = unscored.get(separator)
                unscored[separator] = new if earlier is None else np.union1d(earlier, new)
        if not unscored:
            return
        self._score((subset, new) for s, new in unscored.items() for subset in _smaller(s))
        plans = [self._plan(separator, new) for separator, new in unscored.items()]
        calls = [call for plan in plans for _, call in plan.calls if len(call.candidates)]
        measured = iter(self._increments(calls))
        for plan in plans:
            self._record(plan, measured)

    def _plan(self, separator: Cluster, candidates: Positions) -> _Plan:
        """List a separator's calls of the kernel. Its subsets must have been scored."""
        smaller = [self._known[subset] for subset in _smaller(separator)]
        bases = np.array([known.gains[candidates] for known in smaller])
        dropped = bases.round(6).argmax(axis=0)
        below = np.array([known.strengths for known in smaller])[dropped, :, candidates].T
        calls = []
        for r, variables in enumerate(self._variables[: None if len(separator) == 1 else 2]):
            differs = variables != self._variables[r - 1] if r else np.ones(len(self), bool)
            todo = np.flatnonzero(differs[candidates] | differs[list(separator)].any())
            members, stored = variables[list(separator)], variables[candidates[todo]]
            calls.append((todo, _Call(members, stored, dropped[todo], below[r, todo])))
        return _Plan(separator, candidates, bases.max(axis=0), calls)

    def _increments(self, calls: list[_Call]) -> list[Array]:
        """Return, for each call, its candidates' increments and strengths as (2, c)."""
        measure = partial(_measure, self.store, _MEASURES[self.criterion])
        n_tables = sum(len(call.candidates) + len(call.separator) for call in calls)
        work = self.nanoseconds * n_tables
        if len(calls) == 1:
            of_some = partial(_of_some_candidates, measure, calls[0])
            return [np.hstack([*spread(of_some, parts(len(calls[0].candidates), work), work)])]
        of_calls = partial(_of_some_calls, measure, calls)
        return list(chain(*spread(of_calls, parts(len(calls), work, turns=8), work)))

    def _record(self, plan: _Plan, measured: Iterator[Array]) -> None:
        """Fill in a separator's gains and strengths, from the next results of the kernel."""
        known, candidates = self._known[plan.separator], plan.candidates
        best = np.full(len(candidates), -np.inf)
        for r, (todo, call) in enumerate(plan.calls):
            known.strengths[r, candidates] = known.strengths[max(r - 1, 0), candidates]
            if not len(todo):
                continue
            increments, strengths = next(measured)
            sizes = self.cards[list(plan.separator)]
            new_lines = sizes.prod(dtype=float) * (1 - 1 / sizes[call.dropped])
            penalty = self._penalty(new_lines * (self.cards[candidates[todo]] - 1))
            known.resolutions[candidates[todo][increments - penalty > best[todo] + 1e-6]] = r
            best[todo] = np.maximum(best[todo], increments - penalty)
            if len(plan.separator) > 1:
                # The next increment backs off from this table straight to the frequencies. With
                # the high strength of a weak last parent, it would earn the others' gain again.
                strengths = np.minimum(strengths, call.below)
            known.strengths[r, candidates[todo]] = strengths
        known.gains[candidates] = plan.bases + best

    def _penalty(self, n_parameters: Array) -> Array | float:
        """Return what one more parent must gain, which brings so many parameters."""
        if self.criterion == "bic":
            return n_parameters * log(max(self.total, 2)) / 2
        return self._held_out_penalty if self.criterion == HELD_OUT else 0.0


def _smaller(separator: Cluster) -> list[Cluster]:
    """List a separator without each of its members."""
    return [separator[:u] + separator[u + 1 :] for u in range(len(separator))]


def _measure(store: CodeStore, measure: int, call: _Call) -> Array:
    return np.asarray(incrementing.increments(store, *call, measure))


def _of_some_calls(measure: _Measure, calls: list[_Call], some: slice) -> list[Array]:
    return [measure(call) for call in calls[some]]


def _of_some_candidates(measure: _Measure, call: _Call, some: slice) -> Array:
    separator, candidates, dropped, below = call
    return measure(_Call(separator, candidates[some], dropped[some], below[some]))


def code_store(
    sample: Sample, marginals: list[Counts], coarsen: bool
) -> tuple[CodeStore, Positions]:
    """Store the rows. Return too, by resolution, the stored variable that stands for each one.

    The last stored variable is a constant.
    """
    d = len(sample.cards)
    maps = [(v, np.arange(card)) for v, card in enumerate(sample.cards)]
    variables = np.tile(np.arange(d), (len(RESOLUTIONS) if coarsen else 1, 1))
    for r, most in enumerate(RESOLUTIONS if coarsen else ()):
        for v in np.flatnonzero(sample.scales > most).tolist():
            variables[r, v] = len(maps)
            maps.append((v, coarse_levels(marginals[v], sample.scales[v], most)))
    maps.append((0, np.zeros(sample.cards[0], np.intp)))
    cards = np.array([levels[-1] + 1 for _, levels in maps], np.intp)
    columns = np.empty((len(maps), len(sample)), np.uint16)
    for rows in row_blocks(len(sample), d):
        codes = np.maximum(sample.rows[rows], MISSING).T.copy()
        columns[:d, rows] = np.where(codes < 0, cards[:d, None].astype(CODE), codes)
        for column, (v, levels), card in zip(columns[d:-1], maps[d:], cards[d:]):
            column[rows] = np.append(levels, card)[codes[v]]
    columns[-1] = 0
    none = np.empty(0)
    weights = none if (sample.weights == 1).all() else sample.weights
    leaving = none if (sample.unit_weights == 1).all() else sample.weights * sample.unit_weights
    return CodeStore(cards, columns, weights, leaving, sample.design_effect), variables
