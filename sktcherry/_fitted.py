"""Everything that an estimator has learnt, in one immutable object."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ._classification import Relevance
from ._counting import entropy, informations
from ._encoding import FEWEST_ON_SCALE, Column, Encoder
from ._kernels import Array, Positions
from ._learning import FittedMixture, FittedTree
from ._model import (
    ClassModel,
    Effects,
    Gaussian,
    Mixture,
    Network,
    Refinement,
    TermTable,
    intercept_of,
    link_strengths,
    terms_in_tree,
)
from .graph._junction_tree import Cluster, arriving_together, families

#: Over all rows, for a link that could not be tested. That is odds of 150 against chance.
_LEAST_NATS = 5.0


class Step(NamedTuple):
    """One step of a tree's growth."""

    variable: int
    separator: Cluster
    gain: float


@dataclass(frozen=True)
class Target:
    """A classifier's target, which is the variable after the columns."""

    name: Any
    classes: Array
    relevance: Relevance
    k: int
    is_discriminative: bool = False
    refinements: Mapping[int, Refinement] = field(default_factory=dict)
    terms: Sequence[TermTable] = ()  # of a discriminative fit, unless an early release saved it


class Regression(NamedTuple):
    """Straight lines between p numeric columns and q indicators of labels, all standardized."""

    columns: Positions  # (p,)
    centres: Array  # (p + q,)
    deviations: Array  # (p + q,)
    doubts: Array  # (p,) factors on the variances of the estimates
    gaussian: Gaussian
    indicators: Positions  # (q, 2) a column, and one of its levels


class Filling(NamedTuple):
    """How an imputer fills the columns in. Those that are not listed get their mode."""

    means: Sequence[int]
    medians: Sequence[int] = ()
    regression: Regression | None = None  # that the means are averaged with
    n_known: Array | None = None  # (d,) independent rows that had each column; from format 6 on


