"""Check parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from .._classification import STRATEGIES
from .._inference import NUMERIC_FILLS
from .._learning import METHODS
from .._model import MAX_LEVELS, SMOOTHINGS
from .._search import ALGORITHMS


class _Kind(NamedTuple):
    description: str
    accepts: Callable[[Any], bool]


def _among(*options: str | None) -> _Kind:
    text = " or ".join(map(repr, options))
    return _Kind(text, lambda value: isinstance(value, str | None) and value in options)


def _number(kind: type, text: str, holds: Callable[[Any], bool]) -> _Kind:
    return _Kind(text, lambda v: isinstance(v, kind) and not isinstance(v, bool) and holds(v))


def _integer(least: int, most: float = math.inf) -> _Kind:
    bounds = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
    return _number(Integral, f"an integer {bounds}", lambda value: least <= value <= most)


def _instance(text: str, *types: type) -> _Kind:
    return _Kind(text, lambda value: isinstance(value, types))


def _by_column(kind: _Kind) -> _Kind:
    text = f"a dict that gives columns {kind.description}"
    return _Kind(
        text, lambda value: isinstance(value, Mapping) and all(map(kind.accepts, value.values()))
    )


_NONE, _AUTO = _among(None), _among("auto")
_BINS = _integer(2, MAX_LEVELS)
_FLAG = _instance("True or False", bool, np.bool_)
_POSITIVE = _number(Real, "a positive number", lambda value: 0 < value < math.inf)
_FRACTION = _number(Real, "between 0 and 1", lambda value: 0 < value < 1)
_NON_NEGATIVE = _number(Real, "a number of at least 0", lambda value: 0 <= value < math.inf)

# categories, categorical_features, structure and init are checked against the columns.
_ACCEPTED = {
    "k": [_integer(1), _AUTO],
    "algorithm": [_among("auto", *ALGORITHMS)],
    "criterion": [_among("auto", "likelihood", "bic", "bdeu")],
    "smoothing": [_among(*SMOOTHINGS)],
    "alpha": [_AUTO, _NON_NEGATIVE],
    "start": [_among("auto", "exhaustive", "beam")],
    "effort": [_integer(0)],
    "n_bins": [_AUTO, _BINS, _by_column(_BINS)],
    "bin_edges": [_NONE, _instance("a dict of {column: edges}", Mapping)],
    "max_categories": [_AUTO, _integer(2, MAX_LEVELS)],
    "handle_missing": [_among("marginalize", "category", "error", "auto")],
    "handle_unknown": [_among("penalize", "ignore", "error")],
    "handle_duplicates": [_among("auto", "count")],
    "n_jobs": [_NONE, _number(Integral, "an integer other than 0", bool)],
    "random_state": [
        _NONE,
        _integer(0),
        _instance("a NumPy RandomState or Generator", np.random.RandomState, np.random.Generator),
    ],
    "verbose": [_FLAG, _integer(0)],
    "strategy": [_among(*STRATEGIES)],
    "discriminative": [_AUTO, _FLAG],
    "class_weight": [_among(None, "balanced"), _instance("a dict of {class: weight}", Mapping)],
    "target_type": [_among("auto", "classes", "numeric")],
    "max_features": [_NONE, _integer(1)],
    "min_features": [_integer(0)],
    "interval": [_NONE, _FRACTION],
    "fdr": [_NONE, _FRACTION],
    "numeric": [_among(*NUMERIC_FILLS)],
    "sample_posterior": [_FLAG],
    "n_components": [_AUTO, _integer(1)],
    "method": [_among(*METHODS)],
    "n_bags": [_integer(1)],
    "max_iter": [_integer(1)],
    "tol": [_NON_NEGATIVE],
    "n_iter_no_change": [_integer(1)],
    "validation_fraction": [_NONE, _FRACTION],
    "n_samples": [_integer(1)],
    "where": [_NONE, _Kind("a function of rows", callable)],
    "n_features": [_integer(1)],
    "concentration": [_POSITIVE],
    "total": [_NONE, _POSITIVE],
    "n_resamples": [_integer(1)],
    "contamination": [_AUTO, _number(Real, "above 0 and at most 0.5", lambda v: 0 < v <= 0.5)],
    "max_rows": [_NONE, _integer(0)],
}


def check_parameters(**parameters: Any) -> None:
    """Refuse a value that its parameter does not take."""
    for name, value in parameters.items():
        kinds = _ACCEPTED.get(name)
        if kinds and not any(kind.accepts(value) for kind in kinds):
            wanted = " or ".join(kind.description for kind in kinds)
            raise ValueError(f"{name} must be {wanted}, got {value!r}.")


def generator(random_state: Any) -> np.random.Generator:
    """Make a generator. None draws its seed from NumPy's global state, as in scikit-learn."""
    if isinstance(random_state, np.random.RandomState | None):
        random_state = check_random_state(random_state).randint(2**31)
    return np.random.default_rng(random_state)
