"""Decide, from a training column, what its levels are."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._kernels import Array
from .binning import find_bins
from .cells import ORDERED_KINDS, objects, read_cells
from .column import Column

MAX_LEVELS = 32_000
FEW_INTEGERS = 20


class Tally(NamedTuple):
    """A training column's sorted distinct values."""

    values: Array
    weights: Array  # a row per value, and a column per class if there are classes
    has_gaps: bool
    zone: dt.tzinfo | None = None


@dataclass(frozen=True)
class Rule:
    """What is known of a column before its values are seen."""

    n_bins: int
    max_categories: int
    gap_is_level: bool
    #: "guess", "labels", "bins", or "numbers": bins if there are more values than bins.
    treatment: str = "guess"
    declared: Array | None = None  # levels, in order
    declared_by_user: bool = False

    def column(self, tally: Tally) -> Column:
        """Learn the column."""
        if self.treatment == "bins" and len(tally.values) and not _can_bin(tally.values):
            raise ValueError("categorical_features asks to bin it, but it is not numbers or dates")
        if self._wants_bins(tally.values):
            edges, medians = find_bins(tally.values, tally.weights, self.n_bins)
            column = Column(medians, edges)
        else:
            column = self._labelled(tally)
        gap_is_level = (self.gap_is_level and bool(tally.has_gaps)) or not len(column.known)
        return replace(column, gap_is_level=gap_is_level, zone=tally.zone)

    def _wants_bins(self, values: Array) -> bool:
        if self.treatment == "labels" or not len(values) or not _can_bin(values):
            return False
        if self.treatment == "bins" or len(values) > self.max_categories:
            return True
        if len(values) <= self.n_bins:
            return False
        if self.treatment == "numbers" or values.dtype.kind in "Mm" or (values % 1).any():
            return True
        like_codes = values[0] >= 0 and len(values) >= 0.8 * values[-1]
        return len(values) > FEW_INTEGERS and not like_codes

    def _labelled(self, tally: Tally) -> Column:
        labels, weights = tally.values, tally.weights.sum(axis=1)
        if self.declared is not None:
            labels, weights = self.declared, self._declared_weights(self.declared, labels, weights)
        if self.declared_by_user or len(labels) <= self.max_categories:
            return Column(labels)
        kept = np.zeros(len(labels), bool)
        kept[np.argsort(-weights, kind="stable")[: self.max_categories - 1]] = True
        kept &= weights > 1  # a label seen once says nothing about another row
        shares = np.where(weights[~kept] > 0, weights[~kept], 0.5)
        return Column(labels[kept], pooled=labels[~kept], shares=shares / shares.sum())

    @staticmethod
    def _declared_weights(declared: Array, values: Array, weights: Array) -> Array:
        places = Column(declared).find(values)
        if (places < 0).any():
            strays = objects(values[places < 0])[:5].tolist()
            raise ValueError(f"it holds {strays}, which are not among its declared categories")
        return np.bincount(places, weights, len(declared))


def declared_levels(levels: Array, keep_order: bool) -> Array:
    """Normalize a list of levels, leaving out any that means missing."""
    values, picks, _ = read_cells(levels)
    return values[list(dict.fromkeys(picks[picks >= 0].tolist()))] if keep_order else values


def _can_bin(values: Array) -> bool:
    return values.dtype.kind in ORDERED_KINDS
