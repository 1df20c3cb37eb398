"""Find out whether a new number can be taken for its neighbours.

It can, unless the numbers prove to be codes. What the rows at each value hold in linked columns is
predicted from the value's other rows, and from its two neighbours alone. They are codes if the
first helps clearly and the second does not.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from .._counting import Sample
from .._encoding import FAILS, HELPS, UNTESTED, Column, Encoder, ValuesColumn
from .._kernels import Array, Counts, Positions
from .._model import Structure

_CLEAR = 3.0  # nats, or odds of 20, for the neighbours to help

#: Nats, for the values themselves to matter although the neighbours do not. Denying an order
#: changes how a column is filled in, so it needs more proof.
_VERY_CLEAR = 10.0

_MOST_LINKS = 6  # the first are the strongest, and a hub's many would take long
_SHARES = np.array([0.1, 0.5, 0.9]).reshape(-1, 1, 1, 1)  # of the prediction that is tested


def learn_orders(
    encoder: Encoder, trees: Sequence[tuple[Structure, Counts]], design_effect: float
) -> Encoder:
    """Test the order of every column that keeps a level for each number, on some trees' counts."""
    columns = list(encoder.columns)
    for j, column in enumerate(columns):
        if _is_testable(column):
            counts = np.sum([structure.marginal(flat, [j]) for structure, flat in trees], axis=0)
            links = (
                structure.marginal(flat, [j, other]) / design_effect
                for structure, flat in trees
                for other in structure.neighbours[j][:_MOST_LINKS]
                if (j, other) not in structure.grids  # which its neighbours may share
            )
            columns[j] = _test_order(column, counts / design_effect, links, encoder.handle_unknown)
    return replace(encoder, columns=columns)


def with_numbers_in_order(encoder: Encoder, sample: Sample, used: Positions) -> Encoder:
    """Let a new number act like its nearest neighbour, as it does under a classifier's prior.

    If unknown labels are to be refused, a new number is one unless the classes show the order.
    They are the sample's last variable.
    """
    columns, n_classes = list(encoder.columns), sample.cards[-1]
    tables = {
        j: np.zeros(column.n_levels * n_classes)
        for j, column in enumerate(columns)
        if column.is_numeric and column.edges is None and len(column.labels) > 1
    }
    for codes, weights in sample.blocks() if tables else ():
        for j, table in tables.items():
            seen = codes[:, j] >= 0
            cells = codes[seen, j].astype(np.intp) * n_classes + codes[seen, -1]
            table += np.bincount(cells, weights[seen], len(table))
    for j, flat in tables.items():
        table = flat.reshape(-1, n_classes) / sample.design_effect
        if encoder.handle_unknown != "error":
            columns[j] = _in_order(columns[j], table.sum(axis=1)[: len(columns[j].labels)])
        elif _is_testable(columns[j]):
            columns[j] = _test_order(columns[j], table.sum(axis=1), [table] * (j in used), "error")
    return replace(encoder, columns=columns)


def _in_order(column: Column, counts: Counts) -> Column:
    return replace(column, order=HELPS, log_near=-np.log(2 * (counts + 1)))


def _is_testable(column: Column) -> bool:
    return column.is_numeric and not isinstance(column, ValuesColumn) and column.n_ordered > 0


def _test_order(
    column: Column, counts: Counts, links: Iterable[Counts], handle_unknown: str
) -> Column:
    n = len(column.labels)
    by_shape = defaultdict(list)
    for table in links:
        if table[:n].any():  # a mixture's component may have only rows that lack the value
            by_shape[table.shape].append(table[:n])
    of_links = (_link_gains(np.array(tables)) for tables in by_shape.values())
    of_values, near = sum(of_links, np.zeros(2))
    if near + _frequency_gain(counts[:n]) > max(_CLEAR, of_values / 10):
        return _in_order(column, counts[:n])
    if of_values > _VERY_CLEAR or handle_unknown == "error":  # which needs a reason not to refuse
        return replace(column, order=FAILS if of_values > _VERY_CLEAR else UNTESTED, log_near=None)
    return _in_order(column, counts[:n])


def _neighbours(tables: Counts) -> Counts:
    """Add up, for each value, the rows of the values on either side."""
    result = np.zeros_like(tables)
    result[:, 1:] += tables[:, :-1]
    result[:, :-1] += tables[:, 1:]
    return result


def _frequency_gain(counts: Counts) -> float:
    """Return the gain over equal frequencies, if many values show a smooth shape.

    A rough one says nothing against the order, since people heap their numbers.
    """
    gain = xlogy(counts, counts / counts.mean()).sum() - len(counts)
    if len(counts) <= 8:
        return 0.0
    # In logarithms, so that a steep but steady fall counts as smooth.
    logs = np.log(counts + 0.5)
    agreement = 1 - np.square(np.diff(logs)).mean() / max(2 * logs.var(), 1e-12)
    is_smooth = agreement * np.sqrt(len(counts)) > 2.5  # von Neumann's test
    return float(max(gain, 0.0) * is_smooth)


def _link_gains(tables: Counts) -> Array:
    """Return the two gains, summed over (links, values, levels of the other column) tables."""
    totals, overall = tables.sum(axis=2, keepdims=True), tables.sum(axis=1, keepdims=True)
    others = np.maximum(overall - tables, 0) + 1 / tables.shape[2]
    others /= others.sum(axis=2, keepdims=True)
    by_value = np.maximum(tables - 1, 0) / np.maximum(totals - 1, 1)
    near = (_neighbours(tables) + others) / (_neighbours(totals) + 1)
    ratios = (by_value / (overall / overall.sum(axis=2, keepdims=True) + 1e-300), near / others)
    logs = (np.log(1 - _SHARES + _SHARES * ratio) for ratio in ratios)  # (shares, *tables.shape)
    gains = np.array([(tables * cell_logs).sum(axis=(2, 3)).max(axis=0) for cell_logs in logs])
    return np.maximum(gains - 1, 0).sum(axis=1)
