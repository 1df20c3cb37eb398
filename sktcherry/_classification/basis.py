"""Bases for tables of log-odds, in which the coefficients are nearly independent.

Along one column the basis functions have mean 0 and variance 1 over the rows, and are
uncorrelated. They are the principal components of a prior: independent effects for labels,
and a random walk along a scale. A table over several columns has their products, so it holds
only what those columns do together. A gap is worth 0, the mean.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from math import prod
from typing import NamedTuple

import numpy as np

from .._counting import Sample
from .._kernels import GAP, Array, Counts, Positions
from ..graph._junction_tree import Cluster

_GLANCE = 5000  # rows, on which copies are told
_SLIPS = 0.02  # of the errors in guessing a column, that a copy may leave
_WIDEST_BASIS = 300  # levels; a wider column has a coefficient for each


class Axis(NamedTuple):
    """The m basis functions along a column of r levels."""

    functions: Array | None  # (r, m), or None for one indicator per level
    spectrum: Array  # (m,) the prior variance of each coefficient, falling
    is_ordered: bool

    def first(self, m: int) -> Axis:
        """Keep the smoothest few functions along a scale. Labels keep all theirs."""
        if not self.is_ordered or self.functions is None:
            return self
        return Axis(np.ascontiguousarray(self.functions[:, :m]), self.spectrum[:m], True)


def axis_of(counts: Counts, n_ordered: int) -> Axis:
    """Return the basis of a column whose levels have these counts."""
    n_levels = len(counts)
    if n_levels > _WIDEST_BASIS:
        return Axis(None, np.ones(n_levels), False)
    shares = (counts + 1e-3) / (counts + 1e-3).sum()
    covariance = np.eye(n_levels)
    if n_ordered:
        # A level's place is midway between its rank and its quantile, as in `coarse_levels`.
        widths = (shares[:n_ordered] / shares[:n_ordered].sum() + 1 / n_ordered) / 2
        places = np.cumsum(widths) - widths / 2
        covariance[:n_ordered, :n_ordered] = 2 * (1 - np.abs(np.subtract.outer(places, places)))
    centring, roots = np.eye(n_levels) - shares, np.sqrt(shares)
    weighted = roots[:, None] * (centring @ covariance @ centring.T) * roots
    spectrum, vectors = np.linalg.eigh(weighted)
    kept = np.arange(n_levels - 1, 0, -1)  # the last eigenvector is the constant
    return Axis(
        vectors[:, kept] / roots[:, None], np.maximum(spectrum[kept], 1e-12), bool(n_ordered)
    )


@dataclass(eq=False)
class Term:
    """A table of log-odds over some columns, as coefficients with a normal prior.

    Arrays over cells or coefficients have a last axis, for the classes of one or more models.
    """

    columns: Cluster
    axes: list[Axis]
    levels: tuple[int, ...]  # along each axis
    cells: Positions  # (n,) each row's cell; one past the last if the row has a gap in it
    variances: Array = field(default_factory=lambda: np.empty(0))  # (coefficients,)

    @cached_property
    def n_cells(self) -> int:
        return prod(self.levels)

    @cached_property
    def n_coefficients(self) -> int:
        return prod(len(axis.spectrum) for axis in self.axes)

    def table(self, coefficients: Array) -> Array:
        """Map (coefficients, classes) to (cells, classes)."""
        return _along_axes(
            coefficients,
            [axis.functions for axis in self.axes],
            [len(a.spectrum) for a in self.axes],
        )

    def project(self, sums: Array, power: int = 1) -> Array:
        """Map sums over (cells, classes) to sums weighted by each function, or by its square."""
        matrices = [
            None if a.functions is None else (a.functions if power == 1 else a.functions**2).T
            for a in self.axes
        ]
        return _along_axes(sums, matrices, self.levels)

    def spectrum(self, smoothness: float) -> Array:
        """Return the shape of the prior's variances. At `smoothness` 0, a scale has no order."""
        spectra = [
            a.spectrum[0] * (a.spectrum / a.spectrum[0]) ** smoothness
            if a.is_ordered
            else a.spectrum
            for a in self.axes
        ]
        return reduce(np.multiply.outer, spectra).ravel()


