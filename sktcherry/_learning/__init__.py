"""From codes to a density: the fitting path, EM and mixtures."""

from .gaps import completed
from .indicators import indicators
from .limits import check_clusters, check_order
from .mixture import METHODS, FittedMixture, MixtureLearner
from .tree import FittedTree, Learner

__all__ = [
    "METHODS",
    "FittedMixture",
    "FittedTree",
    "Learner",
    "MixtureLearner",
    "check_clusters",
    "check_order",
    "completed",
    "indicators",
]
