"""How much each link of a network matters.

The strength of a link a-b is the least, over the tables that depend on both, of

    I(a; b | the rest of the table) - what chance alone would give,

in bits. A table whose variables all lie in a larger one does not count.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from itertools import combinations

import numpy as np
from scipy.special import xlogy
from scipy.stats import poisson

from .._counting import levels_per_axis, merge_along
from .._kernels import Array, Counts, Sizes
from .network import Network

_FEWEST_LEVELS = 3  # along a scale, so that a U shape still shows


def link_strengths(network: Network, counts: Counts, scales: Sizes) -> dict[tuple[int, int], float]:
    """Return the strength of each link that some table depends on.

    `scales` (d,) is each variable's number of ordered levels.
    """
    structure, holders = network.structure, defaultdict(list)
    for family, scope, table in zip(
        structure.own_families, network.scopes, structure.own_tables(counts)
    ):
        axes = [family.index(v) for v in scope]
        table = np.einsum(table, range(len(family)), axes)
        coarse = _coarse(table, np.array(structure.scales_of(family, scales))[axes])
        for link in combinations(sorted(scope), 2):
            holders[link].append((scope, coarse))
    strengths = {}
    for (a, b), held in sorted(holders.items()):
        widest = [own for own in held if not any(set(own[0]) < set(other) for other, _ in held)]
        each = (corrected_information(t, scope.index(a), scope.index(b)) for scope, t in widest)
        strengths[a, b] = max(min(each), 0.0)
    return strengths


def corrected_information(table: Counts, a: int, b: int) -> float:
    """Return I(a; b | the other axes) in bits, less its mean where a and b are independent."""
    # With s for the other axes,  n I = Σ n_abs log n_abs - Σ n_as .. - Σ n_bs .. + Σ n_s ..
    n_as, n_bs = table.sum(axis=b, keepdims=True), table.sum(axis=a, keepdims=True)
    n_s = n_as.sum(axis=a, keepdims=True)
    expected = n_as * n_bs / np.maximum(n_s, 1e-300)
    observed = xlogy(table, table / np.maximum(expected, 1e-300)).sum()
    chance = _excess(expected) - _excess(n_as) - _excess(n_bs) + _excess(n_s)
    return float((observed - chance) / (table.sum() * np.log(2)))


def _excess(means: Counts) -> float:
    """Return Σ E[N log N] - m log m, for Poisson counts N with these means m."""
    log_means, excesses = _excess_curve()
    return float(np.interp(np.log(means[means > 0]), log_means, excesses).sum())


@cache
def _excess_curve() -> tuple[Array, Array]:
    """Tabulate the excess against log m. It rises from 0 and settles at 1/2."""
    means, n = np.geomspace(1e-9, 200, 400), np.arange(400)[:, None]
    excesses = (poisson.pmf(n, means) * xlogy(n, n)).sum(axis=0) - xlogy(means, means)
    return np.log(means), excesses


def _coarse(table: Counts, scales: Sizes) -> Counts:
    """Merge neighbours along the ordered axes, since thin cells cannot show a dependence."""
    most = max(int(levels_per_axis(table.sum(), table.ndim)), _FEWEST_LEVELS)
    for axis in np.flatnonzero(scales > most).tolist():
        table = merge_along(table, axis, scales[axis], most)
    return table
