"""What is known of one column: a likelihood for each of its values.

A *part* is a set of values that lies inside one level and has one likelihood: a label, a
pooled label, or a run of positions inside one segment of a bin.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._encoding import Column, ValuesColumn
from .._kernels import Array, Codes, Logs, Positions
from .._tables import Cells


class _Parts(NamedTuple):
    levels: Positions  # (parts,) that hold each
    masses: Array  # likelihood times share of the level
    peaks: Array  # the same for the likeliest single value


@dataclass(frozen=True, eq=False)
class LikelihoodFactor(ABC):
    """The likelihood of each value of a column."""

    column: Column
    likelihoods: Array
    of_missing: float  # where missing is a level

    @staticmethod
    def nothing(column: Column) -> LikelihoodFactor:
        """Return the factor that is 1 for every value."""
        if isinstance(column, ValuesColumn):
            return GridFactor(column, np.ones(1), 1.0, np.empty(0))
        return LabelFactor(column, np.ones(len(column.known)), 1.0)

    @abstractmethod
    def __mul__(self, other: Any) -> LikelihoodFactor:
        """Multiply by another factor of the same column."""

    @cached_property
    @abstractmethod
    def _parts(self) -> _Parts: ...

    @abstractmethod
    def _values(self, parts: Positions, rng: np.random.Generator | None) -> Cells:
        """Return a value from each of some parts, and a missing value for -1."""

    @abstractmethod
    def mean(self, probabilities: Array) -> float:
        """Return the mean position, given each level's probability. A missing value is left out."""

    @abstractmethod
    def quantiles(self, probabilities: Array, shares: Array) -> Cells:
        """Return the least values at which the distribution reaches some shares."""

    def log_factor(self, most_probable: bool = False) -> Logs:
        """Return the log-likelihood of each level, or that of its likeliest value."""
        parts, factor = self._parts, np.zeros(self.column.n_levels)
        if most_probable:
            np.maximum.at(factor, parts.levels, parts.peaks)
        else:
            np.add.at(factor, parts.levels, parts.masses)
        if self.column.missing_is_level:
            factor[-1] = self.of_missing
        with np.errstate(divide="ignore"):
            return np.log(factor)

    def decode(self, codes: Codes, rng: np.random.Generator | None) -> Cells:
        """As `Column.decode`, with the values weighed by their likelihoods."""
        parts, chosen = self._parts, np.full(len(codes), -1)
        for level in np.setdiff1d(codes, [self.column.missing_code]).tolist():
            rows, inside = codes == level, np.flatnonzero(parts.levels == level)
            if rng is None:
                chosen[rows] = inside[parts.peaks[inside].argmax()]
            else:
                chances = parts.masses[inside] / parts.masses[inside].sum()
                chosen[rows] = rng.choice(inside, rows.sum(), p=chances)
        return self._values(chosen, rng)

    def _chances(self, probabilities: Array) -> Array:
        """Return the probability of each part, given that of each level."""
        parts = self._parts
        totals = np.bincount(parts.levels, parts.masses)[parts.levels]
        chances = probabilities[parts.levels] * parts.masses / np.where(totals > 0, totals, 1)
        if not chances.any():
            raise ValueError("The column is missing for certain, so it has no mean or quantile.")
        return chances / chances.sum()


class LabelFactor(LikelihoodFactor):
    """`likelihoods` has one for each known label."""

    def __mul__(self, other: LabelFactor) -> LabelFactor:
        likelihoods = self.likelihoods * other.likelihoods
        return LabelFactor(self.column, likelihoods, self.of_missing * other.of_missing)

    @cached_property
    def _parts(self) -> _Parts:
        n_labels = len(self.column.labels)
        masses = self.likelihoods * np.append(np.ones(n_labels), self.column.shares)
        peaks = masses.copy()
        peaks[n_labels:] /= self.column.n_pooled or 1
        return _Parts(np.minimum(np.arange(len(masses)), n_labels), masses, peaks)

    def _values(self, parts: Positions, rng: np.random.Generator | None) -> Cells:
        return self.column.handed_out(parts)

    def mean(self, probabilities: Array) -> float:
        positions = self.column.grid.offsets(self.column.known)
        return float(np.average(positions, weights=self._chances(probabilities)))

    def quantiles(self, probabilities: Array, shares: Array) -> Cells:
        known = self.column.known
        order = np.arange(len(known)) if self.column.has_declared_order else np.argsort(known)
        places, _ = _reaching(self._chances(probabilities)[order], shares)
        return Cells(known, order[places], self.column.zone)


