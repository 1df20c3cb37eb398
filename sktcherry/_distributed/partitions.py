"""The rows of a Dask collection, with their target and weights, as delayed partitions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._extras import require
from .._kernels import Positions
from .._tables import are_whole, check_weights, objects

_FAN_IN = 4  # results that a worker holds at once

#: How the tasks of such shuffles are named. Those of method="tasks" keep one order.
_UNORDERED = ("diskshuffle-", "shuffle-barrier-")


class Part(NamedTuple):
    """Some rows in memory."""

    X: Any
    y: Any
    weights: Any

    def take(self, rows: Positions) -> Part:
        """Return the rows at some positions."""
        return Part(*(_take(values, rows) for values in self))


def is_dask(X: Any) -> bool:
    """Tell a Dask collection, without importing Dask."""
    return hasattr(type(X), "__dask_graph__") and hasattr(X, "to_delayed")


def delayed(value: Any) -> Any:
    """Wrap a function or a value for a graph, without looking inside it."""
    return require("dask", extra="dask").delayed(value, traverse=False)


def compute(value: Any) -> Any:
    """Run the graphs of any delayed values in a nested structure."""
    return require("dask", extra="dask").compute(value)[0]


def pieces_of(collection: Any, as_written: bool = False) -> list[Any]:
    """Return a collection's delayed partitions, each with all columns.

    Dask's optimizer reads only the columns in use, but may fuse partitions, and plans each
    collection on its own. `as_written` does without it, so that collections which come from one
    frame share its tasks.
    """
    if not hasattr(collection, "chunks"):
        return list(collection.to_delayed(optimize_graph=not as_written))
    if max(collection.numblocks[1:], default=1) > 1:
        collection = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
    return collection.to_delayed(optimize_graph=not as_written).ravel().tolist()


def parts_of(X: Any, y: Any, sample_weight: Any) -> tuple[list[Any], Positions]:
    """Return X's delayed `Part`s that have rows, and where each starts, with the end last.

    y and the weights may be in memory or partitioned in any way. They go by position.
    """
    as_written = is_dask(y) or is_dask(sample_weight)
    pieces, bounds = _measure(X, as_written)
    if X.ndim != 2 or not bounds[-1]:
        raise ValueError(f"X must have 2 dimensions and a row, got {X.ndim} and {bounds[-1]} rows.")
    shuffles = _unordered_shuffles(pieces)
    targets = _cut(y, bounds, shuffles, "y")
    weights = _cut(sample_weight, bounds, shuffles, "sample_weight")
    return [delayed(Part)(*parts) for parts in zip(pieces, targets, weights, strict=True)], bounds


def reduce_tree(combine: Callable[..., Any], values: Sequence[Any]) -> Any:
    """Combine delayed values a few at a time, in order, so that no worker holds them all."""
    while len(values) > 1:
        starts = range(0, len(values), _FAN_IN)
        values = [delayed(combine)(*values[i : i + _FAN_IN]) for i in starts]
    return values[0]


def join_parts(*parts: Part) -> Part:
    """Put parts one after the other."""
    return Part(*(_concatenate(*values) for values in zip(*parts)))


def _measure(collection: Any, as_written: bool) -> tuple[list[Any], Positions]:
    """Return the pieces that have rows, each checked against its length, and their bounds."""
    pieces = pieces_of(collection, as_written)
    lengths = np.array(collection.chunks[0] if hasattr(collection, "chunks") else np.nan)
    if np.isnan(lengths).any():
        lengths = np.array(compute([delayed(len)(piece) for piece in pieces]))
    kept = np.flatnonzero(lengths)
    checked = [delayed(_of_length)(pieces[i], int(lengths[i])) for i in kept]
    return checked, np.append(0, lengths[kept].cumsum())


def _of_length(piece: Any, n_rows: int) -> Any:
    if issparse(piece):
        raise TypeError("The Dask array has sparse chunks. Make them dense, or compute it first.")
    if len(piece) != n_rows:
        raise ValueError(
            f"A Dask partition has {len(piece):,} rows, where {n_rows:,} were expected. Its rows "
            "change from one computation to the next: call persist() on the collection."
        )
    return piece


def _unordered_shuffles(pieces: Sequence[Any]) -> set[str]:
    """Name the steps behind some pieces that give rows in the order that they happen to arrive."""
    keys = pieces[0].__dask_graph__() if pieces else ()  # each piece has its collection's graph
    names = {str(key[0] if isinstance(key, tuple) else key) for key in keys}
    return {name for name in names if name.startswith(_UNORDERED)}


def _cut(values: Any, bounds: Positions, shuffles: set[str], name: str) -> list[Any]:
    """Cut a vector at the bounds of X, which has been through some `shuffles`."""
    if values is None:
        return [None] * (len(bounds) - 1)
    pieces: list[Any] = []
    if is_dask(values):
        pieces, divisions = _measure(values, as_written=True)
    else:
        divisions = np.array([0, len(values)])
    if _unordered_shuffles(pieces) != shuffles:
        raise ValueError(
            f"X and {name} cannot be paired: a shuffle, as in merge, sort_values or set_index, "
            "gives its rows in another order each time. Take both as columns of one Dask frame "
            "after that step, or call persist() on the frame first."
        )
    if divisions[-1] != bounds[-1]:
        raise ValueError(f"X has {bounds[-1]:,} rows, but {name} has {divisions[-1]:,}.")
    if not pieces:
        values = objects(values) if isinstance(values, list | tuple) else values
        return [delayed(_take(values, slice(start, end))) for start, end in pairwise(bounds)]
    cuts = []
    for start, end in pairwise(bounds):
        overlapping = range(
            np.searchsorted(divisions, start, "right") - 1, np.searchsorted(divisions, end)
        )
        runs = [
            delayed(_take)(pieces[i], slice(max(start - divisions[i], 0), end - divisions[i]))
            for i in overlapping
        ]
        cuts.append(delayed(_concatenate)(*runs))
    return cuts


def with_frequencies(parts: list[Any]) -> tuple[list[Any], float]:
    """Scale the weights of all parts as `as_frequencies` does in memory. Return the factor too."""
    totals, squares, wholes = zip(*compute([delayed(_sums)(part) for part in parts]))
    if all(wholes):
        return parts, 1.0
    scale = float(sum(totals) / sum(squares))
    return [delayed(_scale)(part, scale) for part in parts], scale


def _sums(part: Part) -> tuple[float, float, bool]:
    weights = check_weights(part.weights, len(part.X)) if np.any(part.weights) else np.zeros(1)
    return weights.sum(), np.square(weights).sum(), are_whole(weights)


def _scale(part: Part, scale: float) -> Part:
    return part._replace(weights=np.multiply(part.weights, scale))


def _take(values: Any, rows: slice | Positions) -> Any:
    return None if values is None else getattr(values, "iloc", values)[rows]


def _concatenate(*pieces: Any) -> Any:
    if pieces[0] is None or len(pieces) == 1:
        return pieces[0]
    if not hasattr(pieces[0], "iloc"):
        is_masked = any(map(np.ma.isMaskedArray, pieces))
        return np.ma.concatenate(pieces) if is_masked else np.concatenate(pieces)
    pd = require("pandas", extra="pandas")
    filled = [piece for piece in pieces if len(piece)] or [pieces[0]]
    whole = pd.concat(filled, ignore_index=True)
    # pandas turns categoricals into plain values if the partitions know different levels.
    if whole.ndim == 1:
        return whole.astype("category") if filled[0].dtype == "category" else whole
    return whole.astype(dict.fromkeys(filled[0].select_dtypes("category"), "category"))
