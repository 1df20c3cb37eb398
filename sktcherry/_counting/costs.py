"""The one interface through which the search sees data.

The *cost* of a set of variables is, in bits per row, its entropy or a penalized form of
it. A junction tree costs the sum over its clusters less the sum over its separators.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from math import lgamma, log
from typing import NamedTuple

import numpy as np

from .._kernels import CACHED_CELLS, Array, Bits, Positions, Sizes, Store, scanning
from .._parallel import parts, spread
from .sample import Sample
from .stores import choose_store, dense_store

#: Costs closer than this are tied. It is far above the rounding of any kernel.
TOLERANCE = 1e-10

#: The equivalent sample size of the BDeu criterion.
BDEU_PRIOR = 1.0

_CALL_NANOSECONDS = 1e8  # per kernel call, so that an interrupt is answered soon

Indices = Sequence[int] | Array


class Extended(NamedTuple):
    """The costs of m separators and c candidates."""

    alone: Bits  # (m,) of each separator alone
    joint: Bits  # (m, c) of each separator with each candidate

    @property
    def conditional(self) -> Bits:
        """cost(candidate | separator), as (m, c)."""
        return self.joint - self.alone[:, None]


class Costs(ABC):
    """The costs of sets of the variables 0 to d - 1."""

    cards: Sizes
    total: float  # the number of rows, counting weights
    penalized: bool  # whether a link can cost more than it gains
    directed = False  # whether only a variable given a separator has a cost; see `Gains`
    suits_threads = False  # whether `parent_gains` may run for several children at once
    nanoseconds: float  # a rough time per table, only to size batches of work

    def __len__(self) -> int:
        return len(self.cards)

    def extend(
        self, separators: Sequence[Indices] | Array, candidates: Indices, first: Array | None = None
    ) -> Extended:
        """Cost m separators of one size, alone and with each of c candidates.

        Separator i skips the first ``first[i]`` candidates, which cost infinity. A candidate
        inside the separator gets a meaningless cost.
        """
        alone, joint = self._extend(
            np.ascontiguousarray(separators, np.intp),
            np.ascontiguousarray(candidates, np.intp),
            np.zeros(len(separators), np.intp) if first is None else first,
        )
        return Extended(alone, joint)

    @abstractmethod
    def _extend(self, separators: Array, candidates: Array, first: Array) -> tuple[Array, Array]:
        """Do the work of `extend`, on arrays."""

    def of(self, variables: Indices) -> float:
        """Return the cost of one set."""
        return float(self.extend([variables], []).alone[0])

    def parent_gains(self, child: int, parents: tuple[int, ...], candidates: Positions) -> Bits:
        """Return how much each candidate lowers cost(child | parents), as one more parent."""
        of_family, of_parents = (self.extend([s], candidates) for s in ((*parents, child), parents))
        return (of_parents.conditional - of_family.conditional)[0]

    def neighbours_of(self, variable: int) -> Positions:
        """List the variables that are worth a try as parents."""
        return np.delete(np.arange(len(self)), variable)

    def for_triples(self) -> Costs:
        """Return costs of sets that are good enough to nominate triples, and may be quicker."""
        return self

    def among(self, variables: Positions) -> Costs:
        """Return the costs of a few variables, for a search that will ask for most subsets."""
        return View(self, variables)

    @cached_property
    def singles(self) -> Bits:
        """The cost of each variable alone."""
        return self.extend([()], np.arange(len(self))).joint[0]


class CountedCosts(Costs):
    """Costs under a criterion, from sums over the cells of contingency tables."""

    def __init__(
        self, cards: Sizes, total: float, criterion: str, bdeu_prior: float = BDEU_PRIOR
    ) -> None:
        self.cards, self.total = cards, total
        self.criterion, self.bdeu_prior = criterion, bdeu_prior
        self.penalized = criterion != "likelihood"

    @abstractmethod
    def _sums(self, separators: Array, candidates: Array, first: Array, prior: float) -> Array:
        """As the scan kernel, with the separator's own sum in one more column."""

    def _extend(self, separators: Array, candidates: Array, first: Array) -> tuple[Array, Array]:
        n = self.total
        if self.criterion == "bdeu":
            prior = self.bdeu_prior
            whole = lgamma(n + prior) - lgamma(prior)
        else:
            prior, whole = 0.0, n * log(n)
        costs = self._sums(separators, candidates, first, prior)
        costs -= whole
        costs /= -n * log(2)
        if self.criterion in ("bic", "aic"):
            cells = np.outer(self.cards[separators].prod(axis=1), [*self.cards[candidates], 1])
            nats_each = log(max(n, 2)) / 2 if self.criterion == "bic" else 1
            costs += (cells - 1) * (nats_each / (n * log(2)))
        return costs[:, -1], costs[:, :-1]


class RowCosts(CountedCosts):
    """Costs counted from complete rows, for sets of up to k variables."""

    def __init__(
        self, sample: Sample, k: int, criterion: str = "likelihood", bdeu_prior: float = BDEU_PRIOR
    ) -> None:
        super().__init__(sample.cards, sample.total, criterion, bdeu_prior)
        self.store, self.nanoseconds = choose_store(sample, k)
        self._sample: Sample | None = sample

    def among(self, variables: Positions) -> Costs:
        """On a few variables most rows are alike, so they are merged first."""
        if self._sample is None:
            return View(self, variables)
        few = copy(self)
        rows = self._sample.with_variables(variables).merge()
        few.cards, few.store, few.nanoseconds = rows.cards, dense_store(rows), float(len(rows))
        vars(few).pop("singles", None)
        return few

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_sample": None}  # workers need only the store

    def _sums(self, separators: Array, candidates: Array, first: Array, prior: float) -> Array:
        candidates = np.concatenate([candidates, [len(self)]])
        scan = _Scan(self.store, separators, candidates, first, prior, self.nanoseconds)
        work = self.nanoseconds * (len(separators) * len(candidates) - int(first.sum()))
        if len(separators) == 1 and not first[0]:
            return np.hstack([*spread(scan.of_candidates, parts(len(candidates), work), work)])
        return np.vstack([*spread(scan.of_separators, parts(len(separators), work, 8), work)])


