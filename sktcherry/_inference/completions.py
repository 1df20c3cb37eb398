"""One completion of a multiple imputation, with a model of its own.

Rubin's rules need completions that differ as much as the model is uncertain. So each draws its
tables from about their Dirichlet posterior, and its lines from theirs. A missing number then comes
from the lines with the probability that is their weight in its mean, and otherwise from the trees.
All cells share one uniform for that choice, so the completions also differ as the two disagree.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._counting import row_blocks
from .._encoding import Block, Encoder
from .._fitted import Fitted
from .._kernels import MISSING, Array, Counts, Logs, log_sum
from .._model import Mixture, Network
from .._tables import Cells, Table
from .regression import lines_of, standardized, with_sign_kept

_PRIOR_ROWS = 0.5  # in each cell, as in Jeffreys's prior


class Completion:
    """The `seed` decides the model, so that all batches of one completion share it."""

    def __init__(self, fitted: Fitted, seed: int) -> None:
        assert fitted.filling is not None and fitted.filling.n_known is not None
        self._fitted, self._filling, self._seed = fitted, fitted.filling, seed
        self._n_known, rng = fitted.filling.n_known, np.random.default_rng([seed, 0])
        self._uniform, model = rng.random(), fitted.distribution
        if isinstance(model, Mixture):
            parts = zip(model.networks, np.exp(model.log_weights))
            model = replace(model, networks=[self._redrawn(*part, rng) for part in parts])
        else:
            model = self._redrawn(model, 1.0, rng)
        self.distribution = model

    def _redrawn(self, network: Network, share: float, rng: np.random.Generator) -> Network:
        """Multiply each cell by a gamma of mean 1, whose shape is the rows that were seen in it.

        Thin cells are smoothed together, and so err together. The share of their variance that the
        prior takes from them comes back through the variable's margin with each parent.
        """

        def log_noise(counts: Counts, variance: float) -> Logs:
            shapes = (counts + _PRIOR_ROWS) / variance
            return np.log(rng.gamma(shapes) / shapes + 1e-300)

        structure, log_tables = network.structure, network.log_tables.copy()
        n_rows = self._fitted.n_samples / self._fitted.encoder.design_effect
        tables = structure.split(log_tables), structure.split(network.joint_tables())
        for family, table, joint in zip(structure.own_families, *tables):
            counts = share * n_rows * np.prod(self._n_known[list(family)] / n_rows) * joint
            taken, parents = (
                (joint * _PRIOR_ROWS / (counts + _PRIOR_ROWS)).sum(),
                {*range(table.ndim - 1)},
            )
            table += log_noise(counts, 1)
            for parent in parents:
                table += log_noise(counts.sum(tuple(parents - {parent}), keepdims=True), taken)
            table -= log_sum(table, table.ndim - 1)[..., None]
        return Network(structure, log_tables)

    def from_lines(
        self, encoder: Encoder, table: Table, block: Block, rng: np.random.Generator
    ) -> dict[int, Cells]:
        """Return, by column, the cells that the lines fill, with a missing value for the others."""
        regression = self._filling.regression
        if regression is None or not (block.codes[:, regression.columns] == MISSING).any():
            return {}
        columns, centres, deviations, _, gaussian, indicators = regression
        numbers = standardized(regression, encoder, table, block)
        own, n_known = (
            np.random.default_rng([self._seed, 1]),
            self._n_known[[*columns, *indicators[:, 0]]] + 1,
        )
        drawn = centres + deviations * gaussian.drawn(numbers, n_known, own, rng)
        weights, cells = self._weights_of_lines(encoder, table, block), {}
        for positions, j in zip(drawn.T, columns.tolist()):
            if j in self._filling.means and (is_taken := weights[j] > self._uniform).any():
                column = encoder.columns[j]
                cells[j] = column.at(np.where(is_taken, with_sign_kept(column, positions), np.nan))
        return cells

    def _weights_of_lines(self, encoder: Encoder, table: Table, block: Block) -> dict[int, Array]:
        """Return each column's (n,) weights, which are 0 where it has a value."""
        assert self._filling.regression is not None
        lines = lines_of(self._filling.regression, encoder, table, block)
        is_missing, starts = block.codes == MISSING, np.append(0, encoder.cards.cumsum())
        incomplete = np.flatnonzero(is_missing[:, list(lines)].any(axis=1))
        weights = {j: np.zeros(len(is_missing)) for j in lines}
        for part in row_blocks(len(incomplete), starts[-1] // 8):
            rows = incomplete[part]
            beliefs, _ = self._fitted.distribution.posteriors(block.codes[rows])
            for j, line in lines.items():
                own = line.on_rows(rows).weight(
                    encoder.columns[j], beliefs[:, starts[j] : starts[j + 1]]
                )
                weights[j][rows] = np.where(is_missing[rows, j], own, 0)
        return weights
