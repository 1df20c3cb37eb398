"""The paper's lizards, and random t-cherry distributions."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ._estimators.parameters import check_parameters, generator
from ._extras import require
from ._kernels import CODE, MISSING
from ._model import Network, Structure, check_order
from .graph import JunctionTree

__all__ = ["load_lizards", "make_tcherry"]

_LIZARD_LABELS = {
    "height": ["low", "high"],
    "diameter": ["thin", "thick"],
    "insolation": ["sun", "shade"],
    "time": ["early", "midday", "late"],
    "species": ["grahami", "opalinus"],
}

# The first column varies fastest: a line for each time of day, for one species and the other.
_LIZARD_COUNTS = [
    [20, 13, 8, 6, 34, 31, 17, 12],
    [8, 8, 4, 0, 69, 55, 60, 21],
    [4, 12, 5, 1, 18, 13, 8, 4],
    [2, 0, 3, 0, 11, 5, 15, 1],
    [1, 0, 1, 0, 20, 4, 32, 5],
    [4, 0, 3, 1, 10, 3, 8, 4],
]


def load_lizards(*, as_frame: bool = False) -> Bunch:
    """Load the habitats of 564 lizards: Table 1 of Szántai and Kovács's paper.

    The paper credits the counts to Bishop, Fienberg and Holland, and takes them from
    Malvestuto. The columns are perch height, perch diameter, insolation, time of day and
    species. The paper numbers them, and their levels, from 1; here both start at 0.

    Parameters
    ----------
    as_frame : bool, default=False
        Give `data` and `cells` as pandas frames of labels, and not as arrays of levels.

    Returns
    -------
    Bunch
        ``data`` has a row per lizard. ``cells`` has a row per occupied cell, with its
        frequency in ``counts``. ``table`` is the 2 x 2 x 2 x 3 x 2 contingency table.
        ``feature_names`` and ``categories`` name the columns and their levels.

    Examples
    --------
    >>> lizards = load_lizards()
    >>> lizards.data.shape, lizards.cells.shape
    ((564, 5), (42, 5))
    """
    table = np.reshape(_LIZARD_COUNTS, (2, 3, 2, 2, 2)).T.copy()
    cells, counts = np.argwhere(table), table[table > 0]

    def shown(levels: Any) -> Any:
        if not as_frame:
            return levels
        pd, columns = require("pandas", extra="pandas"), zip(_LIZARD_LABELS.items(), levels.T)
        return pd.DataFrame(
            {
                name: pd.Categorical.from_codes(codes, labels, ordered=True)
                for (name, labels), codes in columns
            }
        )

    return Bunch(
        data=shown(cells.repeat(counts, axis=0)),
        cells=shown(cells),
        counts=counts,
        table=table,
        feature_names=list(_LIZARD_LABELS),
        categories=[list(labels) for labels in _LIZARD_LABELS.values()],
    )


def make_tcherry(
    n_samples: int = 1000,
    n_features: int = 10,
    k: int = 3,
    *,
    n_categories: Any = 2,
    concentration: float = 1.0,
    random_state: Any = None,
) -> Bunch:
    """Draw a random k-th order t-cherry distribution, and rows from it.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of rows.
    n_features : int, default=10
        The number of columns.
    k : int, default=3
        The size of a cluster. Above the number of columns it is clamped.
    n_categories : int or sequence of int, default=2
        The number of levels of all columns, or of each.
    concentration : float, default=1.0
        The parameter of the Dirichlet distribution of each conditional. The smaller it
        is, the stronger the dependence.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    Bunch
        ``data`` holds the rows, as levels from 0, and ``tree`` the true ``JunctionTree``.
        ``factors`` is the distribution: a product of conditionals, as
        ``{(*parents, variable): array}`` with the axes in that order.

    Examples
    --------
    >>> drawn = make_tcherry(100, n_features=6, k=3, random_state=0)
    >>> drawn.data.shape, len(drawn.tree)
    ((100, 6), 4)
    """
    check_parameters(
        n_samples=n_samples,
        n_features=n_features,
        k=k,
        concentration=concentration,
        random_state=random_state,
    )
    cards = (
        np.full(n_features, n_categories) if np.ndim(n_categories) == 0 else np.array(n_categories)
    )
    if (
        cards.shape != (n_features,)
        or cards.dtype.kind not in "iu"
        or not 1 <= cards.min() <= cards.max() < 2**15
    ):
        raise ValueError(
            f"n_categories must be one positive integer or {n_features}, got {n_categories!r}."
        )
    cards, k, rng = cards.astype(np.intp), min(k, n_features), generator(random_state)
    check_order(k, cards, range(n_features))

    order = rng.permutation(n_features)
    clusters = [order[:k]]
    for variable in order[k:]:
        separator = np.delete(clusters[rng.integers(len(clusters))], rng.integers(k))
        clusters.append(np.append(separator, variable))
    structure = Structure(JunctionTree(clusters), cards)
    tables = [rng.dirichlet(np.full(s[-1], concentration), s[:-1]) for s in structure.shapes]
    with np.errstate(divide="ignore"):
        network = Network(structure, np.log(np.concatenate([table.ravel() for table in tables])))
    rows, _ = network.complete(np.full((n_samples, n_features), MISSING, CODE), rng)
    factors = dict(zip(structure.families, tables))
    return Bunch(data=rows.astype(np.int64), tree=structure.tree, factors=factors)
