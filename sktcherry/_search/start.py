"""The first cluster: the only step that looks at all k-subsets.

Szántai and Kovács start from the hypercherry of largest weight, and Malvestuto from the
cluster of least entropy. Here both are a *merit* to maximize:

    `by_gain`:  merit(C) = max over v in C of [cost(v) + cost(C - v)] - cost(C)
    otherwise:  merit(C) = - cost(C)

The exhaustive search takes each cluster as a *prefix*, its first k - 1 variables, and a later
variable. The beam search enlarges the best few clusters of each size.
"""

from __future__ import annotations

from functools import partial
from math import comb
from typing import NamedTuple

import numpy as np

from .._counting import (
    TOLERANCE,
    Costs,
    binomials,
    extend_later,
    prefix_chunks,
    rank,
    subset_costs,
    unrank,
)
from .._kernels import Bits, Mask, Positions, Sizes
from .._parallel import Progress, collect_results, silent, spread
from ..graph._junction_tree import Cluster

WORK_BUDGET = 2e9  # about a second
ALWAYS_EXHAUSTIVE = 20_000  # subsets, which take no longer than a beam's own passes
MAX_PREFIXES = 50_000_000  # their costs take 400 MB
BEAM_WIDTH = 16  # as measured, this finds most of what the exhaustive search does


class Candidate(NamedTuple):
    """A possible first cluster."""

    merit: float
    cluster: Cluster


class _Problem(NamedTuple):
    """What every chunk of an exhaustive search shares."""

    costs: Costs
    k: int
    by_gain: bool
    lower: Bits  # the costs of the (k - 1)-subsets, by rank
    floor: float  # a merit that some cluster is known to reach
    keep: int  # the number of candidates wanted


def choose_start(cards: Sizes, n_rows: float, k: int) -> str:
    """Choose between the exhaustive and the beam search, from the input's size alone."""
    n_subsets = comb(len(cards), k)
    cells = float(cards.mean()) ** k
    counting = n_rows * min(1, cells / 256)  # small tables are counted many rows at a time
    work_per_subset = counting + min(cells, n_rows) + 50
    is_affordable = n_subsets <= max(ALWAYS_EXHAUSTIVE, WORK_BUDGET / work_per_subset)
    return "exhaustive" if k <= 2 or is_affordable else "beam"


def first_cluster(costs: Costs, k: int, by_gain: bool, start: str, progress: Progress) -> Candidate:
    """Find the first cluster of k variables."""
    if k == 2:
        return _best_subsets(costs, k, by_gain, -np.inf, 1, progress)[0]
    if start == "beam":
        return _beam(costs, k, by_gain, progress)
    if comb(len(costs), k - 1) > MAX_PREFIXES:
        raise ValueError(
            f"start='exhaustive' would visit {comb(len(costs), k):,} subsets of {k} among "
            f"{len(costs)} columns, which is past the limit. Use start='beam' or a lower k."
        )
    # A narrow beam gives a merit to beat. The bounds that use it hold for entropies only.
    floor = -np.inf if costs.penalized else _beam(costs, k, by_gain, silent, width=2).merit
    return _best_subsets(costs, k, by_gain, floor - 4 * TOLERANCE, 1, progress)[0]


def _best_subsets(
    costs: Costs, k: int, by_gain: bool, floor: float, keep: int, progress: Progress
) -> list[Candidate]:
    """Return the `keep` best of all k-subsets, skipping those that cannot reach `floor`."""
    problem = _Problem(costs, k, by_gain, subset_costs(costs, k - 1), floor, keep)
    chunks = prefix_chunks(len(costs), k)
    nanoseconds = comb(len(costs), k) * (costs.nanoseconds + 30)
    scanned = spread(partial(_scan_chunk, problem), chunks, nanoseconds)
    found = collect_results(scanned, f"subsets of {k}", len(chunks), progress)
    return best_candidates([candidate for chunk in found for candidate in chunk], keep)


def _scan_chunk(problem: _Problem, chunk: range) -> list[Candidate]:
    """Return the best clusters whose prefixes have these ranks."""
    costs = problem.costs
    all_prefixes = unrank(chunk, problem.k - 1, len(costs))  # (chunk, k - 1)
    found = []
    for is_promising, variables in _within_bounds(problem, all_prefixes, chunk):
        if not is_promising.any():
            continue
        prefixes = all_prefixes[is_promising]
        candidates, alone, joint = extend_later(costs, prefixes, variables)
        merits = -joint  # (prefixes, candidates)
        if problem.by_gain:
            merits += _best_split(problem, prefixes, candidates, alone)
        for i, j in leaders(merits, prefixes, problem.keep):
            cluster = (*prefixes[i].tolist(), int(candidates[j]))
            found.append(Candidate(merits[i, j], cluster))
    return found


