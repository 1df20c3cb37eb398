"""What one more parent adds to the prediction of a variable, on the rows that have them all.

For a variable v and a separator S, let S' be S without one member. With N counted on the
rows that have no missing value in S or v, the *increment* is a log-likelihood ratio of P(v | S) to
P(v | S'), in nats:

- LIKELIHOOD compares the frequencies, Σ N(s, v) log [P(v | s) / P(v | s')].
- BDEU compares marginal likelihoods, with an equivalent sample size of 1.
- LEAVE_ONE_OUT is the first sum with each row's own weight o taken from every count, and
  P(v | s) = (N(s, v) - o + a P(v | s')) / (N(s) - o + a) at the best strength a. P(v | s')
  backs off in the same way to the frequencies of v.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .arrays import BDEU, LIKELIHOOD, Array, CodeStore, Counts, Positions, Weights

#: The strengths tried are the design effect times 4 to these powers, from nearly plain counts to
#: nearly no link. The search starts from the middle one.
POWERS = (-2, 2, 7)
FEWEST_IN_STRATUM = 3.999  # rows, for the variance of X² to be defined


def increments(
    store: CodeStore,
    separator: Positions,
    candidates: Positions,
    dropped: Positions,
    below: Array,
    measure: int,
) -> Array:
    """Measure the increment of one separator for each candidate.

    Parameters
    ----------
    store : GapStore
        The rows.
    separator : ndarray of shape (size,)
        S, with at least one variable.
    candidates : ndarray of shape (c,)
        The variables v.
    dropped : ndarray of shape (c,)
        For each, the position in S of the member that S' lacks.
    below : ndarray of shape (c,)
        For each, the strength with which P(v | S') backs off.
    measure : int
        LIKELIHOOD, BDEU or LEAVE_ONE_OUT.

    Returns
    -------
    ndarray of shape (2, c)
        The increments, and the best strengths.
    """
    cards, columns = store.cards, store.columns
    weights = store.weights if len(store.weights) else np.ones(columns.shape[1])
    leaving = store.leaving if len(store.leaving) else weights
    whole = np.flatnonzero((columns[separator] < cards[separator, None]).all(axis=0))
    parents = columns[separator][:, whole]
    upper = _number_rows(parents, cards[separator])
    lowers = {
        u: _number_rows(np.delete(parents, u, axis=0), np.delete(cards[separator], u))
        for u in set(dropped.tolist())
    }
    result = np.zeros((2, len(candidates)))
    result[1] = store.design_effect
    for i, (variable, u) in enumerate(zip(candidates, dropped)):
        card, seen = cards[variable], columns[variable, whole] < cards[variable]
        rows = whole[seen]
        if not len(rows):
            continue
        levels = columns[variable, rows].astype(np.intp)
        _, first, cell = np.unique(upper[seen] * card + levels, True, True)
        counts = np.bincount(cell, weights[rows])
        lower, level = lowers[u][seen][first], levels[first]
        keys = (upper[seen][first], lower * card + level, lower, level)
        cells = _Cells(counts, *(np.bincount(key, counts)[key] for key in keys))
        if measure == LIKELIHOOD:
            ratios = counts / cells.upper_total * cells.lower_total / cells.lower
            result[0, i] = counts @ np.log(ratios)
        elif measure == BDEU:
            q = cards[separator].prod(dtype=float)
            result[0, i] = _bdeu_increment(cells, q, q / cards[separator[u]], card)
        else:
            left_out = np.minimum(np.bincount(cell, leaving[rows]) / counts, counts)
            result[:, i] = _held_out_increment(cells, left_out, card, below[i], store.design_effect)
    return result


def parent_increments(
    store: CodeStore, family: Positions, candidates: Positions, below: float, measure: int
) -> Array:
    """As `increments`, for each candidate as one more parent of a family's last variable."""
    parents, child = family[:-1], family[-1:]
    last, belows = np.array([len(parents)]), np.array([below])
    each = [
        increments(store, np.append(parents, u), child, last, belows, measure) for u in candidates
    ]
    return np.hstack([np.empty((2, 0)), *each])


def pearson(store: CodeStore, family: Positions, other: int) -> tuple[float, float, float, float]:
    """Compare a family's last variable with another, within the strata that its parents make.

    Return Pearson's X² over the strata of four rows or more, its mean and variance under shuffling
    (Haldane 1940; Dawson 1954), and the share of the complete rows that these strata hold. For N
    rows, r row totals aᵢ and c column totals bⱼ:

        mean = (r - 1) (c - 1) N / (N - 1),
        variance = 2 N / (N - 3) (u - s) (v - t) + N² / (N - 1) s t,

    where u = (r - 1) (N - r) / (N - 1) and s = (N Σ 1/aᵢ - r²) / (N - 2), and v and t are the same
    for the columns. The weights count as divided by the design effect.
    """
    variables = np.append(family, other)
    is_whole = (store.columns[variables] < store.cards[variables, None]).all(axis=0)
    weights = (store.weights if len(store.weights) else np.ones(len(is_whole)))[is_whole]
    *given, a, b = store.columns[variables][:, is_whole].astype(np.intp)
    strata = _number_rows(np.reshape(given, (len(given), len(a))), store.cards[family[:-1]])
    weights = weights / store.design_effect
    n = np.bincount(strata, weights)
    is_kept = n >= FEWEST_IN_STRATUM
    if not is_kept.any():
        return 0.0, 0.0, 0.0, 0.0

    def totals(*columns: Array) -> Counts:
        """Return each row's count of those that agree with it on the stratum and some columns."""
        cell = np.unique([strata, *columns], axis=1, return_inverse=True)[1].ravel()
        return np.bincount(cell, weights)[cell]

    def by_stratum(values: Array) -> Array:
        return np.bincount(strata, weights * values)[is_kept]

    of_a, of_b, share, n = totals(a), totals(b), n[is_kept].sum() / n.sum(), n[is_kept]
    r, c = by_stratum(1 / of_a), by_stratum(1 / of_b)
    u, s = (r - 1) * (n - r) / (n - 1), (n * by_stratum(of_a**-2) - r**2) / (n - 2)
    v, t = (c - 1) * (n - c) / (n - 1), (n * by_stratum(of_b**-2) - c**2) / (n - 2)
    statistic = n * (by_stratum(totals(a, b) / (of_a * of_b)) - 1)
    variance = 2 * n / (n - 3) * (u - s) * (v - t) + n**2 / (n - 1) * s * t
    return statistic.sum(), ((r - 1) * (c - 1) * n / (n - 1)).sum(), variance.sum(), share


class _Cells(NamedTuple):
    """For each occupied cell (s, v), the counts of the cells that hold it."""

    upper: Counts  # N(s, v)
    upper_total: Counts  # N(s)
    lower: Counts  # N(s', v)
    lower_total: Counts  # N(s')
    level: Counts  # N(v)


def _number_rows(columns: Array, cards: Array) -> Positions:
    """Number the distinct rows of some columns."""
    numbers = np.zeros(columns.shape[1], np.intp)
    for column, card in zip(columns, cards):
        numbers = np.unique(numbers * card + column, return_inverse=True)[1]
    return numbers


def _bdeu_increment(cells: _Cells, q_upper: float, q_lower: float, card: int) -> float:
    def term(counts: Counts, n_cells: float) -> float:
        # A larger cell's term is divided among the occupied cells inside it.
        terms = gammaln(counts + 1 / n_cells) - gammaln(1 / n_cells)
        return float(terms @ (cells.upper / counts))

    upper = term(cells.upper, q_upper * card) - term(cells.upper_total, q_upper)
    return upper - term(cells.lower, q_lower * card) + term(cells.lower_total, q_lower)


def _held_out_increment(
    cells: _Cells, left_out: Weights, card: int, below: float, design_effect: float
) -> tuple[float, float]:
    alone = (cells.level - left_out + design_effect / card) / (
        cells.upper.sum() - left_out + design_effect
    )
    lower = (cells.lower - left_out + below * alone) / (cells.lower_total - left_out + below)

    def gain(power: int) -> float:
        strength = design_effect * 4.0**power
        ratios = ((cells.upper - left_out) / lower + strength) / (
            cells.upper_total - left_out + strength
        )
        return float(cells.upper @ np.log(ratios))

    least, power, most = POWERS
    best = gain(power)
    for step in (1, -1):
        while least <= power + step <= most and (tried := gain(power + step)) > best + 1e-9:
            power, best = power + step, tried
        if power != POWERS[1]:
            break
    return best, design_effect * 4.0**power
