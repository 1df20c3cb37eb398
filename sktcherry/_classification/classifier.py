"""Learn a tree over the columns and a target, which is the last variable."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._counting import Costs, RowCosts, Sample, View
from .._kernels import Array
from .._learning import FittedTree, Learner, completed
from .._model import Network
from .._search import Found, Search, grow
from ..graph import JunctionTree
from ..graph._junction_tree import Cluster
from .calibration import with_log_odds
from .design import terms_of
from .discriminative import N_FOLDS, Logistic
from .selection import Selection

STRATEGIES = ("joint", "augmented", "selective")

#: The selection and the discriminative fit see at most this many rows times terms...
MAX_DESIGN = 20_000_000
#: ...but never fewer rows than this.
MIN_ROWS = 2_000


@dataclass(frozen=True)
class Relevance:
    """What each column says about the target."""

    informative: Array  # sorted positions
    importances: Array
    ranking: Array  # 1 for the best column


class ClassLearner:
    """One fit of a classifier. `binned` tells which columns have ordered levels."""

    def __init__(self, learner: Learner, strategy: str, sample: Sample, binned: Array) -> None:
        self.learner, self.strategy, self.binned = learner, strategy, binned
        self.sample, self.target = sample.merged(), len(binned)
        self.rng = np.random.default_rng(learner.search.seed)
        self._selection: Selection | None = None

    def fit(self) -> tuple[FittedTree, Relevance]:
        """Learn the generative model."""
        joint = self.strategy == "joint" or self.learner.search.k == 1
        self.learner = learner = self.learner.suited_to(self.sample)
        found = learner.find(self.sample) if joint else self._find(learner.costs(self.sample))
        fitted = learner.fit_tables(self.sample, found, self.target)
        return fitted, self._relevance(fitted.structure.tree)

    def discriminate(
        self, fitted: FittedTree, penalty: float | str
    ) -> tuple[FittedTree, float | None]:
        """Refit the target's clusters for prediction, and return the penalty used."""
        terms = self._terms(fitted.structure.tree)
        if not terms or self.sample.cards[-1] == 1:
            return fitted, None
        sample, folds = self._folds(self._thinned(len(terms)), fitted.network)
        intercepts, odds, used = Logistic(sample, terms, self.binned).fit(folds, penalty)
        network = with_log_odds(fitted.network, intercepts, terms, odds, self.sample.total)
        self.learner.workers.progress("discriminative fit", 1, 1)
        return replace(fitted, network=network), used

    def _find(self, costs: Costs) -> Found:
        search = self.learner.search_on(costs)
        columns = np.arange(self.target)
        if self.strategy == "selective":
            if self._selection is None:  # with gaps, only the tree is sought again
                terms = terms_of(self._given_target(costs, columns, Search(search.k))[0])
                self._selection = self._select(terms, test=True)
            columns = np.flatnonzero(self._selection.kept)
        inner, start = self._given_target(costs, columns, search)
        # The other columns hang from these without the target, and stand in for their gaps.
        everything = View(
            costs.under("bic") if isinstance(costs, RowCosts) else costs, np.arange(self.target)
        )
        outer = grow(everything, search.k, inner or [(0,)])[len(inner) :]
        return Found(JunctionTree([*((*c, self.target) for c in inner or [()]), *outer]), start)

    def _select(self, terms: list[Cluster], test: bool) -> Selection:
        selection = Selection(self._thinned(len(terms)), self.binned, terms, test)
        self.learner.workers.progress("ranking the columns", 1, 1)
        return selection

    def _given_target(
        self, costs: Costs, columns: Array, search: Search
    ) -> tuple[list[Cluster], str | None]:
        """Search for a tree of one order less, with every entropy conditional on the target."""
        if not len(columns):
            return [], None
        view = View(costs, columns, [self.target])
        tree, start, _ = replace(search, k=search.k - 1).run(view, self.learner.workers)
        return [tuple(columns[list(cluster)].tolist()) for cluster in tree], start

    def _terms(self, tree: JunctionTree) -> list[Cluster]:
        varying = self.sample.cards > 1
        around = (c[:-1] for c in tree if c[-1] == self.target)
        return terms_of(tuple(v for v in cluster if varying[v]) for cluster in around)

    def _relevance(self, tree: JunctionTree) -> Relevance:
        terms = self._terms(tree)
        selection = self._selection or self._select(terms, test=False)
        informative = np.array([term[0] for term in terms if len(term) == 1], np.intp)
        is_informative = np.isin(np.arange(self.target), informative)
        gains = selection.gains * is_informative
        order = np.lexsort([-selection.promise.round(6), -gains.round(6), ~is_informative])
        return Relevance(informative, gains / (gains.sum() or 1), np.argsort(order) + 1)

    def _thinned(self, n_terms: int) -> Sample:
        sample = self.sample
        most = max(MIN_ROWS, MAX_DESIGN // max(n_terms, 1))
        if len(sample) <= most:
            return sample
        # Rows of rare classes and heavy rows are likelier to stay, and weigh less for it.
        classes = sample.map(lambda codes: codes[:, -1].copy())
        per_class = np.bincount(classes, sample.weights)[classes]
        share = np.maximum(1 / sample.total, 0.1 / (sample.cards[-1] * per_class))
        chance = np.minimum(1, most * sample.weights * share)
        weights = (self.rng.random(len(sample)) < chance) * sample.weights / chance
        return sample.reweighted(weights * min(1, most / sample.total))

    def _folds(self, sample: Sample, network: Network) -> tuple[Sample, Array]:
        """Deal the rows into folds, and then fill their gaps, so that no row is in two."""
        folds = sample.fold_weights(N_FOLDS, self.rng, strata=sample.codes()[:, -1])
        if not sample.has_gaps:
            return sample, folds
        parts = [completed(network, sample.reweighted(w), self.rng) for w in folds if w.any()]
        weights = np.concatenate([part.weights for part in parts])
        fold_of = np.arange(len(parts)).repeat([len(part) for part in parts])
        rows = np.concatenate([part.codes() for part in parts])
        folds = (fold_of == np.arange(N_FOLDS)[:, None]) * weights
        return replace(sample, rows=rows, weights=weights), folds


def with_class_weights(fitted: FittedTree, weights: Array) -> FittedTree:
    """Multiply the class prior by weights, and normalize it."""
    log_tables = fitted.network.log_tables.copy()
    prior = np.exp(log_tables[: len(weights)]) * weights
    with np.errstate(divide="ignore"):
        log_tables[: len(weights)] = np.log(prior / prior.sum())
    return replace(fitted, network=Network(fitted.structure, log_tables))
