"""Mixtures of trees: by EM, by bagging, and by both."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._counting.sample import Sample
from .._counting.workers import Workers
from .._kernels.arrays import Array
from .._model.mixture import Mixture, responsibilities
from .design import indicators
from .gaps import completed, independence_model
from .tree import FittedTree, Learner

METHODS = ("em", "bagging", "bagged-em")

_START_ITERATIONS = 15
_RELEARN_EVERY = 3
_NEGLIGIBLE = 1e-4  # a row's share in a component
_FEWEST_HELD_OUT = 10


@dataclass(frozen=True)
class FittedMixture:
    """The components, their weights, and the number of EM iterations behind them."""

    trees: list[FittedTree]
    weights: Array
    n_iter: int = 1

    @property
    def mixture(self) -> Mixture:
        return Mixture([tree.network for tree in self.trees], np.log(self.weights))


@dataclass(frozen=True)
class MixtureLearner:
    """How to fit a mixture. The fields are the estimator's parameters."""

    learner: Learner
    n_components: int
    method: str
    n_bags: int
    max_iter: int
    tol: float
    n_iter_no_change: int
    validation_fraction: float | None

    def fit(self, sample: Sample) -> FittedMixture:
        """Learn the mixture. Workers take whole bags, or else the components of an EM step."""
        self.learner.check(sample)
        sample, workers, seed = sample.merged(), self.learner.workers, self.learner.search.seed
        alone = replace(self, learner=replace(self.learner, workers=Workers()))
        if self.method == "em":
            return alone._run_em(sample, seed, workers)
        n_bags = self.n_components if self.method == "bagging" else self.n_bags
        seeds = np.random.default_rng(seed).integers(2**32, size=n_bags).tolist()
        bags = workers.map("bags", _fit_bag, (alone, sample), seeds)
        return FittedMixture(
            [tree for bag in bags for tree in bag.trees],
            np.concatenate([bag.weights for bag in bags]) / n_bags,
            max(bag.n_iter for bag in bags),
        )

    def _bootstrap_tree(self, sample: Sample, seed: int) -> FittedMixture:
        """Learn a structure from a bootstrap sample, and its tables from all the rows."""
        rng = np.random.default_rng(seed)

        def resampled(rows: Sample) -> Sample:
            weights = rng.poisson(rows.weights).astype(float)
            return rows.reweighted(weights) if weights.any() else rows

        tree = self.learner.fit(sample, lambda rows: self.learner.find_tree(resampled(rows)))
        return FittedMixture([tree], np.ones(1))

    def _run_em(self, sample: Sample, seed: int, workers: Workers) -> FittedMixture:
        rng = np.random.default_rng(seed)
        training, held_out = self._split(sample, rng)
        shares = _latent_classes(training, self.n_components, rng)
        trees: list[FittedTree | None] = [None] * self.n_components
        scores: list[float] = []
        for iteration in range(self.max_iter):
            relearn = iteration % _RELEARN_EVERY == 0
            fitted = self._maximize(training, shares, trees, relearn, rng, workers.n_jobs)
            trees, mixture = list(fitted.trees), fitted.mixture
            shares = responsibilities(mixture.component_scores(training.codes()))[0]
            scores.append(
                mixture.log_likelihood(held_out.codes()) @ held_out.weights / held_out.total
            )
            if np.argmax(scores) == iteration:
                best = fitted
            workers.progress("mixture", iteration + 1, self.max_iter)
            earlier = scores[: -self.n_iter_no_change]
            if earlier and max(scores) < max(earlier) + self.tol:
                workers.progress("mixture", self.max_iter, self.max_iter)
                break
        if training is not sample:  # a last step takes in the held-out rows
            shares = responsibilities(best.mixture.component_scores(sample.codes()))[0]
            shares[~shares.any(axis=1)] = best.weights  # impossible so far, with alpha=0
            best = self._maximize(sample, shares, list(best.trees), False, rng, workers.n_jobs)
        return replace(best, n_iter=len(scores))

    def _split(self, sample: Sample, rng: np.random.Generator) -> tuple[Sample, Sample]:
        """Hold out a share of the weight. With too few rows, the training rows stand in."""
        units = np.ceil(sample.weights)
        held = rng.binomial(units.astype(np.int64), self.validation_fraction or 0)
        if held.sum() < _FEWEST_HELD_OUT or (held == units).all():
            return sample, sample
        return (
            sample.reweighted(sample.weights * (units - held) / units),
            sample.reweighted(sample.weights * held / units),
        )

    def _maximize(
        self,
        sample: Sample,
        shares: Array,
        trees: list[FittedTree | None],
        relearn: bool,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> FittedMixture:
        """Refit each component to its share of the rows. One that has no share is dropped."""
        weights = np.where(shares > _NEGLIGIBLE, shares, 0).T * sample.weights
        alive = np.flatnonzero(weights.any(axis=1))
        seeds = rng.integers(2**32, size=len(trees)).tolist()
        tasks = [(trees[c], weights[c], seeds[c] if relearn else None) for c in alive]
        fitted = Workers(n_jobs).map("components", _refit, (self.learner, sample), tasks)
        return FittedMixture(fitted, weights[alive].sum(axis=1) / weights.sum())


def _fit_bag(shared: tuple[MixtureLearner, Sample], seed: int) -> FittedMixture:
    learner, sample = shared
    if learner.method == "bagging":
        return learner._bootstrap_tree(sample, seed)
    return learner._run_em(sample, seed, Workers())


def _refit(
    shared: tuple[Learner, Sample], task: tuple[FittedTree | None, Array, int | None]
) -> FittedTree:
    """Refit a component's tables and, given a seed, its structure."""
    (learner, whole), (previous, weights, seed) = shared, task
    sample = whole.reweighted(weights)
    if previous is not None and seed is None:
        return learner.from_counts(previous.structure, learner.count(previous, sample))
    rng = np.random.default_rng(seed)
    # Rounded at random to whole numbers, the weights suit the fastest way of counting.
    rounded = np.floor(sample.weights + rng.random(len(sample)))
    rows = sample.reweighted(rounded) if whole.is_whole and rounded.any() else sample
    if rows.has_gaps:
        rows = completed(previous.network if previous else independence_model(rows), rows, rng)
    return learner.fit_tables(sample, *learner.find_tree(rows))


def _latent_classes(sample: Sample, n_classes: int, rng: np.random.Generator) -> Array:
    """Share the rows out by a mixture of independence models, which is quick to fit."""
    codes, starts = sample.codes(), np.cumsum(sample.cards) - sample.cards
    one_hot = indicators(np.where(codes < 0, -1, codes + starts), int(sample.cards.sum()))
    shares = rng.dirichlet(np.ones(n_classes), len(sample))
    for _ in range(_START_ITERATIONS):
        weights = shares * sample.weights[:, None]
        counts = one_hot.T @ weights + 1 / sample.cards.repeat(sample.cards)[:, None]
        totals = np.add.reduceat(counts, starts).repeat(sample.cards, axis=0)
        shares = responsibilities(one_hot @ np.log(counts / totals) + np.log(weights.sum(0) + 1))[0]
    return shares
