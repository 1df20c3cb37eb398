"""Mixtures of trees: by EM, by bagging, and by both.

EM raises the weighted log-likelihood  Σ_rows w log Σ_c π_c P_c(row)  in turns:

- the E-step gives each row its *responsibilities*, r_c ∝ π_c P_c(row), an (n, components) array;
- the M-step fits each tree P_c to the rows with weights w r_c, and sets π_c ∝ Σ w r_c.

It keeps the mixture that held-out rows like best, and then takes those rows in too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._counting import HELD_OUT, HoldOut, Sample, canonical_order, coarsen, with_canonical_rows
from .._kernels import Array, Probabilities
from .._parallel import Progress, collect_results, silent, spread
from .components import FittedMixture, step_nanoseconds, with_new_structures, with_new_tables
from .em import Stopping
from .starts import gaussian_classes, latent_classes
from .tree import FittedTree, Learner

METHODS = ("em", "bagging", "bagged-em")

_RELEARN_EVERY = 3  # iterations; a search takes about as long as two without one
_MOST_RELEARNT = 2000  # variables; past that, a search takes many times the rest of a step
_FEWEST_HELD_OUT = 10  # rows; the score of fewer is noise
_COARSE_LEVELS = 8  # along each scale, so that a row cannot be recognized by its cell
_MOST_BIAS_FACTOR = 256  # no link has any effect left by then

_EM_STEPS = 3  # the components only need to differ, and each step costs a fit
_FIRST_WEIGHT = 0.25  # a little more than a component has, since it has seen all rows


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
    #: For each numeric column that has a scale, the mean value at each of its ordered levels.
    values: Mapping[int, Array] = field(default_factory=dict)

    def fit(self, sample: Sample) -> FittedMixture:
        """Learn the mixture. Workers take whole bags, or else the components of a step."""
        n_bags = {"em": 1, "bagging": self.n_components, "bagged-em": self.n_bags}[self.method]
        n_trees = n_bags if self.method == "bagging" else n_bags * self.n_components
        progress, search = self.learner.progress, self.learner.search
        order = canonical_order(sample)
        of_components = replace(
            self.learner,
            search=search.on_variables(order),
            n_trees=n_trees,
            progress=silent,
            stopping=Stopping(tol=1e-3, warns=False),
        )
        of_components.choose_criterion(sample)  # to refuse at once what is too large
        values = {i: self.values[v] for i, v in enumerate(order.tolist()) if v in self.values}
        of_bags = replace(self, learner=of_components, values=values)
        sample = with_canonical_rows(sample.with_variables(order).merge())
        if self.method == "em":
            bags = [of_bags._fit_by_em(sample, search.seed, progress)]
        else:
            seeds = np.random.default_rng(search.seed).integers(2**32, size=n_bags).tolist()
            n_steps = 1 if self.method == "bagging" else self.n_components * self.max_iter
            work = n_bags * n_steps * step_nanoseconds(sample)
            fitted = spread(partial(of_bags._fit_bag, sample), seeds, work, holds_gil=True)
            bags = collect_results(fitted, "bags", n_bags, progress)
        return FittedMixture(
            trees=[tree.relabel(order) for bag in bags for tree in bag.trees],
            weights=np.concatenate([bag.weights for bag in bags]) / n_bags,
            n_iter=max(bag.n_iter for bag in bags),
            has_converged=all(bag.has_converged for bag in bags),
            bag_sizes=[len(bag.trees) for bag in bags],
        )

    def _fit_bag(self, sample: Sample, seed: int) -> FittedMixture:
        if self.method == "bagging":
            return self._fit_by_bootstrap(sample, seed)
        return self._fit_by_em(sample, seed, silent)

    def _fit_by_bootstrap(self, sample: Sample, seed: int) -> FittedMixture:
        """Learn a structure from a bootstrap sample, and its tables from all the rows."""
        learner = _for_parts_of(sample, self.learner)
        weights = HoldOut(sample, np.random.default_rng(seed)).bootstrap()
        if learner.search.criterion == HELD_OUT:  # a row that is drawn twice would predict itself
            weights = np.minimum(weights, sample.weights)
        found = learner.find(sample.reweight(weights) if weights.any() else sample)
        return FittedMixture([learner.fit_padded(sample, found)], np.ones(1))

    def _fit_by_em(self, sample: Sample, seed: int, progress: Progress) -> FittedMixture:
        """The default fit. Its stages have the names that docs/method.md gives them."""
        # Coarse levels: on fine ones, a row would stay with the component that has seen it.
        rng, coarse = np.random.default_rng(seed), coarsen(sample, _COARSE_LEVELS)
        learner = replace(_for_parts_of(coarse, self.learner), is_final=False)

        # The start: from normal distributions, unless latent classes do clearly better.
        of_numbers = gaussian_classes(sample, self.values, self.n_components, rng)
        held = HoldOut(coarse, rng).validation(self.validation_fraction or 0, _FEWEST_HELD_OUT)
        training = coarse.reweight(coarse.weights - held) if held.any() else coarse
        held_out = coarse.reweight(held) if held.any() else coarse
        starts = [] if of_numbers is None else [of_numbers[held < coarse.weights]]
        if not starts or held.any():
            starts.append(latent_classes(training, self.n_components, rng))
        firsts = [with_new_structures(learner, training, shares, rng) for shares in starts]
        chosen = -1 if _is_clearly_better(firsts[-1], firsts[0], held_out) else 0
        fitted = firsts[chosen]

        # Smoothing: as much more than one tree's as the held-out rows ask for.
        if learner.alpha == "auto" and held.any():
            learner, fitted = _raise_smoothing(learner, fitted, training, starts[chosen], held_out)

        # EM, until the held-out rows gain no more.
        monitor = _Monitor(held_out, fitted, self.tol, self.n_iter_no_change)
        while monitor.n_iter < self.max_iter and not monitor.has_stalled:
            progress("mixture", monitor.n_iter, self.max_iter)
            responsibilities = fitted.responsibilities(training)
            if len(sample.cards) <= _MOST_RELEARNT and monitor.n_iter % _RELEARN_EVERY == 0:
                fitted = with_new_structures(learner, training, responsibilities, rng)
            else:
                fitted = with_new_tables(learner, training, responsibilities, fitted.trees)
            monitor.watch(fitted)
        progress("mixture", self.max_iter, self.max_iter)

        # The last step: all rows, on their fine levels.
        responsibilities = monitor.best.responsibilities(coarse)
        if coarse is sample:
            # An average of several mixtures has less noise to hide than one.
            relief = np.sqrt(self.n_bags) if self.method == "bagged-em" else 1
            learner = replace(learner, is_final=True, bias_factor=learner.bias_factor / relief)
            final = with_new_tables(learner, sample, responsibilities, monitor.best.trees)
        else:
            learner = replace(_for_parts_of(sample, self.learner), is_final=True)
            final = with_new_structures(learner, sample, _soften(responsibilities), rng)
        return replace(final, n_iter=monitor.n_iter, has_converged=not monitor.is_gaining)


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
    learner = learner.choose_criterion(sample)
    start = learner.search.start_for(sample.cards, sample.total)
    if learner.search.start == "auto" and learner.is_directed(sample):
        start = "beam"
    return replace(learner, search=replace(learner.search, start=start))


def _is_clearly_better(one: FittedMixture, other: FittedMixture, held_out: Sample) -> bool:
    """Tell whether a mixture gains three standard errors on another."""
    if one is other:
        return False
    gains = one.row_scores(held_out) - other.row_scores(held_out)
    mean = np.average(gains, weights=held_out.weights)
    variance = np.average((gains - mean) ** 2, weights=held_out.weights)
    return bool(mean > 3 * np.sqrt(variance * held_out.design_effect / held_out.total))


def _soften(responsibilities: Probabilities) -> Probabilities:
    """Let the components overlap more, since fine tables need more rows than coarse ones."""
    roots = np.sqrt(responsibilities)
    return roots / roots.sum(axis=1, keepdims=True)


def _raise_smoothing(
    learner: Learner,
    fitted: FittedMixture,
    training: Sample,
    responsibilities: Probabilities,
    held_out: Sample,
) -> tuple[Learner, FittedMixture]:
    """Double all strengths of smoothing while the held-out rows gain by it.

    A small component has chosen both its rows and its links, so leaving one row out
    underrates the smoothing that it needs.
    """
    score = fitted.score(held_out)
    while (
        learner.bias_factor < _MOST_BIAS_FACTOR and len(fitted.trees) == responsibilities.shape[1]
    ):
        stronger = replace(learner, bias_factor=2 * learner.bias_factor)
        tried = with_new_tables(stronger, training, responsibilities, fitted.trees)
        if (gained := tried.score(held_out)) <= score:
            break
        learner, fitted, score = stronger, tried, gained
    return learner, fitted


def fit_blend(learner: Learner, tree: FittedTree, sample: Sample, n_others: int) -> FittedMixture:
    """Return the imputer's model: a tree of all rows, averaged with a mixture of further trees."""
    of_others = MixtureLearner(learner, n_others, max_iter=_EM_STEPS, validation_fraction=None)
    others = of_others.fit(sample)
    weights = np.append(_FIRST_WEIGHT, (1 - _FIRST_WEIGHT) * others.weights)
    bag_sizes = [1, len(others.trees)]
    return FittedMixture([tree, *others.trees], weights, others.n_iter, bag_sizes=bag_sizes)