def _within_bounds(
    problem: _Problem, prefixes: Positions, chunk: range
) -> list[tuple[Mask, Positions]]:
    """Pair the prefixes that may reach the floor with the variables that may help them."""
    singles, floor = problem.costs.singles, problem.floor
    of_prefixes = problem.lower[chunk.start : chunk.stop]
    if not problem.by_gain:
        # A cluster's entropy is at least that of any part.
        return [(of_prefixes <= -floor, np.flatnonzero(singles <= -floor))]
    # A gain is at most the variable's entropy, and at most the separator's.
    is_strong = singles >= floor
    has_strong = np.count_nonzero(is_strong[prefixes], axis=1) > 0
    may_separate = ~has_strong & (of_prefixes >= floor)
    return [(has_strong, np.arange(len(singles))), (may_separate, np.flatnonzero(is_strong))]


def _best_split(problem: _Problem, prefixes: Positions, candidates: Positions, alone: Bits) -> Bits:
    """Return the largest cost(v) + cost(C - v) over v in C, as (prefixes, candidates)."""
    costs, k = problem.costs, problem.k
    best = alone[:, None] + costs.singles[candidates]  # with the candidate as v
    # A subset's rank is a sum with one term for each member, and the candidate comes last.
    last_term = binomials(len(costs), k)[k - 1, candidates]
    for position in range(k - 1):
        others = rank(np.delete(prefixes, position, axis=1), len(costs))
        other_terms, places = np.unique(others, return_inverse=True)
        # A rank is out of range only for a skipped candidate, whose merit is -inf anyway.
        split = problem.lower.take(other_terms[:, None] + last_term, mode="clip")[places]
        split += costs.singles[prefixes[:, position], None]
        np.maximum(best, split, out=best)
    return best


def leaders(merits: Bits, prefixes: Positions, keep: int) -> list[tuple[int, int]]:
    """Locate the largest few of (prefixes, variables) merits. Ties go by position."""
    found: list[tuple[int, int]] = []
    remaining = merits.copy()
    row_tops = merits.max(axis=1, initial=-np.inf)
    while len(found) < keep and (top := row_tops.max()) > -np.inf:
        tied_rows = np.flatnonzero(row_tops >= top - TOLERANCE)
        i = tied_rows[np.lexsort(prefixes[tied_rows].T[::-1])[0]]
        j = int((remaining[i] >= top - TOLERANCE).argmax())
        found.append((i, j))
        remaining[i, j] = -np.inf
        row_tops[i] = remaining[i].max()
    return found


def best_candidates(candidates: list[Candidate], keep: int) -> list[Candidate]:
    """Return the best few distinct clusters. Ties go by position."""
    best: list[Candidate] = []
    while candidates and len(best) < keep:
        top = max(merit for merit, _ in candidates)
        tied = (c for c in candidates if c.merit >= top - TOLERANCE)
        best.append(min(tied, key=lambda c: c.cluster))
        candidates = [c for c in candidates if c.cluster != best[-1].cluster]
    return best


def _beam(
    costs: Costs, k: int, by_gain: bool, progress: Progress, width: int = BEAM_WIDTH
) -> Candidate:
    """Enlarge the best pairs one variable at a time, keeping the best few of each size."""
    beam = _best_subsets(costs, 2, by_gain, -np.inf, width, progress)
    for _ in range(2, k):
        clusters = np.array([cluster for _, cluster in beam])
        merits = _merits_of_enlarged(costs, clusters, by_gain)
        np.put_along_axis(merits, clusters, -np.inf, axis=1)  # a member cannot join again
        found = [
            Candidate(merits[i, j], tuple(sorted((*beam[i].cluster, j))))
            for i, j in leaders(merits, clusters, 2 * width)
        ]
        beam = best_candidates(found, width)
    return beam[0]


def _merits_of_enlarged(costs: Costs, clusters: Positions, by_gain: bool) -> Bits:
    """Return the (m, d) merits of each of (m, size) clusters with each variable added."""
    everything = np.arange(len(costs))
    alone, joint = costs.extend(clusters, everything)
    if not by_gain:
        return -joint
    best_split = alone[:, None] + costs.singles  # with the added variable as v
    for position in range(clusters.shape[1]):
        rest = np.delete(clusters, position, axis=1)
        split = costs.extend(rest, everything).joint + costs.singles[clusters[:, position], None]
        np.maximum(best_split, split, out=best_split)
    return best_split - joint
