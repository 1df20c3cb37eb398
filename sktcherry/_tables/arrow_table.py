"""Arrow tables and types. This module is imported only when one is met."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, types

from .._kernels import Array, Positions
from .cells import Cells, as_decimals, objects, read_cells, reindex
from .table import Fills, FrameTable, Schema, Table, level_order
from .zones import named_zone

_DECIMALS = "decimal32", "decimal64", "decimal128", "decimal256"
_MADE_BY_NAME = "timestamp", "binary", "uuid", "bool8", *_DECIMALS
_PLAIN = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


class ArrowTable(FrameTable):
    def _cells(self, column: int, rows: slice) -> Cells:
        return array_cells(self.data.column(column)[rows])

    def levels(self, column: int) -> tuple[Array, bool] | None:
        return array_levels(self.data.column(column))

    def take_rows(self, rows: Positions) -> Table:
        return ArrowTable(pa.table([take(c, rows) for c in self.data.columns], self.names))

    def fill(self, blocks: Fills, trained: Schema) -> Any:
        result = self.data
        for column, cells in self._join_blocks(blocks).items():
            in_order = partial(level_order, trained, column)
            merged = fill_array(result.column(column), cells, in_order)
            result = result.set_column(column, result.field(column).with_type(merged.type), merged)
        return result

    def schema(self) -> Schema:
        dtypes: list[dict[str, Any]] = [
            {"arrow": describe(kind)} for kind in self.data.schema.types
        ]
        for column, description in enumerate(dtypes):
            if levels := self.levels(column):
                description["levels"] = levels[0]
        return {"container": "pyarrow", "dtypes": dtypes}

    @classmethod
    def build(cls, schema: Schema, names: Sequence[Any], columns: Sequence[Cells]) -> Any:
        arrays = [
            build_array(cells, parse_type(description["arrow"]))
            for description, cells in zip(schema["dtypes"], columns)
        ]
        return pa.table(arrays, names=list(names))


def build_array(cells: Cells, kind: Any) -> Any:
    """Return cells as an array of type `kind`, or else of the type that fits them."""
    return take(labels(cells, kind), pa.array(cells.picks, mask=cells.picks < 0))


def fill_array(array: Any, cells: Cells, in_order: Callable[[list[Any]], list[Any]]) -> Any:
    """Put cells into a chunked array. `in_order` sorts the levels of a dictionary."""
    old = _without_null_level(_without_views(array)).combine_chunks()
    new = labels(cells, old.type)
    is_kept = new.type == old.type
    if not types.is_dictionary(old.type) and not is_kept:
        is_empty = old.null_count == len(old)
        old = pa.nulls(len(old), new.type) if is_empty else old.cast(new.type)
    # The new labels stand after the old cells, and each row takes one or the other.
    places = np.where(cells.picks >= 0, len(old) + cells.picks, np.arange(len(old)))
    merged = pa.concat_arrays([old, new]).take(places)
    if types.is_dictionary(merged.type):
        merged = _with_levels(merged, in_order(merged.dictionary.to_pylist()))
    return _cast(merged, array.type) if is_kept else merged


def _without_null_level(array: Any) -> Any:
    """Let a dictionary's null be a null cell, since Arrow cannot unite such dictionaries."""
    if not types.is_dictionary(array.type):
        return array
    if not any(chunk.dictionary.null_count for chunk in array.chunks):
        return array
    chunks = [
        _with_levels(chunk, chunk.dictionary.drop_null().to_pylist()) for chunk in array.chunks
    ]
    return pa.chunked_array(chunks, array.type)


def _without_views(array: Any) -> Any:
    """Copy text or bytes that are held as views, which few of Arrow's functions take."""
    if isinstance(array, pa.ChunkedArray) and "_view" in str(array.type) and array.num_chunks:
        return pa.chunked_array(map(_without_views, array.chunks))
    if types.is_dictionary(array.type) and "_view" in str(array.type):
        values = _without_views(array.dictionary)
        return pa.DictionaryArray.from_arrays(array.indices, values, ordered=array.type.ordered)
    plain = _PLAIN.get(array.type)
    return array if plain is None else _cast(array, plain)


def _cast(array: Any, kind: Any) -> Any:
    """Cast, also to and from views, which older versions of Arrow cannot."""
    if array.type == kind:
        return array
    if types.is_dictionary(kind) and types.is_dictionary(array.type):
        values, indices = _cast(array.dictionary, kind.value_type), array.indices
        return pa.DictionaryArray.from_arrays(
            indices.cast(kind.index_type), values, ordered=kind.ordered
        )
    if kind in _PLAIN or array.type in _PLAIN:
        return pa.array(array.to_pylist(), kind)
    return array.cast(kind)


