"""The first cluster: the only step that looks at all k-subsets.

Szántai and Kovács start from the hypercherry of largest weight, and Malvestuto from the
cluster of least entropy. Here both are a *merit* to maximize, and `by_gain` picks the first.
"""

from __future__ import annotations

from dataclasses import replace
from math import comb
from typing import NamedTuple

import numpy as np

from .._counting import (
    TOLERANCE,
    Costs,
    Workers,
    binomials,
    extend_later,
    prefix_chunks,
    rank,
    subset_costs,
    unrank,
)
from .._kernels import Array
from ..graph._junction_tree import Cluster

WORK_BUDGET = 2e9
ALWAYS_EXHAUSTIVE = 20_000  # subsets
MAX_PREFIXES = 50_000_000
BEAM_WIDTH = 16
_WORTH_SPREADING = 5e7  # nanoseconds


class Candidate(NamedTuple):
    merit: float
    cluster: Cluster


class _Problem(NamedTuple):
    costs: Costs
    k: int
    by_gain: bool
    lower: Array  # the costs of the (k - 1)-subsets, by rank
    floor: float  # a merit that some cluster is known to reach
    keep: int


def choose_start(cards: Array, n_rows: float, k: int) -> str:
    """Choose between the exhaustive and the beam search, from the input's size alone."""
    subsets, cells = comb(len(cards), k), float(cards.mean()) ** k
    work = n_rows * min(1, cells / 256) + min(cells, n_rows) + 50
    affordable = subsets <= max(ALWAYS_EXHAUSTIVE, WORK_BUDGET / work)
    return "exhaustive" if k <= 2 or affordable else "beam"


def first_cluster(costs: Costs, k: int, by_gain: bool, start: str, workers: Workers) -> Candidate:
    """Find the first cluster of k variables."""
    if k == 2:
        return _best_subsets(costs, k, by_gain, -np.inf, 1, workers)[0]
    if start == "beam":
        return _beam(costs, k, by_gain, workers)
    if comb(len(costs), k - 1) > MAX_PREFIXES:
        raise ValueError(
            f"start='exhaustive' would visit {comb(len(costs), k):,} subsets of {k} among "
            f"{len(costs)} columns, which is past the limit. Use start='beam' or a lower k."
        )
    # The bounds hold for entropies only.
    floor = -np.inf if costs.penalized else _beam(costs, k, by_gain, Workers(), width=2).merit
    return _best_subsets(costs, k, by_gain, floor - 4 * TOLERANCE, 1, workers)[0]


def _best_subsets(
    costs: Costs, k: int, by_gain: bool, floor: float, keep: int, workers: Workers
) -> list[Candidate]:
    problem = _Problem(costs, k, by_gain, subset_costs(costs, k - 1), floor, keep)
    if comb(len(costs), k) * (costs.nanoseconds + 30) < _WORTH_SPREADING:
        workers = replace(workers, n_jobs=1)
    found = workers.map(f"subsets of {k}", _scan_chunk, problem, prefix_chunks(len(costs), k))
    return _ranked([candidate for chunk in found for candidate in chunk], keep)


def _scan_chunk(problem: _Problem, chunk: range) -> list[Candidate]:
    costs, k = problem.costs, problem.k
    prefixes = unrank(chunk, k - 1, len(costs))
    found = []
    for rows, variables in _within_bounds(problem, prefixes, chunk):
        if not rows.any():
            continue
        live = prefixes[rows]
        candidates, own, joint = extend_later(costs, live, variables)
        merits = -joint
        if problem.by_gain:
            merits += _best_split(problem, live, candidates, own)
        for i, j in _leaders(merits, live, problem.keep):
            found.append(Candidate(merits[i, j], (*live[i].tolist(), int(candidates[j]))))
    return found


