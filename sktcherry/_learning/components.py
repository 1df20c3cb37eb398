"""The components of a mixture, and the M-step that fits them to their responsibilities."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np

from .._counting import Sample
from .._kernels import Logs, Probabilities
from .._model import Mixture, normalize_rows
from .._parallel import parts, spread
from .._search import Found
from .tree import FittedTree, Learner

Fit = Callable[[Any], FittedTree]

# About so many refits of the tables take as long as one search.
_STEPS_ON_ENTROPIES, _STEPS_ON_GAINS = 5, 40
_NEGLIGIBLE = 1e-3  # a responsibility; dropping those below it saves counting most rows


@dataclass(frozen=True)
class FittedMixture:
    """The components, their weights, and the number of EM iterations behind them."""

    trees: list[FittedTree]
    weights: Probabilities  # (trees,)
    n_iter: int = 1
    has_converged: bool = True
    bag_sizes: Sequence[int] = ()  # of the runs of trees that each divide all rows; not saved

    @property
    def bag_slices(self) -> list[slice]:
        ends = np.cumsum([0, *(self.bag_sizes or [len(self.trees)])]).tolist()
        return [slice(start, end) for start, end in pairwise(ends)]

    @property
    def n_parameters(self) -> float:
        """Those of the trees, and their weights."""
        return sum(tree.n_parameters + 1 for tree in self.trees) - 1

    @property
    def mixture(self) -> Mixture:
        return Mixture([tree.network for tree in self.trees], np.log(self.weights))

    def score(self, sample: Sample) -> float:
        """Return the mean log-likelihood."""
        return float(self.row_scores(sample) @ sample.weights / sample.total)

    def row_scores(self, sample: Sample) -> Logs:
        """Return each row's log-likelihood.

        Without smoothing a row can be impossible. It counts as a little less likely than a
        row never seen in any column, so that the other rows still tell models apart.
        """
        scores = sample.map(self.mixture.log_likelihood)
        scores[np.isneginf(scores)] = -np.log(sample.cards).sum() - np.log1p(sample.total)
        return scores

    def responsibilities(self, sample: Sample) -> Probabilities:
        """Return each row's share in each component, as (n, trees)."""
        mixture = self.mixture
        responsibilities = sample.map(
            lambda rows: normalize_rows(mixture.component_scores(rows))[0]
        )
        # Impossible so far, with alpha=0.
        responsibilities[~responsibilities.any(axis=1)] = self.weights
        return responsibilities


def with_new_structures(
    learner: Learner, sample: Sample, responsibilities: Probabilities, rng: np.random.Generator
) -> FittedMixture:
    """Learn each component from its (n, components) responsibilities.

    One that has none is dropped.
    """
    alive = _alive(responsibilities)
    tasks = [(shares, int(rng.integers(2**32))) for shares in alive.values()]
    n_steps = _STEPS_ON_GAINS if learner.is_directed(sample) else _STEPS_ON_ENTROPIES
    learnt = _for_each(partial(_learn, learner, sample), tasks, n_steps * step_nanoseconds(sample))
    return _weigh_trees(learnt, alive, sample)


def with_new_tables(
    learner: Learner, sample: Sample, responsibilities: Probabilities, trees: Sequence[FittedTree]
) -> FittedMixture:
    """As `with_new_structures`, but keep the structures of some trees."""
    alive = _alive(responsibilities)
    tasks = [(shares, trees[component].found) for component, shares in alive.items()]
    refitted = _for_each(partial(_refit, learner, sample), tasks, step_nanoseconds(sample))
    return _weigh_trees(refitted, alive, sample)


def step_nanoseconds(sample: Sample) -> float:
    """Return the rough time to count one tree's tables, and to smooth them."""
    return len(sample.cards) * (1.5 * len(sample) + 5e4)


def _for_each(fit: Fit, tasks: list[Any], nanoseconds: float) -> list[FittedTree]:
    """Fit the components, each of which takes so long. Much of that is spent in Python."""
    work = len(tasks) * nanoseconds
    by_worker = [tasks[some] for some in parts(len(tasks))]  # so that each gets the rows once
    return list(chain(*spread(partial(_fit_all, fit), by_worker, work, holds_gil=True)))


def _fit_all(fit: Fit, tasks: Sequence[Any]) -> list[FittedTree]:
    return [fit(task) for task in tasks]


def _learn(learner: Learner, sample: Sample, task: tuple[Probabilities, int]) -> FittedTree:
    responsibilities, seed = task
    rows = _rows_of(learner, sample, responsibilities)
    may_round = sample.is_whole and not learner.is_directed(sample)
    return _fit(learner, rows, learner.find(_round_weights(rows, seed) if may_round else rows))


def _refit(learner: Learner, sample: Sample, task: tuple[Probabilities, Found]) -> FittedTree:
    responsibilities, found = task
    return _fit(learner, _rows_of(learner, sample, responsibilities), found)


def _alive(responsibilities: Probabilities) -> dict[int, Probabilities]:
    """Drop the negligible responsibilities, and return those of each component that has any."""
    least = min(_NEGLIGIBLE, 0.5 / responsibilities.shape[1])
    by_component = np.where(responsibilities > least, responsibilities, 0).T.copy()
    return {component: shares for component, shares in enumerate(by_component) if shares.any()}


def _rows_of(learner: Learner, sample: Sample, responsibilities: Probabilities) -> Sample:
    if learner.is_directed(sample):  # a held-out gain must know what one observation weighs
        return sample.with_shares(responsibilities)
    return sample.reweight(sample.weights * responsibilities)


def _round_weights(rows: Sample, seed: int) -> Sample:
    """Round the weights at random to whole numbers, which suit the fastest way of counting."""
    weights = np.floor(rows.weights + np.random.default_rng(seed).random(len(rows)))
    return rows.reweight(weights) if weights.any() else rows


def _fit(learner: Learner, rows: Sample, found: Found) -> FittedTree:
    return learner.fit_padded(rows, found) if learner.is_final else learner.fit_tables(rows, found)


def _weigh_trees(
    trees: list[FittedTree], alive: dict[int, Probabilities], sample: Sample
) -> FittedMixture:
    sizes = np.array([(shares * sample.weights).sum() for shares in alive.values()])
    return FittedMixture(trees, sizes / sizes.sum())
