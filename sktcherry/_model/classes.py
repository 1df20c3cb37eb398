"""A network as a classifier: its root is the target y, and the last variable.

    score(x, y) = log P(y) + Σ_v log P(coarse x_v | y, parents) + Σ_v log P(x_v | coarse x_v, y).

The sums run over the *blanket*: the columns that share a table with the target. The other
tables are the same for all classes, so they matter only where the blanket has a missing value.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._kernels import MISSING, Array, Codes, Logs, Mask, Positions, log_sum, message_passing
from ..graph._junction_tree import first_holder, holders_of
from .network import Network


class Refinement(NamedTuple):
    """A column that the network has on coarse levels, and that says more on its fine ones."""

    groups: Positions  # (fine levels,) the coarse level of each
    log_shares: Logs  # (classes, fine levels) log P(fine level | coarse level, class)


class _Refined(NamedTuple):
    """All refinements, end to end."""

    columns: Positions
    firsts: Positions  # where each column's level 0 lies
    groups: Positions
    log_shares: Logs  # (classes, places), and 0 outside the blanket


def log_group_sums(log_values: Logs, groups: Positions) -> Logs:
    """Add up (classes, fine levels) values within each coarse level, in logarithms."""
    order = np.argsort(groups, kind="stable")
    firsts = np.searchsorted(groups[order], np.arange(groups.max() + 1))
    return np.logaddexp.reduceat(log_values[:, order], firsts, axis=1)


class ClassModel:
    """Methods take (n, columns) fine codes, without the target."""

    def __init__(self, network: Network, refinements: Mapping[int, Refinement]) -> None:
        structure = network.structure
        self.network, self.refinements = network, refinements
        self.target = len(structure.cards) - 1
        # The target comes first, so it is the first axis of every table that it is in.
        tables = structure.split(network.log_tables)
        self.log_prior = tables[0]
        self.steps = [
            (family, table)
            for family, table in zip(structure.families[1:], tables[1:])
            if family[0] == self.target
        ]
        self.clusters = [c for c in structure.tree if self.target in c and len(c) > 1]
        self.blanket = [family[-1] for family, _ in self.steps]

    def coarse(self, codes: Codes) -> Codes:
        """Return the codes that the network reads."""
        if not self.refinements:
            return codes
        columns, firsts, groups, _ = self._refined
        coarse = codes.copy()
        coarse[:, columns] = groups[np.maximum(codes[:, columns], MISSING) + firsts]
        return coarse

    def scores(self, codes: Codes) -> Logs:
        """Return log P(row, class) as (n, classes), up to a constant for each row."""
        coarse = self.coarse(codes)
        scores = self._complete_scores(np.maximum(coarse, 0))
        is_incomplete = self._blanket_is_incomplete(coarse)
        if is_incomplete.any():
            scores[is_incomplete] = self._by_class(
                self.network.log_likelihood, coarse[is_incomplete]
            )
        if self.refinements:
            columns, firsts, _, log_shares = self._refined
            places = np.maximum(codes.take(columns, axis=1), MISSING) + firsts
            scores += np.column_stack([of_class[places].sum(axis=1) for of_class in log_shares])
        return scores

    def _complete_scores(self, coarse: Codes) -> Logs:
        """Add up each row's cells in the target's tables, a class at a time."""
        places, offsets, class_strides = self._cells
        cells, scores = (places @ coarse.T).T + offsets, []  # (n, steps) in the first class
        for _ in self.log_prior:
            scores.append(np.ascontiguousarray(self.network.log_tables[cells]).sum(axis=1))
            cells += class_strides
        return np.column_stack(scores)

    @cached_property
    def _cells(self) -> tuple[sparse.csr_array, Positions, Positions]:
        """The target's steps' (steps, columns) strides, their offsets, and a class's strides."""
        cards, starts, members, strides, offsets, *_ = self.network.structure.layout
        steps = np.flatnonzero(members[starts[:-1]] == self.target)
        of_all = sparse.csr_array((strides, members, starts), (len(cards), len(cards)))
        return of_all[steps][:, : self.target], offsets[steps], strides[starts[steps]]

    @cached_property
    def _refined(self) -> _Refined:
        # Each column's levels follow one place for a missing value.
        groups = [np.append(MISSING, refinement.groups) for refinement in self.refinements.values()]
        log_shares = [
            np.pad(np.where(column in self.blanket, refinement.log_shares, 0), ((0, 0), (1, 0)))
            for column, refinement in self.refinements.items()
        ]
        firsts = np.cumsum([1, *map(len, groups[:-1])])
        return _Refined(
            np.array([*self.refinements]), firsts, np.hstack(groups), np.hstack(log_shares)
        )

    def log_likelihood(self, codes: Codes) -> Logs:
        """Return each row's log-probability, with the class summed out."""
        coarse = self.coarse(codes)
        if not self.refinements:
            return self.network.log_likelihood(_with_class(coarse, MISSING))
        scores = self._by_class(self.network.log_likelihood, coarse)
        for column in self.refinements:
            scores += self.fine_term(codes, column)
        return log_sum(scores, 1)

    def contributions(self, codes: Codes) -> Logs:
        """Split the scores, less the prior, into an (n, clusters + 1, classes) array.

        A cluster's part is the change in the score when the columns that it adds are
        revealed. Columns outside the target's clusters count only where one inside is
        missing; they are revealed last, in an extra part at the end.
        """
        coarse, owners = self.coarse(codes), self._owners()
        parts = np.zeros((len(codes), len(self.clusters) + 1, len(self.log_prior)))
        for owner, term in zip(owners, self._terms(coarse)):
            parts[:, owner] += term
        is_incomplete = self._blanket_is_incomplete(coarse)
        if is_incomplete.any():
            parts[is_incomplete] = self._revealed_parts(coarse[is_incomplete], owners)
        for owner, column in zip(owners, self.blanket):
            if column in self.refinements:
                parts[:, owner] += self.fine_term(codes, column)
        return parts

    def fine_term(self, codes: Codes, column: int) -> Logs:
        """Return what a refined column's fine level adds, as (n, classes).

        A missing value adds nothing.
        """
        log_shares = self.refinements[column].log_shares.T
        then_missing = np.pad(log_shares, ((0, 1), (0, 0)))
        return then_missing[np.maximum(codes[:, column], MISSING)]

    def _revealed_parts(self, coarse: Codes, owners: list[int]) -> Logs:
        """Do what `contributions` does for rows with missing values, by message passing."""
        structure = self.network.structure
        others = np.setdiff1d(np.arange(self.target), self.blanket)
        # The target's own step, then the blanket's, and then the rest as they came.
        order = np.array([0, *structure.step_of[self.blanket], *sorted(structure.step_of[others])])
        reveal = partial(
            message_passing.revealed, structure.layout, self.network.log_tables, order=order
        )
        changes = self._by_class(reveal, coarse)[:, 1:]  # (n, columns as revealed, classes)
        parts = np.zeros((len(coarse), len(self.clusters) + 1, len(self.log_prior)))
        for i, owner in enumerate(owners):
            parts[:, owner] += changes[:, i]
        parts[:, -1] = changes[:, len(owners) :].sum(axis=1)
        return parts

    def _owners(self) -> list[int]:
        """Return, for each of the target's steps, the first cluster that holds its family."""
        holders = holders_of(self.clusters)
        return [first_holder(holders, family[1:]) for family, _ in self.steps]

    def _blanket_is_incomplete(self, coarse: Codes) -> Mask:
        return coarse[:, self.blanket].min(axis=1, initial=0) < 0

    def _terms(self, coarse: Codes) -> Iterator[Logs]:
        """Yield each step's (n, classes) term.

        A row with a missing value in it gets an arbitrary one.
        """
        for (_, *columns), table in self.steps:
            levels = np.maximum(coarse[:, columns], 0)
            yield table[(slice(None), *levels.T)].T

    def _by_class(self, function: Callable[[Codes], Logs], coarse: Codes) -> Logs:
        """Apply a function of whole rows with each class in turn, which gives the last axis."""
        results = [function(_with_class(coarse, y)) for y in range(len(self.log_prior))]
        return np.stack(results, axis=-1)


def _with_class(codes: Codes, code: int) -> Codes:
    return np.pad(codes, ((0, 0), (0, 1)), constant_values=code)


def as_log_odds(scores: Logs, possible: Mask | bool = True) -> Array:
    """Compare scores along the last axis. The map is linear, so parts add up.

    Two classes give the log-odds of the second. More give each against the mean of those
    that are `possible`.
    """
    if scores.shape[-1] == 2:
        return scores[..., 1] - scores[..., 0]
    return scores - scores.mean(axis=-1, keepdims=True, where=possible)
