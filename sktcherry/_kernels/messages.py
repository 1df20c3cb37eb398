"""Message passing over batches of rows with missing values, in log space.

In all functions `tables` holds the log-potentials laid out by `layout`, and `codes` is
an (n, d) array. A row's *score* is the logarithm of the sum, over all ways to fill its
missing values, of the product of the potentials. It is -inf for an impossible row.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .arrays import BATCH_CELLS, Array, Codes, Counts, Layout, Logs, Mask, Positions


def log_likelihood(layout: Layout, tables: Array, codes: Array) -> Array:
    """Return each row's score."""
    scores = np.zeros(len(codes))
    for s in range(len(layout.cards)):
        scores += tables[_cells(layout, s, codes)]
    incomplete = np.flatnonzero((codes < 0).any(axis=1))
    steps = _steps(layout, tables) if len(incomplete) else []
    for rows in _batches(len(incomplete), steps):
        scores[incomplete[rows]] = _collect(steps, codes[incomplete[rows]]).scores
    return scores


def observed_counts(
    layout: Layout, codes: Array, weights: Array, onto: Counts | None = None
) -> Counts:
    """Count each step's table on the rows that have no missing value among the members it needs.

    The counts are added `onto` earlier ones in place, if those are given.
    """
    counts = np.zeros(layout.offsets[-1]) if onto is None else onto
    for s in range(len(layout.cards)):
        members = slice(*layout.starts[s : s + 2])
        seen = (codes[:, layout.members[members][layout.strides[members] > 0]] >= 0).all(axis=1)
        np.add.at(counts, _cells(layout, s, codes[seen]), weights[seen])
    return counts


def expected_counts(
    layout: Layout, tables: Array, codes: Array, weights: Array
) -> tuple[Array, Array]:
    """Return the weighted sum of the rows' posteriors over each table, and the scores."""
    steps = _steps(layout, tables)
    counts, scores = np.zeros(len(tables)), np.empty(len(codes))
    for rows in _batches(len(codes), steps):
        up = _collect(steps, codes[rows])
        scores[rows] = up.scores
        for s, cavity in _distribute(steps, up):
            posterior = _normalize(cavity + up.evidence[s], up.scores).reshape(len(cavity), -1)
            np.add.at(counts, steps[s].cells.ravel(), weights[rows] @ posterior)
    return counts, scores


def posteriors(layout: Layout, tables: Array, codes: Array) -> tuple[Array, Array]:
    """Return every variable's posterior, side by side in one array, and the scores."""
    steps = _steps(layout, tables)
    starts = np.concatenate([[0], np.cumsum(layout.cards)])
    beliefs, scores = np.empty((len(codes), starts[-1])), np.empty(len(codes))
    for rows in _batches(len(codes), steps):
        up = _collect(steps, codes[rows])
        scores[rows] = up.scores
        for s, cavity in _distribute(steps, up):
            variable = steps[s].members[-1]
            posterior = _normalize(cavity + up.evidence[s], up.scores)
            parents = tuple(range(1, posterior.ndim - 1))
            beliefs[rows, starts[variable] : starts[variable + 1]] = posterior.sum(axis=parents)
    return beliefs, scores


def scores_without_each(layout: Layout, tables: Array, codes: Array) -> Array:
    """Return, for each cell, the score that its row would have with a missing value there."""
    steps = _steps(layout, tables)
    scores = np.empty(codes.shape)
    for rows in _batches(len(codes), steps):
        for s, cavity in _distribute(steps, _collect(steps, codes[rows])):
            scores[rows, steps[s].members[-1]] = log_sum(cavity.reshape(len(cavity), -1), 1)
    return scores


