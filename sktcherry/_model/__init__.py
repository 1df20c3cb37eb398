"""A structure and its tables: smoothing, probabilities, inference. Arrays only."""

from .classes import ClassModel
from .mixture import Mixture, responsibilities
from .network import Network
from .query import MAX_QUERY_CELLS, QueryTooLargeError
from .smoothing import SMOOTHINGS, Evidence, Smoother
from .structure import Structure, by_entropy

__all__ = [
    "MAX_QUERY_CELLS",
    "SMOOTHINGS",
    "ClassModel",
    "Evidence",
    "Mixture",
    "Network",
    "QueryTooLargeError",
    "Smoother",
    "Structure",
    "by_entropy",
    "responsibilities",
]
