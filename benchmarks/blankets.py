"""Selected columns against the true Markov blankets of Bayesian networks, beside hill climbing.

--data holds published networks as NAME.bif.gz.
"""

import gzip
import sys
import warnings
from pathlib import Path

import networkx
import numpy as np
import pyagrum
from pgmpy.readwrite import BIFReader

from sktcherry import TCherryClassifier, TCherrySelector

from common import arguments, header, row

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import networks

N_RANDOM_VARIABLES = 40
N_TARGETS = 6
METHODS = ("TCherrySelector", "TCherryClassifier", "pyAgrum")


def published_networks(folder):
    """Yield each network's name, and each of its variables' parents and table."""
    paths = sorted(folder.glob("*.bif.gz"))
    if not paths:
        raise SystemExit(f"{folder} holds no files named NAME.bif.gz")
    for path in paths:
        network = BIFReader(string=gzip.decompress(path.read_bytes()).decode()).get_model()
        names = list(networkx.lexicographical_topological_sort(network))
        factors = [network.get_cpds(name) for name in names]
        parents = [[names.index(name) for name in factor.variables[1:]] for factor in factors]
        yield path.name.split(".")[0], parents, [np.moveaxis(f.values, 0, -1) for f in factors]


def published(options, n_rows):
    """Yield each network's parents, and rows drawn from it."""
    for _, parents, tables in published_networks(options.data):
        yield parents, networks.rows_of(np.random.default_rng(0), parents, tables, n_rows)


def random(_, n_rows):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        parents = networks.random_parents(rng, N_RANDOM_VARIABLES)
        yield parents, networks.draw_rows(rng, parents, n_rows)


def targets(parents):
    """Space the targets evenly among the variables whose blanket has several columns."""
    eligible = [v for v in range(len(parents)) if len(networks.blanket(parents, v)) > 1]
    return [eligible[i] for i in np.linspace(0, len(eligible) - 1, N_TARGETS, dtype=int)]


def hill_climbing(rows):
    """Return each variable's parents, under BIC. pyAgrum takes no constant column."""
    varied = np.flatnonzero(rows.nunique() > 1)
    learner = pyagrum.BNLearner(rows.iloc[:, varied])
    learner.useGreedyHillClimbing()
    learner.useScoreBIC()
    parents = [[] for _ in rows]
    for parent, child in learner.learnDAG().arcs():
        parents[varied[child]].append(varied[parent])
    return parents


def agreements(parents, rows):
    """Yield, for each target, F1 and the false columns of each method."""
    of_peer = hill_climbing(rows)
    for target in targets(parents):
        X, y = rows.drop(columns=f"v{target}"), rows[f"v{target}"]
        models = TCherrySelector().fit(X, y), TCherryClassifier().fit(X, y)
        found = [set(X.columns[model.informative_features_]) for model in models]
        found.append(networks.blanket(of_peer, target))
        yield [networks.agreement(own, networks.blanket(parents, target)) for own in found]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (published, random)}
    options = arguments(__doc__, data=Path, parts=list(parts), sizes=["500", "5000", "50000"])
    warnings.simplefilter("ignore")
    header("Mean F1, and then false columns", "networks", "rows", *METHODS, *METHODS)
    for part in options.parts:
        for n_rows in map(int, options.sizes):
            lines = [line for case in parts[part](options, n_rows) for line in agreements(*case)]
            row(part, n_rows, *np.mean(lines, axis=0).T.ravel(), digits=2)
