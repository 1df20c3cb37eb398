"""From codes to a density: the fitting path, EM and mixtures."""

from .blend import fit_blend
from .components import FittedMixture
from .em import EM, Stopping
from .expectation import Expectation, Expected
from .mixture import METHODS, MixtureLearner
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
]
