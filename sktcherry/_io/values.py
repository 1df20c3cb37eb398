"""Python values as JSON, with their types. Reading builds only the types listed here."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from .._extras import require
from .._kernels import Array
from .._tables import objects
from ..graph import JunctionTree
from .checks import MAX_BYTES, ensure, number, typed

_SMALL = 64  # elements; a larger numeric array is shorter as a member of the archive
_LONGEST_RANGE = 1 << 20  # far more than any parameter can use
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def to_json(value: Any, arrays: list[Array]) -> Any:
    """Convert a value. Other types than JSON's become ``{tag: content}``.

    Large numeric arrays are appended to `arrays`, to become members of the archive.
    """
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    if isinstance(value, list):
        return [to_json(item, arrays) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > _SMALL:
        arrays.append(value)
        return {"member": len(arrays) - 1}
    if isinstance(value, Mapping) and all(type(name) is str for name in value):
        return {"object": {key: to_json(item, arrays) for key, item in value.items()}}
    tag, content = _tag(value)
    return {tag: to_json(content, arrays)}


def from_json(value: Any, member: Callable[[int], Array]) -> Any:
    """Undo `to_json`. `member` reads an array of the archive by its number."""
    if isinstance(value, list):
        return [from_json(item, member) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "member":
        return member(content)
    if tag == "object":
        return {key: from_json(item, member) for key, item in content.items()}
    kind, read = _READERS[tag]
    return read(typed(from_json(content, member), kind, tag))


def _tag(value: Any) -> tuple[str, Any]:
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
    dtype, shape, items = (
        np.dtype(content[0]),
        typed(content[1], list, "array"),
        typed(content[2], list, "array"),
    )
    ensure(dtype.kind in "biufMmUSO" and dtype.itemsize * len(items) <= MAX_BYTES, "array")
    if dtype.kind in "Mm":
        return np.array(items, np.int64).view(dtype).reshape(shape)
    return (objects(items) if dtype.kind == "O" else np.array(items, dtype)).reshape(shape)


def _bit_generator(state: dict[str, Any]) -> Any:
    name = _BIT_GENERATORS[_BIT_GENERATORS.index(state["bit_generator"])]
    # NumPy reads its buffers at these positions without a check.
    number(state.get("buffer_pos", 0), "random state", 0, 4)
    number(state["state"].get("pos", 0), "random state", 0, 624)
    bits = getattr(np.random, name)()
    bits.state = state
    return bits


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    result = np.random.RandomState(_bit_generator(state))
    result.set_state(state)
    return result


def _range(content: list[int]) -> range:
    result = range(*content)
    ensure(len(result) <= _LONGEST_RANGE, "range")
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

#: For each tag, the type of its content, and what reads that.
_READERS: dict[str, tuple[type, Callable[[Any], Any]]] = {
    "array": (list, _array),
    "scalar": (np.ndarray, lambda values: values[0]),
    "interval": (list, lambda content: _pandas().Interval(*content)),
    "period": (list, lambda content: _pandas().Period(ordinal=content[0], freq=content[1])),
    "timestamp": (str, lambda text: _pandas().Timestamp(text)),
    "random_state": (dict, _random_state),
    "generator": (dict, lambda state: np.random.Generator(_bit_generator(state))),
    "float": (str, float),
    "bytes": (str, bytes.fromhex),
    "list": (list, list),
    "tuple": (list, tuple),
    "frozenset": (list, frozenset),
    "set": (list, set),
    "range": (list, _range),
    "dict": (list, lambda pairs: dict(typed(pair, list, "dict") for pair in pairs)),
    "decimal": (str, Decimal),
    "uuid": (str, UUID),
    "datetime": (str, dt.datetime.fromisoformat),
    "date": (str, dt.date.fromisoformat),
    "time": (str, dt.time.fromisoformat),
    "timedelta": (list, lambda content: dt.timedelta(*content)),
    "junction_tree": (
        list,
        lambda clusters: JunctionTree(typed(c, list, "tree") for c in clusters),
    ),
}