def complete(
    layout: Layout, tables: Array, codes: Array, uniforms: Array | None
) -> tuple[Array, Array]:
    """Fill the missing values, and return the filled codes and the scores.

    With `uniforms`, one per cell, the missing values are drawn from their posterior. Without, they
    get their jointly most probable values, and the score is that of the filled row.
    """
    steps = _steps(layout, tables)
    filled, scores = codes.copy(), np.empty(len(codes))
    is_one_row = len(codes) > 1 and bool((codes == codes[0]).all())  # as when sampling
    for rows in [slice(None)] if is_one_row else _batches(len(codes), steps):
        up = _collect(steps, codes[:1] if is_one_row else codes[rows], maximize=uniforms is None)
        scores[rows], block = up.scores, filled[rows]
        sources = np.arange(len(block)) * (not is_one_row)
        for step, bucket in zip(steps, up.buckets):
            *parents, variable = step.members
            by_level = bucket[(sources, *np.minimum(block[:, parents], _last_levels(step)[:-1]).T)]
            if uniforms is None:
                chosen = (by_level >= by_level.max(axis=1, keepdims=True) - 1e-10).argmax(axis=1)
            else:
                chosen = _draw(by_level, uniforms[rows, variable])
            block[:, variable] = np.where(block[:, variable] < 0, chosen, block[:, variable])
    return filled, scores


def log_sum(values: Array, axis: int | tuple[int, ...]) -> Array:
    """Return log(sum(exp(values))); several times faster than SciPy's on small arrays."""
    top = values.max(axis=axis, keepdims=True)
    top[top == -np.inf] = 0
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).sum(axis=axis)) + top.squeeze(axis)


class _Step(NamedTuple):
    members: list[int]
    cells: Positions  # of the flat array, by the members' levels; one level of a useless parent
    table: Array  # at those cells
    host: int  # the step of the last parent, whose members include all the parents; or -1
    shape_in_host: tuple[int, ...]


class _Upward(NamedTuple):
    evidence: list[Array]  # per step: 0 where its variable agrees with the row, else -inf
    buckets: list[Array]  # per step: its table, its evidence and the messages it received
    messages: list[Array]  # per step: what it sent, shaped for its host
    scores: Array


def _cells(layout: Layout, s: int, codes: Codes) -> Positions:
    """Return each row's cell in the table of step s. A missing value is read as level 0."""
    members = slice(*layout.starts[s : s + 2])
    levels = np.maximum(codes[:, layout.members[members]], 0)
    return layout.offsets[s] + layout.places[layout.firsts[members] + levels].sum(axis=1)


def _steps(layout: Layout, tables: Array) -> list[_Step]:
    """Spell each table out on all levels. The compiled twin keeps to those of the buckets."""
    steps: list[_Step] = []
    step_of: dict[int, int] = {}
    for s in range(len(layout.cards)):
        positions = np.arange(*layout.starts[s : s + 2])
        members = layout.members[positions].tolist()
        sizes = np.where(layout.widths[positions] > 1, layout.cards[members], 1).tolist()
        places = (layout.places[i : i + n] for i, n in zip(layout.firsts[positions], sizes))
        cells = sum(np.ix_(*places), layout.offsets[s])
        host = step_of[members[-2]] if len(members) > 1 else -1
        size_of = dict(zip(members, sizes))
        shape = tuple(size_of.get(v, 1) for v in (steps[host].members if host >= 0 else []))
        steps.append(_Step(members, cells, tables[cells], host, shape))
        step_of[members[-1]] = s
    return steps


def _last_levels(step: _Step) -> Positions:
    return np.array(step.table.shape) - 1