def _along_axes(values: Array, matrices: Sequence[Array | None], sizes: Sequence[int]) -> Array:
    """Multiply each axis of a flattened table by its matrix."""
    n_classes, before = values.shape[-1], 1
    for matrix, size in zip(matrices, sizes):
        if matrix is not None:
            values = matrix @ values.reshape(before, size, -1)
        before *= size if matrix is None else len(matrix)
    return values.reshape(-1, n_classes)


#: The most cells of a term, so that a cell fits 16 bits.
MAX_TERM_CELLS = (1 << 16) - 1


class Columns:
    """The rows at both resolutions, from which terms are made.

    A single column has its effect on its fine levels. Together with others it has the coarse.
    """

    #: The functions along a scale, in a term of 2, 3, and more columns.
    _FUNCTIONS = (9, 5, 3)

    def __init__(self, fine: Sample, groups: Mapping[int, Positions]) -> None:
        self.fine_codes = np.maximum(fine.codes()[:, :-1], GAP).T.copy()  # (d, n)
        self.coarse_codes = self.fine_codes.copy()
        self.fine_cards, self.coarse_cards = fine.cards[:-1], fine.cards[:-1].copy()
        self._marginals, self._scales, self._groups = fine.marginals(), fine.scales, groups
        for column, levels in groups.items():
            self.coarse_codes[column] = np.append(levels, GAP)[self.fine_codes[column]]
            self.coarse_cards[column] = levels.max() + 1
        self._axes: dict[tuple[int, bool], Axis] = {}

    def __len__(self) -> int:
        return len(self.fine_cards)

    def axis(self, column: int, is_coarse: bool) -> Axis:
        """Return the basis along a column."""
        key = (column, is_coarse and column in self._groups)
        if key not in self._axes:
            counts, n_ordered = self._marginals[column], self._scales[column]
            if key[1]:
                levels = self._groups[column]
                counts, n_ordered = (
                    np.bincount(levels, counts),
                    n_ordered and levels[n_ordered - 1] + 1,
                )
            self._axes[key] = axis_of(counts, n_ordered)
        return self._axes[key]

    def repeats(self, column: int, others: Iterable[int]) -> bool:
        """Tell whether another column gives this one away, so that it has nothing to add."""
        own, n_levels = self.fine_codes[column, :_GLANCE] + 1, self.fine_cards[column] + 1
        misses_alone = len(own) - np.bincount(own).max()
        for other in others:
            n_others = self.fine_cards[other] + 1
            # Few rows to a level would give anything away, unless the levels are the same.
            if n_others >= n_levels and (n_others == n_levels or 20 * n_others < len(own)):
                pairs = (self.fine_codes[other, :_GLANCE].astype(np.intp) + 1) * n_levels + own
                cells, counts = np.unique(pairs, return_counts=True)
                hits = np.maximum.reduceat(
                    counts, np.unique(cells // n_levels, return_index=True)[1]
                )
                if len(own) - hits.sum() < _SLIPS * misses_alone:
                    return True
        return False

    def term(self, columns: Cluster) -> Term:
        """Make the term of some columns, each of which must have two levels or more."""
        is_coarse = len(columns) > 1
        axes = [self.axis(column, is_coarse) for column in columns]
        if is_coarse:
            axes = [axis.first(self._FUNCTIONS[min(len(columns), 4) - 2]) for axis in axes]
        codes = (self.coarse_codes if is_coarse else self.fine_codes)[list(columns)]
        levels = (self.coarse_cards if is_coarse else self.fine_cards)[list(columns)].tolist()
        cells = codes[0].astype(np.int32)
        for own, n_levels in zip(codes[1:], levels[1:]):
            cells = cells * n_levels + own
        cells[codes.min(axis=0) < 0] = prod(levels)
        return Term(columns, axes, tuple(levels), cells.astype(np.uint16))
