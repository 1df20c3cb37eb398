"""One junction tree with its tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._counting import Sample
from .._kernels import (
    CODE,
    MISSING,
    Codes,
    Counts,
    Layout,
    Logs,
    Mask,
    Probabilities,
    Weights,
    message_passing,
)
from ..graph._junction_tree import Cluster
from .query import log_joint
from .structure import Structure


@dataclass(frozen=True)
class Network:
    """A product of tables, P(x) = Π_v P(x_v | parents of v).

    All methods take an (n, d) array of codes, and sum missing values out.
    """

    structure: Structure
    log_tables: Logs  # flat, as `structure` lays them out
    #: The variables whose tables `with_virtual_evidence` has changed.
    unnormalized: frozenset[int] = frozenset()

    def log_likelihood(self, codes: Codes) -> Logs:
        """Return the log-probability of each row."""
        return message_passing.log_likelihood(*self._arrays(codes), codes)

    def log_likelihood_without_each(self, codes: Codes) -> Logs:
        """Return, for each of the (n, d) cells, the log-probability of the rest of its row."""
        return message_passing.scores_without_each(*self._arrays(codes), codes)

    def posteriors(self, codes: Codes) -> tuple[Probabilities, Logs]:
        """Return the variables' posteriors as (n, all levels), and the rows' log-probabilities."""
        return message_passing.posteriors(*self._arrays(codes), codes)

    @cached_property
    def marginals(self) -> list[Probabilities]:
        """The distribution of each variable alone."""
        cards = self.structure.cards
        empty_row = np.full((1, len(cards)), MISSING, CODE)
        (side_by_side,), _ = self.posteriors(empty_row)
        return np.split(side_by_side, np.cumsum(cards)[:-1])

    @cached_property
    def scopes(self) -> list[Cluster]:
        """Each step's family, without the parents that make no difference."""
        tables = zip(self.structure.own_families, self.structure.own_tables(self.log_tables))
        return [
            (*(v for axis, v in enumerate(family[:-1]) if varies(table, axis)), family[-1])
            for family, table in tables
        ]

    def joint_tables(self) -> Probabilities:
        """Return the distribution of each step's family, flat."""
        empty_row = np.full((1, len(self.structure.cards)), MISSING, CODE)
        layout = self.structure.layout
        return message_passing.expected_counts(layout, self.log_tables, empty_row, np.ones(1))[0]

    def expected_counts(self, sample: Sample) -> tuple[Counts, float]:
        """Return the counts with missing values divided up, and the log-likelihood."""

        def expected(codes: Codes, weights: Weights) -> tuple[Counts, float]:
            layout = self.structure.layout
            counts, scores = message_passing.expected_counts(
                layout, self.log_tables, codes, weights
            )
            return counts, float((scores * weights).sum())

        counts, total = np.zeros(self.structure.n_cells), 0.0
        for block_counts, block_total in sample.each_block(expected):
            counts += block_counts
            total += block_total
        return counts, total

    def complete(self, codes: Codes, rng: np.random.Generator | None) -> tuple[Codes, Logs]:
        """Fill the missing values: by a draw with `rng`, or else with their most probable values.

        Also returns a score for each row, which is -inf if the row is impossible.
        """
        uniforms = None if rng is None else rng.random(codes.shape)
        return message_passing.complete(*self._arrays(codes), codes, uniforms)

    def log_joint(self, variables: Sequence[int], evidence: Codes) -> Logs:
        """Return the log-probability of one row of evidence with each value of `variables`."""
        lean = self.lean
        return log_joint(lean.structure, lean.log_tables, variables, evidence, self.unnormalized)

    def with_virtual_evidence(self, log_factors: Mapping[int, Logs]) -> Network:
        """Multiply in a factor on each of some variables, without normalizing."""
        if not log_factors:
            return self
        structure, log_tables = self.lean.structure, self.lean.log_tables.copy()
        for variable, table in zip(structure.variables, structure.split(log_tables)):
            table += log_factors.get(variable, 0)
        return Network(structure, log_tables, self.unnormalized.union(log_factors))

    def resample(self, codes: Codes, missing: Mask, rng: np.random.Generator) -> Codes:
        """Draw the marked cells of complete rows again, each given the rest of its row."""
        uniforms = rng.random(codes.shape)
        return message_passing.resample(
            self.structure.layout, self.log_tables, codes, missing, uniforms
        )

    @cached_property
    def lean(self) -> Network:
        """The same distribution, with one level for each parent that makes no difference."""
        structure, grids, tables = self.structure, dict(self.structure.grids), []
        for (*parents, variable), table in zip(
            structure.families, structure.split(self.log_tables)
        ):
            for axis, parent in enumerate(parents):
                if table.shape[axis] > 1 and not varies(table, axis):
                    grids[parent, variable] = np.zeros(structure.cards[parent], np.intp)
                    table = table.take([0], axis)
            tables.append(table)
        if 2 * sum(table.size for table in tables) > structure.n_cells:  # no gain for a second copy
            return self
        return Network(structure.with_grids(grids), np.concatenate(tables, None), self.unnormalized)

    def _arrays(self, codes: Codes) -> tuple[Layout, Logs]:
        """Return what the kernels read.

        Missing values cost time with every parent, useless or not.
        """
        network = self.lean if codes.min(initial=0) < 0 else self
        return network.structure.layout, network.log_tables


def varies(table: Logs, axis: int) -> bool:
    """Tell whether a table depends on one of its axes."""
    slabs = table.swapaxes(0, axis)
    return any((slab != slabs[0]).any() for slab in slabs[1:])
