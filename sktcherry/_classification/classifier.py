"""Learn a tree over the columns and a target, which is the last variable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from math import comb
from typing import NamedTuple

import numpy as np

from .._counting import Costs, Sample, View, coarsened, regrouped
from .._kernels import Array, Positions
from .._learning import FittedTree, Learner, canonical_order
from .._model import ClassModel, Network, Refinement, Structure
from .._search import Constrained, Found, Links, UnmetLinksError, grow, unmet_links_named
from ..graph import JunctionTree
from ..graph._junction_tree import Cluster, connected_parts, from_families, links, maximal
from .basis import Columns
from .cover import Cover
from .levels import counted_refinement, level_groups
from .refit import refitted
from .selection import WIDEST, Scope, Selection, select, weigh
from .trial import Trial

STRATEGIES = ("joint", "augmented", "selective")

#: The selection and the discriminative fit see at most this many rows times columns, and
#: rows times classes...
MAX_DESIGN = 10_000_000
MAX_SCORES = 1 << 21
#: ...but never fewer rows than this, or than a few for each class.
MIN_ROWS = 2_000
MAX_CLASSES = 1_500

_MOST_ROWS = 200_000
_SEARCHED_ROWS = 20_000  # for the links that involve no target, and for nominations
_CLUSTER_CELLS = 1 << 20
_TOTAL_CELLS = 1 << 21


@dataclass(frozen=True)
class Relevance:
    """What each column says about the target."""

    informative: Positions  # sorted
    importances: Array
    ranking: Array  # 1 for the best column


@dataclass(frozen=True)
class FittedClassifier:
    """A tree whose last variable is the target, and all that goes with it."""

    tree: FittedTree
    relevance: Relevance
    refinements: Mapping[int, Refinement]
    k: int
    penalty: float | None = None

    def relabelled(self, names: Positions) -> FittedClassifier:
        """Call each variable v ``names[v]``. The target stays last."""
        places, relevance = np.argsort(names[:-1]), self.relevance
        moved = Relevance(
            np.sort(names[relevance.informative]),
            relevance.importances[places],
            relevance.ranking[places],
        )
        refinements = {int(names[column]): own for column, own in self.refinements.items()}
        return replace(
            self, tree=self.tree.relabelled(names), relevance=moved, refinements=refinements
        )


@dataclass(frozen=True)
class ClassLearner:
    """How to fit a classifier. The fields are the estimators' parameters."""

    learner: Learner
    strategy: str
    chooses_order: bool  # k="auto"
    discriminative: bool = False
    penalty: float | str = "auto"
    max_categories: int = 64
    is_strict: bool = False  # whether the columns are themselves the result

    def fit(self, sample: Sample) -> FittedClassifier:
        """Learn from rows that end with their class."""
        target = len(sample.cards) - 1
        if sample.cards[-1] > MAX_CLASSES:
            raise ValueError(
                f"y has {sample.cards[-1]:,} classes, and the limit is {MAX_CLASSES:,}. Merge rare "
                "classes or, to select columns for a number, use target_type='numeric'."
            )
        if self.strategy != "selective" or self.learner.search.criterion != "auto":
            self.learner.suited_to(sample)  # to refuse what is too large by the user's own order
        # The paper's searches break ties by position, so only the selection sorts the columns.
        order = np.arange(target + 1)
        is_papers = self.strategy != "selective" and not self.discriminative
        if not is_papers or self.learner.suited_to(sample).is_directed(sample):
            order[:-1] = canonical_order(sample, range(target))
        learner = replace(self.learner, search=self.learner.search.on_variables(order))
        sample = sample.with_variables(order).merged()
        with unmet_links_named(sample.names):
            return replace(self, learner=learner)._fit(sample).relabelled(order)

    def _fit(self, sample: Sample) -> FittedClassifier:
        """Choose the structure and count its tables. Then refit those around the target."""
        search, target = self.learner.search, len(sample.cards) - 1
        is_selective = self.strategy == "selective" and search.k > 1
        groups = level_groups(sample, self.max_categories) if is_selective else {}
        coarse = regrouped(sample, groups)
        rng = np.random.default_rng(search.seed)
        thinned = _thinned(sample, rng)
        columns, trial = Columns(thinned, groups), Trial(thinned, rng, self.learner.workers)
        per_cluster, in_all = np.array([_CLUSTER_CELLS, _TOTAL_CELLS]) / sample.cards[-1]
        cover = Cover(columns.coarse_cards, per_cluster, in_all, search.links.without(target))
        choose = self._select if is_selective else self._weigh
        tree, selection = choose(coarse, columns, trial, cover)
        kept = selection.kept
        refinements = {
            c: counted_refinement(sample, c, groups[c], c in kept and not self.discriminative)
            for c in groups
        }
        widest = max(map(len, selection.clusters), default=1)
        k = widest + 1 if is_selective and self.chooses_order else search.k
        fitted = FittedClassifier(tree, _relevance(selection), refinements, k)
        if not (self.discriminative and kept and sample.cards[-1] > 1):
            return fitted
        model, penalty = refitted(
            ClassModel(tree.network, refinements), selection.trial, self.penalty, thinned
        )
        self.learner.workers.progress("discriminative fit", 1, 1)
        tree = replace(tree, network=model.network)
        return replace(fitted, tree=tree, refinements=model.refinements, penalty=penalty)

    def _select(
        self, sample: Sample, columns: Columns, trial: Trial, cover: Cover
    ) -> tuple[FittedTree, Selection]:
        """Select the terms, and build a tree around them."""
        search, target = self.learner.search, len(sample.cards) - 1
        nominated, start = self._nominate(sample)
        width = None if self.chooses_order else search.k - 1
        needed, barred = _constrained_columns(search.links, target, width or WIDEST)
        cover.start_from(needed)
        scope = Scope(width, nominated, sorted(set(chain(*needed))), barred, self.is_strict)
        selection = select(columns, trial, cover, scope)
        return self._fit_around(selection.clusters, sample, start), selection

    def _weigh(
        self, sample: Sample, columns: Columns, trial: Trial, cover: Cover
    ) -> tuple[FittedTree, Selection]:
        """Search for a tree, and take the terms of the clusters that hold the target."""
        tree, target = self._fit_unselected(sample), len(sample.cards) - 1
        around = [cluster[:-1] for cluster in tree.structure.tree if cluster[-1] == target]
        return tree, weigh(columns, trial, cover, around)

    def _fit_unselected(self, sample: Sample) -> FittedTree:
        """Fit the "joint" or the "augmented" tree."""
        learner, target = self.learner.suited_to(sample), len(sample.cards) - 1
        if self.strategy == "joint" or learner.search.k == 1:
            return learner.fit_padded(sample, learner.find(sample), target)
        constraints = learner.search.links
        if any(target in pair for pair in constraints.forbidden):
            raise ValueError(
                "strategy='augmented' links the target to every column, against forbidden_links."
            )
        among_columns = replace(learner.search, links=constraints.without(target))
        inner = _given_target(replace(learner, search=among_columns), sample)
        steps = [(target,), *((target, *family) for family in inner.families)]
        found = Found(from_families(steps), inner.start, [family[-1] for family in steps])
        if not (learner.is_directed(sample) or constraints):
            found = found._replace(order=())
        return learner.fit_padded(sample, found, target)

    def _nominate(self, sample: Sample) -> tuple[list[Cluster], str | None]:
        """Return the clusters of an augmented tree: columns that depend on each other in a class.

        Residuals show a term only if it is offered, and these may show nothing in any pair.
        """
        search = self.learner.search
        rows = coarsened(sample.thinned(_SEARCHED_ROWS, np.random.default_rng(0)), 3)
        is_quick = comb(len(rows.cards) - 1, 3) * len(rows) <= 1e8
        k = (3 + is_quick) if self.chooses_order else search.k
        criterion = "bic" if search.criterion == "auto" else search.criterion
        by_size = np.sort(rows.cards[:-1])
        while k > 2 and by_size[1 - k :].prod(dtype=float) * rows.cards[-1] > _CLUSTER_CELLS:
            k -= 1
        nominating = replace(search, k=k, criterion=criterion, links=Links())
        inner = _given_target(replace(self.learner, search=nominating), rows)
        return [tuple(sorted(family)) for family in inner.families], inner.start

    def _fit_around(
        self, clusters: Sequence[Cluster], sample: Sample, start: str | None
    ) -> FittedTree:
        """Fit the tree in which the target joins some clusters.

        The other columns hang from these without the target, and stand in for their gaps.
        """
        target, k = len(sample.cards) - 1, min(self.learner.search.k, 3)
        learner = replace(self.learner, search=replace(self.learner.search, k=k, criterion="bic"))
        rows = sample.thinned(_SEARCHED_ROWS, np.random.default_rng(0))
        independent = replace(rows, weights=rows.weights / rows.unit, units=None)
        costs: Costs = View(learner.costs(independent), np.arange(target))
        if constraints := learner.search.links.without(target):
            widest = WIDEST + 1 if self.chooses_order else self.learner.search.k
            needed = constraints.triangulation(widest)
            costs = Constrained(costs, links(needed), constraints.forbidden)
            k = max([k, *map(len, needed)])
        outer = grow(costs, k, clusters or [(0,)])[len(clusters) :]
        tree = JunctionTree([*((*cluster, target) for cluster in clusters or [()]), *outer])
        order = [target, *dict.fromkeys(v for cluster in tree for v in cluster if v != target)]
        # Tables that are to be refitted need no exact EM.
        return replace(self.learner, is_final=not self.discriminative).fit_tables(
            sample, Found(tree, start, order), target
        )


