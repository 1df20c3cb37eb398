"""Cut a numeric column into bins, or check those given. A *cut* is the place of a first value."""

from __future__ import annotations

import datetime as dt
import math
from itertools import pairwise
from math import log

import numpy as np
from scipy.special import xlogy

from .._kernels import Array, Mask, Positions, Weights
from .._tables import brief, objects, offset_in, read_cells, read_later_column, utc_times
from .grid import Grid
from .within_bin import bin_starts

_SLACK = 1e-9  # relative; rounding in a sum of weights must not move a cut

#: The least share of the rows that gives a value a bin to itself, which is more than a bin of 64
#: holds.
_HEAVY = 0.02

_SHARP_CHANGES = 3  # in a column; further cuts only halve a slope, as quantiles do
_MOST_PLACES = 2000  # that are tried for them, which finds a threshold to one part in as many
_MOST_CUTS = 30_000  # a bin of a thousand can then still be placed to a thirtieth
_TAIL_FLOOR = 0.1  # the outermost bins hold about a quarter as many rows as the middle ones


def quantile_bins(values: Array, weights: Weights, n_bins: int) -> tuple[Array, Array]:
    """Cut sorted distinct values into bins of equal weight. Return the edges and the medians."""
    running = np.concatenate([[0], weights.cumsum()])
    cuts = {0, len(values), *_nearest(running, np.linspace(0, running[-1], n_bins + 1))}
    _halve_heaviest(cuts, running, n_bins)  # ties leave bins to spare
    return _bins(values, weights, np.array(sorted(cuts)))


