"""Count the tables of a fitted model again, on rows that lie elsewhere in parts.

One *pass* sends the model to the parts, and adds up what each returns. Complete rows need one
pass. With missing values every pass is an E-step, and EM starts from the model that a sample gave.
Nothing is kept on the workers between passes, so that their memory does not grow with the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import add

import numpy as np

from .._counting import Sample
from .._kernels import Counts, Probabilities, Sizes
from .._learning import EM, Expectation, Expected, FittedMixture, Stopping
from .._model import Network, Smoother, SufficientStatistics, round_tables


@dataclass(frozen=True)
class PartCounts:
    """What some rows add to one tree."""

    expected: Expected
    observed: Counts  # on the rows that have all of a table's variables; empty after one pass

    def __add__(self, other: PartCounts) -> PartCounts:
        expected = Expected(*map(add, self.expected, other.expected))
        return PartCounts(expected, self.observed + other.observed)


def count_part(
    networks: Sequence[Network], start: FittedMixture, sample: Sample, is_first: bool
) -> list[PartCounts]:
    """Count one part's rows into each network, by the shares that `start` gives them."""
    counted = []
    for network, responsibilities in zip(networks, _responsibilities_in_bags(start, sample).T):
        rows = (
            sample
            if (responsibilities == 1).all()
            else sample.reweight(sample.weights * responsibilities)
        )
        counted.append(_count_tree(network, rows, is_first))
    return counted


def _responsibilities_in_bags(model: FittedMixture, sample: Sample) -> Probabilities:
    """Return (n, trees) shares. Each bag divides all rows among its own trees."""
    responsibilities = np.ones((len(sample), len(model.trees)))
    for bag in model.bag_slices:
        trees, weights = model.trees[bag], model.weights[bag]
        if len(trees) > 1:
            responsibilities[:, bag] = FittedMixture(
                trees, weights / weights.sum()
            ).responsibilities(sample)
    return responsibilities


def _count_tree(network: Network, rows: Sample, is_first: bool) -> PartCounts:
    structure, nothing = network.structure, np.empty(0)
    if not rows.has_missing:
        counts = structure.count(rows)
        return PartCounts(Expected(counts), counts if is_first else nothing)
    observed = structure.count(rows) if is_first else nothing
    return PartCounts(Expectation(structure, rows)(network), observed)


@dataclass(frozen=True)
class Recounter:
    """How to fit the tables to all rows. The fields are the estimators' parameters."""

    smoothing: str
    alpha: float | str
    stopping: Stopping

    def fit(
        self,
        start: FittedMixture,
        scales: Sizes,
        run_pass: Callable[[Sequence[Network], bool], list[PartCounts]],
    ) -> tuple[FittedMixture, float]:
        """Return the new model, and the weight of all rows.

        ``run_pass(networks, is_first)`` adds up `count_part` over the parts.
        """
        counted = run_pass([tree.network for tree in start.trees], True)
        smoothers = [
            Smoother(
                tree.structure,
                self.smoothing,
                self.alpha,
                SufficientStatistics(part.observed, scales),
            )
            for tree, part in zip(start.trees, counted)
        ]
        em = EM(smoothers, self.stopping)
        em.maximize([part.expected for part in counted])
        while not em.has_ended:
            em.maximize([part.expected for part in run_pass(em.networks, False)])
        if self.smoothing == "backoff" and self.alpha == "auto":
            for network, counts in zip(em.networks, em.counts):
                round_tables(network.structure, network.log_tables, counts)
        return _result(start, em)


def _result(start: FittedMixture, em: EM) -> tuple[FittedMixture, float]:
    trees = [
        replace(
            tree,
            network=network,
            counts=counts,
            alpha=smoother.alpha,
            n_iter=em.n_iter,
            effective_parameters=smoother.n_parameters,
        )
        for tree, smoother, network, counts in zip(
            start.trees, em.smoothers, em.networks, em.counts
        )
    ]
    sizes = np.array([tree.structure.n_rows(tree.counts) for tree in trees])
    weights = np.empty(len(trees))
    for bag in start.bag_slices:  # a bag keeps its weight
        weights[bag] = start.weights[bag].sum() * sizes[bag] / sizes[bag].sum()
    return replace(start, trees=trees, weights=weights), float(sizes[start.bag_slices[0]].sum())
