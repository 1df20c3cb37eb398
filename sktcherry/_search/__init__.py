"""From costs to a structure."""

from .greedy import MALVESTUTO, SZANTAI_KOVACS, grow
from .links import Constrained, Links, Pair, UnmetLinksError, pair_of, unmet_links_named
from .orders import BayesianNetwork, climb
from .padding import pad_families
from .parents import Parents
from .search import ALGORITHMS, DEEPEST, Found, Search
from .ties import first_least

__all__ = [
    "ALGORITHMS",
    "DEEPEST",
    "MALVESTUTO",
    "SZANTAI_KOVACS",
    "BayesianNetwork",
    "Constrained",
    "Found",
    "Links",
    "Pair",
    "Parents",
    "Search",
    "UnmetLinksError",
    "climb",
    "first_least",
    "grow",
    "pad_families",
    "pair_of",
    "unmet_links_named",
]
