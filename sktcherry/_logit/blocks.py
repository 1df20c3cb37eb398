"""The likelihood of more rows than a posterior holds, a block at a time.

Only the rows' cells are kept. Their lookups are packed, so sparse rows stay small.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._counting import Sample
from .._kernels import Array
from .design import Design
from .likelihood import Outcomes
from .terms import Terms


class RowBlocks:
    """Some terms on the rows of some samples, which have the variables of a design's."""

    def __init__(self, design: Design, terms: Terms, samples: Iterable[Sample]) -> None:
        self._terms, self._blocks = terms, []
        for sample in samples:
            on_rows = design.on_rows(sample.codes())
            cells = [on_rows.cells(term.columns) for term in terms]
            self._blocks.append((terms.lookups(cells, for_many_passes=True), Outcomes.of(sample)))

    def loss(self, means: Array) -> tuple[float, Array]:
        """Return the nats over all rows under (p, c) coefficients, and their gradient."""
        tables = self._terms.tables(means)
        loss, sums = 0.0, np.zeros(tables.shape)
        for lookups, outcomes in self._blocks:
            residuals = outcomes.residuals(lookups.look_up(tables))
            loss += residuals.loss
            sums -= lookups.add_up(residuals.gradients)
        return loss, self._terms.project_sums(sums)
