"""The hot loops: compiled where they were built, otherwise their NumPy twins."""

from .arrays import (
    CODE,
    GAP,
    Array,
    BitStore,
    DenseStore,
    Layout,
    Levels,
    Logs,
    Positions,
    SparseStore,
    Store,
    Weights,
)
from .loader import active_kernel, propagation, scanning
from .propagate import log_sum, scores_without_each

__all__ = [
    "CODE",
    "GAP",
    "Array",
    "BitStore",
    "DenseStore",
    "Layout",
    "Levels",
    "Logs",
    "Positions",
    "SparseStore",
    "Store",
    "Weights",
    "active_kernel",
    "log_sum",
    "propagation",
    "scanning",
    "scores_without_each",
]
