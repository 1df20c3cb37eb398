"""How well the default tree finds known networks, beside pyAgrum's hill climbing under BDeu.

The truths are the published networks in --data, and random ones that each seed draws. A true link
joins two variables that depend on each other given all the others. Regret is the true
log-likelihood of new rows less the model's. Our time includes `links()`.
"""

import sys
import warnings
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pyagrum as gum
from blankets import published_networks

from sktcherry import TCherryJunctionTree

from common import arguments, header, row, timed

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from networks import N_LEVELS, random_parents, rows_of

N_TEST = 4000


def linked(families):
    return {frozenset(pair) for family in families for pair in combinations(family, 2)}


def directed_truth(rng, parents, tables, n_rows):
    """Return the true links, some rows and the log-probability of each."""
    rows = rows_of(rng, parents, tables, n_rows)
    codes = rows.apply(lambda column: column.str[1:].astype(int)).to_numpy()
    families = [[*own, v] for v, own in enumerate(parents)]
    logs = sum(np.log(table[tuple(codes[:, f].T)]) for f, table in zip(families, tables))
    return linked(rows.columns[family] for family in families), rows, logs


def spins_truth(rng, links, n_rows):
    """The same for an Ising model, whose loops have no directions."""
    states = np.array(list(product([0, 1], repeat=np.max(links) + 1)))
    odds = np.exp(sum(rng.choice([-0.9, 0.9]) * (states[:, a] == states[:, b]) for a, b in links))
    drawn = rng.choice(len(states), n_rows, p=odds / odds.sum())
    rows = pd.DataFrame(np.char.add("w", states[drawn].astype(str))).add_prefix("v")
    return linked(rows.columns[[*link]] for link in links), rows, np.log(odds / odds.sum())[drawn]


def truths(folder, rng, n_rows):
    for name, parents, tables in published_networks(folder):
        yield name, directed_truth(rng, parents, tables, n_rows)
    parents = random_parents(rng, 40)
    tables = [rng.dirichlet(np.full(N_LEVELS, 0.5), [N_LEVELS] * len(own)) for own in parents]
    yield "random arrows", directed_truth(rng, parents, tables, n_rows)
    grid = [(v, v + 1) for v in range(16) if v % 4 < 3] + [(v, v + 4) for v in range(12)]
    yield "grid", spins_truth(rng, grid, n_rows)
    pairs = rng.permutation(list(combinations(range(18), 2)))[:24].tolist()
    yield "random links", spins_truth(rng, pairs, n_rows)


def ours(train, test):
    def fit():
        model = TCherryJunctionTree().fit(train)
        return model, linked(link[:2] for link in model.links())

    seconds, (model, links) = timed(fit)
    return model.score(test), links, seconds


def hill_climbing(train, test):
    template, labels = gum.BayesNet(), {name: sorted({*train[name], *test[name]}) for name in train}
    for name in train:
        template.add(gum.LabelizedVariable(name, "", labels[name]))

    def fit():
        searcher, counter = gum.BNLearner(train, template), gum.BNLearner(train, template)
        searcher.useGreedyHillClimbing().useScoreBDeu().useSmoothingPrior(1e-3)
        return counter.useSmoothingPrior(0.3).learnParameters(searcher.learnDAG())

    seconds, network = timed(fit)
    tables = [network.cpt(name) for name in train]
    codes = {name: np.searchsorted(labels[name], test[name].tolist()) for name in test}
    cells = [table.toarray()[tuple(codes[name] for name in table.names[::-1])] for table in tables]
    return np.log(cells).sum(axis=0).mean(), linked(table.names for table in tables), seconds


if __name__ == "__main__":
    options = arguments(__doc__, data=Path, rows=["500", "5000", "50000"], seeds=["1", "2"])
    warnings.simplefilter("ignore")
    gum.setNumberOfThreads(1)
    header("Networks", "rows", "method", "regret", "F1", "false", "seconds", "the lowest F1")
    for n_rows in map(int, options.rows):
        results = {ours: [], hill_climbing: []}
        for rng in map(np.random.default_rng, map(int, options.seeds)):
            for name, (true, rows, logs) in truths(options.data, rng, N_TEST + n_rows):
                for method, lines in results.items():
                    score, links, seconds = method(rows[N_TEST:], rows[:N_TEST])
                    f1 = 2 * len(links & true) / (len(links) + len(true))
                    false = len(links - true) / max(len(links), 1)
                    lines.append((logs[:N_TEST].mean() - score, f1, false, seconds, name))
        for method, lines in results.items():
            _, f1, *_, name = min(lines, key=lambda line: line[1])
            means = np.mean([line[:-1] for line in lines], axis=0)
            row(n_rows, method.__name__, *means, f"{f1:.2f} on {name}")
