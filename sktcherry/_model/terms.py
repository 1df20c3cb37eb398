"""A classifier's log-odds as a sum of centred tables, which a person can read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from .._counting import Sample, in_groups
from .._kernels import CODE, Array, Codes, Counts, Logs, Positions, Probabilities
from ..graph._junction_tree import Cluster
from .classes import ClassModel, Refinement
from .effects import LEAST_LOG

_MOST_SPLIT = 8  # columns of a table that is split into its 2⁸ parts; a wider one stays whole
_ROUNDING = 1e-11  # a part that is nowhere larger is not there


class TermTable(NamedTuple):
    """One term. That of a single column is on its fine levels, and others are on the coarse."""

    columns: Cluster
    scores: Logs  # (levels..., classes)
    deviations: Array | None = None  # (levels..., 1 or classes) of the log-odds
    counts: Counts = np.empty(0)  # (levels...) of the training rows that have all its columns

    def centre(self, counts: Counts) -> TermTable:
        """Note the counts, and take the mean over them out."""
        mean = np.tensordot(counts, self.scores, counts.ndim) / (counts.sum() or 1)
        return self._replace(scores=self.scores - mean, counts=counts)

    def relabel(self, names: Positions) -> TermTable:
        """Call each column c ``names[c]``, and sort the axes again. It has no counts yet."""
        renamed = names[list(self.columns)]
        axes = [*np.argsort(renamed), len(renamed)]
        deviations = None if self.deviations is None else self.deviations.transpose(axes)
        return TermTable(tuple(sorted(renamed.tolist())), self.scores.transpose(axes), deviations)

    def levels_of(self, codes: Codes, refinements: Mapping[int, Refinement]) -> Codes:
        """Return the (columns, n) levels of some rows of fine codes."""
        is_joint = len(self.columns) > 1
        return np.array(
            [
                in_groups(codes[:, c], refinements[c].groups)
                if is_joint and c in refinements
                else codes[:, c]
                for c in self.columns
            ]
        )


def centre_terms(
    terms: Sequence[TermTable], sample: Sample, refinements: Mapping[int, Refinement]
) -> list[TermTable]:
    """Count the rows in each cell, and centre the terms on them."""
    shapes = [term.scores.shape[:-1] for term in terms]
    counts = [np.zeros(prod(shape)) for shape in shapes]
    for codes, weights in sample.blocks() if terms else ():
        by_column = np.asfortranarray(codes)
        for term, shape, table in zip(terms, shapes, counts):
            levels = term.levels_of(by_column, refinements)
            cells = np.ravel_multi_index(tuple(levels), shape, mode="clip")
            table += np.bincount(cells, weights * (levels.min(axis=0) >= 0), len(table))
    return [e.centre(table.reshape(shape)) for e, table, shape in zip(terms, counts, shapes)]


def terms_in_tree(model: ClassModel, tree_counts: Counts) -> list[TermTable]:
    """Read the terms from the tables of the tree, for a model that has kept none."""
    structure = model.network.structure
    shares = {
        c: (margin := structure.marginal(tree_counts, [c])) / margin.sum() for c in model.blanket
    }
    tables: dict[Cluster, Logs] = {}
    for (_, *members), table in model.steps:
        by_position = np.maximum(table, LEAST_LOG).transpose([*(1 + np.argsort(members)), 0])
        for columns, part in _parts(tuple(sorted(members)), by_position, shares):
            tables[columns] = tables.get(columns, 0) + part
    terms = []
    for columns, table in tables.items():
        if not columns:
            continue
        counts = structure.marginal(tree_counts, list(columns))
        if len(columns) == 1 and (refinement := model.refinements.get(columns[0])):
            groups, log_shares = refinement
            table = table[groups] + log_shares.T
            counts = counts[groups] * (np.exp(model.log_prior) @ np.exp(log_shares))
        term = TermTable(columns, table - table.mean(axis=-1, keepdims=True)).centre(counts)
        terms += [term] if np.abs(term.scores).max() > _ROUNDING else []
    return terms


def _parts(
    columns: Cluster, table: Logs, shares: Mapping[int, Probabilities], axis: int = 0
) -> Iterator[tuple[Cluster, Logs]]:
    """Split a table into what each set of its columns does, as in an analysis of variance."""
    if axis == len(columns) or len(columns) > _MOST_SPLIT:
        yield columns, table
        return
    mean = np.tensordot(shares[columns[axis]], table, (0, axis))
    yield from _parts(columns[:axis] + columns[axis + 1 :], mean, shares, axis)
    yield from _parts(columns, table - np.expand_dims(mean, axis), shares, axis + 1)


def intercept_of(model: ClassModel, terms: Sequence[TermTable]) -> Logs:
    """Return the (classes,) scores that the terms leave, which are the same for every row."""
    row = np.zeros((1, model.target), CODE)
    scores = model.log_prior.copy()
    for (_, *members), table in model.steps:
        scores += np.maximum(table[(slice(None), *model.coarse(row)[0, members])], LEAST_LOG)
    scores += sum(model.fine_term(row, c)[0] for c in model.blanket if c in model.refinements)
    return scores - sum(e.scores[tuple(e.levels_of(row, model.refinements))][0] for e in terms)
