"""Count the tables of a fitted model again, on rows that lie elsewhere in parts.

One *pass* sends the model to the parts, and adds up what each returns. Complete rows need one
pass. With gaps every pass is an E-step, and EM starts from the model that a sample gave.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._counting import Sample, Workers
from .._kernels import Array, Counts
from .._model import Evidence, Network, Smoother
from .gaps import Expectation
from .mixture import FittedMixture
from .tree import Learner

_DRAWN_PASSES = 4  # if some gaps are drawn, which leaves no exact likelihood to watch


@dataclass(frozen=True)
class Tally:
    """What some rows add to each tree of a mixture."""

    observed: list[Counts]  # on the rows that have all of a table's variables
    expected: list[Counts]  # with gaps spread by their posterior
    sizes: Array  # (trees,) the weight of each tree's rows
    log_likelihood: float  # of the rows whose gaps were spread
    n_spread: float  # their weight
    n_drawn: float  # the weight of the rows whose gaps were drawn

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            [a + b for a, b in zip(self.observed, other.observed)],
            [a + b for a, b in zip(self.expected, other.expected)],
            self.sizes + other.sizes,
            self.log_likelihood + other.log_likelihood,
            self.n_spread + other.n_spread,
            self.n_drawn + other.n_drawn,
        )


def tally(model: FittedMixture, owner: FittedMixture, sample: Sample) -> Tally:
    """Count one part's rows into each tree of `model`, by the shares that `owner` gives them."""
    shares = np.ones((len(sample), len(owner.trees)))
    for bag in owner.bag_slices:
        if bag.stop - bag.start > 1:
            weights = owner.weights[bag] / owner.weights[bag].sum()
            shares[:, bag] = FittedMixture(owner.trees[bag], weights).shares(sample)
    observed, expected, likelihood, n_spread, n_drawn = [], [], 0.0, 0.0, 0.0
    for tree, own in zip(model.trees, shares.T):
        rows = sample if (own == 1).all() else sample.reweighted(sample.weights * own)
        observed.append(tree.structure.count(rows))
        if not rows.has_gaps:
            expected.append(observed[-1])
            continue
        expect = Expectation(tree.structure, rows, Workers())
        counts, own_likelihood = expect(tree.network)
        expected.append(counts)
        likelihood += own_likelihood
        n_spread += expect.exact.total
        n_drawn += expect.drawn.total
    return Tally(observed, expected, sample.weights @ shares, likelihood, n_spread, n_drawn)


def recounted(
    start: FittedMixture,
    learner: Learner,
    scales: Array,
    run_pass: Callable[[FittedMixture], Tally],
) -> FittedMixture:
    """Fit the tables of all trees to all rows. `run_pass` adds up `tally` over the parts."""
    model, previous = start, -np.inf
    smoothers: list[Smoother] = []
    for n_passes in range(1, learner.stopping.max_iter + 1):
        total = run_pass(model)
        smoothers = smoothers or [
            learner.smoother(tree.structure, Evidence(observed, scales))
            for tree, observed in zip(start.trees, total.observed)
        ]
        model = _maximized(start, smoothers, total, n_passes)
        if total.n_drawn:
            has_converged = n_passes == min(_DRAWN_PASSES, learner.stopping.max_iter)
        else:
            change = abs(total.log_likelihood - previous)
            has_converged = not total.n_spread or change <= learner.stopping.tol * total.n_spread
        if has_converged:
            return model
        previous = total.log_likelihood
    message = f"EM over the partitions did not converge in max_iter={n_passes} passes."
    warnings.warn(f"{message} Raise max_iter or tol.", ConvergenceWarning, stacklevel=2)
    return model


def _maximized(
    start: FittedMixture, smoothers: list[Smoother], total: Tally, n_iter: int
) -> FittedMixture:
    trees = [
        replace(
            tree,
            network=Network(tree.structure, smoother.apply(counts)),
            counts=counts,
            alpha=smoother.alpha,
            n_iter=n_iter,
        )
        for tree, smoother, counts in zip(start.trees, smoothers, total.expected)
    ]
    weights = np.empty(len(trees))
    for bag in start.bag_slices:  # a bag keeps its weight
        weights[bag] = start.weights[bag].sum() * total.sizes[bag] / total.sizes[bag].sum()
    return replace(start, trees=trees, weights=weights)