class _Inner(NamedTuple):
    families: list[Cluster]
    start: str | None


def _given_target(learner: Learner, sample: Sample) -> _Inner:
    """Search for a tree of one order less, with every cost conditional on the target."""
    costs, target = learner.costs(sample), len(sample.cards) - 1
    search = learner.search_on(costs)
    found = replace(search, k=search.k - 1).run(
        View(costs, np.arange(target), [target]), learner.workers
    )
    return _Inner(
        Structure(found.tree, np.ones(target, np.intp), order=found.order).families, found.start
    )


def _constrained_columns(
    constraints: Links, target: int, width: int
) -> tuple[list[Cluster], set[int]]:
    """Return the clusters that the target must join, and the columns that it must not.

    Columns that required links connect all join the target, unless one of them may not, or
    they leave it no room. Then only one that must does.
    """
    barred = {a for a, b in constraints.forbidden if b == target}
    forced = {a for a, b in constraints.required if b == target}
    among = constraints.without(target)
    clusters: list[Cluster] = [(column,) for column in sorted(forced)]
    for part in connected_parts(among.required):
        own = replace(among, required=frozenset(pair for pair in among.required if pair[0] in part))
        with suppress(UnmetLinksError):
            if barred.isdisjoint(part):
                clusters += own.triangulation(width)
                continue
        if len(forced & part) > 1:
            raise UnmetLinksError(sorted(own.required))
        barred |= part - forced
    return maximal(clusters), barred


