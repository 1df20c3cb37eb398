"""Keep the log-odds of two classes from falling along some columns.

A *step* is what a term changes by, from one level of a column to the next. The log-odds cannot fall
for any row if, at every level, the least steps of the column's terms add up to 0 or more. That is a
convex set of steps. The fit is penalized by its squared distance from it, with a shift that grows
until the distance is gone, as in the augmented Lagrangian method.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._kernels import Array, Positions
from ..graph._junction_tree import Cluster
from .terms import Terms

_STIFFENING = 1.3
_MARGIN = 1e-10  # of every step in the end, so that rounding cannot turn one round


class Direction(NamedTuple):
    """What is asked of one column."""

    sign: int
    n_ordered: int  # its first levels, which are in order
    #: The first fine level of each coarse one, if its interactions are held to the direction too.
    firsts: Positions | None = None


@dataclass(frozen=True)
class Monotone:
    """The penalty on some columns' wrong steps."""

    directions: Mapping[int, Direction]
    hessians: Mapping[int, Array]  # about the rows' summed hessian, at each column's fine levels
    shifts: Mapping[tuple[int, int], Array] = field(default_factory=dict)  # by column and term
    is_final: bool = False  # or the terms are still being weighed

    def penalty(self, terms: Terms, means: Array) -> tuple[float, Array]:
        """Return the penalty at (p, 1) coefficients, and its gradient."""
        value, gradient = 0.0, np.zeros(means.shape)
        for column, i, shortfalls in self._shortfalls(terms, means):
            term, forces = terms[i], shortfalls * self._stiffness(column) / shortfalls.shape[1]
            value += float((forces * shortfalls).sum()) / 2
            by_level = np.zeros(term.levels)
            along = np.moveaxis(by_level, term.columns.index(column), 0)  # a view
            changes = np.diff(forces, axis=0, prepend=0, append=0)
            along[self._levels(column, term.columns)] = changes.reshape(-1, *along.shape[1:])
            sign = self.directions[column].sign
            gradient[terms.slices[i]] += sign * term.project(by_level.reshape(-1, 1))
        return value, gradient

    def tighten(self, terms: Terms, means: Array) -> Monotone:
        """Ask of each step as much more as it has fallen short, and be a little stiffer."""
        shifts = {
            (column, i): shortfall / _STIFFENING
            for column, i, shortfall in self._shortfalls(terms, means)
        }
        hessians = {column: _STIFFENING * hessian for column, hessian in self.hessians.items()}
        return Monotone(self.directions, hessians, shifts, self.is_final)

    def make_exact(self, tables: Mapping[Cluster, Array]) -> dict[Cluster, Array]:
        """Raise each column's own (levels, 1) table by what little its steps still lack."""
        result = dict(tables)
        for column, (sign, n_ordered, _) in self.directions.items():
            if (alone := (column,)) not in tables:
                continue
            steps = [self._steps(column, *entry) for entry in tables.items() if column in entry[0]]
            rises = np.append(0, np.full(n_ordered - 1, _MARGIN))
            least = sum(of_term.min(axis=1) for of_term in steps)
            rises[self._levels(column, alone)[1:]] += np.maximum(-least, 0)
            result[alone] = tables[alone].copy()
            result[alone][:n_ordered, 0] += sign * rises.cumsum()
        return result

    def _shortfalls(self, terms: Terms, means: Array) -> Iterator[tuple[int, int, Array]]:
        """Yield a column, a term of it, and how far its (steps, cells) are from the set."""
        for column, direction in self.directions.items():
            steps = {}
            for i, term in enumerate(terms):
                is_held = direction.firsts is not None or len(term.columns) == 1
                if column in term.columns and is_held:
                    table = term.table(means[terms.slices[i]]).reshape(term.levels)
                    shift = self.shifts.get((column, i), 0)
                    steps[i] = self._steps(column, term.columns, table) - shift
            if steps:
                floors = _floors(list(steps.values()))
                for (i, of_term), floor in zip(steps.items(), floors):
                    yield column, i, np.maximum(floor[:, None] - of_term, 0)

    def _stiffness(self, column: int) -> Array:
        """Return (steps, 1) weights. A step between rare levels needs little to hold it."""
        n_ordered, firsts = self.directions[column].n_ordered, self._levels(column, (column,))
        hessians = np.add.reduceat(self.hessians[column][:n_ordered], firsts)
        of_steps = np.minimum(hessians[:-1], hessians[1:])[:, None] + hessians.mean() / 100
        # A slow drift runs through all the steps, so it takes their number squared to stop it.
        # That is too stiff for the few iterations in which terms are weighed.
        return of_steps * len(hessians) ** (2 if self.is_final else 1)

    def _steps(self, column: int, columns: Cluster, table: Array) -> Array:
        """Return (steps, cells of the other columns), which are positive in the right direction."""
        along = np.moveaxis(table, columns.index(column), 0)[self._levels(column, columns)]
        return self.directions[column].sign * np.diff(along.reshape(len(along), -1), axis=0)

    def _levels(self, column: int, columns: Cluster) -> Positions:
        _, n_ordered, firsts = self.directions[column]
        if firsts is None:
            return np.arange(n_ordered)
        return firsts if len(columns) == 1 else np.arange(len(firsts))


def _floors(steps: Sequence[Array]) -> list[Array]:
    """Project some terms' (steps, cells) onto the set: return the floor that each is raised to.

    At the nearest point every term is raised by the same mean amount λ. With its m cells in rising
    order, its floor is then the least over j of (λ m + the sum of the first j) / j. That is concave
    in λ, so Newton's method finds from below the λ at which the floors add up to 0.
    """
    sums = [np.sort(of_term, axis=1).cumsum(axis=1) for of_term in steps]
    amounts = np.zeros(len(sums[0]))
    for _ in range(20):
        floors, slopes = [], []
        for of_term in sums:
            m = of_term.shape[1]
            tried = (amounts[:, None] * m + of_term) / np.arange(1, m + 1)
            floors.append(tried.min(axis=1))
            slopes.append(m / (tried.argmin(axis=1) + 1))
        lacking = np.maximum(-np.sum(floors, axis=0), 0)
        if not (lacking > 1e-12).any():
            break
        amounts += lacking / np.sum(slopes, axis=0)
    return floors
