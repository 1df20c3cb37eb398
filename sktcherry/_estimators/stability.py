"""How often a link is found again on a part of the rows."""

from __future__ import annotations

import warnings
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from .._kernels import Weights
from .._parallel import spread, using_workers
from .._tables import as_frequencies, check_weights, read_table
from .parameters import check_parameters, generator
from .single_tree import TreeViewsMixin


def link_stability(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    sample_weight: Any = None,
    n_resamples: int = 50,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> dict[Any, float]:
    """Return the share of random halves of the rows in which each link is found.

    A link is found if the fitted estimator's ``links()`` lists it.

    Parameters
    ----------
    estimator : estimator
        One of ours that holds a single tree. It is cloned, and reads the columns its own way.
    X : table of shape (n_samples, n_features)
        The rows.
    y : array-like of shape (n_samples,), optional
        The target of a classifier or a selector.
    sample_weight : array-like of shape (n_samples,), optional
        Frequencies, such as the counts of a contingency table. Each count is split at random.
    n_resamples : int, default=50
        The number of halves. They are drawn without replacement, since a row that came twice
        would vouch for its own links.
    n_jobs : int, optional
        The number of fits at a time.
    random_state : int, RandomState or Generator, optional
        Seeds the halves.

    Returns
    -------
    dict
        ``{(column, column): share}`` for each link that was ever found, the most stable first.
        For a classifier or a selector, ``{column: share}`` of being informative, for all columns.
    """
    check_parameters(n_resamples=n_resamples, n_jobs=n_jobs, random_state=random_state)
    if not isinstance(estimator, TreeViewsMixin):
        raise TypeError(
            f"link_stability needs an estimator with one tree, got {type(estimator).__name__}."
        )
    n_rows = read_table(X).n_rows
    if y is not None and len(y) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but y has {len(y)}.")
    rng = generator(random_state)
    weights = as_frequencies(check_weights(sample_weight, n_rows))
    halves = [_half(weights, rng) for _ in range(n_resamples)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No column is informative")
        with using_workers(n_jobs):
            results = list(spread(partial(_found_in, estimator, X, y), halves))
    times: Counter[Any] = Counter()
    for found in results:
        times.update(found)
    return {key: count / n_resamples for key, count in times.most_common()}


def _half(weights: Weights, rng: np.random.Generator) -> Weights:
    """Keep half of the rows that some frequencies stand for. A fraction of one stays or goes."""
    if (weights == 1).all():
        return 1.0 * (rng.permutation(len(weights)) < (len(weights) + 1) // 2)
    fractions, wholes = np.modf(weights)
    half = rng.binomial(wholes.astype(np.int64), 0.5) + fractions * rng.integers(
        2, size=len(weights)
    )
    return half if half.any() else _half(weights, rng)


def _found_in(estimator: Any, X: Any, y: Any, half: Weights) -> dict[Any, int]:
    fitted = clone(estimator).fit(X, y, sample_weight=half)._checked()
    names = fitted.names
    if fitted.target:
        return {name: int(fitted.role(j) == "informative") for j, name in enumerate(names[:-1])}
    return {(names[a], names[b]): 1 for a, b in fitted.link_strengths}
