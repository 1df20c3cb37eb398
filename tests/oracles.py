"""Slow, plain references that share no code with the package."""

from collections import Counter
from itertools import combinations, product
from math import log2

import numpy as np


def all_rows(cards):
    return np.array(list(product(*map(range, cards))))


def dependent_rows(rng, n, cards, noise=0.4):
    """Rows in which each column often copies a mix of two earlier ones."""
    X = np.column_stack([rng.integers(card, size=n) for card in cards])
    for j in range(1, len(cards)):
        a, b = rng.integers(j, size=2)
        X[:, j] = np.where(rng.random(n) < noise, X[:, j], (X[:, a] + X[:, b] // 2) % cards[j])
    return X[:, rng.permutation(len(cards))] if len(set(cards)) == 1 else X


def with_gaps(rng, X, share):
    return np.where(rng.random(X.shape) < share, np.nan, X)


def table_of(X, cards, weights=1.0):
    table = np.zeros(cards)
    np.add.at(table, tuple(np.asarray(X).T), weights)
    return table


def marginal(table, variables, keepdims=False):
    return table.sum(axis=tuple(set(range(table.ndim)) - set(variables)), keepdims=keepdims)


def marginals_of(table, k):
    return {s: marginal(table, s) for s in combinations(range(table.ndim), k)}


def entropy(table, variables):
    p = marginal(table, variables).ravel() / table.sum()
    return -sum(x * log2(x) for x in p if x > 0)


def row_entropy(X, variables, weights):
    counts = Counter()
    for row, weight in zip(X[:, list(variables)].tolist(), weights):
        counts[tuple(row)] += weight / sum(weights)
    return -sum(p * log2(p) for p in counts.values())


def product_formula(table, clusters, separators):
    """The paper's junction tree distribution of a joint table."""
    p, joint = table / table.sum(), np.ones(table.shape)
    for cluster in clusters:
        joint = joint * marginal(p, cluster, keepdims=True)
    for separator in separators:
        below = marginal(p, separator, keepdims=True)
        joint = joint / np.where(below > 0, below, 1)
    return joint


def kl(table, model):
    p = table / table.sum()
    return float((p[p > 0] * np.log2(p[p > 0] / model[p > 0])).sum())


def joint_of_factors(factors, cards):
    joint = np.ones(cards)
    for cell in np.ndindex(*cards):
        for family, table in factors.items():
            joint[cell] *= table[tuple(cell[v] for v in family)]
    return joint


def joint_of_model(model):
    cards = [len(labels) for labels in model.categories_]
    return np.exp(model.score_samples(all_rows(cards))).reshape(cards)


def restricted(joint, row):
    """The joint with zeros wherever it disagrees with a row's observed cells."""
    mask = np.zeros(joint.shape)
    mask[tuple(slice(None) if np.isnan(x) else int(x) for x in row)] = 1
    return joint * mask


def is_greedy(table, clusters, algorithm):
    """Tell whether each step has the largest weight of all that are admissible, ties aside."""

    def weight(variable, separator):
        conditional = entropy(table, (*separator, variable)) - entropy(table, separator)
        return (entropy(table, [variable]) if algorithm == "szantai-kovacs" else 0) - conditional

    def start(cluster):
        if algorithm == "malvestuto":
            return -entropy(table, cluster)
        return max(weight(v, [u for u in cluster if u != v]) for v in cluster)

    k = len(clusters[0])
    losses = [max(map(start, combinations(range(table.ndim), k))) - start(clusters[0])]
    for step, cluster in enumerate(clusters[1:], 1):
        outside = set(range(table.ndim)).difference(*clusters[:step])
        separators = {s for earlier in clusters[:step] for s in combinations(earlier, k - 1)}
        weights = {(v, s): weight(v, s) for v, s in product(outside, separators)}
        (new,) = outside.intersection(cluster)
        losses.append(max(weights.values()) - weights[new, tuple(v for v in cluster if v != new)])
    return len(clusters) == table.ndim - k + 1 and max(losses) < 1e-9


def all_trees(d, k, any_size=False):
    """Every t-cherry tree, or every decomposable model of width up to k, as a list of steps."""
    found = {frozenset(): []}
    for size in range(d):
        larger = {}
        for steps in found.values():
            families = [tuple(sorted((*s, v))) for v, s in steps] or [()]
            sizes = range(k) if any_size else [min(size, k - 1)]
            separators = {s for f in families for n in sizes for s in combinations(f, n)}
            for v, s in product(set(range(d)).difference(*families), separators):
                grown = [*steps, (v, s)]
                links = frozenset(frozenset((a, b)) for a, parents in grown for b in (a, *parents))
                larger[links] = grown
        found = larger
    return list(found.values())
