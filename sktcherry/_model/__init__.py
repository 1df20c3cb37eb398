"""A structure and its tables: smoothing, probabilities, inference. Arrays only."""

from .classes import ClassModel, Refinement, as_log_odds, log_group_sums
from .effects import Effects
from .ladder import choose_rungs
from .mixture import Mixture, responsibilities
from .network import Network
from .query import MAX_QUERY_CELLS, QueryTooLargeError
from .smoothing import SMOOTHINGS, Evidence, Smoother
from .strengths import link_strengths
from .structure import Structure, aligned, by_entropy

__all__ = [
    "MAX_QUERY_CELLS",
    "SMOOTHINGS",
    "ClassModel",
    "Effects",
    "Evidence",
    "Mixture",
    "Network",
    "QueryTooLargeError",
    "Refinement",
    "Smoother",
    "Structure",
    "aligned",
    "as_log_odds",
    "by_entropy",
    "choose_rungs",
    "link_strengths",
    "log_group_sums",
    "responsibilities",
]
