"""The columns of a fitted model as plain data, and back with every field checked."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, fields, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from .._encoding import (
    FAILS,
    FARTHEST,
    HELPS,
    UNTESTED,
    BinsColumn,
    Column,
    Encoder,
    Grid,
    LocalGrid,
    LogGrid,
    ValuesColumn,
    WithinBinDensity,
)
from .._kernels import CODE, Array
from .._tables import (
    NEGATIVES,
    NOTATIONS,
    ORDERED_KINDS,
    DateForm,
    Form,
    NumberForm,
    PeriodForm,
    Schema,
    TextForm,
    TimeForm,
    named_zone,
    objects,
    offset_in,
    read_cells,
    read_later_column,
    zone_name,
)
from .checks import State, among, array, distribution, ensure, floats, integers, number, typed

_LABEL_KINDS = "biufMmO"
_WIDEST_CELL = 1 << 22  # bytes of NumPy's fixed-width text; no real cell is longer


def column_state(column: Column) -> State:
    """Describe a column."""
    return {
        "labels": column.labels,
        "edges": column.edges,
        "pool": _pool_state(column),
        "gap_is_level": column.missing_is_level,
        "zone": zone_name(column.zone),
        "form": None if column.form is None else asdict(column.form),
        "inside": _within_bin_state(column.within_bin)
        if isinstance(column, ValuesColumn)
        else None,
        "order": column.order,
        "log_near": column.log_near,
        "identifies": column.identifies,
        "rarest": column.rarest,
        "has_far_values": column.has_far_values,
        "share_unread": column.share_unread,
    }


def _pool_state(column: Column) -> State | None:
    if column.n_pooled:
        return {"size": column.n_pooled, "is_text": column.pools_text}
    return {"labels": column.pooled, "shares": column.shares} if len(column.pooled) else None


def _within_bin_state(density: WithinBinDensity) -> State:
    grid = density.grid
    described = {
        "origin": grid.origin,
        "step": grid.step,
        "decimals": grid.decimals,
        "is_local": isinstance(grid, LocalGrid),
        "unit": float(grid.unit) if isinstance(grid, LogGrid) else None,
    }
    return {field.name: getattr(density, field.name) for field in fields(density)} | {
        "grid": described
    }


def read_column(state: State) -> Column:
    """Undo `column_state`."""
    labels = array(state["labels"], _LABEL_KINDS, "labels")
    column = Column(
        labels,
        missing_is_level=typed(state["gap_is_level"], bool, "gap levels"),
        zone=named_zone(state["zone"]),
        order=among(state["order"], (None, HELPS, UNTESTED, FAILS), "orders"),
        identifies=typed(state["identifies"], bool, "identifiers"),
        rarest=number(state["rarest"], "rarest labels", 5e-324, 1),
        has_far_values=typed(state["has_far_values"], bool, "far values"),
        share_unread=number(state["share_unread"], "unread cells", 0, 1),
    )
    if state["edges"] is not None:
        ensure(state["pool"] is None and column.order is None, "bins")
        column = _with_bins(column, state)
    else:
        ensure(state["inside"] is None, "bins")
        column = _with_pool(column, state["pool"])
        check_labels(column.known, "labels")
    ensure(1 <= column.n_levels <= np.iinfo(CODE).max, "number of levels")
    ensure(column.order is None or (len(labels) and not len(column.pooled)), "orders")
    ensure(column.zone is None or labels.dtype.kind == "M", "time zones")
    ensure((state["log_near"] is None) == (column.order != HELPS), "orders")
    if column.order == HELPS:
        ensure(column.is_numeric and len(labels) > 1, "orders")
        column = replace(
            column, log_near=floats(state["log_near"], "orders", labels.shape, -1e3, 0)
        )
    ensure(column.is_numeric or not column.has_far_values, "far values")
    return column if state["form"] is None else replace(column, form=_form(state["form"], column))


def check_labels(labels: Array, part: str) -> None:
    """Refuse labels that repeat, or that mean a missing value."""
    cells = read_cells(labels)
    ensure(len(cells.values) == len(labels), part)
    if labels.dtype.kind in "Mm":
        ensure(not len(labels) or np.datetime_data(labels.dtype)[0] != "generic", part)


def _with_pool(column: Column, pool: State | None) -> Column:
    if pool is None:
        return column
    if "size" in pool:
        ensure(typed(pool["size"], int, "pooled labels") > 0, "pooled labels")
        return column.with_pool(pool["size"], typed(pool["is_text"], bool, "pooled labels"))
    pooled = array(pool["labels"], column.labels.dtype.kind, "pooled labels")
    return replace(
        column, pooled=pooled, shares=distribution(pool["shares"], "pooled labels", len(pooled))
    )


def _with_bins(column: Column, state: State) -> Column:
    n_bins = len(column.labels)
    edges = array(state["edges"], ORDERED_KINDS, "bin edges", (n_bins + 1,))
    ensure(n_bins and column.compares_with(edges) and (edges[:-1] <= edges[1:]).all(), "bin edges")
    ensure(np.isfinite(edges).all() and np.isfinite(column.labels).all(), "bin edges")
    shared = {field.name: getattr(column, field.name) for field in fields(column) if field.init}
    if state["inside"] is None:
        return BinsColumn(**shared, edges=edges)
    return ValuesColumn(**shared, edges=edges, within_bin=_within_bin(state["inside"], column))


def _within_bin(state: State, column: Column) -> WithinBinDensity:
    part, n_bins = "distributions inside bins", len(column.labels)
    bounds = floats(state["bounds"], part, None, -2 * FARTHEST, 2 * FARTHEST)
    ensure(len(bounds) > 1 and (np.diff(bounds) >= 1).all() and not (bounds % 1).any(), part)
    n_segments = len(bounds) + 1
    firsts = integers(state["firsts"], part, (n_bins + 1,), 0, n_segments)
    ensure(firsts[0] == 0 and firsts[-1] == n_segments and (np.diff(firsts) > 0).all(), part)
    ensure(firsts[1] > 1 and firsts[-2] < n_segments - 1, part)  # a tail is not a whole bin
    shares = floats(state["shares"], part, (n_segments,), 5e-324, 1 + 1e-9)
    ensure(np.allclose(np.add.reduceat(shares, firsts[:-1]), 1, rtol=0, atol=1e-6), part)
    scales = floats(state["scales"], part, (2,), 1e-3, 8 * FARTHEST)
    return WithinBinDensity(_grid(state["grid"], column), bounds, shares, firsts, scales)


def _grid(state: State, column: Column) -> Grid:
    origin = array(state["origin"], ORDERED_KINDS, "grids", (1,))
    ensure(column.compares_with(origin) and np.isfinite(origin).all(), "grids")
    is_float = origin.dtype.kind == "f"
    number(state["step"], "grids", *((1e-300, 1e305) if is_float else (1, 2**64 - 1)))
    step = float(state["step"]) if is_float else typed(state["step"], int, "grids")
    number(state["decimals"], "grids", -400, 400)
    decimals = typed(state["decimals"], int, "grids")
    if typed(state["is_local"], bool, "grids"):
        ensure(origin.dtype.kind == "M" and state["unit"] is None, "grids")
        return LocalGrid(origin, step, zone=typed(column.zone, ZoneInfo, "grids"))
    if state["unit"] is None:
        return Grid(origin, step, decimals)
    ensure(is_float, "grids")
    return LogGrid(origin, step, decimals, unit=number(state["unit"], "grids", 1e-300))


def _form(state: State, column: Column) -> Form:
    part = "forms of text"
    form: Form
    if column.labels.dtype.kind == "m":
        ensure(state == {}, part)
        form = TimeForm()
    elif "frequency" in state:
        form = PeriodForm(typed(state["frequency"], str, part))
        ensure(
            column.labels.dtype.kind == "M" and re.fullmatch(r"[\w-]{1,16}", form.frequency), part
        )
    elif column.labels.dtype.kind == "M":
        pattern, offset = (typed(state[key], str, part) for key in ("pattern", "offset"))
        form = DateForm(pattern, typed(state["padded"], bool, part), offset)
        ensure(offset_in(f"0:00{offset}") == offset, part)
        ensure(len(form.pattern) < 64 and not re.search("%[^YymdbBaAHIMSfpz]", form.pattern), part)
        ensure(_reads_back(np.datetime64("2001-02-03"), form), part)
    else:
        texts = [typed(state[key], str, part) for key in ("prefix", "suffix", "group")]
        decimals = None if state["decimals"] is None else typed(state["decimals"], int, part)
        prefix, suffix, group = texts
        point = among(state["point"], (".", ","), part)
        style = among(state["notation"], NOTATIONS, part), among(state["negative"], NEGATIVES, part)
        form = NumberForm(prefix, suffix, point, group, decimals, *style)
        ensure(column.labels.dtype.kind in "iuf" and 0 <= (decimals or 0) <= 400, part)
        ensure(_reads_back(2000, form), part)
    ensure(column.is_numeric, part)
    return form


def _reads_back(value: Any, form: TextForm) -> bool:
    kind = "M" if isinstance(form, DateForm) else "f"
    with suppress(ValueError):
        return not read_later_column(objects([form.write(value)]), kind, form).unread
    return False


def check_schema(schema: Any, names: Sequence[Any] | None, n_columns: int) -> Schema:
    """Check what a container's description must have whichever libraries are installed."""
    part = "description of the container"
    frames = ("pandas", "polars", "pyarrow", "modin", "cudf")
    container = among(
        typed(schema, dict, part)["container"], ("array", "list", "sparse", *frames), part
    )
    ensure((names is not None) == (container in frames) == ("dtypes" in schema), part)
    if container in frames:
        ensure(len(typed(schema["dtypes"], list, part)) == n_columns, part)
        return schema
    dtype = np.dtype(typed(schema["dtype"], str, part))
    ensure(dtype.kind in ("biuf" if container == "sparse" else "biufMmUSO"), part)
    ensure(dtype.itemsize <= _WIDEST_CELL, part)
    if container == "sparse":
        typed(schema["matrix"], bool, part)
    return schema


def try_container(encoder: Encoder) -> None:
    """Build one row, which tests a frame's dtypes where its library is installed."""
    columns = [c.decode(np.zeros(1, CODE), None) for c in encoder.columns]
    with suppress(ImportError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        encoder.build(columns)