def _batches(n_rows: int, steps: list[_Step]) -> Iterator[slice]:
    size = max(1, BATCH_CELLS // (sum(step.table.size for step in steps) or 1))
    return (slice(start, start + size) for start in range(0, n_rows, size))


def _collect(steps: list[_Step], codes: Array, maximize: bool = False) -> _Upward:
    evidence = []
    for step in steps:
        levels = codes[:, step.members[-1]].reshape(-1, *[1] * step.table.ndim)
        evidence.append(
            np.where((levels < 0) | (levels == np.arange(step.table.shape[-1])), 0, -np.inf)
        )
    buckets = [step.table + seen for step, seen in zip(steps, evidence)]
    messages, scores = [], np.zeros(len(codes))
    for step, bucket in zip(reversed(steps), reversed(buckets)):
        message = bucket.max(axis=-1) if maximize else log_sum(bucket, -1)
        messages.append(message.reshape(len(codes), *step.shape_in_host))
        receiver = buckets[step.host] if step.host >= 0 else scores
        receiver += messages[-1]
    return _Upward(evidence, buckets, messages[::-1], scores)


def _distribute(steps: list[_Step], up: _Upward) -> Iterator[tuple[int, Array]]:
    """Yield each step's joint score with all evidence but that on its own variable."""
    children: dict[int, list[int]] = {s: [] for s in range(-1, len(steps))}
    for s, step in enumerate(steps):
        children[step.host].append(s)
    downward: dict[int, Array] = {}

    def send(host: int, base: Array) -> None:
        # Sums before and after each child leave its own message out without a
        # subtraction, which would fail on zeros.
        after = [np.zeros(())]
        for child in reversed(children[host][1:]):
            after.append(after[-1] + up.messages[child])
        for child in children[host]:
            absent = tuple(a + 1 for a, n in enumerate(steps[child].shape_in_host) if n == 1)
            message = log_sum(base + after.pop(), absent)
            downward[child] = message.reshape(len(base), *steps[child].table.shape[:-1], 1)
            base = base + up.messages[child]

    send(-1, np.zeros(len(up.scores)))
    for s, step in enumerate(steps):
        base = downward.pop(s) + step.table
        send(s, base + up.evidence[s])
        yield s, sum((up.messages[child] for child in children[s]), base)


def _normalize(joint: Array, scores: Array) -> Array:
    return np.exp(joint - np.nan_to_num(scores, neginf=0).reshape(-1, *[1] * (joint.ndim - 1)))


def resample(layout: Layout, tables: Logs, codes: Codes, missing: Mask, uniforms: Array) -> Codes:
    """Draw the marked cells of complete rows again, in turn, each given the rest of its row.

    This is one sweep of Gibbs's sampler. Unlike `complete`, it takes no longer where several
    missing values share a cluster.
    """
    filled, step_at = codes.copy(), np.arange(len(layout.cards)).repeat(np.diff(layout.starts))
    for variable in layout.members[layout.starts[1:] - 1]:
        rows, card = np.flatnonzero(missing[:, variable]), layout.cards[variable]
        by_level = np.zeros((len(rows), card))
        for member in np.flatnonzero(layout.members == variable):
            places = layout.places[layout.firsts[member] :][:card]
            others = _cells(layout, step_at[member], filled[rows]) - places[filled[rows, variable]]
            by_level += tables[others[:, None] + places]
        filled[rows, variable] = _draw(by_level, uniforms[rows, variable])
    return filled


def _draw(log_weights: Logs, uniforms: Array) -> Positions:
    running = _normalize(log_weights, log_sum(log_weights, 1)).cumsum(axis=1)
    return (running > uniforms[:, None] * running[:, -1:]).argmax(axis=1)


def revealed(layout: Layout, tables: Logs, codes: Codes, order: Positions) -> Logs:
    """Return, as (n, d), the change in each row's score as each step's variable is revealed.

    The tables must be conditionals, and in `order` a step must follow its parents' steps.
    A row that is impossible already changes by -inf.
    """
    variables = layout.members[layout.starts[1:] - 1][order]
    shown, before = np.full_like(codes, -1), np.zeros(len(codes))
    changes = np.empty(codes.shape)
    for i, variable in enumerate(variables):
        shown[:, variable] = codes[:, variable]
        after = log_likelihood(layout, tables, shown)
        changes[:, i] = after - np.where(np.isfinite(before), before, 0)
        before = after
    return changes
