"""Mixtures of trees: by EM, by bagging, and by both."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._counting import Sample, Workers
from .._kernels import Array
from .._model import ALPHAS, Mixture, responsibilities
from .canonical import canonical_order
from .indicators import indicators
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

    def score(self, sample: Sample) -> float:
        """Return the mean log-likelihood.

        Without smoothing a row can be impossible. It counts as a little less likely than a
        row never seen in any column, so that the other rows still tell models apart.
        """
        scores = sample.map(self.mixture.log_likelihood)
        scores[np.isneginf(scores)] = -np.log(sample.cards).sum() - np.log1p(sample.total)
        return float(scores @ sample.weights / sample.total)

    def shares(self, sample: Sample) -> Array:
        """Return each row's share in each component."""
        shares = responsibilities(sample.map(self.mixture.component_scores))[0]
        shares[~shares.any(axis=1)] = self.weights  # impossible so far, with alpha=0
        return shares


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
        repeats = self.n_bags if self.method == "bagged-em" else 1
        self.learner.check(sample, n_trees=repeats * self.n_components)
        order = canonical_order(sample)
        mixture = self._fit(sample.with_variables(order).merged())
        return replace(mixture, trees=[tree.relabelled(order) for tree in mixture.trees])

    def _fit(self, sample: Sample) -> FittedMixture:
        workers, seed = self.learner.workers, self.learner.search.seed
        # Judged by its own few rows, each component would afford an exhaustive start.
        start = self.learner.search.start_for(sample.cards, sample.total)
        search = replace(self.learner.search, start=start)
        alone = replace(self, learner=replace(self.learner, search=search, workers=Workers()))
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

        weights = rng.poisson(sample.weights).astype(float)
        resampled = sample.reweighted(weights) if weights.any() else sample
        tree = self.learner.fit_tables(sample, self.learner.find_on(resampled))
        return FittedMixture([tree], np.ones(1))

    def _run_em(self, sample: Sample, seed: int, workers: Workers) -> FittedMixture:
        rng, learner = np.random.default_rng(seed), self.learner
        training, held_out = self._split(sample, rng)
        shares = _latent_classes(training, self.n_components, rng)
        trees: list[FittedTree | None] = [None] * self.n_components
        scores: list[float] = []
        for iteration in range(self.max_iter):
            relearn = rng if iteration % _RELEARN_EVERY == 0 else None
            fitted = _maximize(learner, training, shares, trees, relearn, workers.n_jobs)
            if iteration == 0 and learner.alpha == "auto" and held_out is not training:
                learner, fitted = _smoothed_enough(learner, fitted, held_out)
            trees, shares = list(fitted.trees), fitted.shares(training)
            scores.append(fitted.score(held_out))
            if np.argmax(scores) == iteration:
                best = fitted
            earlier = scores[: -self.n_iter_no_change]
            stalled = bool(earlier) and not max(scores) > max(earlier) + self.tol
            workers.progress("mixture", self.max_iter if stalled else iteration + 1, self.max_iter)
            if stalled:
                break
        if training is not sample:  # a last step takes in the held-out rows
            best = _maximize(
                learner, sample, best.shares(sample), list(best.trees), None, workers.n_jobs
            )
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
    learner: Learner,
    sample: Sample,
    shares: Array,
    trees: list[FittedTree | None],
    rng: np.random.Generator | None,
    n_jobs: int | None,
) -> FittedMixture:
    """Refit each component's tables to its share of the rows and, with `rng`, its structure.

    A component that has no share is dropped.
    """
    weights = np.where(shares > _NEGLIGIBLE, shares, 0).T * sample.weights
    alive = np.flatnonzero(weights.any(axis=1))
    tasks = [(trees[c], weights[c], rng and int(rng.integers(2**32))) for c in alive]
    fitted = Workers(n_jobs).map("components", _refit, (learner, sample), tasks)
    return FittedMixture(fitted, weights[alive].sum(axis=1) / weights.sum())


def _smoothed_enough(
    learner: Learner, fitted: FittedMixture, held_out: Sample
) -> tuple[Learner, FittedMixture]:
    """Raise a floor under the components' alphas while the held-out rows gain by it.

    A small component has chosen both its rows and its links, so leaving one row out
    underrates the smoothing that it needs.
    """
    floor, score = float(np.median([tree.alpha for tree in fitted.trees])), fitted.score(held_out)
    while (floor := 2 * floor) <= ALPHAS[-1]:
        trees = [
            tree
            if tree.alpha >= floor
            else replace(learner, alpha=floor).from_counts(tree.structure, tree.counts, tree.start)
            for tree in fitted.trees
        ]
        trial = replace(fitted, trees=trees)
        if (gained := trial.score(held_out)) <= score:
            break
        learner, fitted, score = replace(learner, least_alpha=floor), trial, gained
    return learner, fitted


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
        return learner.from_counts(
            previous.structure, learner.count(previous, sample), previous.start
        )
    rng = np.random.default_rng(seed)
    # Rounded at random to whole numbers, the weights suit the fastest way of counting.
    rounded = np.floor(sample.weights + rng.random(len(sample)))
    rows = sample.reweighted(rounded) if whole.is_whole and rounded.any() else sample
    return learner.fit_tables(sample, learner.find_on(rows, previous))


def _latent_classes(sample: Sample, n_classes: int, rng: np.random.Generator) -> Array:
    """Share the rows out by a mixture of independence models, which is quick to fit."""
    cards, starts = sample.cards, np.cumsum(sample.cards) - sample.cards
    # Level 0 is left implicit, which keeps sparse rows sparse. Its place marks a gap.
    marks = sparse.vstack(
        [
            indicators(np.where(codes == 0, -1, np.maximum(codes, 0) + starts), int(cards.sum()))
            for codes, _ in sample.blocks()
        ],
        "csr",
    )
    shares = rng.dirichlet(np.ones(n_classes), len(sample))
    for _ in range(_START_ITERATIONS):
        weights = shares * sample.weights[:, None]
        counts, sizes = marks.T @ weights, weights.sum(axis=0)
        counts[starts] = np.maximum(sizes - np.add.reduceat(counts, starts), 0)
        counts += 1 / cards.repeat(cards)[:, None]
        log_zero = np.log(counts[starts] / np.add.reduceat(counts, starts))
        changes = np.log(counts / counts[starts].repeat(cards, axis=0))
        changes[starts] = -log_zero
        shares = responsibilities(marks @ changes + log_zero.sum(axis=0) + np.log(sizes + 1))[0]
    return shares
