"""Read evidence: a label, a set of labels, a range, or a likelihood for each label."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._encoding import FARTHEST, Column, Encoder, ValuesColumn, unknown_label, warn_of
from .._kernels import CODE, MISSING, Array, Codes, Logs
from .._tables import ORDERED_KINDS, Cells, is_collection, objects, read_cells
from .factors import GridFactor, LabelFactor, LikelihoodFactor

SMOOTH = "Fit with alpha > 0 to give everything some probability."

_SLACK = 1e-3  # of a step; rounding must not move a value off the end of a range


@dataclass(frozen=True)
class Evidence:
    """Evidence on some of a table's columns."""

    encoder: Encoder
    given: Mapping[Any, Any]  # as the user wrote it
    row: Codes  # (d,) the level of each column that has one value, and else MISSING
    values: Mapping[int, Cells]  # those single values, as they are to be handed back
    factors: Mapping[int, LikelihoodFactor]  # on those columns too

    def log_factors(self, most_probable: bool = False) -> dict[int, Logs]:
        """Return the factors of the evidence that is not in `row`, as virtual evidence."""
        factors = self.encoder.label_odds(most_probable) if most_probable else {}
        return factors | {
            j: c.log_factor(most_probable) for j, c in self.factors.items() if self.row[j] < 0
        }

    def decode(self, codes: Codes, rng: np.random.Generator | None) -> list[Cells]:
        """Return the values of each column, for rows of levels that agree with the evidence."""
        result = []
        for j, column in enumerate(self.encoder.columns):
            reader = self.factors[j] if j in self.factors and self.row[j] < 0 else column
            cells = reader.decode(codes[:, j], rng)
            result.append(
                self.values[j]._replace(picks=np.zeros(len(codes), np.intp))
                if j in self.values
                else cells
            )
        return result

    def impossible(self) -> ValueError:
        """Return the error for evidence of probability 0."""
        return ValueError(
            f"The evidence {self.given} is impossible: it has probability 0. {SMOOTH}"
        )


def read_evidence(
    encoder: Encoder, evidence: Any, where: str = "evidence", is_event: bool = False
) -> Evidence:
    """Read ``{column: what is known}``.

    A number that training never saw is taken for the nearest, unless its own probability is asked.
    """
    if not isinstance(evidence, Mapping | None):
        raise TypeError(f"{where} must be a dict of {{column: label}}, got {evidence!r}.")
    given = evidence or {}
    positions = [encoder.names.position(name, where) for name in given]
    if len(set(positions)) < len(positions):
        raise ValueError(f"{where} names a column twice: {evidence}.")
    row, values, factors = np.full(len(encoder.columns), MISSING, CODE), {}, {}
    for j, observation in zip(positions, given.values()):
        column = encoder.columns[j]
        with encoder.names.blame(j):
            if (factor := _factor(column, observation)) is not None:
                if np.isneginf(factor.log_factor()).all():
                    raise ValueError(f"the evidence {observation!r} is empty or impossible")
                factors[j] = factor
                continue
            cells = _read(column, [observation])
            if (
                not len(cells.values)
                and not column.missing_is_level
                and encoder.handle_missing != "category"
            ):
                continue  # a missing value is no evidence
            known = cells if is_event else _known_value(encoder, j, cells)
            row[j], factors[j] = _level(column, observation, known), _one_value(column, known)
            if len(cells.values) and (
                column.edges is not None
                or len(column.pooled)
                or column.is_numeric
                or column.withholds
            ):
                is_plain = column.form is None or not isinstance(observation, str)
                values[j] = (
                    cells._replace(values=column.write(cells.values))
                    if is_plain
                    else read_cells(objects([observation]))
                )
    return Evidence(encoder, given, row, values, factors)


def _factor(column: Column, observation: Any) -> LikelihoodFactor | None:
    """Read anything but a single value. A known label always is one."""
    is_interval = hasattr(observation, "closed_left") and hasattr(observation, "right")
    if not (is_interval or isinstance(observation, slice) or is_collection(observation)):
        return None
    with suppress(TypeError):  # it may not be hashable
        if column.known.dtype == object and column.find(objects([observation]))[0] >= 0:
            return None
    if is_interval:
        return _range(
            column,
            observation.left,
            observation.right,
            (observation.closed_left, observation.closed_right),
        )
    if isinstance(observation, slice):
        if observation.step is not None:
            raise ValueError(f"a range takes no step, got {observation!r}")
        return _range(column, observation.start, observation.stop, (True, True))
    if not isinstance(observation, Mapping):
        return _label_likelihoods(
            column, _read(column, list(observation)), np.ones(len(observation))
        )
    if not all(isinstance(x, Real) and 0 <= float(x) < np.inf for x in observation.values()):
        raise ValueError(f"likelihoods must be finite numbers of at least 0, got {observation!r}")
    return _label_likelihoods(
        column, _read(column, list(observation)), np.array(list(observation.values()), float)
    )


