"""The imputer's model: one tree of all rows, averaged with a small mixture."""

from __future__ import annotations

import numpy as np

from .._counting import Sample
from .components import FittedMixture
from .mixture import MixtureLearner
from .tree import FittedTree, Learner

_EM_STEPS = 3  # the components only need to differ, and each step costs a fit
_FIRST_WEIGHT = 0.25  # a little more than a component has, since it has seen all rows


def fit_blend(learner: Learner, tree: FittedTree, sample: Sample, n_others: int) -> FittedMixture:
    """Fit a mixture of further trees, and put the given one first."""
    of_others = MixtureLearner(learner, n_others, max_iter=_EM_STEPS, validation_fraction=None)
    others = of_others.fit(sample)
    weights = np.append(_FIRST_WEIGHT, (1 - _FIRST_WEIGHT) * others.weights)
    bag_sizes = [1, len(others.trees)]
    return FittedMixture([tree, *others.trees], weights, others.n_iter, bag_sizes=bag_sizes)
