"""A table to codes and back."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._counting import Rows, Sample, row_blocks
from .._kernels import CACHED_CELLS, CODE, MISSING, Array, Codes, Logs, Mask, Weights
from .._parallel import each
from .._tables import (
    Cells,
    Integers,
    Names,
    Schema,
    Table,
    as_integers,
    brief,
    build_table,
    objects,
    read_cells,
    with_only_levels,
)
from .binned import ValuesColumn
from .column import UNSEEN, Column

FEWEST_ON_SCALE = 5  # levels; among fewer, a kernel has hardly a neighbour to reach
_FEW_ROWS = 32  # whose cells take less time in Python than a column's calls of NumPy
_NEVER = 50.0  # nats against a level that a given cell may still have
_LARGE_BATCH = 100  # rows, among which a column's gaps are no accident
_NEARLY_ALL = 0.9
_WATCHED_ROWS = 1000  # on which that share is measured


class Block(NamedTuple):
    """Some rows, encoded."""

    rows: slice
    codes: Array
    #: By column, each cell's share of its level, where that is a pool or a bin.
    log_shares: dict[int, Logs]


@dataclass(frozen=True)
class Encoder:
    """The fitted columns of a table."""

    columns: Sequence[Column]
    names: Names
    schema: Schema
    handle_missing: str = "marginalize"
    handle_unknown: str = "penalize"
    design_effect: float = 1.0  # how many training rows counted as one, because they were copies
    expects_gaps: bool = False  # whether a column may be left empty on purpose

    @cached_property
    def cards(self) -> Array:
        return np.array([column.n_levels for column in self.columns], np.intp)

    @cached_property
    def scales(self) -> Array:
        """The number of each column's levels that a fit takes to lie on a scale."""
        ordered = np.array([column.n_ordered for column in self.columns], np.intp)
        return np.where(ordered < FEWEST_ON_SCALE, 0, ordered)

    @property
    def level_values(self) -> dict[int, Array]:
        """The mean position at each ordered level of each numeric column."""
        return {j: c.centres for j, c in enumerate(self.columns) if c.is_numeric and c.n_ordered}

    @cached_property
    def _with_shares(self) -> list[int]:
        """The columns in which a value may have only a share of its level."""
        return [
            j for j, c in enumerate(self.columns) if len(c.pooled) or isinstance(c, ValuesColumn)
        ]

    def blocks(self, table: Table, warn: bool = True, has_shares: bool = True) -> Iterator[Block]:
        """Encode a table in blocks of bounded size. The shares of bins may be left out."""
        notes: dict[Any, str] = {}
        whole: dict[int, Cells] = {}
        # Columns that are read one by one need long blocks to be worth the visit.
        width = table.n_columns if table.is_homogeneous else min(table.n_columns, 256)
        slices = list(row_blocks(table.n_rows, width))
        if table.is_homogeneous:  # other columns are read in Python, where threads gain nothing
            heard: list[dict[Any, str]] = [{} for _ in slices]
            blocks = each(
                lambda i: self.block(table, slices[i], heard[i], {}, has_shares), range(len(slices))
            )
        else:
            heard = [notes]
            blocks = (self.block(table, rows, notes, whole, has_shares) for rows in slices)
        step, n_unread = table.n_rows // _WATCHED_ROWS + 1, np.zeros(table.n_columns)
        for block in blocks:
            n_unread += self._is_unread(block.codes[-block.rows.start % step :: step]).sum(axis=0)
            yield block
        if table.n_rows >= _LARGE_BATCH and not self.expects_gaps:
            heard.append(self._failure_notes(n_unread / len(range(0, table.n_rows, step))))
        if warn:
            warn_of({name: note for own in reversed(heard) for name, note in own.items()})

    def _is_unread(self, codes: Codes) -> Mask:
        """Mark the cells that are missing, unseen or pooled."""
        return (codes < 0) | (codes >= self._n_labels)

    @cached_property
    def _n_labels(self) -> Array:
        return np.array([len(column.labels) for column in self.columns], CODE)

    def _failure_notes(self, shares: Array) -> dict[Any, str]:
        """Name the columns that are nearly all unread, as after a join that failed."""
        note = "{:.0%} of the values are missing or unseen, against {:.0%} in training"
        return {
            self.names[j]: note.format(shares[j], self.columns[j].share_unread)
            for j in np.flatnonzero(shares >= _NEARLY_ALL).tolist()
            if self.columns[j].share_unread < 0.5
        }

    def codes(self, table: Table) -> Iterator[Codes]:
        """Yield the codes of `blocks`. A few rows are read by the cell, and not by the column."""
        rows = table.plain_rows() if table.n_rows <= _FEW_ROWS else None
        if rows is None:
            yield from (block.codes for block in self.blocks(table, has_shares=False))
            return
        notes: dict[Any, str] = {}
        plain = [[c.plain_code(cell) for c, cell in zip(self.columns, row)] for row in rows]
        codes = np.array(plain, float)  # None becomes NaN
        for j in np.flatnonzero(np.isnan(codes).any(axis=0)).tolist():
            with self.names.blame(j):
                codes[:, j] = self._encode_cells(j, self._read(j, table.cells(j), notes))[0]
        warn_of(notes)
        yield codes.astype(CODE)

    def sample(
        self,
        table: Table,
        weights: Weights,
        design_effects: Weights | None = None,
        warn: bool = True,
    ) -> Sample:
        """Encode a table that is to be counted."""
        return Sample(
            self._rows(table, warn), weights, self.cards, self.names, self.scales, design_effects
        )

    def _rows(self, table: Table, warn: bool) -> Rows:
        if table.n_rows * table.n_columns > CACHED_CELLS and table.is_compact:
            return _LazyRows(self, table)
        codes = np.empty((table.n_rows, table.n_columns), CODE)
        for block in self.blocks(table, warn, has_shares=False):
            codes[block.rows] = block.codes
        return codes

    def block(
        self,
        table: Table,
        rows: slice,
        notes: dict[Any, str],
        whole: dict[int, Cells] | None = None,
        has_shares: bool = True,
    ) -> Block:
        """Encode some rows, and add to `notes` what the user should hear of.

        `whole` keeps the columns of numbers or dates as text, which all rows decide how to read.
        """
        whole = {} if whole is None else whole
        numbers = table.numbers(rows) if table.is_homogeneous else None
        integers = None if numbers is None else as_integers(numbers)
        if integers is None:
            codes = np.empty((rows.stop - rows.start, table.n_columns), CODE)
            one_by_one: Sequence[int] = range(table.n_columns)
        else:
            codes, one_by_one = self._encode_integers(integers)
        log_shares = {}
        if numbers is not None and integers is None and not has_shares:
            one_by_one = self._bin_numbers(numbers, codes)
        for j in one_by_one:
            with self.names.blame(j):
                if j not in whole:
                    cells = table.cells(j, rows) if numbers is None else read_cells(numbers[:, j])
                    if self.columns[j].is_numeric and cells.values.dtype == object:
                        whole[j] = self._read(j, table.cells(j), notes)
                cells = whole[j].part(rows) if j in whole else self._read(j, cells, notes)
                codes[:, j], shares = self._encode_cells(j, cells)
            if shares is not None:
                log_shares[j] = shares
        return Block(rows, codes, log_shares)

    def _bin_numbers(self, numbers: Array, codes: Codes) -> list[int]:
        """Write the codes of the columns that have bins, without sorting them. List the others."""
        is_strict, others = "error" in (self.handle_missing, self.handle_unknown), []
        for j, (column, values) in enumerate(zip(self.columns, np.ascontiguousarray(numbers.T))):
            is_plain = np.isfinite(values).all() or not (is_strict or np.isinf(values).any())
            if isinstance(column, ValuesColumn) and column.compares_with(values) and is_plain:
                codes[:, j] = np.where(
                    np.isnan(values), self._missing_code(j), column.bins_of(values)
                )
            else:
                others.append(j)
        return others

    def without(self, j: int) -> Encoder:
        """Return an encoder of all other columns, to read with. It cannot build a table."""
        names = [name for i, name in enumerate(self.names) if i != j]
        columns = [*self.columns[:j], *self.columns[j + 1 :]]
        return replace(self, columns=columns, names=Names(names, len(names)))

    def with_columns(self, columns: Sequence[Column]) -> Encoder:
        """Take other columns. No dtype in the schema keeps a label that they have pooled."""
        named = {j: column.labels for j, column in enumerate(columns) if column.n_pooled}
        return replace(self, columns=columns, schema=with_only_levels(self.schema, named))

    def for_filling(self) -> Encoder:
        """Return an encoder that codes a missing value as MISSING, whatever `handle_missing` is."""
        return replace(self, handle_missing="fill", expects_gaps=True)

    def for_streaming(self) -> Encoder:
        """Return an encoder that codes a column without any value yet as MISSING."""
        return self.for_filling() if self.handle_missing == "marginalize" else self

    def label_odds(self, most_probable: bool) -> dict[int, Array]:
        """Return log-factors that turn the odds of levels into the odds of labels.

        When filling, a missing value never fills a missing value. As the `most_probable` value, a
        pool counts only for its commonest label, and a bin for its likeliest value.
        """
        factors = {}
        for j, column in enumerate(self.columns):
            factor = np.zeros(column.n_levels)
            if most_probable and len(column.pooled):
                factor[len(column.labels)] = np.log(column.shares.max() / (column.n_pooled or 1))
            if (
                self.handle_missing == "fill"
                and column.n_pooled
                and len(column.labels)
                and not column.holds_text
            ):
                factor[len(column.labels)] = -_NEVER  # it would leave the value missing
            if most_probable and isinstance(column, ValuesColumn) and self.handle_missing != "fill":
                factor[: len(column.labels)] = column.within_bin.modes[1]
            if self.handle_missing == "fill" and column.missing_is_level and len(column.known):
                factor[-1] = -np.inf
            if factor.any():
                factors[j] = factor
        return factors

    def build(self, columns: Sequence[Cells]) -> Any:
        """Put columns in a container like the one seen in training."""
        return build_table(self.schema, self.names, columns)

    def _missing_code(self, j: int) -> int:
        code = MISSING if self.handle_missing == "fill" else self.columns[j].missing_code
        return UNSEEN if code == MISSING and self.handle_missing == "category" else code

    def _read(self, j: int, cells: Cells, notes: dict[Any, str]) -> Cells:
        cells, note = self.columns[j].read(cells)
        if note:
            notes.setdefault(self.names[j], note)
        return cells

    def _encode_cells(self, j: int, cells: Cells) -> tuple[Codes, Logs | None]:
        """Return each cell's code and, if any has less than all of its level, their log-shares."""
        levels, shares = self._encode_values(j, cells)
        codes = cells.per_cell(levels, self._missing_code(j))
        return codes, cells.per_cell(shares, 0) if shares.any() else None

    def _encode_values(self, j: int, cells: Cells) -> tuple[Array, Array]:
        column = self.columns[j]
        if (cells.picks < 0).any():
            if self.handle_missing == "error":
                raise ValueError("it has missing values (NaN), and handle_missing='error'")
            if self.handle_unknown == "error" and self._missing_code(j) == UNSEEN:
                raise unknown_label(column, None)
        levels, shares = column.encode(cells.values)
        if self.handle_unknown == "error" and len(unseen := cells.values[levels == UNSEEN]):
            raise unknown_label(column, objects(unseen)[0])
        return levels, shares

    def _encode_integers(self, integers: Integers) -> tuple[Array, Sequence[int]]:
        """Encode all columns at once, and list those that need a closer look."""
        numbers = np.arange(integers.low, integers.high + 1)
        by_column = {column: column.encode(numbers) for column in set(self.columns)}
        table = np.array([by_column[column][0] for column in self.columns])
        if integers.has_missing:
            refused = self.handle_missing == "error"
            table[:, 0] = [UNSEEN if refused else self._missing_code(j) for j in range(len(table))]
        codes = integers.look_up(table)
        suspects = set(self._with_shares)
        if table.min() == UNSEEN:
            suspects.update(np.flatnonzero(codes.min(axis=0) == UNSEEN).tolist())
        for j, column in enumerate(self.columns):  # new numbers that take after their neighbours
            if column.log_near is not None and (is_near := by_column[column][1] != 0).any():
                suspects.update([j] * bool(is_near[integers.cells[:, j] - integers.low].any()))
        return codes, sorted(suspects)


class _LazyRows:
    def __init__(self, encoder: Encoder, table: Table) -> None:
        self.encoder, self.table = encoder, table

    def __len__(self) -> int:
        return self.table.n_rows

    def __getitem__(self, rows: slice | Array) -> Array:
        if isinstance(rows, slice):
            return self.encoder.block(self.table, rows, {}).codes
        return self.encoder.block(self.table.take_rows(rows), slice(0, len(rows)), {}).codes


def warn_of(notes: Mapping[Any, str]) -> None:
    """Give one warning for all that is suspicious in the columns."""
    lines = [f"In column {name!r}, {note}." for name, note in notes.items()]
    if len(lines) > 5:
        lines[5:] = [f"See also the columns {brief(list(notes)[5:])}."]
    if lines:
        warnings.warn(" ".join(lines), UserWarning, stacklevel=2)


def unknown_label(column: Column, label: Any) -> ValueError:
    """Return the error for a label that a column does not have."""
    kind = "bins, whose medians are" if column.edges is not None else "labels"
    return ValueError(
        f"{label!r} is unknown, and not one of its {kind} {brief(objects(column.known))}"
    )
