"""The terms of several columns that a stage of the selection weighs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

from .._logit import Design, Posterior, screen_pairs
from ..graph._junction_tree import Cluster

_LARGEST_TERM = 4  # columns, unless the term is nominated
_TERM_CELLS = 1 << 13
_CANDIDATES_PER_COLUMN = 6
_MOST_CANDIDATES = 200  # from each source
_LAST_OPEN_STAGE = 3  # the widest at which pairs of all columns are screened, and not of kept ones


def candidates(
    design: Design,
    posterior: Posterior,
    varying: Sequence[int],
    nominated: Sequence[Cluster],
    width: int,
) -> list[Cluster]:
    """List the promising pairs, and the larger terms that overlap the strong ones already taken."""
    strongest_first = sorted(posterior.estimates, key=lambda estimate: -round(estimate.gain, 6))
    taken = [estimate.term.columns for estimate in strongest_first]
    kept = {
        column
        for estimate in strongest_first
        if estimate.is_probable
        for column in estimate.term.columns
    }
    pairable = [column for column in varying if design.coarse_cards[column] > 1]
    most = min(_CANDIDATES_PER_COLUMN * max(len(kept), 5), _MOST_CANDIDATES)

    found = screen_pairs(design, sorted(kept.intersection(pairable)), posterior, most)
    if len(kept) < len(pairable) and width <= _LAST_OPEN_STAGE:
        found += screen_pairs(design, pairable, posterior, most // 2)
    found += [c for c in nominated if 1 < len(c) <= width and set(c).issubset(pairable)]
    found += _unions(taken, min(width, _LARGEST_TERM))[:most]

    is_new = set(found).difference(taken)
    return [
        c for c in dict.fromkeys(found) if c in is_new and design.coarse_cells(c) <= _TERM_CELLS
    ]


def _unions(taken: Sequence[Cluster], largest: int) -> list[Cluster]:
    """List the new terms that join two taken ones and have one more column, the best first."""
    merits: defaultdict[Cluster, float] = defaultdict(float)
    shared = [term for term in taken if len(term) > 1]
    for (i, a), (j, b) in combinations(enumerate(shared), 2):
        union = tuple(sorted({*a, *b}))
        has_one_more = len(union) == max(len(a), len(b)) + 1
        if has_one_more and len(union) <= largest and union not in shared:
            merits[union] += 1 / (i + j + 5)  # the first taken were the strongest
    return sorted(merits, key=lambda union: -merits[union])
