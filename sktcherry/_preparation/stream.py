"""Take a later batch of a stream into the columns that earlier ones gave.

Bins never move, since the counts behind them could not be divided again. A column of labels is
learnt afresh from the tally of the whole stream, so a new label gets a level. A *recoding* says
where the counts of each old level go. If "oak" arrives between "elm" and "yew":

          elm  oak  yew
    elm    1    0    0
    yew    0    0    1
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._encoding import (
    FRACTION_OF_RANGE,
    Column,
    Encoder,
    Recoding,
    ValuesColumn,
    fit_within_bin,
    mix_densities,
    warn_of,
)
from .._kernels import Array, Codes, Counts, Mask, Weights
from .._model import MAX_ORDERED, SURE_LEVELS
from .._tables import Table, brief, objects, read_cells
from .columns import Tally, learn_column, read_as_meant, tally_cells
from .options import Request
from .plan import Planner

_OUTGROWN = 0.1  # the share of a batch outside the bins that shows a drift, and not a tail
_ROUNDING = 0.02  # of a step, which a 32-bit float may be off
_FEWEST_OUTSIDE = 3  # rows, so that one new record draws no warning


def add_batch_to_columns(
    encoder: Encoder,
    requests: Sequence[Request],
    planner: Planner,
    table: Table,
    weights: Weights,
    counts: Sequence[Counts],
) -> tuple[Encoder, dict[int, Recoding]]:
    """Return the columns with the batch's labels, and how the levels that change are recoded.

    `counts` holds, for each column, the weight so far of each of its levels.
    """
    columns, recodings, notes = list(encoder.columns), {}, {}
    n_new = [len(table.cells(j).values) for j in range(table.n_columns)]
    planners = planner.for_stream(encoder.columns, n_new)
    for j, (old, request) in enumerate(zip(encoder.columns, requests)):
        with encoder.names.blame(j):
            batch = tally_cells(old.read(table.cells(j))[0], weights, weights)
            if old.edges is not None:
                columns[j], note = _update_bins(old, request, batch, counts[j])
            else:
                columns[j], note = _update_labels(old, request, planners[j], batch, counts[j])
        if note:
            notes[encoder.names[j]] = note
        if columns[j] is not old and (recoding := _recoding(old, columns[j], request, batch)):
            recodings[j] = recoding
    warn_of(notes)
    return encoder.with_columns(columns), recodings


def _update_bins(
    old: Column, request: Request, batch: Tally, counts: Counts
) -> tuple[Column, str | None]:
    """Keep the bins, and mix the batch into the distribution inside each. Return any note too."""
    assert old.edges is not None
    new = replace(
        old,
        missing_is_level=old.missing_is_level or (request.missing_is_level and batch.has_missing),
    )
    if not len(batch.values) or not old.compares_with(batch.values):
        return new, None
    weights = batch.weights[:, 0]
    if isinstance(old, ValuesColumn) and isinstance(new, ValuesColumn):
        within_bin = fit_within_bin(
            old.within_bin.grid, old.edges, batch.values, weights, batch.seen
        )
        added = np.bincount(old.encode(batch.values)[0], weights, len(old.labels))
        new = replace(
            new,
            within_bin=mix_densities(old.within_bin, counts[: len(old.labels)], within_bin, added),
        )
        if len(off_grid := batch.values[_is_off_grid(old, batch.values)]):
            raise ValueError(
                f"{off_grid[0]} lies between the values that the first call could record; round "
                "it, or start the stream with values as fine as these"
            )
    outside = weights[(batch.values < old.edges[0]) | (batch.values > old.edges[-1])].sum()
    if outside < max(_FEWEST_OUTSIDE, _OUTGROWN * weights.sum()):
        return new, None
    return new, (
        f"{outside / weights.sum():.0%} of the rows lie outside the bins that the first call "
        f"fixed, from {old.edges[0]} to {old.edges[-1]}; give bin_edges= that cover the stream"
    )


def _is_off_grid(column: ValuesColumn, values: Array) -> Mask:
    """Mark the values between a column's steps, such as 3.25 after a batch of whole numbers.

    A column of unrounded floats showed no step, and so has no such values.
    """
    old_weights, given = column.grid.offsets(column.labels), column.grid.offsets(values)
    has_steps = np.ptp(old_weights) < 0.1 / FRACTION_OF_RANGE and np.allclose(
        old_weights, old_weights.round(), 0, _ROUNDING
    )
    return has_steps & (np.abs(given - given.round()) > _ROUNDING)


def _update_labels(
    old: Column, request: Request, planner: Planner, batch: Tally, counts: Counts
) -> tuple[Column, str | None]:
    """Learn the column afresh, from its `counts` so far and the batch. Return any note too."""
    places, weights = old.find(batch.values), batch.weights[:, 0]
    is_new = places < 0
    has_missing = batch.has_missing or (old.missing_is_level and request.missing_is_level)
    if request.fixes_labels:
        if is_new.any():
            undeclared = brief(objects(batch.values[is_new]), 5)
            raise ValueError(f"it holds {undeclared}, which are not among its declared categories")
        gains_level = request.missing_is_level and has_missing
        return replace(old, missing_is_level=old.missing_is_level or gains_level), None
    gains_missing_level = request.missing_is_level and has_missing and not old.missing_is_level
    if not (is_new.any() or len(old.pooled) or gains_missing_level):
        return old, None

    n_labels = len(old.labels)
    old_weights = np.append(counts[:n_labels], counts[n_labels : n_labels + 1].sum() * old.shares)
    old_weights += np.bincount(places[~is_new], weights[~is_new], len(old_weights))
    named = old.labels if old.n_pooled else old.known
    old_weights, values = old_weights[: len(named)], _join_values(named, batch.values[is_new])
    declared = request.declared  # by a dtype, which may by now have other levels
    if declared is not None and (Column(declared.levels).find(values) < 0).any():
        request = request._replace(declared=declared._replace(levels=values))
    cells = read_cells(values)
    cells = cells._replace(picks=np.append(cells.picks, -1), zone=old.zone or batch.zone)
    stream_weights = np.concatenate([old_weights, weights[is_new], [has_missing]])
    # A column of labels stays one, whatever later labels look like.
    is_text = len(old.known) and not old.is_numeric
    meant = read_as_meant(
        request._replace(treatment="labels") if is_text else request, cells, stream_weights
    )
    tally = tally_cells(meant.cells, stream_weights, stream_weights)._replace(n_pooled=old.n_pooled)
    plan = planner.plan_column(request, tally)
    if (
        old.is_numeric
        and len(old.labels) > SURE_LEVELS
        and plan.n_bins
        and not planner.max_categories
    ):
        plan = planner.plan_by_value(request, tally, min(planner.most_labels, MAX_ORDERED))
    new, note = learn_column(plan, request, tally, meant)
    share_unread = old.share_unread if len(old.known) else new.share_unread
    new = replace(new, form=new.form or old.form, share_unread=share_unread)
    return new, note if is_new.any() else None


def _join_values(old: Array, new: Array) -> Array:
    if not len(old) or not len(new):
        return old if len(old) else new
    if old.dtype.kind == new.dtype.kind:
        return np.concatenate([old, new])
    return np.concatenate([objects(old), objects(new)])


def _recoding(old: Column, new: Column, request: Request, batch: Tally) -> Recoding | None:
    """Follow each old label to its new level. Return None if no level has moved.

    A pool that lists its labels is divided among the new levels by their shares.
    """
    shares = np.zeros((old.n_levels, new.n_levels))

    def levels_of(values: Array) -> Codes:
        cells = read_cells(values)
        cells = new.read(cells)[0] if values.dtype == object else cells
        codes = cells.per_cell(new.encode(cells.values)[0], new.missing_code)
        return np.maximum(codes, 0)  # an unparsed value has no level to go to

    if not len(old.known) and not request.missing_is_level:
        if not len(new.known):
            return None
        shares[0] = np.bincount(levels_of(batch.values), batch.weights[:, 0], new.n_levels)
        return Recoding(shares / shares.sum(), is_missing=True)
    n_labels = len(old.labels)
    targets = np.arange(n_labels) if old.edges is not None else levels_of(old.known)
    sources = np.minimum(np.arange(len(targets)), n_labels)
    np.add.at(shares, (sources, targets), np.append(np.ones(n_labels), old.shares))
    if old.missing_is_level:
        shares[-1, -1] = 1
    is_same = old.n_levels == new.n_levels and np.allclose(
        shares, np.eye(old.n_levels), rtol=0, atol=1e-12
    )
    return None if is_same else Recoding(shares)
