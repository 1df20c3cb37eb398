"""Turn log-odds into a junction tree distribution that has exactly those log-odds.

With f(x, y) the log-odds, any P(x, y) ∝ exp(f(x, y) + g(x)) has the same P(y | x). But g sets
P(x), which is what a missing value is summed over. g is a table on each of the target's clusters,
and is chosen to maximize the likelihood of rows x from the generative model Q:

    E_Q[g(x)] - log Σ_x,y exp(f(x, y) + g(x)).

Newton's method then moves g as little as it can until P(y) is the class prior, which is what
an empty row gets.

In the first class, a monotone column m is kept independent of all others. Summing out some u gives

    odds(m, rest) = Σ_u P(u | rest, first class) odds(m, u, rest),

whose weights then do not depend on m. So its direction holds in rows with gaps too.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from .._kernels import CODE, MISSING, Array, Logs, Probabilities, Sizes, log_sum, message_passing
from .._logit import minimize
from .._model import Network, Structure, align
from ..graph._junction_tree import Cluster, first_holder, holders_of

_WORK = 5e6  # cells times steps
_STEPS = (5, 60)  # the fewest and the most
_MOST_CLASSES = 400  # for Newton's method
_NEWTON_STEPS = 30
_LONGEST_MOVE = 3.0  # of any potential, in one of them
_TINY = 1e-300


class LogOdds(NamedTuple):
    """Tables of log-odds, which have the classes on their last axis."""

    intercepts: Array  # (classes,)
    tables: Mapping[Cluster, Array]


def with_log_odds(
    generative: Network, odds: LogOdds, n_rows: float, monotone: Collection[int] = ()
) -> Network:
    """Replace the tables of the target's clusters."""
    structure, log_tables = generative.structure, generative.log_tables.copy()
    views = zip(structure.families, structure.split(log_tables))
    tables = {family: table for family, table in views if structure.root in family}
    core = _Core(tables, structure.cards, 1 / (n_rows + 1), monotone)

    potentials = core.potentials(odds)
    core.cancel_class_free_part(potentials)
    potentials = core.match_prior(core.fit_rows(potentials))

    for table, conditional in zip(tables.values(), core.conditionals(potentials)):
        table[...] = conditional
    return Network(structure, log_tables)