def _thinned(sample: Sample, rng: np.random.Generator) -> Sample:
    """Keep as many rows as the logistic model can afford."""
    n_classes = sample.cards[-1]
    affordable = min(MAX_DESIGN // len(sample.cards), MAX_SCORES // n_classes, _MOST_ROWS)
    most = max(affordable, MIN_ROWS, 4 * n_classes)
    if len(sample) <= most:
        return sample
    # Rows of rare classes and heavy rows are likelier to stay, and weigh less for it.
    classes = sample.map(lambda codes: codes[:, -1].copy())
    per_class = np.bincount(classes, sample.weights)[classes]
    share = np.maximum(1 / sample.total, 0.1 / (n_classes * per_class))
    chance = np.minimum(1, most * sample.weights * share)
    weights = (rng.random(len(sample)) < chance) * sample.weights / chance
    return sample.reweighted(weights * min(1, most * sample.unit / sample.total))


def _relevance(selection: Selection) -> Relevance:
    informative, gains = np.array(selection.kept, np.intp), selection.gains
    is_informative = np.isin(np.arange(len(gains)), informative)
    order = np.lexsort([-selection.alone.round(6), -gains.round(6), ~is_informative])
    return Relevance(informative, gains / (gains.sum() or 1), np.argsort(order) + 1)


def with_class_weights(fitted: FittedTree, weights: Array) -> FittedTree:
    """Multiply the class prior by weights, and normalize it."""
    log_tables = fitted.network.log_tables.copy()
    prior = np.exp(log_tables[: len(weights)]) * weights
    with np.errstate(divide="ignore"):
        log_tables[: len(weights)] = np.log(prior / prior.sum())
    return replace(fitted, network=Network(fitted.structure, log_tables))
