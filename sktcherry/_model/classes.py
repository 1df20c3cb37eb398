"""A network as a classifier: its root is the target, and the last variable."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from .._kernels import GAP, Array, Codes, Logs, Mask, Positions, log_sum, propagation
from ..graph._junction_tree import holders_of
from .network import Network


class Refinement(NamedTuple):
    """A column that the network has on coarse levels, and that says more on its fine ones."""

    groups: Positions  # (fine levels,) the coarse level of each
    log_shares: Logs  # (classes, fine levels) log P(fine level | coarse level, class)


def log_group_sums(log_values: Logs, groups: Positions) -> Logs:
    """Add up (classes, fine levels) values within each coarse level, in logarithms."""
    return np.column_stack(
        [log_sum(log_values[:, groups == g], 1) for g in range(groups.max() + 1)]
    )


class ClassModel:
    """Methods take fine codes without the target, and score log P(row, class)."""

    def __init__(self, network: Network, refinements: Mapping[int, Refinement]) -> None:
        structure = network.structure
        self.network, self.refinements, self.target = network, refinements, len(structure.cards) - 1
        steps = zip(structure.families, structure.split(network.log_tables))
        # The target comes first, so it is the first axis of every table that it is in.
        (_, self.log_prior), *self.steps = [(f, t) for f, t in steps if f[0] == self.target]
        self.clusters = [c for c in structure.tree if self.target in c and len(c) > 1]
        self.blanket = [family[-1] for family, _ in self.steps]

    def coarse(self, codes: Codes) -> Codes:
        """Return the codes that the network reads."""
        codes = codes.copy() if self.refinements else codes
        for column, (groups, _) in self.refinements.items():
            codes[:, column] = np.append(groups, GAP)[np.maximum(codes[:, column], GAP)]
        return codes

    def scores(self, codes: Codes) -> Logs:
        """Return (n, classes) scores, up to a constant for each row."""
        coarse = self.coarse(codes)
        scores = sum(self._terms(coarse), np.tile(self.log_prior, (len(codes), 1)))
        gapped = coarse[:, self.blanket].min(axis=1, initial=0) < 0
        scores[gapped] = self._by_class(self.network.log_likelihood, coarse[gapped])
        return sum(
            (
                self.fine_term(codes, column)
                for column in self.blanket
                if column in self.refinements
            ),
            scores,
        )

    def log_likelihood(self, codes: Codes) -> Logs:
        """Return each row's log-probability, with the class summed out."""
        coarse = self.coarse(codes)
        if not self.refinements:
            return self.network.log_likelihood(
                np.pad(coarse, ((0, 0), (0, 1)), constant_values=GAP)
            )
        scores = self._by_class(self.network.log_likelihood, coarse)
        return log_sum(
            sum((self.fine_term(codes, column) for column in self.refinements), scores), 1
        )

    def contributions(self, codes: Codes) -> Logs:
        """Split the scores, less the prior, into an (n, clusters + 1, classes) array.

        A cluster's part is the change in the score when the columns that it adds are
        revealed. Columns outside the target's clusters count only where one inside is
        missing; they are revealed last, in an extra part at the end.
        """
        coarse, structure = self.coarse(codes), self.network.structure
        parts = np.zeros((len(codes), len(self.clusters) + 1, len(self.log_prior)))
        owners = self._owners()
        for owner, term in zip(owners, self._terms(coarse)):
            parts[:, owner] += term
        gapped = coarse[:, self.blanket].min(axis=1, initial=0) < 0
        if gapped.any():
            others = np.setdiff1d(np.arange(self.target), self.blanket)
            order = np.concatenate(
                [[0], structure.step_of[self.blanket], np.sort(structure.step_of[others])]
            )
            reveal = partial(
                propagation.revealed,
                structure.layout,
                self.network.log_tables,
                order=order.astype(np.intp),
            )
            changes = self._by_class(reveal, coarse[gapped])[:, 1:]  # (rows, steps, classes)
            summed = np.zeros_like(parts[gapped])
            for i, owner in enumerate(owners):
                summed[:, owner] += changes[:, i]
            summed[:, -1] = changes[:, len(owners) :].sum(axis=1)
            parts[gapped] = summed
        for owner, column in zip(owners, self.blanket):
            if column in self.refinements:
                parts[:, owner] += self.fine_term(codes, column)
        return parts

    def fine_term(self, codes: Codes, column: int) -> Logs:
        """Return what a refined column's fine level adds, as (n, classes). A gap adds nothing."""
        log_shares = self.refinements[column].log_shares
        return np.pad(log_shares.T, ((0, 1), (0, 0)))[np.maximum(codes[:, column], GAP)]

    def _owners(self) -> list[int]:
        """Return, for each of the target's steps, the first cluster that holds its family."""
        holders = holders_of(self.clusters)
        return [
            min(set.intersection(*(holders[v] for v in family[1:]))) for family, _ in self.steps
        ]

    def _terms(self, coarse: Codes) -> Iterator[Logs]:
        for family, table in self.steps:
            yield table[(slice(None), *np.maximum(coarse[:, family[1:]], 0).T)].T

    def _by_class(self, function: Callable[[Codes], Array], coarse: Codes) -> Array:
        """Apply a function of whole rows with each class in turn, which gives the last axis."""
        if not len(coarse):
            return np.empty((0, len(self.log_prior)))
        labels = range(len(self.log_prior))
        return np.stack(
            [function(np.pad(coarse, ((0, 0), (0, 1)), constant_values=y)) for y in labels], axis=-1
        )


def as_log_odds(scores: Logs, possible: Mask | bool = True) -> Array:
    """Compare scores along the last axis. The map is linear, so parts add up.

    Two classes give the log-odds of the second. More give each against the mean of those
    that are `possible`.
    """
    if scores.shape[-1] == 2:
        return scores[..., 1] - scores[..., 0]
    return scores - scores.mean(axis=-1, keepdims=True, where=possible)
