"""From codes to a density: the fitting path, EM and mixtures."""

from .components import FittedMixture
from .em import EM, Expectation, Expected, Stopping
from .links import with_tested_links
from .mixture import METHODS, MixtureLearner, fit_blend
from .stream import recode, with_batch
from .tree import Backlog, FittedTree, Learner, Padding

__all__ = [
    "EM",
    "METHODS",
    "Backlog",
    "Expectation",
    "Expected",
    "FittedMixture",
    "FittedTree",
    "Learner",
    "MixtureLearner",
    "Padding",
    "Stopping",
    "fit_blend",
    "recode",
    "with_batch",
    "with_tested_links",
]
