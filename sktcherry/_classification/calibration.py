"""Turn log-odds into a junction tree distribution that has exactly those log-odds.

With f(x, y) the log-odds, any P(x, y) ∝ exp(f(x, y) + g(x)) has the same P(y | x). But g sets
P(x), which is what a gap is summed over. g is a table on each of the target's clusters, and
is chosen to maximize the likelihood of rows x from the generative model Q:

    E_Q[g(x)] - log Σ_x,y exp(f(x, y) + g(x)) + λ Σ_y prior(y) log P(y).

The last term pulls P(y) toward the class prior. Newton's method then moves g as little as
it can until the two are equal, so that an empty row gets the prior.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from .._kernels import CODE, GAP, Array, Logs, log_sum, propagation
from .._model import Network, Structure, aligned
from ..graph._junction_tree import Cluster, holders_of
from .descent import minimized

_PULL = 5.0  # λ
_WORK = 2e7  # cells times steps
_STEPS = (5, 60)  # the fewest and the most
_MOST_CLASSES = 400  # for Newton's method
_TINY = 1e-300


class LogOdds(NamedTuple):
    """f, as tables that have the classes on their last axis."""

    intercepts: Array
    tables: Mapping[Cluster, Array]


def with_log_odds(generative: Network, odds: LogOdds, n_rows: float) -> Network:
    """Replace the tables of the target's clusters."""
    structure, log_tables = generative.structure, generative.log_tables.copy()
    steps = [
        (f, t)
        for f, t in zip(structure.families, structure.split(log_tables))
        if structure.root in f
    ]
    families, tables = [family for family, _ in steps], [table for _, table in steps]
    core = _Core(families, structure.cards)
    prior = np.exp(tables[0])
    wanted = core.given_class(np.concatenate([table.ravel() for table in tables]))[0]
    floor = 1 / (n_rows + 1)

    potentials = core.potentials(odds)
    core.cancel_class_free_part(potentials, wanted, prior, floor)
    potentials = core.fit_rows(potentials, wanted, prior, floor)
    marginals, log_masses = core.given_class(core.match_prior(potentials, prior))
    tables[0][:] = log_softmax(log_masses)
    for table, marginal in zip(tables[1:], core.structure.split(marginals)[1:]):
        table[...] = np.log((marginal + _TINY) / (marginal + _TINY).sum(axis=-1, keepdims=True))
    return Network(structure, log_tables)


class _Core:
    """The target's clusters as a tree of their own. The class is each table's first axis."""

    def __init__(self, families: Sequence[Cluster], cards: Array) -> None:
        self.families = families
        number = {family[-1]: step for step, family in enumerate(families)}
        renamed = [tuple(number[v] for v in family) for family in families]
        self.structure = Structure.in_order(renamed, cards[list(number)], root=0)
        self.n_classes = int(cards[families[0][0]])
        self._rows = np.full((self.n_classes, len(families)), GAP, CODE)
        self._rows[:, 0] = np.arange(self.n_classes)
        self._sizes = np.diff(self.structure.layout.offsets) // self.n_classes

    def potentials(self, odds: LogOdds) -> Logs:
        """Add each table of log-odds to the first step that holds its columns."""
        potentials = np.zeros(self.structure.n_cells)
        views, holders = self.structure.split(potentials), holders_of(self.families)
        views[0] += odds.intercepts
        for columns, table in odds.tables.items():
            step = min(set.intersection(*(holders[column] for column in columns)))
            views[step] += aligned(table, [*columns, self.families[0][0]], self.families[step])
        return potentials

    def given_class(self, potentials: Logs) -> tuple[Array, Logs]:
        """Return every table's marginal given the class, and each class's log-mass."""
        ones = np.ones(self.n_classes)
        return propagation.expected_counts(self.structure.layout, potentials, self._rows, ones)

    def by_class(self, flat: Array) -> Array:
        """Rearrange flat tables as (classes, cells without the class)."""
        return np.hstack(
            [table.reshape(self.n_classes, -1) for table in self.structure.split(flat)]
        )

    def shifted(self, potentials: Logs, g: Array) -> Logs:
        """Add class-free tables."""
        result = potentials.copy()
        for table, part in zip(
            self.structure.split(result), np.split(g, np.cumsum(self._sizes)[:-1])
        ):
            table += part.reshape(table.shape[1:])
        return result

    def cancel_class_free_part(
        self, potentials: Logs, wanted: Array, prior: Array, floor: float
    ) -> None:
        """Start from the g under which the tables differ least from the generative ones."""
        for table, marginal in zip(*map(self.structure.split, (potentials, wanted))):
            if table.ndim > 1:
                marginal = marginal + floor / marginal[0].size
                weights = prior.reshape(-1, *[1] * (table.ndim - 1)) * marginal
                difference = np.log(marginal / marginal.sum(axis=-1, keepdims=True)) - table
                table += (weights * difference).sum(axis=0) / weights.sum(axis=0)

    def fit_rows(self, potentials: Logs, wanted: Array, prior: Array, floor: float) -> Logs:
        """Maximize the objective."""
        uniform = 1 / self._sizes.repeat(self._sizes)
        shares_wanted = (1 - floor) * np.einsum(
            "c,ci", prior, self.by_class(wanted)
        ) + floor * uniform

        def objective(g: Array) -> tuple[float, Array]:
            marginals, log_masses = self.given_class(self.shifted(potentials, g))
            total = log_sum(log_masses, 0)
            masses = np.exp(log_masses - total)
            loss = total - (shares_wanted * g).sum() + _PULL * (total - prior @ log_masses)
            pull = masses + _PULL * (masses - prior)
            return float(loss), np.einsum("c,ci", pull, self.by_class(marginals)) - shares_wanted

        n_steps = int(np.clip(_WORK / self.structure.n_cells, *_STEPS))
        start = np.zeros(len(uniform))
        scales = 1 / (shares_wanted + uniform / 10)
        return self.shifted(potentials, minimized(objective, start, scales, n_steps, memory=6))

    def match_prior(self, potentials: Logs, prior: Array) -> Logs:
        """Move g until the classes' masses are in proportion to the prior, where that can be."""
        marginals, log_masses = self.given_class(potentials)
        errors = _centred(np.log(prior) - log_masses)
        for _ in range(30 if self.n_classes <= _MOST_CLASSES else 0):
            if np.abs(errors).max() < 1e-11:
                break
            slopes = self.by_class(marginals)  # of each class's log-mass, with respect to g
            freedom = 1 / (slopes.mean(axis=0) + _TINY)
            slopes -= slopes.mean(axis=0)
            step = (
                np.linalg.lstsq((slopes * freedom) @ slopes.T, errors, rcond=1e-9)[0]
                @ slopes
                * freedom
            )
            step /= max(np.abs(step).max() / 3, 1)
            for length in (1, 0.25, 0.05):
                trial = self.shifted(potentials, length * step)
                trial_marginals, log_masses = self.given_class(trial)
                if (
                    np.square(trial_errors := _centred(np.log(prior) - log_masses)).sum()
                    < np.square(errors).sum()
                ):
                    break
            else:
                break
            potentials, marginals, errors = trial, trial_marginals, trial_errors
        return potentials


def _centred(values: Array) -> Array:
    return values - values.mean()
