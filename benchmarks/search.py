"""How often each search finds the optimal tree."""

from itertools import product
from pathlib import Path

import numpy as np

from sktcherry import TCherryJunctionTree
from sktcherry.datasets import make_tcherry
from sktcherry.information import information_content

from common import arguments, density_names, density_split, header, row, timed

ALGORITHMS = ["szantai-kovacs", "malvestuto", "refined", "exact"]


def weights(k, X, sample_weight=None):
    models = (TCherryJunctionTree(k, algorithm=algorithm, alpha=0) for algorithm in ALGORITHMS)
    return np.array([model.fit(X, sample_weight=sample_weight).weight_ for model in models])


def recovered(d, seed):
    """Tell which searches reach divergence 0 on a random exact third-order distribution."""
    cells = np.array(list(product(range(2), repeat=d)))
    factors = make_tcherry(1, d, 3, random_state=seed).factors
    joint = np.prod([table[tuple(cells[:, family].T)] for family, table in factors.items()], axis=0)
    return weights(3, cells, joint) > information_content(cells, sample_weight=joint) - 1e-9


def main():
    folder, rng = arguments(__doc__, data=Path).data, np.random.default_rng(1)
    tables = [density_split(folder, name, "train") for name in density_names(folder)]
    header("Share of cases in which the optimum is found", "cases", *ALGORITHMS)
    for d, k in [(10, 3), (10, 4), (14, 3)]:
        found = [weights(k, X[:, rng.choice(X.shape[1], d, replace=False)]) for X in tables * 12]
        row(
            f"{len(found)} slices of {d} real columns, k={k}",
            *np.mean([w > w.max() - 1e-9 for w in found], axis=0),
        )
    for d, n in [(7, 300), (12, 100)]:
        row(
            f"{n} exact distributions on {d} bits",
            *np.mean([recovered(d, seed) for seed in range(n)], axis=0),
        )
    header("The exact search at k=3", "columns", "seconds")
    for d in (12, 15, 17):
        row(
            d,
            timed(TCherryJunctionTree(3, algorithm="exact").fit, max(tables, key=np.size)[:, :d])[
                0
            ],
        )


if __name__ == "__main__":
    main()
