"""One tree as plain data, and back with every field checked."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._kernels import CODE, MISSING, Array, Counts, Logs
from .._learning import Backlog, FittedTree, Padding
from .._model import MAX_CLUSTER_SIZE, Network, Structure, check_clusters, from_steps, to_steps
from ..graph import JunctionTree
from ..graph._junction_tree import links
from .checks import State, among, array, ensure, floats, integers, number, typed


def tree_state(tree: FittedTree) -> State:
    """Describe a tree."""
    structure, backlog, padding = tree.structure, tree.backlog, tree.padding
    return {
        "clusters": [list(cluster) for cluster in structure.tree],
        "order": structure.variables.tolist(),
        "grids": [[*link, grid.astype(CODE)] for link, grid in structure.grids.items()],
        "counts": _counts_state(tree.counts),
        **_tables_state(tree.network),
        "alpha": tree.alpha,
        "start": tree.start,
        "n_iter": tree.n_iter,
        "backlog": backlog and {**vars(backlog), "settled": _counts_state(backlog.settled)},
        "padding": padding
        and {"families": list(map(list, padding.families)), "gains": padding.gains},
        "n_parameters": tree.effective_parameters,
        "refuted": None
        if tree.refuted is None
        else np.array(sorted(tree.refuted), np.intp).ravel(),
    }


def read_tree(state: State, cards: Array, root: int | None) -> FittedTree:
    """Undo `tree_state`."""
    structure = _with_grids(_structure(state, cards, root), state["grids"])
    log_tables, counts = _log_tables(state, structure), _counts(state["counts"], structure.n_cells)
    totals = np.add.reduceat(counts, structure.offsets[:-1])
    ensure(totals[0] > 0 and np.allclose(totals, totals[0], rtol=1e-3, atol=0), "counts")
    return FittedTree(
        Network(structure, log_tables),
        counts,
        number(state["alpha"], "alpha"),
        among(state["start"], (None, "exhaustive", "beam"), "start"),
        read_n_iter(state["n_iter"]),
        None if state["backlog"] is None else _backlog(state["backlog"], structure),
        None if state["padding"] is None else _padding(state["padding"], structure),
        None if state["n_parameters"] is None else number(state["n_parameters"], "parameters"),
        refuted=None if state["refuted"] is None else _pairs(state["refuted"], len(cards)),
    )


def _tables_state(network: Network) -> State:
    """Write the tables that were rounded as integers, and the others as they are.

    Neighbouring cells are alike, so their differences are small. Those compress best with the low
    bytes of all before the high ones, and with the sign as the last bit.
    """
    rounded, differences, exact = [], [np.empty(0, np.int16)], [np.empty(0)]
    for step, table in enumerate(network.structure.split(network.log_tables)):
        if table.size > 64 and np.allclose(from_steps(steps := to_steps(table)), table, 0, 1e-13):
            rounded.append(step)
            for axis in range(table.ndim)[-2:]:
                steps = np.diff(steps, axis=axis, prepend=np.int16(0))
            differences.append(steps)
        else:
            exact.append(table)
    signed = np.concatenate(differences, None)
    unsigned = (signed << 1) ^ (signed >> 15)
    return {
        "rounded": np.array(rounded, np.intp),
        "differences": np.array([unsigned.astype(np.uint8), (unsigned >> 8).astype(np.uint8)]),
        "log_tables": np.concatenate(exact, None),
    }


def _log_tables(state: State, structure: Structure) -> Logs:
    part, sizes = "probabilities", np.diff(structure.offsets)
    rounded = integers(state["rounded"], part, None, 0, len(sizes) - 1)
    is_rounded = np.isin(np.arange(len(sizes)), rounded)
    low, high = array(state["differences"], "u", part, (2, sizes[is_rounded].sum()))
    unsigned = low | high.astype(np.uint16) << 8
    differences = ((unsigned >> 1) ^ -(unsigned & 1)).astype(np.int16)
    exact = floats(state["log_tables"], part, (sizes[~is_rounded].sum(),), -np.inf, 1e-9)
    log_tables = np.empty(structure.n_cells)
    for table, has_steps in zip(structure.split(log_tables), is_rounded):
        if has_steps:
            of_table, differences = np.split(differences, [table.size])
            steps = of_table.reshape(table.shape)
            for axis in range(table.ndim)[-2:]:
                steps = steps.cumsum(axis=axis, dtype=np.int16)
            ensure(not steps.max(axis=-1).any(), part)
            table[...] = from_steps(steps)
        else:
            table.ravel()[:], exact = np.split(exact, [table.size])
        ensure(np.abs(np.exp(table).sum(axis=-1) - 1).max() < 1e-6, f"{part}, which must sum to 1")
    return log_tables


def _counts_state(counts: Counts) -> Counts | State:
    """Where most cells are empty, list the others, each by its distance from the one before."""
    cells = np.flatnonzero(counts)
    if 2 * len(cells) >= len(counts):
        return counts
    return {"skips": _narrow(np.diff(cells, prepend=0)), "values": _narrow(counts[cells])}


def _narrow(values: Array) -> Array:
    """Put whole numbers into the smallest type that holds them."""
    is_whole = (values < 2**32).all() and not (values % 1).any()
    return values.astype(np.min_scalar_type(int(values.max(initial=0)))) if is_whole else values


def _counts(state: Any, n_cells: int) -> Counts:
    if not isinstance(state, dict):
        return floats(state, "counts", (n_cells,))
    cells = integers(state["skips"], "counts", None, 0, n_cells - 1).cumsum()
    counts = np.zeros(n_cells)
    counts[cells] = floats(state["values"], "counts", cells.shape)
    return counts


def _structure(state: State, cards: Array, root: int | None) -> Structure:
    clusters = [
        typed(cluster, list, "clusters") for cluster in typed(state["clusters"], list, "clusters")
    ]
    ensure(len(clusters) <= len(cards) and max(map(len, clusters)) <= MAX_CLUSTER_SIZE, "clusters")
    tree, everything = JunctionTree(clusters), list(range(len(cards)))
    ensure(list(tree.variables) == everything, "clusters")
    # A tree that had to be reordered or turned would lay its tables out in another way.
    ensure(list(map(list, tree)) == clusters and root in (None, *tree.clusters[0]), "clusters")
    check_clusters(tree, cards, everything)
    order = [typed(variable, int, "order") for variable in typed(state["order"], list, "order")]
    ensure(sorted(order) == everything, "order")
    return Structure(tree, cards, root, order)


def _with_grids(structure: Structure, entries: Any) -> Structure:
    part, grids = "grids", {}
    of_tables = {(parent, v) for *parents, v in structure.families for parent in parents}
    for parent, variable, levels in typed(entries, list, part):
        link = typed(parent, int, part), typed(variable, int, part)
        ensure(link in of_tables and structure.root is None, part)
        card = int(structure.cards[parent])
        grids[link] = integers(levels, part, (card,), 0, card - 1)
        ensure(np.bincount(grids[link]).all(), part)
    return structure.with_grids(grids)


def _pairs(ends: Any, n_variables: int) -> frozenset[tuple[int, int]]:
    listed = integers(ends, "links", None, 0, n_variables - 1).tolist()
    ensure(len(listed) % 2 == 0, "links")
    return frozenset(zip(listed[::2], listed[1::2]))


def _padding(state: State, lean: Structure) -> Padding:
    part, d = "padding", len(lean.cards)
    families = [
        tuple(typed(variable, int, part) for variable in typed(family, list, part))
        for family in typed(state["families"], list, part)
    ]
    ensure(lean.root is None and sorted(family[-1] for family in families) == list(range(d)), part)
    padding = Padding(families, floats(state["gains"], part, (d,)))
    ensure(padding.tree.variables == lean.tree.variables, part)
    check_clusters(padding.tree, lean.cards, range(d))
    ensure(set(links(lean.tree)).issubset(links(padding.tree)), part)
    return padding


def _backlog(state: State, structure: Structure) -> Backlog:
    weights = floats(state["weights"], "backlog", None, 5e-324)
    shape = (len(weights), len(structure.cards))
    codes = integers(state["codes"], "backlog", shape, MISSING, np.iinfo(CODE).max)
    ensure((codes < structure.cards).all(), "backlog")
    has_all_levels = typed(state["has_all_levels"], bool, "backlog")
    n_cells = (structure.with_grids({}) if has_all_levels else structure).n_cells
    settled = _counts(state["settled"], n_cells)
    return Backlog(codes.astype(CODE, order="C"), weights, settled, has_all_levels)


def read_n_iter(value: Any) -> int:
    """Return a number of iterations."""
    ensure(typed(value, int, "number of iterations") >= 1, "number of iterations")
    return int(value)