def _within_bounds(problem: _Problem, prefixes: Array, chunk: range) -> list[tuple[Array, Array]]:
    """Pair the prefixes that may reach the floor with the variables that may help them."""
    singles = problem.costs.singles
    if not problem.by_gain:
        # A cluster's entropy is at least that of any part.
        low = problem.lower[chunk.start : chunk.stop] <= -problem.floor
        return [(low, np.flatnonzero(singles <= -problem.floor))]
    # A gain is at most the variable's entropy, and at most the separator's.
    strong = singles >= problem.floor
    has_strong = np.count_nonzero(strong[prefixes], axis=1) > 0
    rich = problem.lower[chunk.start : chunk.stop] >= problem.floor
    return [(has_strong, np.arange(len(singles))), (~has_strong & rich, np.flatnonzero(strong))]


def _best_split(problem: _Problem, prefixes: Array, candidates: Array, own: Array) -> Array:
    """Return the largest cost(v) + cost(cluster - v) over the members v of each cluster."""
    costs, k = problem.costs, problem.k
    best = own[:, None] + costs.singles[candidates]
    last_rank = binomials(len(costs), k)[k - 1, candidates]
    for position in range(k - 1):
        others = rank(np.delete(prefixes, position, axis=1), len(costs))
        split = problem.lower.take(others[:, None] + last_rank, mode="clip")
        split += costs.singles[prefixes[:, position], None]
        np.maximum(best, split, out=best)
    return best


def _leaders(merits: Array, prefixes: Array, keep: int) -> list[tuple[int, int]]:
    """Locate the largest few merits. Ties go by position."""
    leaders: list[tuple[int, int]] = []
    left, tops = merits.copy(), merits.max(axis=1, initial=-np.inf)
    while len(leaders) < keep and (top := tops.max()) > -np.inf:
        tied = np.flatnonzero(tops >= top - TOLERANCE)
        i = tied[np.lexsort(prefixes[tied].T[::-1])[0]]
        j = int((left[i] >= top - TOLERANCE).argmax())
        leaders.append((i, j))
        left[i, j] = -np.inf
        tops[i] = left[i].max()
    return leaders


def _ranked(candidates: list[Candidate], keep: int) -> list[Candidate]:
    """Return the best few distinct clusters. Ties go by position."""
    best: list[Candidate] = []
    while candidates and len(best) < keep:
        top = max(merit for merit, _ in candidates)
        tied = (c for c in candidates if c.merit >= top - TOLERANCE)
        best.append(min(tied, key=lambda c: c.cluster))
        candidates = [c for c in candidates if c.cluster != best[-1].cluster]
    return best


def _beam(
    costs: Costs, k: int, by_gain: bool, workers: Workers, width: int = BEAM_WIDTH
) -> Candidate:
    """Enlarge the best pairs one variable at a time, keeping the best few of each size."""
    beam = _best_subsets(costs, 2, by_gain, -np.inf, width, workers)
    for _ in range(2, k):
        clusters = np.array([cluster for _, cluster in beam])
        merits = _enlarged(costs, clusters, by_gain)
        np.put_along_axis(merits, clusters, -np.inf, axis=1)
        found = [
            Candidate(merits[i, j], tuple(sorted((*beam[i].cluster, j))))
            for i, j in _leaders(merits, clusters, 2 * width)
        ]
        beam = _ranked(found, width)
    return beam[0]


def _enlarged(costs: Costs, clusters: Array, by_gain: bool) -> Array:
    """Return the (m, d) merits of each of (m, size) clusters with each variable added.

    By gain, that is the largest  cost(v) + cost(C - v) - cost(C)  over the members v of C.
    """
    everything = np.arange(len(costs))
    own, joint = costs.extend(clusters, everything)
    if not by_gain:
        return -joint
    best = own[:, None] + costs.singles
    for position in range(clusters.shape[1]):
        split = costs.extend(np.delete(clusters, position, axis=1), everything)[1]
        np.maximum(best, split + costs.singles[clusters[:, position], None], out=best)
    return best - joint
