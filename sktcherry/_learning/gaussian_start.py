"""Where EM over trees starts, if columns are numbers: from a mixture of normal distributions.

A tree can have several modes of its own, so the likelihood is content with components that each
hold parts of distant groups. A normal distribution has one mode, and must give each group its own.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from .._counting import Sample
from .._kernels import MISSING, Array, Codes, Probabilities

_ROWS = 3000  # that the normal distributions are fitted on; they only need to find the groups
_MOST_FULL = 40  # columns with a full covariance, which takes time in their square
_STARTS = 3  # of which the likeliest is taken


def gaussian_classes(
    sample: Sample, values: Mapping[int, Array], n_classes: int, rng: np.random.Generator
) -> Probabilities | None:
    """Return (n, n_classes) responsibilities, unless there are too few distinct numbers.

    `values` has, for each numeric column, the mean value at each of its ordered levels.
    """
    if not values or n_classes == 1:
        return None
    columns = sorted(values)
    marginals = sample.marginals(np.array(columns))
    scaled = [_standardize(values[j], counts) for j, counts in zip(columns, marginals)]

    def numbers(codes: Codes) -> Array:
        by_column = np.maximum(codes[:, columns], MISSING).T
        return np.column_stack([table[levels] for table, levels in zip(scaled, by_column)])

    # Evenly spaced through the running weight, so that each row is drawn about as often as is due.
    n_drawn = min(max(int(sample.total), len(sample)), _ROWS)
    places = (np.arange(n_drawn) + rng.random()) * (sample.total / n_drawn)
    drawn = numbers(
        sample.rows[np.searchsorted(sample.weights.cumsum(), places).clip(max=len(sample) - 1)]
    )
    if len(np.unique(drawn, axis=0)) < 2 * n_classes:
        return None
    model = GaussianMixture(
        n_classes,
        covariance_type=("full" if len(columns) <= _MOST_FULL else "diag"),
        max_iter=30,
        n_init=_STARTS,
        random_state=int(rng.integers(2**32)),
    )
    with warnings.catch_warnings(), config_context(array_api_dispatch=False):
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(drawn)
        return sample.map(lambda codes: model.predict_proba(numbers(codes)))


def _standardize(values: Array, counts: Array) -> Array:
    """Return a value for each level, and last for missing. Any without one gets the mean, 0."""
    shares = counts[: len(values)] / max(counts[: len(values)].sum(), 1e-300)
    centred = np.clip(values, -1e150, 1e150)
    centred = centred - shares @ centred
    scaled = np.zeros(len(counts) + 1)
    scaled[: len(values)] = centred / (np.sqrt(shares @ centred**2) or 1)
    return scaled
