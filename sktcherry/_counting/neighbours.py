"""On a wide table, find the few variables with which each is worth scoring.

Each variable is reduced to four groups of levels. Two variables are the closer, the larger
the sum of the squared correlations of their groups' indicators, which is one matrix product.
"""

from __future__ import annotations

import numpy as np

from .._kernels import Counts, Mask
from .canonical import canonical_codes, with_canonical_rows
from .coarse import coarse_levels
from .holdout import HoldOut
from .sample import Sample, row_blocks

#: With more variables, only about so many squared pairs are scored, so that time rises steadily.
WIDE = 150
FEWEST_NEIGHBOURS = 24  # several times the links that a variable has in a tree
_GROUPS = 4  # enough to show a U shape, which a correlation would miss
_MOST_ROWS = 2000  # these show correlations of 0.05


def neighbours(sample: Sample, marginals: list[Counts]) -> Mask | None:
    """Return a symmetric (d, d) mask, unless all pairs can be scored."""
    d = len(sample.cards)
    if (n_closest := max(WIDE**2 // d, FEWEST_NEIGHBOURS)) >= d - 1:
        return None
    rows = HoldOut(with_canonical_rows(sample)).thin(_MOST_ROWS)
    codes, roots = canonical_codes(rows), np.sqrt(rows.weights)
    features = np.empty((d, _GROUPS - 1, len(rows)), np.float32)
    for v, counts in enumerate(marginals):
        counts = counts if sample.scales[v] else np.sort(counts)  # as the labels are numbered
        groups = coarse_levels(counts, sample.scales[v], _GROUPS) % _GROUPS
        indicators = groups == np.arange(_GROUPS - 1)[:, None]  # (groups, levels)
        centred = indicators - (indicators @ counts / (counts.sum() or 1))[:, None]
        # A missing value counts as 0.
        on_rows = np.pad(centred, ((0, 0), (0, 1)))[:, codes[:, v]] * roots
        features[v] = on_rows / (np.linalg.norm(on_rows, axis=1, keepdims=True) + 1e-9)
    flat, near = features.reshape(-1, len(rows)), np.zeros((d, d), bool)
    for some in row_blocks(d, d):
        correlations = features[some].reshape(-1, len(rows)) @ flat.T
        by_variable = correlations.reshape(-1, _GROUPS - 1, d, _GROUPS - 1)
        closeness = np.einsum("aibj,aibj->ab", by_variable, by_variable)
        closest = np.argpartition(-closeness, n_closest, axis=1)[:, : n_closest + 1]
        np.put_along_axis(near[some], closest, True, axis=1)
    return near | near.T