def take(array: Any, places: Any) -> Any:
    """Take some rows, also of views."""
    if "_view" not in str(array.type):
        return array.take(places)
    plain = _without_views(array).take(places)
    return _cast(
        plain.combine_chunks() if isinstance(plain, pa.ChunkedArray) else plain, array.type
    )


def array_cells(array: Any) -> Cells:
    """Read a chunked array."""
    if types.is_union(array.type) or types.is_run_end_encoded(array.type):
        raise TypeError(f"the type {array.type} is not supported; convert it to a plain one")
    array = _without_views(array)
    if types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if isinstance(array.type, pa.BaseExtensionType):  # such as a UUID, which is held as bytes
        stored = [chunk.storage for chunk in array.chunks]
        return array_cells(pa.chunked_array(stored, array.type.storage_type))
    if types.is_decimal(array.type) and array.type.bit_width < 128:  # which Arrow cannot hash
        array = array.cast(pa.decimal128(array.type.precision, array.type.scale))
    if types.is_null(array.type) or types.is_nested(array.type) or types.is_float16(array.type):
        return read_cells(objects(array.to_pylist()))
    encoded = array.combine_chunks().dictionary_encode()
    values = encoded.dictionary.to_numpy(zero_copy_only=False)
    cells = reindex(values, encoded.indices.fill_null(-1).to_numpy())
    return cells._replace(zone=named_zone(getattr(array.type, "tz", None)))


def array_levels(array: Any) -> tuple[Array, bool] | None:
    """Return the levels of a chunked array that has a dictionary, and whether they are ordered."""
    if not types.is_dictionary(array.type):
        return None
    levels = _without_null_level(_without_views(array)).combine_chunks().dictionary
    return levels.to_numpy(zero_copy_only=False), array.type.ordered


def labels(cells: Cells, kind: Any) -> Any:
    """Return a column's values as an array of type `kind`, or else of the type that fits them."""
    if types.is_null(kind) and not len(cells.values):
        return pa.nulls(0)
    if types.is_dictionary(kind):
        values = labels(cells, kind.value_type)
        indices = pa.array(np.arange(len(values)), kind.index_type)
        return pa.DictionaryArray.from_arrays(indices, values, ordered=kind.ordered)
    if isinstance(kind, pa.BaseExtensionType):
        stored = labels(cells, kind.storage_type)
        return kind.wrap_array(stored) if stored.type == kind.storage_type else stored
    inferred = pa.array(cells.values.tolist() if cells.values.dtype == object else cells.values)
    if types.is_string(inferred.type) and (types.is_integer(kind) or types.is_floating(kind)):
        return inferred  # Arrow would read the text as numbers
    try:
        if types.is_decimal(kind) and cells.values.dtype.kind in "iuf":
            return pa.array(as_decimals(cells.values, kind.scale), kind)
        return _cast(inferred, kind)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError):
        return inferred


def _with_levels(array: Any, levels: list[Any]) -> Any:
    """Give a dictionary array the same levels in another order."""
    dictionary = pa.array(levels, array.type.value_type)
    indices = compute.index_in(array.dictionary_decode(), dictionary).cast(array.type.index_type)
    return pa.DictionaryArray.from_arrays(indices, dictionary, ordered=array.type.ordered)


def describe(kind: Any) -> list[Any]:
    """Describe a type by its name and any arguments."""
    if types.is_dictionary(kind):
        return ["dictionary", describe(kind.index_type), describe(kind.value_type), kind.ordered]
    if types.is_timestamp(kind):
        return ["timestamp", kind.unit, kind.tz]
    if types.is_decimal(kind):
        return [f"decimal{kind.bit_width}", kind.precision, kind.scale]
    if types.is_fixed_size_binary(kind):
        return ["binary", kind.byte_width]
    if isinstance(kind, pa.BaseExtensionType):
        return _describe_extension(kind)
    return [str(kind)]


def _describe_extension(kind: Any) -> list[Any]:
    """A type of another library could only be made by that library's code, so its storage is."""
    name, storage = kind.extension_name, describe(kind.storage_type)
    if name in ("arrow.uuid", "arrow.bool8"):
        return [name.removeprefix("arrow.")]
    if name == "arrow.opaque":
        return ["opaque", storage, kind.type_name, kind.vendor_name]
    return ["json_", storage] if name == "arrow.json" else storage


def parse_type(description: list[Any]) -> Any:
    """Undo `describe`. A type that cannot be named is null, so that labels keep their own."""
    name, *arguments = description
    if name == "dictionary":
        return pa.dictionary(parse_type(arguments[0]), parse_type(arguments[1]), arguments[2])
    if name in ("json_", "opaque") and hasattr(pa, name):
        return getattr(pa, name)(parse_type(arguments[0]), *arguments[1:])
    if name in _MADE_BY_NAME and hasattr(pa, name):
        return getattr(pa, name)(*arguments)
    try:
        return pa.type_for_alias(name)
    except ValueError:
        return pa.null()
