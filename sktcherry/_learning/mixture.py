"""Mixtures of trees: by EM, by bagging, and by both.

EM raises the weighted log-likelihood  Σ_rows w log Σ_c π_c P_c(row)  in turns:

- the E-step gives each row its *shares*, r_c ∝ π_c P_c(row), an (n, components) array;
- the M-step fits each tree P_c to the rows with weights w r_c, and sets π_c ∝ Σ w r_c.

It keeps the mixture that held-out rows like best, and then takes those rows in too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._counting import HELD_OUT, Sample, Workers, coarsened, each
from .._kernels import Array
from .._model import Mixture, responsibilities
from .._search import Found
from .canonical import canonical_order
from .gaps import Stopping
from .latent import latent_classes
from .tree import FittedTree, Learner

METHODS = ("em", "bagging", "bagged-em")

_RELEARN_EVERY = 3
_MOST_RELEARNT = 2000  # variables; past that, a search takes many times the rest of a step
_NEGLIGIBLE = 1e-3  # a row's share in a component
_FEWEST_HELD_OUT = 10
_COARSE_LEVELS = 8
_MOST_CAUTION = 256


@dataclass(frozen=True)
class FittedMixture:
    """The components, their weights, and the number of EM iterations behind them."""

    trees: list[FittedTree]
    weights: Array
    n_iter: int = 1
    has_converged: bool = True
    bag_sizes: Sequence[int] = ()  # of the runs of trees that each share out all rows; not saved

    @property
    def bag_slices(self) -> list[slice]:
        ends = np.cumsum([0, *(self.bag_sizes or [len(self.trees)])]).tolist()
        return [slice(start, end) for start, end in pairwise(ends)]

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
    method: str = "em"
    n_bags: int = 1
    max_iter: int = 30
    tol: float = 1e-3
    n_iter_no_change: int = 4
    validation_fraction: float | None = 0.1

    def fit(self, sample: Sample) -> FittedMixture:
        """Learn the mixture. Workers take whole bags, or else threads the components of a step."""
        n_bags = {"em": 1, "bagging": self.n_components, "bagged-em": self.n_bags}[self.method]
        n_trees = n_bags if self.method == "bagging" else n_bags * self.n_components
        workers, search = self.learner.workers, self.learner.search
        order = canonical_order(sample)
        of_components = replace(
            self.learner,
            search=search.on_variables(order),
            n_trees=n_trees,
            workers=Workers(),
            stopping=Stopping(tol=1e-3, warns=False),
        )
        of_components.suited_to(sample)  # to refuse at once what is too large
        of_bags, sample = (
            replace(self, learner=of_components),
            sample.with_variables(order).merged(),
        )
        if self.method == "em":
            bags = [of_bags._fit_by_em(sample, search.seed, workers)]
        else:
            seeds = np.random.default_rng(search.seed).integers(2**32, size=n_bags).tolist()
            bags = workers.map("bags", _fit_bag, (of_bags, sample), seeds)
        return FittedMixture(
            trees=[tree.relabelled(order) for bag in bags for tree in bag.trees],
            weights=np.concatenate([bag.weights for bag in bags]) / n_bags,
            n_iter=max(bag.n_iter for bag in bags),
            has_converged=all(bag.has_converged for bag in bags),
            bag_sizes=[len(bag.trees) for bag in bags],
        )

    def _fit_by_bootstrap(self, sample: Sample, seed: int) -> FittedMixture:
        """Learn a structure from a bootstrap sample, and its tables from all the rows."""
        learner = _for_parts_of(sample, self.learner)
        own = sample.own_weights
        weights = np.random.default_rng(seed).poisson(sample.weights / own) * own
        if learner.search.criterion == HELD_OUT:  # a row that is drawn twice would predict itself
            weights = np.minimum(weights, sample.weights)
        found = learner.find(sample.reweighted(weights) if weights.any() else sample)
        return FittedMixture([learner.fit_padded(sample, found)], np.ones(1))

    def _fit_by_em(self, sample: Sample, seed: int, workers: Workers) -> FittedMixture:
        """Share the rows out by EM on coarse levels, and then fit each component to its share.

        On fine levels a row would mostly stay with the component that has already seen it.
        """
        rng, coarse = np.random.default_rng(seed), coarsened(sample, _COARSE_LEVELS)
        best, learner = self._run_em(coarse, rng, workers)
        shares = best.shares(coarse)
        if coarse is sample:  # this takes in the held-out rows
            final = _maximize(replace(learner, is_final=True), sample, shares, best.trees, None)
        else:
            # Fine tables need more rows than coarse ones, so the components overlap more.
            shares = np.sqrt(shares) / np.sqrt(shares).sum(axis=1, keepdims=True)
            learner = replace(_for_parts_of(sample, self.learner), is_final=True)
            final = _maximize(learner, sample, shares, None, rng)
        return replace(final, n_iter=best.n_iter, has_converged=best.has_converged)

    def _run_em(
        self, sample: Sample, rng: np.random.Generator, workers: Workers
    ) -> tuple[FittedMixture, Learner]:
        """Return the mixture that scored best on held-out rows, and the learner of its parts."""
        training, held_out = _split(sample, self.validation_fraction or 0, rng)
        learner = replace(_for_parts_of(sample, self.learner), is_final=False)
        shares = latent_classes(training, self.n_components, rng)
        fitted = _maximize(learner, training, shares, None, rng)
        if learner.alpha == "auto" and held_out is not training:
            learner, fitted = _smoothed_enough(learner, fitted, training, shares, held_out)
        relearns = len(sample.cards) <= _MOST_RELEARNT
        monitor = _Monitor(held_out, fitted, self.tol, self.n_iter_no_change)
        while monitor.n_iter < self.max_iter and not monitor.has_stalled:
            workers.progress("mixture", monitor.n_iter, self.max_iter)
            relearn = rng if relearns and monitor.n_iter % _RELEARN_EVERY == 0 else None
            fitted = _maximize(learner, training, fitted.shares(training), fitted.trees, relearn)
            monitor.watch(fitted)
        workers.progress("mixture", self.max_iter, self.max_iter)
        best = replace(monitor.best, n_iter=monitor.n_iter, has_converged=not monitor.is_gaining)
        return best, learner


class _Monitor:
    """Keeps the mixture that scores best on held-out rows, and tells when to stop."""

    def __init__(self, held_out: Sample, first: FittedMixture, tol: float, patience: int) -> None:
        self.held_out, self.tol, self.patience = held_out, tol, patience
        self.best, self.scores = first, [first.score(held_out)]

    def watch(self, fitted: FittedMixture) -> None:
        """Score the mixture of one more iteration."""
        score = fitted.score(self.held_out)
        if score > max(self.scores):
            self.best = fitted
        self.scores.append(score)

    @property
    def n_iter(self) -> int:
        return len(self.scores)

    @property
    def has_stalled(self) -> bool:
        """Whether the last few iterations have together gained no more than `tol`."""
        earlier = self.scores[: -self.patience]
        return bool(earlier) and max(self.scores) <= max(earlier) + self.tol

    @property
    def is_gaining(self) -> bool:
        """Whether they have gained more than `tol` each, which is worth a warning."""
        recent = self.scores[-self.patience - 1 :]
        return max(recent) - recent[0] > self.tol * self.patience


def _for_parts_of(sample: Sample, learner: Learner) -> Learner:
    """Make the choices that all components share. By its few rows each would choose otherwise."""
    learner = learner.suited_to(sample)
    start = learner.search.start_for(sample.cards, sample.total)
    if learner.search.start == "auto" and learner.is_directed(sample):
        start = "beam"
    return replace(learner, search=replace(learner.search, start=start))


def _split(sample: Sample, fraction: float, rng: np.random.Generator) -> tuple[Sample, Sample]:
    """Hold out a share of the independent rows. With too few, the training rows stand in."""
    n_rows = np.ceil(sample.weights / sample.own_weights - 1e-9)
    held = rng.binomial(np.minimum(n_rows, 2**62).astype(np.int64), fraction)
    if held.sum() < _FEWEST_HELD_OUT or (held == n_rows).all():
        return sample, sample
    return (
        sample.reweighted(sample.weights * (n_rows - held) / n_rows),
        sample.reweighted(sample.weights * held / n_rows),
    )


class _Part(NamedTuple):
    """What one component is refitted from."""

    shares: Array  # (n,) of each row
    structure: Found | None  # None to search for one
    seed: int


def _maximize(
    learner: Learner,
    sample: Sample,
    shares: Array,
    trees: Sequence[FittedTree] | None,
    rng: np.random.Generator | None,
) -> FittedMixture:
    """The M-step: refit each component to its share of the rows and, with `rng`, its structure.

    `shares` is (n, components). A component that has no share is dropped.
    """
    least = min(_NEGLIGIBLE, 0.5 / shares.shape[1])
    kept = np.where(shares > least, shares, 0).T.copy()  # (components, n)
    alive = np.flatnonzero(kept.any(axis=1)).tolist()
    if rng is None and trees is not None:
        parts = [_Part(kept[c], trees[c].found, 0) for c in alive]
    else:
        assert rng is not None
        parts = [_Part(kept[c], None, int(rng.integers(2**32))) for c in alive]
    fitted = list(each(partial(_refit, learner, sample), parts))
    sizes = (kept[alive] * sample.weights).sum(axis=1)
    return FittedMixture(fitted, sizes / sizes.sum())


def _refit(learner: Learner, whole: Sample, part: _Part) -> FittedTree:
    is_directed = learner.is_directed(whole)
    if is_directed:  # a held-out gain must know how much of a row is one observation
        rows = whole.shared(part.shares)
    else:
        rows = whole.reweighted(whole.weights * part.shares)
    found = part.structure
    if found is None:
        searched = rows
        if whole.is_whole and not is_directed:
            # Rounded at random to whole numbers, the weights suit the fastest way of counting.
            rounded = np.floor(rows.weights + np.random.default_rng(part.seed).random(len(rows)))
            searched = rows.reweighted(rounded) if rounded.any() else rows
        found = learner.find(searched)
    return learner.fit_padded(rows, found) if learner.is_final else learner.fit_tables(rows, found)


def _smoothed_enough(
    learner: Learner,
    fitted: FittedMixture,
    training: Sample,
    shares: Array,
    held_out: Sample,
) -> tuple[Learner, FittedMixture]:
    """Double all strengths of smoothing while the held-out rows gain by it.

    A small component has chosen both its rows and its links, so leaving one row out
    underrates the smoothing that it needs.
    """
    score = fitted.score(held_out)
    while learner.caution < _MOST_CAUTION and len(fitted.trees) == shares.shape[1]:
        cautious = replace(learner, caution=2 * learner.caution)
        trial = _maximize(cautious, training, shares, fitted.trees, None)
        if (gained := trial.score(held_out)) <= score:
            break
        learner, fitted, score = cautious, trial, gained
    return learner, fitted


def _fit_bag(shared: tuple[MixtureLearner, Sample], seed: int) -> FittedMixture:
    learner, sample = shared
    if learner.method == "bagging":
        return learner._fit_by_bootstrap(sample, seed)
    return learner._fit_by_em(sample, seed, Workers())
