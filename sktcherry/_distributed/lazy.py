"""Let an estimator's row-by-row methods take a Dask collection, and return one."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial, wraps
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import is_classifier

from .._encoding import Encoder
from .._extras import require
from .partitions import delayed, is_dask, pieces_of
from .rows import mean_over_parts

Estimator = TypeVar("Estimator", bound=type)

_BY_ROW = (
    "decision_function",
    "impute",
    "predict",
    "predict_log_proba",
    "predict_proba",
    "responsibilities",
    "score_samples",
    "surprise",
    "transform",
)


def lazy_on_dask(cls: Estimator) -> Estimator:
    """Decorate a public estimator. This goes outside the wrappers of `set_output`."""
    on_dask: dict[str, Callable[..., Any]] = {
        name: partial(_by_partition, name) for name in _BY_ROW
    }
    on_dask |= {"score": _score, "fit_transform": _fit_transform}
    for name, replacement in on_dask.items():
        if hasattr(cls, name):
            setattr(cls, name, _dispatching(getattr(cls, name), replacement))
    return cls


def _dispatching(method: Callable[..., Any], on_dask: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def dispatch(self: Any, X: Any, *arguments: Any, **keywords: Any) -> Any:
        return (on_dask if is_dask(X) else method)(self, X, *arguments, **keywords)

    return dispatch


def _fit_transform(estimator: Any, X: Any, y: Any = None, **parameters: Any) -> Any:
    return estimator.fit(X, y, **parameters).transform(X)


def _score(estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
    estimator._checked()
    y = y if is_classifier(estimator) else None
    return mean_over_parts(copy(estimator).score, X, y, sample_weight)


def _by_partition(name: str, estimator: Any, X: Any) -> Any:
    """Map a method over the partitions. Nothing is computed, and a later fit changes nothing."""
    empty = _empty_result(name, estimator, X)
    method = _OnPartition(getattr(estimator._for_partitions(), name), empty)
    if not hasattr(X, "chunks"):  # a frame, whose own expression then holds the result
        meta, utilities = empty, require("dask.dataframe.utils", extra="dask")
        if name == estimator._filling_method:
            meta = utilities.clear_known_categories(empty, index=False)
        return X.map_partitions(method, meta=meta, enforce_metadata=False)
    arrays, sent = require("dask.array", extra="dask"), delayed(method)
    results = [sent(piece) for piece in pieces_of(X)]
    if hasattr(empty, "iloc"):
        frames = require("dask.dataframe", extra="dask")
        return frames.from_delayed(results, empty, verify_meta=False)
    blocks = [
        arrays.from_delayed(result, (length, *empty.shape[1:]), meta=empty)
        for result, length in zip(results, X.chunks[0], strict=True)
    ]
    return arrays.concatenate(blocks, allow_unknown_chunksizes=True)


class _OnPartition:
    """A fitted estimator's method, with today's setting of the output."""

    def __init__(self, method: Callable[[Any], Any], empty: Any) -> None:
        self.method, self.empty = method, empty
        self.output, self.token = get_config()["transform_output"], uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self.token  # or Dask would hash the whole model, again and again

    def __call__(self, piece: Any) -> Any:
        with config_context(transform_output=self.output):
            result = self.method(piece) if len(piece) else self.empty
        if not hasattr(result, "dtypes") or not hasattr(self.empty, "columns"):
            return result
        # A partition without a gap keeps its integers, where another's are widened.
        return result.astype(
            {name: own for name, own in self.empty.dtypes.items() if own.kind == "f"}
        )


def _empty_result(name: str, estimator: Any, X: Any) -> Any:
    """Return the method's result for no rows, by trying it on a row of missing values."""
    fitted, lenient = estimator._checked(), copy(estimator)
    encoder = replace(fitted.encoder, handle_missing="marginalize", handle_unknown="ignore")
    lenient._publish(replace(fitted, encoder=encoder))
    is_array = hasattr(X, "chunks")  # or else a frame, whose `_meta` is a frame of no rows
    example = np.zeros((1, *X.shape[1:]), X.dtype) if is_array else X._meta.reindex([0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = getattr(lenient, name)(example)[:0]
    if hasattr(result, "iloc") and hasattr(X, "iloc") and set(result) <= set(X.columns):
        # The example's missing values have widened some dtypes, where no real fill would.
        wider = _widened(X._meta, fitted.encoder) if name == estimator._filling_method else {}
        return X._meta.astype(wider)[list(result)]
    if not isinstance(result, np.ndarray) and not hasattr(result, "iloc"):
        raise ValueError("Dask holds only NumPy and pandas partitions. Change set_output.")
    return result


def _widened(meta: Any, encoder: Encoder) -> dict[Any, Any]:
    """Return the dtypes of the integer columns that may have a gap, and get a fraction for it."""
    wider = {}
    for (name, dtype), column in zip(meta.dtypes.items(), encoder.columns):
        values = column.labels if column.edges is None else column.grid.values(np.arange(2.0))
        has_fractions = values.dtype.kind == "f" and (values % 1).any()
        if dtype.kind in "iu" and not isinstance(dtype, np.dtype) and has_fractions:
            wider[name] = "double[pyarrow]" if "pyarrow" in str(dtype) else "Float64"
    return wider
