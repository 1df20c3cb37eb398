"""The E-step of EM over missing values.

The E-step divides each row among the cells that its missing values may stand for, by their
posterior. That takes time in the product of the levels of the missing values that share a cluster.
Where it would take too long, a row's missing values are drawn instead, by a Gibbs sampler that runs
alongside.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._counting import Sample, row_blocks
from .._kernels import Codes, Counts, Positions
from .._model import Network, Structure

_FREE_CELLS = 2e6  # an E-step that visits no more takes milliseconds, and is always exact

#: Otherwise, the most that an exact row visits per table, which is about what drawing costs.
_CELLS_PER_STEP = 128

_MOST_DRAWS = 256  # of one distinct row, which give its posterior to within 3%


class Expected(NamedTuple):
    """What an E-step finds in some rows."""

    counts: Counts  # flat
    log_likelihood: float = 0.0  # of the rows that were divided exactly
    n_exact: float = 0.0  # their weight
    n_drawn: float = 0.0  # the weight of the rows whose missing values were drawn


class Expectation:
    """The E-step on one sample, for networks with the given structure."""

    def __init__(self, structure: Structure, sample: Sample) -> None:
        self.structure = structure
        cells = sample.map(structure.cells_visited)  # (n,)
        is_cheap = cells.sum() <= _FREE_CELLS
        most_cells = np.inf if is_cheap else _CELLS_PER_STEP * len(sample.cards)
        is_whole = cells == 0
        is_drawn = cells / _n_draws(sample) > most_cells
        self.whole_counts = structure.count(sample.where(is_whole))
        self.exact = sample.where(~is_whole & ~is_drawn)
        self.drawn = _repeat_heavy_rows(sample.where(is_drawn))
        self._rng = np.random.default_rng(sample.seed)
        self._filled: Codes | None = None  # the sampler's state

    def __call__(self, network: Network) -> Expected:
        counts, likelihood = network.expected_counts(self.exact)
        counts += self.whole_counts
        if len(self.drawn):
            counts += self.structure.count(replace(self.drawn, rows=self._draw(network)))
        return Expected(counts, likelihood, self.exact.total, self.drawn.total)

    def _draw(self, network: Network) -> Codes:
        """Move the sampler on, and return the rows with their missing values filled."""
        codes = self.drawn.codes()
        filled = self._first_fill(codes) if self._filled is None else self._filled
        for rows in row_blocks(*codes.shape):
            filled[rows] = network.resample(filled[rows], codes[rows] < 0, self._rng)
        self._filled = filled
        return filled

    def _first_fill(self, codes: Codes) -> Codes:
        """Fill each missing value with a draw from its own column."""
        filled = codes.copy()
        for column, counts in zip(filled.T, self.drawn.marginals()):
            chances = (counts + 1 / len(counts)) / (counts.sum() + 1)
            missing = np.flatnonzero(column < 0)
            column[missing] = self._rng.choice(len(counts), len(missing), p=chances)
        return filled


def _n_draws(sample: Sample) -> Positions:
    """Return the number of draws that each row deserves: one for each observation in it."""
    observations = sample.weights / np.maximum(sample.unit_weights, 1e-300)
    return np.clip(np.ceil(observations - 1e-9), 1, _MOST_DRAWS).astype(np.intp)


def _repeat_heavy_rows(sample: Sample) -> Sample:
    """Repeat the heavy rows, or all of a row's weight would go to the one cell that is drawn."""
    n_draws = _n_draws(sample)
    originals = np.arange(len(sample)).repeat(n_draws)
    return sample.take(originals, (sample.weights / n_draws)[originals])
