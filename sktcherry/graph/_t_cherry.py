"""t-cherry junction trees: the test, the embedding and the puzzle numbering."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import combinations

from ._junction_tree import Cluster, JunctionTree, as_clusters, families


def is_t_cherry(clusters: Iterable[Iterable[int]], k: int | None = None) -> bool:
    """Tell whether clusters form a junction tree with clusters of k and separators of k - 1.

    Parameters
    ----------
    clusters : JunctionTree or iterable of iterables of int
        The clusters, in any order.
    k : int, optional
        The order to test for. By default, any.

    Returns
    -------
    bool
        Whether they form a k-th order t-cherry junction tree.
    """
    checked = as_clusters(clusters)
    try:
        tree = JunctionTree(checked)
    except ValueError:
        return False
    k = tree.width if k is None else k
    return all(len(c) == k for c in checked) and all(len(s) == k - 1 for s in tree.separators)


def embed_in_t_cherry(
    clusters: Iterable[Iterable[int]],
    k: int | None = None,
    *,
    weight: Callable[[int, Cluster], float] | None = None,
) -> JunctionTree:
    """Enlarge a junction tree to a k-th order t-cherry tree.

    Every old cluster lies inside a new one, so the divergence from any distribution
    cannot rise.

    Parameters
    ----------
    clusters : JunctionTree or iterable of iterables of int
        The junction tree.
    k : int, optional
        From the tree's width, the default, to its number of variables.
    weight : callable, optional
        ``weight(variable, separator)`` chooses, by the largest value, where several
        separators would do.

    Returns
    -------
    JunctionTree
        A t-cherry tree over the same variables.

    Examples
    --------
    >>> embed_in_t_cherry([(0, 1), (1, 2), (2, 3)], k=3)
    JunctionTree([(0, 1, 2), (0, 2, 3)])
    """
    tree = JunctionTree(clusters)
    k = tree.width if k is None else k
    if not tree.width <= k <= len(tree.variables):
        raise ValueError(
            f"k must lie between the tree's width, {tree.width}, and its number of "
            f"variables, {len(tree.variables)}; got {k}."
        )
    steps = families(tree)
    grown = [tuple(sorted(family[-1] for family in steps[:k]))]
    home = dict.fromkeys(grown[0], grown[0])
    for *parents, variable in steps[k:]:
        host = home[parents[-1]] if parents else grown[-1]
        options = [s for s in combinations(host, k - 1) if set(parents).issubset(s)]
        weights = [weight(variable, s) if weight else 0.0 for s in options]
        home[variable] = tuple(sorted((*options[weights.index(max(weights))], variable)))
        grown.append(home[variable])
    return JunctionTree(grown)


def puzzle_numbering(
    clusters: Iterable[Iterable[int]], start: Iterable[int] | None = None
) -> list[int]:
    """Number the variables of a t-cherry tree so that each joins k - 1 earlier ones.

    Parameters
    ----------
    clusters : JunctionTree or iterable of iterables of int
        A t-cherry junction tree.
    start : iterable of int, optional
        The parent cluster, whose variables come first. By default, the first cluster.

    Returns
    -------
    list of int
        The variables in the order of the paper's Algorithm 4.

    Examples
    --------
    >>> puzzle_numbering([(0, 1, 2), (1, 2, 3), (2, 3, 4)], start=(2, 3, 4))
    [2, 3, 4, 1, 0]
    """
    tree = JunctionTree(clusters)
    if not is_t_cherry(tree):
        raise ValueError("Only a t-cherry tree has a puzzle numbering; see embed_in_t_cherry.")
    first = tree.clusters[0] if start is None else tuple(sorted(start))
    if first not in tree.clusters:
        raise ValueError(f"start={first} is not a cluster of the tree.")
    return [family[-1] for family in families(JunctionTree([first, *tree]))]
