"""Find the columns that are copies of each other, under any names for their levels.

One stands for them all in the fit, so that a copy changes no prediction. No rows could tell which
of them matters, so they share its probability and its credible set.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from hashlib import blake2b

import numpy as np

from .._kernels import CODE, MISSING, Probabilities
from .._logit import Design


def copies_among(
    design: Design, columns: Sequence[int], needed: Collection[int]
) -> list[list[int]]:
    """Sort columns into sets of copies, each led by its first. A `needed` one always leads."""
    alike = defaultdict(list)
    for column in sorted(columns, key=lambda column: column not in needed):
        alike[_pattern(design, column)].append(column)
    sets = []
    for first, *others in alike.values():
        sets.append([first, *(column for column in others if column not in needed)])
        sets += [[column] for column in others if column in needed]
    return sorted(sets)


def shared_among_copies(
    inclusions: Probabilities, sets: Sequence[Sequence[int]], copies: Sequence[Sequence[int]]
) -> tuple[Probabilities, list[list[int]]]:
    """Split each column's probability evenly with its copies, and add them to its credible set."""
    result, with_copies = inclusions.copy(), {columns[0]: columns for columns in copies}
    for first, columns in with_copies.items():
        result[columns] = inclusions[first] / len(columns)
    return result, [[copy for column in own for copy in with_copies[column]] for own in sets]


def _pattern(design: Design, column: int) -> tuple[bytes, ...]:
    """Hash which rows agree in a column and, on a scale, the order of its levels either way."""
    codes, n_levels = design.fine_codes[column], design.fine_cards[column]
    first_rows = np.full(n_levels + 1, len(codes))  # the last is for the missing values
    np.minimum.at(first_rows, codes, np.arange(len(codes)))
    ranks = np.argsort(np.argsort(first_rows[:-1], kind="stable")).astype(CODE)
    renamed = np.append(ranks, CODE(MISSING))[codes]
    on_scale = ranks[: design.scales[column]]
    return blake2b(renamed.tobytes()).digest(), min(on_scale.tobytes(), on_scale[::-1].tobytes())
