"""Random Bayesian networks with known Markov blankets, for the tests and the benchmarks."""

import numpy as np
import pandas as pd

N_LEVELS = 3


def random_parents(rng, n_variables):
    """Give each variable one to three parents among the ten before it."""
    return [
        rng.permutation(range(max(v - 10, 0), v))[: rng.integers(1, 4)].astype(int).tolist()
        for v in range(n_variables)
    ]


def draw_rows(rng, parents, n_rows):
    """Draw the tables, and then rows of labels."""
    tables = [rng.dirichlet(np.full(N_LEVELS, 0.5), [N_LEVELS] * len(own)) for own in parents]
    return rows_of(rng, parents, tables, n_rows)


def rows_of(rng, parents, tables, n_rows):
    """Draw rows from tables with an axis for each parent, and last the variable's own."""
    columns = []
    for own, table in zip(parents, tables):
        shares = table[tuple(columns[parent] for parent in own)]
        columns.append((rng.random((n_rows, 1)) > shares.cumsum(axis=-1)[..., :-1]).sum(axis=1))
    return pd.DataFrame({f"v{v}": np.char.add("w", c.astype(str)) for v, c in enumerate(columns)})


def blanket(parents, target):
    families = [{v, *own} for v, own in enumerate(parents) if target in (v, *own)]
    return {f"v{v}" for v in set().union(*families) - {target}}


def agreement(found, truth):
    """Return F1, and the number of false columns."""
    return 2 * len(found & truth) / (len(found) + len(truth)), len(found - truth)
