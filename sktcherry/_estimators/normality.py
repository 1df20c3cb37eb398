"""How normal a row is: the outlier detector's score.

    score(x) = Σⱼ log fⱼ(xⱼ) + ½ log(P(x) / Πⱼ P(xⱼ)).

The first term asks how usual each cell is alone. For a quantity, fⱼ is a smooth density, since
a value that is merely not round is improbable but no outlier. The second asks how well the
cells go together, on their levels. It is halved because a cluster of outliers in the training
rows would otherwise vouch for itself.

A row with gaps has fewer terms. Its score is shifted and scaled to where whole rows lie, by
comparing draws from the model with and without the same gaps.
"""

from __future__ import annotations

import numpy as np

from .._encoding import FAILS, Cells, Table, kernel_density, positions_of
from .._fitted import Fitted
from .._kernels import CODE, GAP, Array, Codes, Logs, Mask
from .scoring import label_charges

_LINK_WEIGHT = 0.5
_DRAWS = 192
_PATTERNS_AT_ONCE = 1 << 19  # cells
_LEAST = 1e-300  # probability, which keeps scores finite with alpha=0


class Normality:
    """The score under one fitted tree."""

    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.network = fitted, fitted.tree.network
        self.columns, marginals = fitted.encoder.columns, self.network.marginals
        # Two more entries, which the negative codes of gaps and unseen labels pick.
        self.log_marginals = [np.log(np.append(np.maximum(p, _LEAST), [1, 1])) for p in marginals]
        self.densities = {
            j: kernel_density(column, marginals[j], fitted.n_samples)
            for j, column in enumerate(self.columns)
            if column.is_quantity and column.order != FAILS
        }

    def scores(self, table: Table, warn: bool = True) -> Array:
        """Return each row's score."""
        scores, gaps = np.empty(table.n_rows), np.empty((table.n_rows, table.n_columns), bool)
        for block in self.fitted.encoder.blocks(table, warn):
            alone = self._log_levels(block.codes)
            for j, charges in label_charges(self.fitted, block).items():
                alone[:, j] += charges
            for j in self.densities:
                self._use_density(alone, j, table.cells(j, block.rows))
            scores[block.rows] = alone.sum(axis=1) + self._together(block.codes)
            gaps[block.rows] = block.codes == GAP
        if (gapped := gaps.any(axis=1)).any():
            scores[gapped] = self._as_if_whole(scores[gapped], gaps[gapped])
        return scores

    def _log_levels(self, codes: Codes) -> Logs:
        """Return log P(level) for each cell, (n, d)."""
        return np.column_stack([logs[own] for logs, own in zip(self.log_marginals, codes.T)])

    def _use_density(self, alone: Logs, j: int, cells: Cells) -> None:
        """Put a quantity's smooth log-density in column j of `alone`, where it has a value."""
        positions = positions_of(self.columns[j], cells)
        given = ~np.isnan(positions)
        alone[given, j] = self.densities[j].log_density(positions[given])

    def _together(self, codes: Codes) -> Array:
        joint = np.nan_to_num(
            self.network.log_likelihood(codes), neginf=np.log(_LEAST) * codes.shape[1]
        )
        return _LINK_WEIGHT * (joint - self._log_levels(codes).sum(axis=1))

    def _as_if_whole(self, scores: Array, gaps: Mask) -> Array:
        patterns, pattern_of = np.unique(gaps, axis=0, return_inverse=True)
        codes, alone = self._draws()
        whole = alone.sum(axis=1) + self._together(codes)
        means, deviations = np.empty(len(patterns)), np.empty(len(patterns))
        step = max(_PATTERNS_AT_ONCE // codes.size, 1)
        for start in range(0, len(patterns), step):
            some = slice(start, start + step)
            hidden = patterns[some, None]  # (patterns, 1, d)
            masked = np.where(hidden, GAP, codes).astype(CODE).reshape(-1, codes.shape[1])
            drawn = (alone * ~hidden).sum(axis=2) + self._together(masked).reshape(-1, _DRAWS)
            means[some], deviations[some] = drawn.mean(axis=1), drawn.std(axis=1)
        # The floor keeps a row that has only near-constant cells from being blown up.
        scales = (whole.std() + 0.1) / (deviations + 0.1)
        return whole.mean() + (scores - means[pattern_of.ravel()]) * scales[pattern_of.ravel()]

    def _draws(self) -> tuple[Codes, Logs]:
        """Return the same rows from the model each time, and log fⱼ of their cells."""
        rng = np.random.default_rng(0)
        codes = self.network.complete(np.full((_DRAWS, len(self.columns)), GAP, CODE), rng)[0]
        alone = self._log_levels(codes)
        for j, column in enumerate(self.columns):
            cells = column.decode(codes[:, j], rng)
            if j in self.densities:
                self._use_density(alone, j, cells)
            elif len(column.pooled):
                alone[:, j] += cells.spread(column.encode(column.known)[1], 0)
        return codes, alone