@dataclass(frozen=True)
class Fitted:
    """An encoder, and a model of its codes."""

    encoder: Encoder
    model: FittedTree | FittedMixture
    n_samples: float  # the training rows, counting weights
    target: Target | None = None
    offset: float | None = None  # a detector's threshold
    weight_scale: float = 1.0  # that made frequencies of the weights; a stream keeps to it
    filling: Filling | None = None  # an imputer's
    lines: Regression | None = None  # a detector's
    horizon: float = 1e9  # the spans of training's dates that a detector awaits; 1 up to format 5
    draws_by_position: bool = False  # as a detector did up to release 0.3.0

    @cached_property
    def distribution(self) -> Network | Mixture:
        return self.model.network if isinstance(self.model, FittedTree) else self.model.mixture

    @property
    def tree(self) -> FittedTree:
        """The one tree or, of several, the first."""
        return self.model if isinstance(self.model, FittedTree) else self.model.trees[0]

    @property
    def kind(self) -> str:
        """Return "tree", "mixture", "classifier" or "detector"."""
        if self.offset is not None:
            return "detector"
        if isinstance(self.model, FittedMixture):
            return "mixture"
        return "classifier" if self.target else "tree"

    @cached_property
    def classifier(self) -> ClassModel:
        """The model, where it is known to have a target."""
        assert self.target is not None
        return ClassModel(self.tree.network, self.target.refinements)

    @cached_property
    def effects(self) -> Effects:
        """What single columns do to the classifier's scores."""
        counts = {
            v: self.tree.structure.marginal(self.tree.counts, [v]) for v in self.classifier.blanket
        }
        return Effects(self.classifier, {v: margin / margin.sum() for v, margin in counts.items()})

    @cached_property
    def terms(self) -> list[TermTable]:
        """The classifier's terms: the narrowest first, and then those that move the rows most."""
        assert self.target is not None

        def place(term: TermTable) -> tuple[int, float]:
            size = (term.counts * term.scores.var(axis=-1)).sum()
            return len(term.columns), -round(size, 6)

        terms = self.target.terms or terms_in_tree(self.classifier, self.tree.counts)
        return sorted(terms, key=place)

    @cached_property
    def intercept(self) -> Array:
        """The (classes,) scores to which the terms are added."""
        return intercept_of(self.classifier, self.terms)

    def term_groups(self, columns: Cluster, column: int) -> Positions:
        """Map a column's levels to those that it has in the term of some columns."""
        refinement = self.classifier.refinements.get(column) if len(columns) > 1 else None
        return refinement.groups if refinement else np.arange(self.encoder.cards[column])

    @property
    def names(self) -> list[Any]:
        """The name of each variable."""
        return [*self.encoder.names, *([self.target.name] if self.target else [])]

    @property
    def columns(self) -> list[Column]:
        """The levels of each variable."""
        return [*self.encoder.columns, *([Column(self.target.classes)] if self.target else [])]

    @cached_property
    def trace(self) -> list[Step]:
        """The steps, with the variables that enter in one cluster by position, a target first."""
        if padding := self.tree.padding:  # these stay in the order that they were found
            steps = zip(padding.families, padding.gains.tolist())
            return [Step(v, tuple(sorted(parents)), gain) for (*parents, v), gain in steps]
        return self._stored_steps

    @cached_property
    def _stored_steps(self) -> list[Step]:
        structure, counts = self.tree.structure, self.tree.counts
        gains = dict(zip(structure.variables.tolist(), structure.gains(counts).tolist()))
        together = set(arriving_together(structure.tree))
        steps = []
        for family in families(structure.tree, lambda v: -1 if v == structure.root else v):
            variable = family[-1]
            if variable in together:
                gains[variable] = float(informations(structure.marginal(counts, family)[None])[0])
            steps.append(Step(variable, tuple(sorted(family[:-1])), gains[variable]))
        return steps

    @cached_property
    def cluster_gains(self) -> list[float]:
        """What each cluster adds to the tree's weight, in bits.

        Counts on fine bins would credit any column, noise too. So a table with a scale shows
        the gain of its smoothed probabilities, mean log P(v | parents) / P(v).
        """
        gain = {step.variable: step.gain for step in self._stored_steps}
        structure, columns = self.tree.structure, self.columns
        tables = zip(
            structure.split(self.tree.counts), structure.split(self.tree.network.log_tables)
        )
        is_refitted = self.target is not None and self.target.is_discriminative
        for family, (counts, log_table) in zip(structure.families, tables):
            if is_refitted and structure.root in family:  # its table is no estimate of its counts
                continue
            if self.tree.alpha and any(columns[v].n_ordered >= FEWEST_ON_SCALE for v in family):
                margin = counts.reshape(-1, counts.shape[-1]).sum(axis=0)
                nats = counts[counts > 0] @ log_table[counts > 0] / margin.sum()
                gain[family[-1]] = max(float(nats / np.log(2) + entropy(margin)), 0.0)
        return [sum(gain.pop(v, 0.0) for v in cluster) for cluster in self.tree.junction_tree]

    @cached_property
    def cluster_importances(self) -> list[float]:
        """What each cluster says about a target: the importance of the columns that it adds."""
        assert self.target is not None
        left = dict(enumerate(self.target.relevance.importances.tolist()))
        return [sum(left.pop(v, 0.0) for v in cluster) for cluster in self.tree.structure.tree]

    @cached_property
    def link_strengths(self) -> dict[tuple[int, int], float]:
        """The conditional information of each link that the rows support, in bits."""
        tree = self.tree
        ordered = np.minimum([column.n_ordered for column in self.columns], tree.structure.cards)
        strengths = link_strengths(tree.network, tree.counts, ordered)
        if tree.refuted is not None:
            return {link: bits for link, bits in strengths.items() if link not in tree.refuted}
        least = _LEAST_NATS * self.encoder.design_effect / (self.n_samples * np.log(2))
        found = {link: bits for link, bits in strengths.items() if bits > least}
        if self.target:  # whose links the selection has decided
            target = len(self.encoder.columns)
            chosen = [(column, target) for column in self.target.relevance.informative]
            found = {link: bits for link, bits in found.items() if target not in link}
            found |= {link: strengths.get(link, 0.0) for link in chosen}
        return found

    def role(self, variable: int) -> str:
        """Return "target", "informative" or "column"."""
        if self.target is None:
            return "column"
        if variable == len(self.encoder.columns):
            return "target"
        return "informative" if variable in self.target.relevance.informative else "column"
