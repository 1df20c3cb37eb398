"""Nominate the triples that depend on each other most beyond their pairs, as in a parity.

That is their *interaction information*, here in costs:

    I(a; b | c) - I(a; b) = Σ_pairs cost - Σ_singles cost - cost(a, b, c).
"""

from __future__ import annotations

from functools import partial
from itertools import chain
from math import comb

import numpy as np

from .._counting import Costs, Pairs, extend_later, prefix_chunks, unrank
from .._kernels import Bits
from .._parallel import spread
from ..graph._junction_tree import Cluster
from .start import Candidate, best_candidates, leaders

_NOMINATED = 4  # in case the rough costs rank them a little wrong


def nominate_triples(costs: Costs) -> list[Cluster]:
    """Return a few, the best first. The costs are those of sets."""
    d, pairs = len(costs), Pairs(costs)
    links = pairs.joint - pairs.singles / 2 - pairs.singles[:, None] / 2
    work = comb(d, 3) * costs.nanoseconds
    found = spread(partial(_best_in_chunk, costs, links), prefix_chunks(d, 3), work)
    return [cluster for _, cluster in best_candidates(list(chain(*found)), _NOMINATED)]


def _best_in_chunk(costs: Costs, links: Bits, chunk: range) -> list[Candidate]:
    """`links` (d, d) add up, over a triple's pairs, to the first two sums."""
    prefixes = unrank(chunk, 2, len(costs))
    later, _, of_triples = extend_later(costs, prefixes, np.arange(len(costs)))
    a, b = prefixes.T
    to_later = links[:, later]
    merits = to_later[a] + to_later[b] + links[a, b, None] - of_triples
    return [
        Candidate(merits[i, j], (*prefixes[i].tolist(), int(later[j])))
        for i, j in leaders(merits, prefixes, _NOMINATED)
    ]
