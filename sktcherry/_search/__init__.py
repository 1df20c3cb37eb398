"""From costs to a structure."""

from .greedy import MALVESTUTO, SZANTAI_KOVACS, grow
from .links import Constrained, Links, Pair, UnmetLinksError, pair_of, unmet_links_named
from .padding import padded
from .search import ALGORITHMS, DEEPEST, Found, Search

__all__ = [
    "ALGORITHMS",
    "DEEPEST",
    "MALVESTUTO",
    "SZANTAI_KOVACS",
    "Constrained",
    "Found",
    "Links",
    "Pair",
    "Search",
    "UnmetLinksError",
    "grow",
    "padded",
    "pair_of",
    "unmet_links_named",
]