def _read(column: Column, labels: list[Any]) -> Cells:
    given = read_cells(objects(labels))
    cells, note = column.read(given)
    if note and "naive" in note:
        warnings.warn(f"In the evidence {labels}, {note}.", UserWarning, stacklevel=2)
    if (unparsed := (cells.picks < 0) & (given.picks >= 0)).any():
        raise unknown_label(column, labels[int(unparsed.argmax())])
    if column.n_pooled and (is_unseen := column.find(cells.values) < 0).any():
        raise unknown_label(column, objects(cells.values)[is_unseen][0])
    return cells


def _known_value(encoder: Encoder, j: int, cells: Cells) -> Cells:
    """Put the nearest value in the place of a new number, and say so."""
    column = encoder.columns[j]
    is_open = column.is_numeric and column.n_ordered and encoder.handle_unknown != "error"
    if not (is_open and len(cells.values) and column.compares_with(cells.values)):
        return cells
    if column.encode(cells.values)[0][0] >= 0:
        return cells
    nearest = replace(column, form=None).at(column.grid.offsets(cells.values))
    new, old = cells.labels()[0], nearest.labels()[0]
    warn_of({encoder.names[j]: f"training never saw {new}, which is taken for the nearest, {old}"})
    return nearest.part(slice(None))


def _level(column: Column, label: Any, cells: Cells) -> int:
    (code,) = cells.per_cell(column.encode(cells.values)[0], column.missing_code)
    if code < 0:
        raise unknown_label(column, label)
    return int(code)


def _one_value(column: Column, cells: Cells) -> LikelihoodFactor:
    """A new number that takes after a neighbour has a share of the neighbour's probability."""
    factor = _label_likelihoods(column, cells, np.ones(1))
    if column.log_near is None or not len(cells.values):
        return factor
    codes, log_shares = column.encode(cells.values)
    return replace(
        factor, likelihoods=np.exp(log_shares) * (np.arange(len(column.labels)) == codes)
    )


def _label_likelihoods(column: Column, cells: Cells, likelihoods: Array) -> LikelihoodFactor:
    """Give some labels their likelihoods, and all others 0."""
    codes, log_shares = column.encode(cells.values)
    if (unknown := cells.per_cell(codes, column.missing_code) < 0).any():
        raise unknown_label(column, cells.labels()[unknown.argmax()])
    by_value = np.zeros(len(cells.values) + 1)
    np.maximum.at(by_value, cells.picks, likelihoods)
    by_value, of_missing = by_value[:-1], float(by_value[-1])
    if not isinstance(column, ValuesColumn):
        result = np.zeros(len(column.known))
        places = column.find(cells.values) if len(column.pooled) else codes
        np.maximum.at(result, places, by_value * (len(column.pooled) > 0 or log_shares == 0))
        return LabelFactor(column, result, of_missing)
    positions = (
        np.clip(column.grid.positions(cells.values), -FARTHEST, FARTHEST)
        if len(codes)
        else np.empty(0)
    )
    breaks = np.union1d(positions, positions + 1)
    result = np.zeros(len(breaks) + 1)
    np.maximum.at(result, np.searchsorted(breaks, positions, side="right"), by_value)
    return GridFactor(column, result, of_missing, breaks)


def _range(column: Column, low: Any, high: Any, closed: tuple[bool, bool]) -> LikelihoodFactor:
    is_numeric = column.known.dtype.kind in ORDERED_KINDS
    if column.order is None and column.edges is None and not is_numeric:
        raise ValueError("its labels have no order, so they take no range")
    first, last = _place(column, low, -np.inf), _place(column, high, np.inf)
    if first > last:
        raise ValueError(f"the range from {low!r} to {high!r} is reversed")
    first += -_SLACK if closed[0] else _SLACK
    last += _SLACK if closed[1] else -_SLACK
    if not isinstance(column, ValuesColumn):  # a plain bin stands for its median
        by_place = column.has_declared_order
        places = np.arange(len(column.labels)) if by_place else column.grid.offsets(column.known)
        return LabelFactor(column, ((first <= places) & (places <= last)).astype(float), 0.0)
    start, end = np.clip([np.ceil(first), np.floor(last) + 1], -2 * FARTHEST, 2 * FARTHEST)
    likelihoods, breaks = np.array([0, float(start < end), 0]), np.array([start, max(start, end)])
    return GridFactor(column, likelihoods, 0.0, breaks)


def _place(column: Column, bound: Any, if_open: float) -> float:
    """Return where one end of a range lies: on the grid, or among ordered categories."""
    if bound is None or (isinstance(bound, float) and math.isinf(bound)):
        return if_open if bound is None else bound
    cells = _read(column, [bound])
    if column.has_declared_order:
        return _level(column, bound, cells)
    if not (len(cells.values) and column.compares_with(cells.values)):
        raise ValueError(f"{bound!r} is not of the same kind as its values")
    offset = float(column.grid.offsets(cells.values)[0])
    if column.labels.dtype.kind == "f":  # 0.1 is the same value at any precision
        nearest = column.grid.values(np.rint([offset]))
        narrow = np.float32 if np.float32 in (nearest.dtype, cells.values.dtype) else float
        if abs(offset) < FARTHEST and nearest.astype(narrow) == cells.values.astype(narrow):
            return float(np.rint(offset))
    return offset
