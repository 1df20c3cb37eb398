"""The distribution inside the bins of a numeric column: P(value | bin).

The grid is cut into *segments*, and a segment's share of its bin is divided evenly over its
positions. A point mass is a segment of one position. The first and the last segment are tails,
in which the chance of lying x or more positions out is (1 + x / scale)⁻².
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import polygamma

from .._kernels import Array, Counts, Logs, Positions, Weights
from .grid import FARTHEST, Grid

_VALUES_PER_SEGMENT = 24  # these give its density to within a fifth
_SEGMENTS_PER_BIN = 8  # enough to follow the slope in a wide bin that the user gave
_MOST_SEGMENTS = 1 << 14  # that a stream keeps, so that its model stops growing
_EMPTY_INTERVAL = 30  # times the spacing of the values beside it, which chance gives once in 5,000
_THRESHOLDS = 2.0 ** np.arange(12)  # rows; among these, leave-one-out chooses
_OUTERMOST = 8  # values, whose spacing gives a tail its scale to within a third


@dataclass(frozen=True, eq=False)
class WithinBinDensity:
    """With p segments, which include the two tails, and b bins."""

    grid: Grid
    bounds: Array  # (p - 1,) the first position of each segment but the lower tail
    shares: Array  # (p,) of its bin
    firsts: Positions  # (b + 1,) the first segment of each bin, and then p
    scales: Array  # (2,) of the lower and the upper tail

    @cached_property
    def _widths(self) -> Array:
        """The positions in each segment. A tail counts as 1."""
        return np.concatenate([[1], np.diff(self.bounds), [1]])

    @cached_property
    def _before(self) -> Array:
        """The sum of the shares before each segment. Each bin adds 1."""
        return np.append(0, np.cumsum(self.shares))

    @cached_property
    def _starts(self) -> Array:
        """Each segment's first position, and for the lower tail its last."""
        return np.append(self.bounds[0] - 1, self.bounds)

    def bins_of(self, positions: Array) -> Positions:
        """Return the bin that holds each position."""
        return np.searchsorted(self.bounds[self.firsts[1:-1] - 1], positions, side="right")

    def log_shares(self, values: Array, bins: Positions) -> Logs:
        """Return log P(value | bin)."""
        return self.log_shares_at(self.grid.positions(values), bins)

    def log_shares_at(self, positions: Array, bins: Positions) -> Logs:
        """Do the same for positions."""
        segments = np.searchsorted(self.bounds, positions, side="right")
        # A value that is off the grid may be rounded across the edge of its bin.
        segments = np.clip(segments, self.firsts[bins], self.firsts[bins + 1] - 1)
        result = np.log(self.shares / self._widths)[segments]
        for tail, scale in zip((0, len(self.bounds)), self.scales):
            out = scale + np.abs(positions[segments == tail] - self._starts[tail])
            # The survival at `out`, times the share of it that ends there.
            last = -np.expm1(-2 * np.log1p(1 / out))
            result[segments == tail] += 2 * np.log(scale / out) + np.log(last)
        return result

    def below(self, positions: Array) -> Array:
        """Return the sum, over the bins, of the share that lies below each position."""
        segments = np.searchsorted(self.bounds, positions, side="right")
        distances = np.abs(positions - self.bounds[np.maximum(segments - 1, 0)])
        lower, upper = ((1 + distances / scale) ** -2.0 for scale in self.scales)
        parts = np.select(
            [segments == 0, segments == len(self.bounds)],
            [lower, 1 - upper],
            distances / self._widths[segments],
        )
        return self._before[segments] + parts * self.shares[segments]

    def between(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Return the share of its bin, and the mean position, of runs inside one segment each.

        A run includes its start and not its end. Either may be infinite.
        """
        segments = np.searchsorted(self.bounds, starts, side="right")
        with np.errstate(invalid="ignore"):
            parts, means = (ends - starts) / self._widths[segments], (starts + ends - 1) / 2
        for tail, sign, near, far in (
            (0, -1, self.bounds[0] - ends, self.bounds[0] - starts),
            (len(self.bounds), 1, starts - self.bounds[-1], ends - self.bounds[-1]),
        ):
            is_in, scale = segments == tail, self.scales[int(sign > 0)]
            near, far = near[is_in], np.minimum(far[is_in], 1e100)
            at_near, at_far = (1 + near / scale) ** -2.0, (1 + far / scale) ** -2.0
            # By parts: the sum of the survival from near + 1 to far is a difference of trigammas.
            beyond = scale**2 * (polygamma(1, scale + near + 1) - polygamma(1, scale + far + 1))
            parts[is_in] = at_near - at_far
            out = (near * at_near - far * at_far + beyond) / np.maximum(parts[is_in], 1e-300)
            means[is_in] = self._starts[tail] + sign * np.clip(out, near, far - 1)
        return parts * self.shares[segments], means

    def draw(self, bins: Positions, uniforms: Array) -> Array:
        """Return the least position in each bin at which the share so far passes a number."""
        targets = self._before[self.firsts[bins]] + uniforms
        segments = np.searchsorted(self._before, targets, side="right") - 1
        segments = np.clip(segments, self.firsts[bins], self.firsts[bins + 1] - 1)
        limits = np.concatenate([[-np.inf], self.bounds, [np.inf]])
        return self.along(
            limits[segments],
            limits[segments + 1],
            (targets - self._before[segments]) / self.shares[segments],
        )

    def along(self, starts: Array, ends: Array, shares: Array) -> Array:
        """Do the same within runs that lie inside one segment each."""
        shares = np.clip(shares, 1e-12, 1 - 1e-12)
        with np.errstate(invalid="ignore"):
            positions = starts + np.floor(shares * (ends - starts))
        for is_in, sign, edge, scale in (
            (ends <= self.bounds[0], -1, self.bounds[0], self.scales[0]),
            (starts >= self.bounds[-1], 1, self.bounds[-1], self.scales[1]),
        ):
            at_start, at_end = (
                (1 + np.abs(x[is_in] - edge) / scale) ** -2.0 for x in (starts, ends)
            )
            survival = np.maximum(at_start + shares[is_in] * (at_end - at_start), 1e-300)
            positions[is_in] = np.floor(edge + sign * scale * (survival**-0.5 - 1))
        return np.clip(positions, starts, ends - 1)

    @cached_property
    def means(self) -> Array:
        """The mean position in each bin."""
        return np.add.reduceat(self.shares * self._centres, self.firsts[:-1])

    @cached_property
    def variances(self) -> Array:
        """The variance of the position in each bin. A tail counts at its mean."""
        deviations = self._centres - self.means.repeat(np.diff(self.firsts))
        squares = deviations**2 + (self._widths**2 - 1) / 12
        return np.add.reduceat(self.shares * squares, self.firsts[:-1])

    @cached_property
    def amounts(self) -> Array:
        """The mean of `Grid.amounts` in each bin."""
        amounts = self.grid.amounts(self._centres, self._widths)
        return np.add.reduceat(self.shares * amounts, self.firsts[:-1])

    @cached_property
    def _centres(self) -> Array:
        centres = self._starts + (self._widths - 1) / 2
        # The sum of the survival over x = 1, 2, ... is s² times the trigamma function of s + 1.
        centres[[0, -1]] += [-1, 1] * self.scales**2 * polygamma(1, self.scales + 1)
        return centres

    @cached_property
    def modes(self) -> tuple[Array, Logs]:
        """The likeliest position in each bin, short of the tails, and its log-share."""
        log_shares = np.log(self.shares / self._widths)
        log_shares[[0, -1]] = -np.inf
        best = [first + log_shares[first:end].argmax() for first, end in pairwise(self.firsts)]
        return np.floor(self._centres[best]), log_shares[best]


def bin_starts(grid: Grid, edges: Array) -> Array:
    """Return the first position whose value is at or above each edge."""
    starts = np.clip(np.ceil(grid.offsets(edges) - 1e-6), -FARTHEST, FARTHEST)
    if grid.origin.dtype.kind != "f":
        return starts
    # Rounding must decide as it does when a value is binned: 0.3 lies below (0.2 + 0.4) / 2.
    is_early, is_late = grid.values(starts) < edges, grid.values(starts - 1) >= edges
    return starts + is_early - is_late


def fit_within_bin(
    grid: Grid, edges: Array, values: Array, weights: Weights, seen: Counts
) -> WithinBinDensity:
    """Learn the distribution from sorted values, each `seen` in so many independent rows."""
    cuts = bin_starts(grid, edges[1:-1])
    positions = np.clip(grid.positions(values), -FARTHEST, FARTHEST)
    order = np.argsort(positions, kind="stable")  # which is quick, since they all but are in order
    starts = np.flatnonzero(np.append(True, np.diff(positions[order]) > 0))
    positions = positions[order[starts]]
    weights, seen = (np.add.reduceat(own[order], starts) for own in (weights, seen))
    weights *= seen.sum() / weights.sum()
    ends = np.concatenate([positions[:1], positions[-1:] + 1, cuts[:1] - 1, cuts[-1:] + 1])
    bin_bounds = np.concatenate([[ends.min()], cuts, [ends.max()]])

    # What a value has beyond the threshold is a point mass. The rest goes to its segment.
    smooth_bounds = _smooth_bounds(bin_bounds, positions)
    segments = np.searchsorted(smooth_bounds, positions, side="right") - 1
    threshold = _best_threshold(seen, segments, np.diff(smooth_bounds))
    points = weights * np.maximum(1 - threshold / seen, 0)
    smooth = np.bincount(segments, weights - points, len(smooth_bounds) - 1) + 0.1

    is_point = points > 0
    bounds = np.unique(
        np.concatenate([smooth_bounds, positions[is_point], positions[is_point] + 1])
    )
    owners = np.searchsorted(smooth_bounds, bounds[:-1], side="right") - 1
    masses = np.diff(bounds) * (smooth / np.diff(smooth_bounds))[owners]
    masses[np.searchsorted(bounds, positions[is_point])] += points[is_point]

    zero = np.inf if values.dtype.kind == "M" else grid.offsets(np.zeros(1, grid.origin.dtype))[0]
    lower, upper = _tail(-positions[::-1], seen[0], -zero), _tail(positions, seen[-1], zero)
    masses = np.concatenate([[lower[0]], masses, [upper[0]]])
    firsts = np.concatenate([[0], np.searchsorted(bounds, cuts) + 1, [len(masses)]])
    return WithinBinDensity(
        grid, bounds, _shares(masses, firsts), firsts, np.array([lower[1], upper[1]])
    )


def mix_densities(
    one: WithinBinDensity, one_rows: Counts, other: WithinBinDensity, other_rows: Counts
) -> WithinBinDensity:
    """Mix two distributions on the same bins, in proportion to their rows in each."""
    cuts = one.bounds[one.firsts[1:-1] - 1]
    parts = ((one, one_rows + 1e-9), (other, other_rows))

    def masses_between(bounds: Array) -> Array:
        bins = np.append(0, np.searchsorted(cuts, bounds, side="right"))
        masses = [
            np.diff(part.below(bounds), prepend=0, append=len(rows)) * rows[bins]
            for part, rows in parts
        ]
        return np.maximum(masses[0] + masses[1], 1e-15)

    bounds = np.union1d(one.bounds, other.bounds)
    if len(bounds) > _MOST_SEGMENTS:  # keep the bounds of the heaviest segments
        masses = masses_between(bounds)
        heaviest = np.argsort(-np.maximum(masses[:-1], masses[1:]), kind="stable")[
            : _MOST_SEGMENTS // 2
        ]
        bounds = np.unique(np.concatenate([bounds[heaviest], bounds[::8], bounds[-1:], cuts]))
    firsts = np.concatenate([[0], np.searchsorted(bounds, cuts) + 1, [len(bounds) + 1]])
    lower = one if one.bounds[0] <= other.bounds[0] else other
    upper = one if one.bounds[-1] >= other.bounds[-1] else other
    scales = np.array([lower.scales[0], upper.scales[1]])
    return WithinBinDensity(
        one.grid, bounds, _shares(masses_between(bounds), firsts), firsts, scales
    )


def _shares(masses: Array, firsts: Positions) -> Array:
    return masses / np.add.reduceat(masses, firsts[:-1]).repeat(np.diff(firsts))


def _smooth_bounds(bin_bounds: Array, positions: Array) -> Array:
    """Cut bins into segments of equally many values, and ever smaller ones toward both ends."""
    ranks = np.searchsorted(positions, bin_bounds)
    chosen = []
    for first, end in pairwise(ranks.tolist()):
        n_segments = min((end - first) // _VALUES_PER_SEGMENT, _SEGMENTS_PER_BIN)
        chosen += [first + (end - first) * i // n_segments for i in range(1, n_segments)]
    for distance in 3 * 2 ** np.arange(8):
        chosen += [distance] * int(2 * distance <= ranks[1])
        chosen += [len(positions) - distance] * int(2 * distance <= len(positions) - ranks[-2])
    after = np.array(chosen, np.intp)
    middles = np.ceil((positions[after - 1] + positions[after]) / 2)
    boundaries = [_interval_starts(positions), 1 - _interval_starts(-positions[::-1])]
    return np.unique(np.concatenate([bin_bounds, middles, *boundaries]))


def _interval_starts(positions: Array) -> Array:
    """Return where a run of close values ends before a far longer empty interval."""
    spacings = (positions[4:-1] - positions[:-5]) / 4
    is_empty = np.diff(positions)[4:] > _EMPTY_INTERVAL * spacings
    return np.ceil(positions[4:-1] + 1 + spacings)[is_empty]


def _best_threshold(seen: Counts, segments: Positions, widths: Array) -> float:
    """Choose the threshold under which each row is likeliest when it is left out."""
    thresholds = _THRESHOLDS[: 1 + np.searchsorted(_THRESHOLDS, seen.max())]
    # Neighbours that are alike, as most measurements are, are scored once.
    firsts = np.flatnonzero(np.append(True, (np.diff(seen) != 0) | (np.diff(segments) != 0)))
    seen, segments, times = seen[firsts], segments[firsts], np.diff(firsts, append=len(seen))
    rest, scores = np.maximum(seen - 1, 0), []
    for threshold in thresholds:
        masses = np.minimum(seen, threshold)
        others = (
            np.bincount(segments, times * masses)[segments] - masses + np.minimum(rest, threshold)
        )
        left_out = (
            np.maximum(rest - threshold, 0) + (np.maximum(others, 0) + 0.1) / widths[segments]
        )
        scores.append(round((times * seen * np.log(left_out)).sum(), 6))
    return float(_THRESHOLDS[np.argmax(scores)])


def _tail(positions: Array, seen: float, zero: float) -> tuple[float, float]:
    """Return the mass, in rows, and the scale of the tail above some rising positions.

    About one more row would set a new record, but hardly any would pass a cap that many rows
    have reached, or change the sign of a column that keeps to one side of 0.
    """
    outermost = positions[-_OUTERMOST:]
    scale = max(2 * (outermost[-1] - outermost[0]) / max(len(outermost) - 1, 1), 1.0)
    mass, room = 1 / max(seen, 1), zero - positions[-1]
    if not -0.5 < room < 30 * scale:
        return mass, scale
    return (mass * 1e-3, scale) if room < 0.5 else (mass, max(room / 30, 0.03))
