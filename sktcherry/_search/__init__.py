"""From costs to a structure."""

from .greedy import MALVESTUTO, SZANTAI_KOVACS, grow
from .padding import padded
from .search import ALGORITHMS, Found, Search

__all__ = ["ALGORITHMS", "MALVESTUTO", "SZANTAI_KOVACS", "Found", "Search", "grow", "padded"]