def shaped_bins(
    values: Array, by_class: Array, positions: Array, n_bins: int, apart: Mask
) -> tuple[Array, Array]:
    """As `quantile_bins`, with a bin for each heavy value and narrower bins toward the tails.

    Values at one of the grid's `positions` stay together. Those that are marked as `apart` get a
    bin each, beyond the `n_bins`. Where the classes change sharply, the nearest cut moves there.
    """
    weights = np.einsum("vc->v", by_class)
    firsts = _possible_cuts(positions, weights, apart)
    grouped = np.add.reduceat(weights, firsts)
    if len(firsts) <= n_bins:
        return _bins(values, weights, np.append(firsts, len(values)))
    heavy = np.flatnonzero(grouped >= grouped.sum() * max(2 / n_bins, _HEAVY))[: (n_bins - 1) // 2]
    cuts = {0, len(grouped), *heavy.tolist(), *(heavy + 1).tolist()}
    # The others share the bins by a measure in which no value counts for more than one bin.
    measure = grouped.copy()
    measure[heavy] = 0
    quantiles = (np.cumsum(measure) - measure / 2) / measure.sum()
    measure /= _TAIL_FLOOR + np.sqrt(np.maximum(quantiles * (1 - quantiles), 0))
    for _ in range(4):
        measure = np.minimum(measure, measure.sum() / (n_bins - len(heavy)))
    running = np.append(0, measure.cumsum())
    cuts.update(_nearest(running, np.linspace(0, running[-1], n_bins + 3 - len(cuts))[1:-1]))
    _halve_heaviest(cuts, running, n_bins)
    if by_class.shape[1] > 1:
        fixed = {0, len(grouped), *heavy.tolist(), *(heavy + 1).tolist()}
        cuts = _move_cuts(cuts, _sharp_changes(np.add.reduceat(by_class, firsts)), fixed)
    alone = np.flatnonzero(np.logical_or.reduceat(apart, firsts))
    cuts.update(alone.tolist(), (alone + 1).tolist())
    return _bins(values, weights, np.append(firsts, len(values))[sorted(cuts)])


def _possible_cuts(positions: Array, weights: Weights, apart: Mask) -> Positions:
    """List the values at which a bin may start. Of very many, light neighbours stay together."""
    firsts = np.flatnonzero(np.append(True, np.diff(positions) > 0))
    if (step := len(firsts) // _MOST_CUTS) < 2:
        return firsts
    is_heavy = np.add.reduceat(weights, firsts) > weights.sum() / _MOST_CUTS
    is_kept = is_heavy | np.logical_or.reduceat(apart, firsts)
    is_kept[1:] |= is_kept[:-1].copy()
    is_kept[::step] = True
    return firsts[is_kept]


def given_bins(values: Array, weights: Weights, edges: Array) -> Array:
    """Return each bin's median, or its middle if it is empty."""
    bounds = np.concatenate([[0], np.searchsorted(values, edges[1:-1]), [len(values)]])
    medians = _between(edges[:-1], edges[1:])
    if values.dtype.kind in "iu" and edges.dtype.kind == "f":
        medians = np.ceil(edges[:-1]).astype(np.int64)
    used = np.diff(bounds) > 0
    medians = medians.astype(np.promote_types(medians.dtype, values.dtype))
    medians[used] = _bins(values, weights, np.unique(bounds))[1]
    return medians


def _halve_heaviest(cuts: set[int], running: Array, n_bins: int) -> None:
    """Add cuts until there are `n_bins` bins, or one for each value."""
    while len(cuts) <= min(n_bins, len(running) - 1):
        wide = [(a, b) for a, b in pairwise(sorted(cuts)) if b - a > 1]
        a, b = wide[_first_largest(np.array([running[b] - running[a] for a, b in wide]))]
        middle = a + _nearest(running[a : b + 1], np.array([running[a] + running[b]]) / 2)[0]
        cuts.add(min(max(middle, a + 1), b - 1))


def _bins(values: Array, weights: Weights, bounds: Positions) -> tuple[Array, Array]:
    """Return the edges and the medians of the bins that start at `bounds`."""
    running = np.append(0, weights.cumsum())
    halves = (running[bounds[:-1]] + running[bounds[1:]]) / 2 - _SLACK * running[-1]
    medians = np.clip(np.searchsorted(running, halves) - 1, bounds[:-1], bounds[1:] - 1)
    inner = _between(values[bounds[1:-1] - 1], values[bounds[1:-1]])
    return np.concatenate([values[:1], inner, values[-1:]]), values[medians]


def _nearest(running: Array, targets: Array) -> list[int]:
    midway = (running[:-1] + running[1:]) / 2
    return np.searchsorted(midway, targets - _SLACK * running[-1]).tolist()


def _first_largest(values: Array) -> int:
    return int((values >= values.max() - _SLACK * abs(values.max())).argmax())


def _between(low: Array, high: Array) -> Array:
    """Return points above `low` and at most `high`, in their own dtype."""
    if low.dtype.kind == "f":
        middle = low / 2 + high / 2
        return np.where(middle > low, middle, high)
    whole = low.dtype if low.dtype.kind in "iu" else np.dtype(np.int64)
    pairs = zip(low.view(whole).tolist(), high.view(whole).tolist())
    return np.array([(a + b + 1) // 2 for a, b in pairs], whole).view(low.dtype)


def _sharp_changes(weights: Array) -> set[int]:
    """Return the first few supervised cuts. Only a place where the class changes can be one."""
    is_pure, commonest = np.count_nonzero(weights, axis=1) == 1, weights.argmax(axis=1)
    continues = is_pure[1:] & is_pure[:-1] & (commonest[1:] == commonest[:-1])
    places = np.flatnonzero(np.append(True, ~continues))
    places = places[:: len(places) // _MOST_PLACES + 1]
    cuts = _supervised_cuts(np.add.reduceat(weights, places), _SHARP_CHANGES + 1)
    return {int(places[cut]) for cut in cuts if 0 < cut < len(places)}


def _move_cuts(cuts: set[int], wanted: set[int], fixed: set[int]) -> set[int]:
    """Make each wanted cut in place of the nearest that is not fixed."""
    movable, made = cuts - fixed - wanted, cuts & (fixed | wanted)
    for cut in sorted(wanted - cuts):
        if movable:
            movable.remove(min(movable, key=lambda old: (abs(old - cut), old)))
            made.add(cut)
    return movable | made


def _supervised_cuts(weights: Array, n_bins: int) -> set[int]:
    """Take the cuts that pass Fayyad and Irani's description length test, best first."""
    running = np.vstack([np.zeros(weights.shape[1]), weights.cumsum(axis=0)])
    cuts = {0, len(weights)}
    best_cuts = {(0, len(weights)): _best_cut(running, 0, len(weights))}
    while len(cuts) <= n_bins:
        (a, b), (gain, cut) = max(best_cuts.items(), key=lambda entry: round(entry[1][0], 6))
        if gain <= 0:
            break
        cuts.add(cut)
        del best_cuts[a, b]
        best_cuts.update({part: _best_cut(running, *part) for part in ((a, cut), (cut, b))})
    return cuts


def _best_cut(running: Array, a: int, b: int) -> tuple[float, int]:
    """Return the gain, in nats, and the place of a bin's best cut; the gain is 0 if it fails."""
    whole = running[b] - running[a]
    if b - a < 2 or whole.sum() <= 2:
        return 0.0, a
    left = running[a + 1 : b] - running[a]
    gains = _length(whole) - _length(left) - _length(whole - left)
    best = _first_largest(gains)
    parts = np.array([whole, left[best], whole - left[best]])
    classes = (parts > _SLACK * whole.sum()).sum(axis=1)
    entropy_terms = classes * _length(parts) / np.maximum(parts.sum(axis=1), _SLACK)
    penalty = np.log(whole.sum() - 1) + log(3 ** int(classes[0]) - 2) - entropy_terms @ [1, -1, -1]
    return (float(gains[best]) if gains[best] > max(penalty, 0) else 0.0), a + 1 + best


def _length(counts: Array) -> Array:
    counts = np.maximum(counts, 0)
    totals = counts.sum(axis=-1)
    return xlogy(totals, totals) - xlogy(counts, counts).sum(axis=-1)


def check_edges(given: Array, values: Array, zone: dt.tzinfo | None) -> Array:
    """Return rising edges that compare with a column's sorted values.

    An infinite outer edge becomes the column's extreme. Naive edges are local to its `zone`.
    """
    kind, edges = values.dtype.kind, given.tolist()
    is_open = [isinstance(edge, float) and math.isinf(edge) for edge in (edges[0], edges[-1])]
    cells = read_cells(objects(edges[is_open[0] : len(edges) - is_open[1]]))
    if cells.values.dtype == object:
        reading = read_later_column(cells.values, kind, None)
        cells = cells if reading.unread else reading.of_cells(cells)
    finite = cells.values
    if len(finite) and finite.dtype.kind not in (kind if kind in "Mm" else "iuf"):
        raise ValueError(f"its bin_edges {brief(edges)} are not of the same kind as its values")
    if not np.array_equal(cells.picks, np.arange(len(cells.picks))):
        raise ValueError(f"its bin_edges must rise, and none may be missing, got {brief(edges)}")
    has_zone = cells.zone or any(isinstance(edge, str) and offset_in(edge) for edge in edges)
    if zone and len(finite) and not has_zone:
        finite = utc_times(finite, zone)
    if kind in "fMm":
        finite = finite.astype(
            np.promote_types(finite.dtype, values.dtype) if len(finite) else values.dtype
        )
    lowest = np.concatenate([values[:1], finite[:1]]).min(keepdims=True)
    highest = np.concatenate([values[-1:], finite[-1:]]).max(keepdims=True)
    return np.concatenate([lowest[: is_open[0]], finite, highest[: is_open[1]]])


def reaching_every_bin(grid: Grid, edges: Array) -> Grid:
    """Refine a grid until every bin has a position on it."""
    for _ in range(20):
        if (np.diff(bin_starts(grid, edges[1:-1])) > 0).all():
            return grid
        grid = grid.finer()
    raise ValueError(
        f"one of the bins between the bin_edges {brief(objects(edges))} can hold no value"
    )