class _Core:
    """The target's clusters as a tree of their own. The class is each table's first axis.

    *Potentials* are f + g, flat as `structure` lays tables out. g alone is flat too, without
    the axis of the classes. `floor` is the share of Q that is divided evenly over the cells.
    """

    def __init__(
        self,
        generative: Mapping[Cluster, Logs],
        cards: Sizes,
        floor: float,
        monotone: Collection[int],
    ) -> None:
        self.families, self.floor = list(generative), floor
        # The steps and axes of g along which a monotone column meets others.
        self._kept_apart = [
            (step, axis)
            for step, (_, *columns) in enumerate(self.families)
            for axis, column in enumerate(columns)
            if column in monotone and len(columns) > 1
        ]
        number = {family[-1]: step for step, family in enumerate(self.families)}
        renamed = [tuple(number[v] for v in family) for family in self.families]
        self.structure = Structure.in_order(renamed, cards[list(number)], root=0)
        self.prior = np.exp(generative[self.families[0]])
        self.n_classes = len(self.prior)
        # Each class, and all missing values.
        self._rows = np.full((self.n_classes, len(number)), MISSING, CODE)
        self._rows[:, 0] = np.arange(self.n_classes)
        self._sizes = np.diff(self.structure.offsets) // self.n_classes  # of g's tables
        self._shapes = [tuple(cards[list(family[1:])]) for family in self.families]
        flat = np.concatenate([table.ravel() for table in generative.values()])
        self.wanted, _ = self.given_class(flat)  # the marginals of Q

    def potentials(self, odds: LogOdds) -> Logs:
        """Add each table of log-odds to the first step that holds its columns."""
        potentials = np.zeros(self.structure.n_cells)
        views, holders = self.structure.split(potentials), holders_of(self.families)
        (target,) = self.families[0]
        views[0] += odds.intercepts
        for columns, table in odds.tables.items():
            step = first_holder(holders, columns)
            views[step] += align(table, [*columns, target], self.families[step])
        return potentials

    def given_class(self, potentials: Logs) -> tuple[Probabilities, Logs]:
        """Return every table's marginal given the class, and each class's log-mass."""
        ones = np.ones(self.n_classes)
        return message_passing.expected_counts(self.structure.layout, potentials, self._rows, ones)

    def conditionals(self, potentials: Logs) -> list[Logs]:
        """Return log P(variable | parents) of each step, by summing the last ones out first."""
        tables, holders = self.structure.split(potentials.copy()), holders_of(self.families)
        for (*parents, _), table in zip(self.families[::-1], tables[::-1]):
            message = log_sum(table, table.ndim - 1)
            table -= message[..., None]
            if parents:
                step = first_holder(holders, parents)
                tables[step] += align(message, parents, self.families[step])
        return tables

    def by_class(self, flat: Probabilities) -> Probabilities:
        """Rearrange flat tables as (classes, cells of g)."""
        tables = self.structure.split(flat)
        return np.hstack([table.reshape(self.n_classes, -1) for table in tables])

    def shift(self, potentials: Logs, g: Logs) -> Logs:
        """Add class-free tables."""
        result = potentials.copy()
        for table, part in zip(self.structure.split(result), self._split(g)):
            table += part
        return result

    def _split(self, g: Logs) -> list[Logs]:
        parts = np.split(g, np.cumsum(self._sizes)[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes)]

    def allowed(self, g: Logs) -> Logs:
        """Project g onto the tables in which no monotone column interacts."""
        if not self._kept_apart:
            return g
        result = g.copy()
        tables = self._split(result)
        for step, axis in self._kept_apart:
            table = tables[step]
            others = tuple(other for other in range(table.ndim) if other != axis)
            table[...] = (
                table.mean(axis, keepdims=True) + table.mean(others, keepdims=True) - table.mean()
            )
        return result

    def cancel_class_free_part(self, potentials: Logs) -> None:
        """Start from the g under which the tables differ least from the generative ones."""
        split = self.structure.split
        for table, marginal in zip(split(potentials)[1:], split(self.wanted)[1:]):
            marginal = marginal + self.floor / marginal[0].size
            prior = self.prior.reshape(-1, *[1] * (table.ndim - 1))
            # Each cell keeps its mass, whichever class the log-odds give it to.
            log_mass = np.average(_log_conditional(marginal), 0, prior * marginal)
            table += log_mass - log_sum(table + np.log(prior), 0)

    def fit_rows(self, potentials: Logs) -> Logs:
        """Maximize the objective over g."""
        uniform = 1 / self._sizes.repeat(self._sizes)
        of_generative = np.einsum("c,ci", self.prior, self.by_class(self.wanted))
        wanted_shares = (1 - self.floor) * of_generative + self.floor * uniform

        first_class = self.by_class(potentials)[0]
        potentials = self.shift(potentials, self.allowed(first_class) - first_class)

        def minus_objective(free: Logs) -> tuple[float, Array]:
            g = self.allowed(free)
            marginals, log_masses = self.given_class(self.shift(potentials, g))
            log_total = log_sum(log_masses, 0)
            class_shares = np.exp(log_masses - log_total)  # P(y)
            shares = np.einsum("c,ci", class_shares, self.by_class(marginals))
            return float(log_total - (wanted_shares * g).sum()), self.allowed(
                shares - wanted_shares
            )

        n_steps = int(np.clip(_WORK / self.structure.n_cells, *_STEPS))
        scales = 1 / (wanted_shares + uniform / 10)  # about one over each cell's curvature
        g = minimize(minus_objective, np.zeros(len(uniform)), scales.__mul__, n_steps)
        return self.shift(potentials, self.allowed(g))

    def match_prior(self, potentials: Logs) -> Logs:
        """Move g until the classes' masses are in proportion to the prior, where that can be."""
        if self.n_classes > _MOST_CLASSES:
            return potentials
        marginals, errors = self._mismatch(potentials)
        for _ in range(_NEWTON_STEPS):
            if np.abs(errors).max() < 1e-11:
                break
            step = _least_move(self.by_class(marginals), errors, self.allowed)
            for length in (1, 0.25, 0.05):
                moved = self.shift(potentials, length * step)
                new_marginals, new_errors = self._mismatch(moved)
                if np.square(new_errors).sum() < np.square(errors).sum():
                    break
            else:
                break
            potentials, marginals, errors = moved, new_marginals, new_errors
        return potentials

    def _mismatch(self, potentials: Logs) -> tuple[Probabilities, Logs]:
        """Return the marginals, and each class's log(prior / mass) less the mean of those."""
        marginals, log_masses = self.given_class(potentials)
        errors = np.log(self.prior) - log_masses
        return marginals, errors - errors.mean()


def _least_move(gradients: Probabilities, errors: Logs, allowed: Callable[[Logs], Logs]) -> Logs:
    """Return the change of g that makes up the errors, to first order, with least Σ p g².

    `gradients` (classes, cells of g) are those of each class's log-mass, and p is their mean.
    """
    mean = gradients.mean(axis=0)
    centred, freedom = np.array([allowed(row) for row in gradients - mean]), 1 / (mean + _TINY)
    multipliers = np.linalg.lstsq((centred * freedom) @ centred.T, errors, rcond=1e-9)[0]
    move = allowed((multipliers @ centred) * freedom)
    return move / max(np.abs(move).max() / _LONGEST_MOVE, 1)


def _log_conditional(marginal: Probabilities) -> Logs:
    return np.log(marginal / marginal.sum(axis=-1, keepdims=True))
