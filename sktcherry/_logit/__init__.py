"""A logistic model of tables, each of which has a probability of being there."""

from .blocks import RowBlocks
from .descent import minimize
from .design import MAX_TERM_CELLS, Design
from .features import find_sharp_features
from .likelihood import Outcomes, by_class
from .monotone import Direction, Monotone
from .posterior import Estimate, Posterior
from .propagation import propagate_expectations
from .proposals import Proposals, screen_pairs
from .terms import Term, Terms

__all__ = [
    "MAX_TERM_CELLS",
    "Design",
    "Direction",
    "Estimate",
    "Monotone",
    "Outcomes",
    "Posterior",
    "Proposals",
    "RowBlocks",
    "Term",
    "Terms",
    "by_class",
    "find_sharp_features",
    "minimize",
    "propagate_expectations",
    "screen_pairs",
]
