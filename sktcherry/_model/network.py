"""One junction tree with its tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._counting import Sample
from .._kernels import Array, propagation, scores_without_each
from .query import log_joint
from .structure import Structure


@dataclass(frozen=True)
class Network:
    """A product of tables. All methods take an (n, d) array of codes, and sum gaps out."""

    structure: Structure
    log_tables: Array

    @property
    def n_parameters(self) -> int:
        return self.structure.n_parameters

    def log_likelihood(self, codes: Array) -> Array:
        """Return the log-probability of each row."""
        return propagation.log_likelihood(self.structure.layout, self.log_tables, codes)

    def log_likelihood_without_each(self, codes: Array) -> Array:
        """Return, for each cell, the log-probability of the rest of its row."""
        return scores_without_each(self.structure.layout, self.log_tables, codes)

    def posteriors(self, codes: Array) -> tuple[Array, Array]:
        """Return every variable's posterior, side by side, and the rows' log-probabilities."""
        return propagation.posteriors(self.structure.layout, self.log_tables, codes)

    def expected_counts(self, sample: Sample) -> tuple[Array, float]:
        """Return the counts with gaps spread by their posterior, and the log-likelihood."""
        counts, total = np.zeros(self.structure.n_cells), 0.0
        for codes, weights in sample.blocks():
            block, scores = propagation.expected_counts(
                self.structure.layout, self.log_tables, codes, weights
            )
            counts += block
            total += scores @ weights
        return counts, total

    def complete(self, codes: Array, rng: np.random.Generator | None) -> tuple[Array, Array]:
        """Fill the gaps: by a draw with `rng`, or else with their most probable values.

        Also returns a score for each row, which is -inf if the row is impossible.
        """
        uniforms = None if rng is None else rng.random(codes.shape)
        return propagation.complete(self.structure.layout, self.log_tables, codes, uniforms)

    def log_joint(self, variables: Sequence[int], evidence: Array) -> Array:
        """Return the log-probability of one row of evidence with each value of `variables`."""
        return log_joint(self.structure, self.log_tables, variables, evidence)

    def tilted(self, log_factors: Mapping[int, Array]) -> Network:
        """Multiply in a factor on each of some variables, without normalizing."""
        log_tables = self.log_tables.copy()
        for variable, table in zip(self.structure.variables, self.structure.split(log_tables)):
            table += log_factors.get(variable, 0)
        return Network(self.structure, log_tables)