class _Scan(NamedTuple):
    """One batch for the scan kernel, of which a worker takes a part."""

    store: Store
    separators: Positions
    candidates: Positions
    first: Positions
    prior: float
    nanoseconds: float  # a table

    def of_candidates(self, some: slice) -> Array:
        return self._sums(self.separators, self.candidates[some], self.first)

    def of_separators(self, some: slice) -> Array:
        return self._sums(self.separators[some], self.candidates, self.first[some])

    def _sums(self, separators: Positions, candidates: Positions, first: Positions) -> Array:
        step = max(1, int(_CALL_NANOSECONDS / (self.nanoseconds * (len(candidates) + 8))))
        calls = (slice(i, i + step) for i in range(0, len(separators), step))
        sums = [
            scanning.scan(self.store, separators[some], candidates, first[some], self.prior)
            for some in calls
        ]
        return sums[0] if len(sums) == 1 else np.concatenate(sums)


class Derived(Costs):
    """Costs that are read from other costs."""

    def __init__(self, costs: Costs, cards: Sizes) -> None:
        self.costs, self.cards = costs, cards
        self.total, self.penalized = costs.total, costs.penalized
        self.nanoseconds, self.directed = costs.nanoseconds, costs.directed


class View(Derived):
    """Some of the variables, numbered from 0, conditioned on some others."""

    def __init__(self, costs: Costs, variables: Indices, given: Indices = ()) -> None:
        self.variables, self.given = np.asarray(variables, np.intp), np.asarray(given, np.intp)
        super().__init__(costs, costs.cards[self.variables])
        self._offset = costs.of(given) if len(given) and not costs.directed else 0.0

    def for_triples(self) -> Costs:
        return View(self.costs.for_triples(), self.variables, self.given)

    def among(self, variables: Positions) -> Costs:
        return (
            View(self, variables)
            if len(self.given)
            else self.costs.among(self.variables[variables])
        )

    def parent_gains(self, child: int, parents: tuple[int, ...], candidates: Positions) -> Bits:
        outer = (*self.given.tolist(), *self.variables[list(parents)].tolist())
        return self.costs.parent_gains(
            int(self.variables[child]), outer, self.variables[candidates]
        )

    def _extend(self, separators: Array, candidates: Array, first: Array) -> tuple[Array, Array]:
        outer = np.hstack([np.tile(self.given, (len(separators), 1)), self.variables[separators]])
        alone, joint = self.costs.extend(outer, self.variables[candidates], first)
        return alone - self._offset, joint - self._offset


class Pairs(Derived):
    """All pairs, counted in one call. For separators of one variable or none."""

    MAX_VARIABLES = 2000

    def __init__(self, costs: Costs) -> None:
        super().__init__(costs, costs.cards)
        everything = np.arange(len(costs))
        self.singles, upper = costs.extend(everything[:, None], everything, first=everything)
        self.joint = np.minimum(upper, upper.T)  # (d, d)

    def _extend(self, separators: Array, candidates: Array, first: Array) -> tuple[Array, Array]:
        if separators.shape[1] != 1:
            return self.costs.extend(separators, candidates, first)
        return self.singles[separators[:, 0]], skipping(self.joint[separators, candidates], first)


class Memo(Derived):
    """Remembers each separator's costs against all variables, in bounded memory."""

    def __init__(self, costs: Costs) -> None:
        super().__init__(costs, costs.cards)
        self._known: dict[tuple[int, ...], Array] = {}

    def with_each(self, separators: Sequence[tuple[int, ...]]) -> list[Array]:
        """Return each sorted separator's costs with every variable, and last its own."""
        if len(self._known) * (len(self) + 32) > 2 * CACHED_CELLS:
            self._known.clear()
        new = list(dict.fromkeys(s for s in separators if s not in self._known))
        for size in set(map(len, new)):
            batch = [s for s in new if len(s) == size]
            alone, joint = self.costs.extend(batch, np.arange(len(self)))
            self._known.update(zip(batch, np.column_stack([joint, alone])))
        return [self._known[s] for s in separators]

    def parent_gains(self, child: int, parents: tuple[int, ...], candidates: Positions) -> Bits:
        sets = [tuple(sorted(variables)) for variables in ((*parents, child), parents)]
        of_family, of_parents = self.with_each(sets)
        conditional = of_family - of_parents  # (d + 1,) with each variable, and last with none
        return conditional[-1] - conditional[candidates]

    def of(self, variables: Indices) -> float:
        if not len(variables):
            return 0.0
        return float(self.with_each([tuple(variables[:-1])])[0][variables[-1]])

    def _extend(self, separators: Array, candidates: Array, first: Array) -> tuple[Array, Array]:
        costs = np.array(self.with_each(list(map(tuple, np.sort(separators).tolist()))))
        return costs[:, -1], skipping(costs[:, candidates], first)


def skipping(joint: Array, first: Array) -> Array:
    """Give each separator's `first` candidates an infinite cost, in place."""
    if np.count_nonzero(first):
        joint[np.arange(joint.shape[1]) < first[:, None]] = np.inf
    return joint