class _Runs(NamedTuple):
    """Each part of a grid, by its positions."""

    starts: Array
    ends: Array
    shares: Array  # of its bin
    means: Array
    modes: Array


@dataclass(frozen=True, eq=False)
class GridFactor(LikelihoodFactor):
    """A step function on a binned column's grid. `likelihoods` has one more than `breaks`."""

    column: ValuesColumn
    breaks: Array  # rising positions

    def __mul__(self, other: GridFactor) -> GridFactor:
        breaks = np.union1d(self.breaks, other.breaks)
        starts = np.append(-np.inf, breaks)
        likelihoods = self._at(starts) * other._at(starts)
        return GridFactor(self.column, likelihoods, self.of_missing * other.of_missing, breaks)

    def _at(self, positions: Array) -> Array:
        return self.likelihoods[np.searchsorted(self.breaks, positions, side="right")]

    @cached_property
    def _runs(self) -> _Runs:
        bounds = self.column.within_bin.bounds
        cuts = np.union1d(bounds, self.breaks)
        starts, ends = np.append(-np.inf, cuts), np.append(cuts, np.inf)
        shares, means = self.column.within_bin.between(starts, ends)
        # A tail is highest at its inner end.
        in_tails = [ends <= bounds[0], starts >= bounds[-1]]
        modes = np.select(in_tails, [ends - 1, starts], np.floor(means))
        return _Runs(starts, ends, shares, means, modes)

    @cached_property
    def _parts(self) -> _Parts:
        runs, within_bin = self._runs, self.column.within_bin
        bins, likelihoods = within_bin.bins_of(runs.starts), self._at(runs.starts)
        peaks = np.exp(within_bin.log_shares_at(runs.modes, bins))
        return _Parts(bins, likelihoods * runs.shares, likelihoods * peaks)

    def _values(self, parts: Positions, rng: np.random.Generator | None) -> Cells:
        if rng is None:
            positions = self._runs.modes[parts]
        else:
            positions = self._along(parts, rng.random(len(parts)))
        return self.column.at(np.where(parts >= 0, positions, np.nan))

    def mean(self, probabilities: Array) -> float:
        runs, grid = self._runs, self.column.grid
        amounts = grid.amounts(runs.means, runs.ends - runs.starts)
        return float(grid.at_amounts(np.average(amounts, weights=self._chances(probabilities))))

    def quantiles(self, probabilities: Array, shares: Array) -> Cells:
        positions = self._along(*_reaching(self._chances(probabilities), shares))
        return replace(self.column, form=None).at(positions)

    def _along(self, parts: Positions, shares: Array) -> Array:
        """Return the position that lies a share of the way through each of some parts."""
        starts, ends = self._runs.starts[parts], self._runs.ends[parts]
        positions = self.column.within_bin.along(starts, ends, shares)
        usual = self.column.keep_sign(positions)
        return np.where(self._at(usual) > 0, usual, positions)  # evidence may ask for the other


def _reaching(chances: Array, shares: Array) -> tuple[Positions, Array]:
    """Return the first part at which the running sum reaches each share, and how far into it."""
    possible = np.flatnonzero(chances > 0)
    ends = np.cumsum(chances[possible])
    places = np.minimum(np.searchsorted(ends, shares - 1e-12), len(possible) - 1)
    within = 1 - (ends[places] - shares + 1e-12) / chances[possible[places]]
    return possible[places], np.clip(within, 0, 1)
