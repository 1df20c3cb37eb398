"""t-cherry junction trees for mixed tables, as scikit-learn estimators."""

from . import datasets, graph, information
from ._estimators.classifier import TCherryClassifier
from ._estimators.density import TCherryJunctionTree
from ._estimators.detector import TCherryOutlierDetector
from ._estimators.imputer import TCherryImputer
from ._estimators.loading import load
from ._estimators.mixture import TCherryMixture
from ._estimators.selector import TCherrySelector
from ._inference import EffectTable, Explanation, QueryResult, RelevanceTable
from ._kernels import active_kernel

__version__ = "0.5.0"

__all__ = [
    "EffectTable",
    "Explanation",
    "QueryResult",
    "RelevanceTable",
    "TCherryClassifier",
    "TCherryImputer",
    "TCherryJunctionTree",
    "TCherryMixture",
    "TCherryOutlierDetector",
    "TCherrySelector",
    "active_kernel",
    "datasets",
    "graph",
    "information",
    "load",
]
