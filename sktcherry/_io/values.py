"""Python values as JSON, with their types. Reading builds only the types listed here."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from .._encoding import objects
from .._extras import require
from .._kernels import Array
from ..graph import JunctionTree

_SMALL = 64  # elements; larger numeric arrays become members of the archive
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def to_json(value: Any, arrays: list[Array]) -> Any:
    """Convert a value. Other types than JSON's become ``{tag: content}``."""
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    if isinstance(value, list):
        return [to_json(item, arrays) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > _SMALL:
        arrays.append(value)
        return {"member": len(arrays) - 1}
    if isinstance(value, Mapping) and all(type(key) is str for key in value):
        return {"object": {key: to_json(item, arrays) for key, item in value.items()}}
    tag, content = _tagged(value)
    return {tag: to_json(content, arrays)}


def from_json(value: Any, member: Callable[[int], Array]) -> Any:
    """Undo `to_json`."""
    if isinstance(value, list):
        return [from_json(item, member) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "member":
        return member(content)
    if tag == "object":
        return {key: from_json(item, member) for key, item in content.items()}
    return _READERS[tag](from_json(content, member))


def _tagged(value: Any) -> tuple[str, Any]:
    is_pandas = type(value).__module__.startswith("pandas")
    if isinstance(value, np.ndarray):
        flat = value.ravel().view(np.int64) if value.dtype.kind in "Mm" else value.ravel()
        if value.dtype == np.longdouble:  # Python has no such number
            flat = flat.astype(str)
        dtype = "O" if value.dtype.kind == "T" else value.dtype.str
        return "array", [dtype, list(value.shape), flat.tolist()]
    if isinstance(value, np.generic):
        return "scalar", np.array([value])
    if is_pandas and type(value).__name__ == "Interval":
        return "interval", [value.left, value.right, value.closed]
    if is_pandas and type(value).__name__ == "Period":
        return "period", [value.ordinal, value.freqstr]
    if is_pandas and type(value).__name__ == "Timestamp":
        return "timestamp", value.isoformat()
    if isinstance(value, np.random.RandomState):
        return "random_state", value.get_state(legacy=False)
    if isinstance(value, np.random.Generator):
        return "generator", value.bit_generator.state
    for kind, tag, write in _WRITERS:
        if isinstance(value, kind):
            return tag, write(value)
    if hasattr(value, "to_list"):  # a Series or an Index given as a parameter
        return "list", value.to_list()
    raise TypeError(
        f"Cannot save {value!r}: the saved format has no type {type(value).__name__}. "
        "Use text, numbers or dates as labels, or pickle the estimator."
    )


def _array(content: list[Any]) -> Array:
    dtype, shape, items = np.dtype(content[0]), content[1], content[2]
    if dtype.kind in "Mm":
        return np.array(items, np.int64).view(dtype).reshape(shape)
    return (objects(items) if dtype.kind == "O" else np.array(items, dtype)).reshape(shape)


def _bit_generator(state: dict[str, Any]) -> Any:
    name = _BIT_GENERATORS[_BIT_GENERATORS.index(state["bit_generator"])]
    bits = getattr(np.random, name)()
    bits.state = state
    return bits


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    result = np.random.RandomState(_bit_generator(state))
    result.set_state(state)
    return result


def _pandas() -> Any:
    return require("pandas", extra="pandas")


_WRITERS: list[tuple[Any, str, Callable[[Any], Any]]] = [
    (float, "float", repr),
    (bytes, "bytes", bytes.hex),
    (tuple, "tuple", list),
    (frozenset, "frozenset", list),
    (set, "set", list),
    (range, "range", lambda r: [r.start, r.stop, r.step]),
    (Mapping, "dict", lambda mapping: [list(item) for item in mapping.items()]),
    (Decimal, "decimal", str),
    (UUID, "uuid", str),
    (dt.datetime, "datetime", dt.datetime.isoformat),
    (dt.date, "date", dt.date.isoformat),
    (dt.time, "time", dt.time.isoformat),
    (dt.timedelta, "timedelta", lambda t: [t.days, t.seconds, t.microseconds]),
    (JunctionTree, "junction_tree", lambda tree: [list(cluster) for cluster in tree]),
]

_READERS: dict[str, Callable[[Any], Any]] = {
    "array": _array,
    "scalar": lambda array: array[0],
    "interval": lambda content: _pandas().Interval(*content),
    "period": lambda content: _pandas().Period(ordinal=content[0], freq=content[1]),
    "timestamp": lambda text: _pandas().Timestamp(text),
    "random_state": _random_state,
    "generator": lambda state: np.random.Generator(_bit_generator(state)),
    "float": float,
    "bytes": bytes.fromhex,
    "list": list,
    "tuple": tuple,
    "frozenset": frozenset,
    "set": set,
    "range": lambda content: range(*content),
    "dict": dict,
    "decimal": Decimal,
    "uuid": UUID,
    "datetime": dt.datetime.fromisoformat,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "timedelta": lambda content: dt.timedelta(*content),
    "junction_tree": JunctionTree,
}
