"""Fit to a Dask collection without gathering it.

1. One pass draws a uniform sample, and adds a *witness* row for each label and each extreme
   value that the sample may lack. The columns and the structure are learnt from these rows.
2. The workers count the tables on all rows, in one more pass or, with missing values, a few.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np

from .._classification import with_class_weights
from .._counting import Sample, regroup
from .._encoding import UNSEEN, Column
from .._fitted import Fitted
from .._kernels import Positions
from .._learning import FittedMixture, FittedTree
from .._model import Network
from .._preparation import equal_rows
from .._tables import ORDERED_KINDS, Cells, check_weights, read_table, read_vector
from .partitions import Part, compute, delayed, join_parts, parts_of, reduce_tree, with_frequencies
from .recount import PartCounts, Recounter, count_part

SAMPLE_ROWS = 200_000  # twice what a search looks at
SAMPLE_CELLS = 20_000_000  # 160 MB of doubles on the client

_MOST_WITNESSES = 2_000  # labels of one column, about as many as a table affords


class Distributed:
    """The rows of one fit. If they are `counted`, even fractional weights are frequencies."""

    def __init__(self, X: Any, y: Any, sample_weight: Any, counted: bool = False) -> None:
        self.parts, self.bounds = parts_of(X, y, sample_weight)
        self.weight_scale = 1.0
        if sample_weight is not None and not counted:
            self.parts, self.weight_scale = with_frequencies(self.parts)
        self.n_rows = int(self.bounds[-1])
        self.n_sampled = min(self.n_rows, SAMPLE_ROWS, SAMPLE_CELLS // max(X.shape[1], 1))

    def drawn(self, seed: Callable[[], int]) -> Part:
        """Return a uniform sample. The draw ignores the partitioning."""
        return compute(self._draw(seed))

    def _draw(self, seed: Callable[[], int]) -> Any:
        if self.n_sampled == self.n_rows:
            return reduce_tree(join_parts, self.parts)
        rng = np.random.default_rng(seed())
        chosen = np.sort(rng.choice(self.n_rows, self.n_sampled, replace=False))
        cuts = pairwise(np.searchsorted(chosen, self.bounds))
        drawn = [
            delayed(Part.take)(part, chosen[first:end] - start)
            for part, start, (first, end) in zip(self.parts, self.bounds, cuts)
        ]
        return reduce_tree(join_parts, drawn)

    def sample(self, seed: Callable[[], int]) -> Part:
        """Return the rows to learn from in memory: the uniform sample, and then the witnesses."""
        if self.n_sampled == self.n_rows:
            return self.drawn(seed)
        witnesses = reduce_tree(_witnesses, [delayed(_witnesses)(part) for part in self.parts])
        sample, witnesses = compute([self._draw(seed), witnesses])
        both = join_parts(sample, witnesses)
        rows = _witness_rows(both)
        is_witness = np.zeros(len(both.X), bool)
        group = equal_rows(read_table(both.X), None)[1]
        is_witness[rows] = np.isin(group[rows], group[self.n_sampled :])
        # A witness is sure to be taken, drawn or not, so it stands only for itself.
        shares = np.where(is_witness, self.n_sampled / self.n_rows, 1)
        weighed = both._replace(weights=check_weights(both.weights, len(shares)) * shares)
        return weighed.take(np.append(np.arange(self.n_sampled), rows[rows >= self.n_sampled]))

    def recount(self, fitted: Fitted, recounter: Recounter) -> Fitted:
        """Count the tables on all rows. Tables that a discriminative fit has set stay."""
        if self.n_sampled == self.n_rows or (fitted.target and fitted.target.is_discriminative):
            return fitted
        sent = delayed(fitted)

        def run_pass(networks: Sequence[Network], is_first: bool) -> list[PartCounts]:
            current = delayed(networks)
            counted = [delayed(_count)(sent, current, part, is_first) for part in self.parts]
            return compute(reduce_tree(_add_by_tree, counted))

        scales = np.append(fitted.encoder.scales, 0) if fitted.target else fitted.encoder.scales
        scales = np.minimum(scales, fitted.tree.structure.cards)
        model, n_samples = recounter.fit(_as_mixture(fitted), scales, run_pass)
        fitted_to_all = replace(fitted, model=model, n_samples=n_samples)
        if isinstance(fitted.model, FittedMixture):
            return fitted_to_all
        return replace(fitted_to_all, model=_with_prior_of(fitted, model.trees[0]))


def mean_over_parts(score: Callable[..., float], X: Any, y: Any, sample_weight: Any) -> float:
    """Return the weighted mean of ``score(X, y, weights)`` over the partitions."""
    sent = delayed([score])
    sums = [delayed(_weighted_score)(sent, part) for part in parts_of(X, y, sample_weight)[0]]
    total, weight = compute(reduce_tree(_add, sums))
    if not weight:
        raise ValueError("sample_weight must not be all zero.")
    return float(total / weight)


def _weighted_score(sent: list[Callable[..., float]], part: Part) -> Any:
    if _is_weightless(part):
        return np.zeros(2)
    weight = check_weights(part.weights, len(part.X)).sum()
    return weight * np.array([sent[0](*part), 1])


def _is_weightless(part: Part) -> bool:
    return part.weights is not None and not np.any(part.weights)


def _add(*values: Any) -> Any:
    return reduce(add, values)


def _add_by_tree(*counted: list[PartCounts]) -> list[PartCounts]:
    return [_add(*of_one_tree) for of_one_tree in zip(*filter(None, counted))]


def _witnesses(*parts: Part) -> Part:
    part = join_parts(*parts)
    return part.take(_witness_rows(part))


def _witness_rows(part: Part) -> Positions:
    """Return, of the rows with weight, the first with each label, extreme and missing value."""
    rows = np.arange(len(part.X)) if part.weights is None else np.flatnonzero(part.weights)
    if not len(rows):
        return rows
    part = part if len(rows) == len(part.X) else part.take(rows)
    table, firsts = read_table(part.X), []
    for j in range(table.n_columns):
        firsts.append(_first_rows(table.cells(j)))
    if part.y is not None:
        firsts.append(_first_rows(_target_cells(part)))
    return rows[np.unique(np.concatenate(firsts))]


def _first_rows(cells: Cells) -> Positions:
    n_rows, values = len(cells.picks), cells.values
    firsts = np.full(len(values) + 1, n_rows)  # the last is for missing values
    np.minimum.at(firsts, cells.picks, np.arange(n_rows))
    if len(values) > _MOST_WITNESSES:
        is_ordered = values.dtype.kind in ORDERED_KINDS
        firsts = firsts[np.array([values.argmin(), values.argmax(), -1] if is_ordered else [-1])]
    return firsts[firsts < n_rows]


def _target_cells(part: Part) -> Cells:
    return read_vector(part.y if part.y.ndim == 1 else np.asarray(part.y).ravel())


def _as_mixture(fitted: Fitted) -> FittedMixture:
    model = fitted.model
    return FittedMixture([model], np.ones(1)) if isinstance(model, FittedTree) else model


def _count(
    fitted: Fitted, networks: Sequence[Network], part: Part, is_first: bool
) -> list[PartCounts]:
    if _is_weightless(part):
        return []
    return count_part(networks, _as_mixture(fitted), _encode(fitted, part), is_first)


def _encode(fitted: Fitted, part: Part) -> Sample:
    """Encode a partition as the sample was, with any target last."""
    encoder = replace(fitted.encoder, handle_unknown="ignore")
    sample = encoder.sample(
        read_table(part.X), check_weights(part.weights, len(part.X)), warn=False
    )
    if target := fitted.target:
        cells = _target_cells(part)
        classes = cells.per_cell(Column(target.classes).encode(cells.values)[0], UNSEEN)
        sample = sample.with_variable(classes, len(target.classes), target.name)
        sample = regroup(
            sample, {j: refinement.groups for j, refinement in target.refinements.items()}
        )
    return sample if sample.weights.all() else sample.reweight(sample.weights)


def _with_prior_of(sampled: Fitted, tree: FittedTree) -> FittedTree:
    """Carry any class weights over: they are the ratio of the sample's prior to its counts."""
    if sampled.target is None:
        return tree
    n_classes = len(sampled.target.classes)
    prior = np.exp(sampled.tree.network.log_tables[:n_classes])
    return with_class_weights(tree, prior / sampled.tree.counts[:n_classes])
