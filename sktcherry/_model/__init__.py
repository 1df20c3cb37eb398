"""A structure and its tables: smoothing, probabilities, inference. Arrays only."""

from .classes import ClassModel, Refinement, as_log_odds, log_group_sums
from .effects import Effects
from .gaussian import Gaussian, fit_gaussian
from .grids import choose_grids, large_families
from .limits import (
    AUTO_CLUSTER_CELLS,
    MAX_CLUSTER_CELLS,
    MAX_CLUSTER_SIZE,
    MAX_LEVELS,
    MAX_ORDERED,
    SURE_LEVELS,
    affordable_cells,
    affordable_levels,
    check_clusters,
    check_n_trees,
    check_order,
)
from .mixture import Mixture, normalize_rows
from .network import Network
from .query import MAX_QUERY_CELLS, QueryTooLargeError
from .rooting import lay_out_as, order_by_counts, rooted_families
from .rounding import from_steps, round_tables, to_steps
from .shrinkage import choose_shrinkages
from .smoothing import SMOOTHINGS, Smoother, SufficientStatistics
from .strengths import corrected_information, link_strengths
from .structure import Structure, align, by_entropy
from .terms import TermTable, centre_terms, intercept_of, terms_in_tree

__all__ = [
    "AUTO_CLUSTER_CELLS",
    "MAX_CLUSTER_CELLS",
    "MAX_CLUSTER_SIZE",
    "MAX_LEVELS",
    "MAX_ORDERED",
    "MAX_QUERY_CELLS",
    "SMOOTHINGS",
    "SURE_LEVELS",
    "ClassModel",
    "Effects",
    "Gaussian",
    "Mixture",
    "Network",
    "QueryTooLargeError",
    "Refinement",
    "Smoother",
    "Structure",
    "SufficientStatistics",
    "TermTable",
    "affordable_cells",
    "affordable_levels",
    "align",
    "as_log_odds",
    "by_entropy",
    "centre_terms",
    "check_clusters",
    "check_n_trees",
    "check_order",
    "choose_grids",
    "choose_shrinkages",
    "corrected_information",
    "fit_gaussian",
    "from_steps",
    "intercept_of",
    "large_families",
    "lay_out_as",
    "link_strengths",
    "log_group_sums",
    "normalize_rows",
    "order_by_counts",
    "rooted_families",
    "round_tables",
    "terms_in_tree",
    "to_steps",
]
