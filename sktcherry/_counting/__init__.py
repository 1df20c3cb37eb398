"""From codes to counts and entropies, in batches."""

from .canonical import canonical_levels, canonical_order, with_canonical_rows
from .coarse import coarse_levels, coarsen, in_groups, levels_per_axis, merge_along, regroup
from .costs import TOLERANCE, Costs, Derived, Memo, Pairs, RowCosts, View
from .dirichlet import DirichletCosts
from .entropy import entropy, family_informations, informations
from .finer import finer_gains
from .gains import HELD_OUT, SEARCHED_ROWS, Gains, code_store
from .holdout import HoldOut
from .marginals import MarginalCosts, Marginals
from .sample import WELL_FILLED, Rows, Sample, float_words, group_by_hash, row_blocks, row_hashes
from .subsets import binomials, extend_later, prefix_chunks, rank, subset_costs, unrank

__all__ = [
    "HELD_OUT",
    "SEARCHED_ROWS",
    "TOLERANCE",
    "WELL_FILLED",
    "Costs",
    "Derived",
    "DirichletCosts",
    "Gains",
    "HoldOut",
    "MarginalCosts",
    "Marginals",
    "Memo",
    "Pairs",
    "RowCosts",
    "Rows",
    "Sample",
    "View",
    "binomials",
    "canonical_levels",
    "canonical_order",
    "coarse_levels",
    "coarsen",
    "code_store",
    "entropy",
    "extend_later",
    "family_informations",
    "finer_gains",
    "float_words",
    "group_by_hash",
    "in_groups",
    "informations",
    "levels_per_axis",
    "merge_along",
    "prefix_chunks",
    "rank",
    "regroup",
    "row_blocks",
    "row_hashes",
    "subset_costs",
    "unrank",
    "with_canonical_rows",
]
