"""Terms, which are tables of log-odds, and the linear map from their coefficients to the rows.

With Φ the (rows, coefficients) values of all basis functions, the log-odds are Φ θ. Φ is never
built: coefficients become a table for each term, in which every row looks up its cell.
Arrays over rows, cells or coefficients have a last axis of width c, which is 1 for two classes,
and else their number.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from .._kernels import Array, Positions, along_axes, multiplying
from ..graph._junction_tree import Cluster
from .basis import SHAPES, Axis
from .lookups import Lookups, PackedLookups, lookups_for_many_passes


@dataclass(frozen=True, eq=False)
class Term:
    """A table of log-odds over some columns. That of no column is the intercept."""

    columns: Cluster
    axes: list[Axis]
    levels: tuple[int, ...]  # along each axis
    cells: Positions  # (n,) each row's cell; one past the last if the row has a missing value in it
    design_effect: float = 1.0  # by which groups of rows overstate its evidence

    @cached_property
    def n_cells(self) -> int:
        return prod(self.levels)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of functions along each axis."""
        return tuple(axis.n_functions for axis in self.axes)

    @property
    def price(self) -> float:
        """The nats of its evidence that went into choosing its functions."""
        return sum(axis.price for axis in self.axes)

    @cached_property
    def spectra(self) -> Array:
        """The (coefficients, shapes) prior variances, at an amplitude of 1."""
        spectra = np.ones((1, len(SHAPES)))
        for axis in self.axes:
            spectra = (spectra[:, None] * axis.spectra).reshape(-1, len(SHAPES))
        return spectra

    def table(self, coefficients: Array, power: int = 1) -> Array:
        """Map (coefficients, c) to (cells, c), by the functions or by their squares."""
        return along_axes(coefficients, self.to_cells, self.shape, power)

    def project(self, sums: Array) -> Array:
        """Map sums over (cells, c) to sums weighted by each function."""
        return along_axes(sums, self.to_coefficients, self.levels)

    def by_level(self, table: Array) -> Array:
        """Turn a (cells, c) table into (levels..., c), with the levels as the columns have them."""
        table = table.reshape(*self.levels, -1)
        for i, axis in enumerate(self.axes):
            table = table if axis.places is None else table.take(axis.places, i)
        return table

    def functions_of(self, coefficients: Positions) -> Array:
        """Return some coefficients' functions, as (cells, coefficients)."""
        chosen = np.zeros((len(self.spectra), len(coefficients)))
        chosen[coefficients, np.arange(len(coefficients))] = 1
        return self.table(chosen) if len(coefficients) else np.empty((self.n_cells, 0))

    def functions_at(self, coefficients: Positions, rows: Positions) -> Array:
        """Return their values in some rows, as (coefficients, rows)."""
        table = np.zeros((len(coefficients), self.n_cells + 1), np.float32)
        table[:, :-1] = self.functions_of(coefficients).T
        return table.take(self.cells[rows], axis=1)

    @cached_property
    def to_coefficients(self) -> list[Array | None]:
        """The (levels, functions) matrix of each axis."""
        functions = (axis.functions for axis in self.axes)
        return [None if matrix is None else np.ascontiguousarray(matrix) for matrix in functions]

    @cached_property
    def to_cells(self) -> list[Array | None]:
        """Their transposes."""
        return [None if matrix is None else matrix.T.copy() for matrix in self.to_coefficients]


class Terms(Sequence[Term]):
    """Some terms, whose coefficients lie end to end.

    The rows' values are doubles. Single precision saves little, and the rounds of a fit would
    magnify its rounding until the two kernels gave different models.
    """

    def __init__(self, terms: Sequence[Term], for_many_passes: bool = False) -> None:
        self._terms = list(terms)
        self.starts = np.cumsum([0, *(len(term.spectra) for term in terms)])
        self.slices = [slice(start, end) for start, end in pairwise(self.starts.tolist())]
        self.spectra = np.concatenate([term.spectra for term in terms])
        # Tables that share columns lie side by side. Each has a last cell for its missing values.
        self._order = sorted(range(len(terms)), key=lambda i: terms[i].columns)
        self._sizes = [terms[i].n_cells + 1 for i in self._order]
        self._cell_starts = np.cumsum([0, *self._sizes])[np.argsort(self._order)].tolist()
        self._lookups = self.lookups([term.cells for term in terms], for_many_passes)

    def lookups(self, cells: Sequence[Positions], for_many_passes: bool) -> Lookups | PackedLookups:
        """Return what carries values between the tables and some rows, which have these cells."""
        in_order = [cells[i] for i in self._order]
        return (lookups_for_many_passes if for_many_passes else Lookups)(in_order, self._sizes)

    @cached_property
    def design_effects(self) -> Array:
        """Those of the terms, for each of the (p, 1) coefficients."""
        return np.repeat([term.design_effect for term in self], np.diff(self.starts))[:, None]

    @cached_property
    def _to_cells(self) -> Any:
        matrices, shapes = zip(*((term.to_cells, term.shape) for term in self._terms))
        return multiplying.Products(matrices, shapes, self.starts, self._cell_starts)

    @cached_property
    def _to_coefficients(self) -> Any:
        matrices, shapes = zip(*((term.to_coefficients, term.levels) for term in self._terms))
        return multiplying.Products(matrices, shapes, self._cell_starts, self.starts)

    def __len__(self) -> int:
        return len(self._terms)

    def __getitem__(self, index: Any) -> Any:
        return self._terms[index]

    def split(self, coefficients: Array) -> list[Array]:
        """Return each term's part of the coefficients."""
        return [coefficients[part] for part in self.slices]

    def sums(self, values: Array) -> Array:
        """Add up (p, c) values within each term."""
        return np.add.reduceat(values.sum(axis=1), self.starts[:-1])

    def on_rows(self, coefficients: Array, power: int = 1) -> Array:
        """Return Φ θ, or Φ² θ."""
        return self._lookups.look_up(self.tables(coefficients, power))

    def project(self, values: Array, power: int = 1) -> Array:
        """Return Φᵀ values, or (Φ²)ᵀ values."""
        return self.project_sums(self._lookups.add_up(np.ascontiguousarray(values, float)), power)

    def tables(self, coefficients: Array, power: int = 1) -> Array:
        """Return the (cells, c) tables, end to end."""
        tables = np.zeros((sum(self._sizes), coefficients.shape[1]))
        self._to_cells.apply(np.ascontiguousarray(coefficients, float), tables, power)
        return tables

    def project_sums(self, sums: Array, power: int = 1) -> Array:
        """Project values that are already added up in the (cells, c) of the tables."""
        result = np.empty((len(self.spectra), sums.shape[1]))
        self._to_coefficients.apply(sums, result, power)
        return result

    def functions_at(self, coefficients: Positions, rows: Positions) -> Array:
        """Return the part of Φᵀ that has some sorted coefficients and some rows."""
        bounds = np.searchsorted(coefficients, self.starts)
        parts = [
            term.functions_at(coefficients[first:last] - start, rows)
            for term, start, (first, last) in zip(self._terms, self.starts, pairwise(bounds))
            if last > first
        ]
        return np.concatenate(parts)
