"""Decide from the training rows how each column and each row is read. It uses no learner."""

from .counters import without_identifiers
from .duplicates import equal_rows, find_design_effects
from .encoding import TrainingRows, encode_table
from .groups import DesignEffects, design_effects_of, read_groups
from .options import ColumnOptions, encoder_for_marginals
from .order import learn_orders, with_numbers_in_order
from .plan import Capacity, Planner
from .stream import add_batch_to_columns
from .target import read_target, target_name
from .unused import nameless_levels, without_unused

__all__ = [
    "Capacity",
    "ColumnOptions",
    "DesignEffects",
    "Planner",
    "TrainingRows",
    "add_batch_to_columns",
    "design_effects_of",
    "encode_table",
    "encoder_for_marginals",
    "equal_rows",
    "find_design_effects",
    "learn_orders",
    "nameless_levels",
    "read_groups",
    "read_target",
    "target_name",
    "with_numbers_in_order",
    "without_identifiers",
    "without_unused",
]
