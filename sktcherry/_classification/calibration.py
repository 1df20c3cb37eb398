"""Turn discriminative log-odds back into a junction tree distribution.

The log-odds fix P(class | row) but say nothing of P(row), which is what a gap is summed
over. Adding potentials that do not involve the class leaves the first alone, so they are
fitted to bring the second close to the generative model's.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize
from scipy.special import log_softmax

from .._kernels import CODE, GAP, Array, log_sum, propagation
from .._model import Network, Structure
from ..graph._junction_tree import Cluster, from_families, holders_of

#: How firmly the class shares are held to the prior. What is left is put right at the end.
_PRIOR_WEIGHT = 20.0
_ITERATIONS = 60
_TINY = 1e-300


def with_log_odds(
    network: Network, intercepts: Array, terms: Sequence[Cluster], odds: Sequence[Array], n: float
) -> Network:
    """Replace the tables of the target's clusters. `n` is the number of training rows."""
    structure, log_tables = network.structure, network.log_tables.copy()
    steps = [
        (f, t)
        for f, t in zip(structure.families, structure.split(log_tables))
        if structure.root in f
    ]
    families, tables = [family for family, _ in steps], [table for _, table in steps]
    core = _Core(families, structure.cards)
    generative = core.given_class(np.concatenate([table.ravel() for table in tables]))[0]

    potentials = np.zeros(core.structure.n_cells)
    views, holders = core.structure.split(potentials), holders_of(families)
    views[0] += intercepts
    for term, table in zip(terms, odds):
        step = min(set.intersection(*(holders[v] for v in term)))
        axes = [*term, structure.root]
        aligned = table.transpose([axes.index(v) for v in families[step] if v in axes])
        views[step] += aligned.reshape(
            [structure.cards[v] if v in axes else 1 for v in families[step]]
        )

    fitted = core.calibrate(potentials, generative, np.exp(tables[0]), 1 / (n + 1))
    for table, marginal in list(zip(tables, core.structure.split(fitted)))[1:]:
        table[...] = log_softmax(np.log(marginal + _TINY), axis=-1)
    return Network(structure, log_tables)


class _Core:
    """The target's clusters as a tree of their own. The class is each table's first axis."""

    def __init__(self, families: Sequence[Cluster], cards: Array) -> None:
        variables = sorted(family[-1] for family in families)
        number = {variable: i for i, variable in enumerate(variables)}
        tree = from_families(tuple([number[v] for v in family]) for family in families)
        order = [number[family[-1]] for family in families]
        self.structure = Structure(tree, cards[variables], len(variables) - 1, order)
        self.n_classes = n_classes = int(cards[-1])
        self.rows = np.full((n_classes, len(variables)), GAP, CODE)
        self.rows[:, -1] = np.arange(n_classes)
        # places[c, i] is where cell i of the tables without the class lies for class c.
        cells = self.structure.split(np.arange(self.structure.n_cells))
        self.places = np.hstack([table.reshape(n_classes, -1) for table in cells])
        self.sizes = np.diff(self.structure.layout.offsets) // n_classes

    def given_class(self, potentials: Array) -> tuple[Array, Array]:
        """Return every table's marginal given the class, and each class's log-mass."""
        ones = np.ones(self.n_classes)
        return propagation.expected_counts(self.structure.layout, potentials, self.rows, ones)

    def calibrate(self, potentials: Array, generative: Array, prior: Array, floor: float) -> Array:
        """Fit the class-free potentials by likelihood, and return the marginals given the class."""
        uniform = 1 / self.sizes.repeat(self.sizes)
        wanted = (1 - floor) * (prior @ generative[self.places]) + floor * uniform
        scale = wanted**-0.5
        potentials = self._start(potentials, generative, prior, floor)

        def shifted(x: Array) -> Array:
            result = potentials.copy()
            result[self.places] += x * scale
            return result

        def objective(x: Array) -> tuple[float, Array]:
            marginals, masses = self.given_class(shifted(x))
            total = log_sum(masses, 0)
            shares = np.exp(masses - total)
            loss = total - (wanted * x * scale).sum() + _PRIOR_WEIGHT * (total - prior @ masses)
            pull = shares + _PRIOR_WEIGHT * (shares - prior)
            return loss, (np.einsum("c,ci->i", pull, marginals[self.places]) - wanted) * scale

        options = {"maxiter": _ITERATIONS, "ftol": 1e-6, "maxcor": 6}
        result = optimize.minimize(
            objective, 0 * scale, jac=True, method="L-BFGS-B", options=options
        )
        return self.given_class(shifted(result.x))[0]

    def _start(self, potentials: Array, generative: Array, prior: Array, floor: float) -> Array:
        """Cancel the part of the difference from the generative tables that is class-free."""
        start = potentials.copy()
        for table, marginal in zip(*map(self.structure.split, (start, generative))):
            if table.ndim > 1:
                marginal = marginal + floor / marginal[0].size
                weights = prior.reshape(-1, *[1] * (table.ndim - 1)) * marginal
                difference = log_softmax(np.log(marginal), axis=-1) - table
                table += (weights * difference).sum(axis=0) / weights.sum(axis=0)
        return start
