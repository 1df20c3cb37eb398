"""From costs to a structure."""

from .greedy import MALVESTUTO, SZANTAI_KOVACS, grow
from .links import Constrained, Links, Pair, UnmetLinksError, pair_of, unmet_links_named
from .orders import MOST_PARENTS, BayesianNetwork, OrderSearch
from .padding import pad_families
from .search import ALGORITHMS, DEEPEST, Found, Search
from .ties import first_least

__all__ = [
    "ALGORITHMS",
    "DEEPEST",
    "MALVESTUTO",
    "MOST_PARENTS",
    "SZANTAI_KOVACS",
    "BayesianNetwork",
    "Constrained",
    "Found",
    "Links",
    "OrderSearch",
    "Pair",
    "Search",
    "UnmetLinksError",
    "first_least",
    "grow",
    "pad_families",
    "pair_of",
    "unmet_links_named",
]
