"""Orders of the columns, labels and rows that depend on their contents, and not on their names.

Smoothing depends on which variable of a cluster comes first, and a random number goes to
whichever column is in its place. Both follow this order, so that the distribution stays
the same when a user moves columns around.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._kernels import CODE, MISSING, Array, Codes, Positions
from .entropy import entropy
from .sample import Sample, row_hashes


def canonical_order(sample: Sample, variables: Sequence[int] | None = None) -> Positions:
    """Sort some variables, or all, by falling entropy. Only exact copies go by position."""
    chosen = np.arange(len(sample.cards)) if variables is None else np.array(variables, np.intp)
    if len(chosen) < 2:
        return chosen
    entropies = np.round([entropy(table) for table in sample.marginals(chosen)], 9)
    if len(set(entropies)) == len(chosen):
        return chosen[np.argsort(-entropies)]
    # Bins of equal weight all have the same entropy.
    return chosen[np.lexsort([_fingerprints(sample)[chosen], -entropies])]


def _fingerprints(sample: Sample) -> Array:
    """Return, for each variable v, the mean over the rows x of f(x_v) sin(Σ_u f(x_u)).

    f is an arbitrary function of a level's place, which ignores its name. The sum over u ignores
    the order of the columns.
    """
    f = np.random.default_rng(0).integers(2**20, size=sample.cards.max() + 2)
    totals, renumbered = np.zeros(len(sample.cards)), _renumbering(sample)
    for codes, weights in sample.blocks():
        values = f[renumbered(codes) + 1]
        row_factors = weights * np.sin(values.sum(axis=1))
        totals += np.einsum("i,ij->j", row_factors, values)
    return np.round(totals / sample.total, 3)


def canonical_levels(sample: Sample) -> list[Positions]:
    """Sort each variable's labels by their counts and then by their rows, and not by their names.

    The levels of a scale stay as they are.
    """
    marginals = sample.marginals()
    roots = [np.append(np.sqrt(counts), 0) for counts in marginals]
    marks = [np.zeros(len(counts)) for counts in marginals]
    for block, weights in sample.blocks():
        codes = np.maximum(block, MISSING).T
        # An arbitrary number for each row, which depends only on how common its values are.
        of_rows = weights * np.sin(sum(root[column] for root, column in zip(roots, codes)))
        for of_levels, column in zip(marks, codes):
            of_levels += np.bincount(column + 1, of_rows, len(of_levels) + 1)[1:]
    return [
        np.arange(len(counts)) if is_scale else np.lexsort([of_levels.round(6), counts.round(6)])
        for counts, of_levels, is_scale in zip(marginals, marks, sample.scales)
    ]


def _renumbering(sample: Sample) -> Callable[[Codes], Codes]:
    """Return the function that numbers a block's levels as `canonical_levels` sorts them."""
    ranks = [np.append(np.argsort(order), MISSING) for order in canonical_levels(sample)]
    flat, firsts = np.concatenate(ranks).astype(CODE), np.cumsum([0, *map(len, ranks[:-1])])
    # A missing value reads the end of the variable before, or of the last, which is MISSING too.
    return lambda codes: flat[np.maximum(codes, MISSING) + firsts]


def canonical_codes(sample: Sample) -> Codes:
    """Number the levels as `canonical_levels` sorts them."""
    return sample.map(_renumbering(sample))


def with_canonical_rows(sample: Sample) -> Sample:
    """Put the rows in an arbitrary order that does not depend on the labels' names."""
    renumbered = _renumbering(sample)
    hashes = sample.map(lambda codes: row_hashes(renumbered(codes)))
    order = np.argsort(hashes[:, 0], kind="stable")
    return sample.take(order, sample.weights[order])
