"""A fitted model as plain data: dicts, lists, arrays and labels.

Both `save` and pickle go through this, so neither depends on how the classes are laid
out. A change to it needs a new FORMAT_VERSION and a migration; see docs/format.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from .._classification import Relevance
from .._encoding import Column, Encoder, Names, named_zone, zone_name
from .._fitted import Fitted, Target
from .._kernels import Array
from .._learning import FittedMixture, FittedTree, check_clusters
from .._model import Network, Structure
from ..graph import JunctionTree

FORMAT_VERSION = 1

State = dict[str, Any]

#: For each old version, the function that brings its state to the next.
MIGRATIONS: dict[int, Callable[[State], State]] = {}


def check_version(version: Any) -> None:
    """Refuse a state that this release cannot read."""
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"The saved model is damaged: its format version is {version!r}.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The model was saved in format version {version} by a newer sktcherry; this one "
            f"reads up to version {FORMAT_VERSION}. Upgrade sktcherry to open it."
        )


def migrated(state: State) -> State:
    """Bring an estimator's state to the present version."""
    check_version(state.get("version"))
    for version in range(state["version"], FORMAT_VERSION):
        state = MIGRATIONS[version](state)
    return state


def to_state(fitted: Fitted) -> State:
    """Describe a fitted model."""
    encoder, model, target = fitted.encoder, fitted.model, fitted.target
    if isinstance(model, FittedMixture):
        trees, mixture = model.trees, {"weights": model.weights, "n_iter": model.n_iter}
    else:
        trees, mixture = [model], None
    return {
        "n_samples": fitted.n_samples,
        "names": encoder.names.given,
        "schema": encoder.schema,
        "handle_missing": encoder.handle_missing,
        "handle_unknown": encoder.handle_unknown,
        "columns": [_column_state(column) for column in encoder.columns],
        "trees": [_tree_state(tree) for tree in trees],
        "mixture": mixture,
        "target": target and _target_state(target),
    }


def from_state(state: State) -> Fitted:
    """Rebuild a fitted model, checking all that the kernels rely on."""
    columns = [_column(column) for column in state["columns"]]
    names = Names(state["names"], len(columns))
    _require(len(names) == len(columns), "names")
    encoder = Encoder(
        columns, names, state["schema"], state["handle_missing"], state["handle_unknown"]
    )
    target = state["target"] and _target(state["target"])
    cards = np.append(encoder.cards, len(target.classes)) if target else encoder.cards
    _require(cards.min() >= 1 and cards.max() < 2**15, "columns")
    trees = [_tree(tree, cards, len(columns) if target else None) for tree in state["trees"]]
    if mixture := state["mixture"]:
        _require(len(mixture["weights"]) == len(trees), "mixture weights")
        return Fitted(
            encoder, FittedMixture(trees, mixture["weights"], mixture["n_iter"]), state["n_samples"]
        )
    (tree,) = trees
    return Fitted(encoder, tree, state["n_samples"], target)


def _column_state(column: Column) -> State:
    return {
        "labels": column.labels,
        "edges": column.edges,
        "pool": {"labels": column.pooled, "shares": column.shares} if len(column.pooled) else None,
        "gap_is_level": column.gap_is_level,
        "zone": zone_name(column.zone),
    }


def _column(state: State) -> Column:
    labels, edges, pool = state["labels"], state["edges"], state["pool"]
    _require(edges is None or len(edges) == len(labels) + 1, "bin edges")
    if pool is None:
        return Column(
            labels, edges, gap_is_level=state["gap_is_level"], zone=named_zone(state.get("zone"))
        )
    _require(len(pool["labels"]) == len(pool["shares"]), "pooled labels")
    return Column(labels, edges, pool["labels"], pool["shares"], state["gap_is_level"])


def _tree_state(tree: FittedTree) -> State:
    return {
        "clusters": [list(cluster) for cluster in tree.structure.tree],
        "order": tree.structure.variables.tolist(),
        "counts": tree.counts,
        "log_tables": tree.network.log_tables,
        "alpha": tree.alpha,
        "start": tree.start,
    }


def _tree(state: State, cards: Array, root: int | None) -> FittedTree:
    tree = JunctionTree(state["clusters"])
    _require(tree.variables == tuple(range(len(cards))), "clusters")
    check_clusters(tree, cards, range(len(cards)))
    structure = Structure(tree, cards, root, state.get("order", ()))
    counts, log_tables = (
        np.ascontiguousarray(state[key], float) for key in ("counts", "log_tables")
    )
    _require(counts.shape == log_tables.shape == (structure.n_cells,), "tables")
    _require(bool((log_tables <= 1e-9).all()), "probabilities")
    return FittedTree(Network(structure, log_tables), counts, state["alpha"], state["start"])


def _target_state(target: Target) -> State:
    relevance = asdict(target.relevance)
    return {"name": target.name, "classes": target.classes, "penalty": target.penalty, **relevance}


def _target(state: State) -> Target:
    relevance = Relevance(state["informative"], state["importances"], state["ranking"])
    return Target(state["name"], state["classes"], relevance, state["penalty"])


def _require(holds: bool, part: str) -> None:
    if not holds:
        raise ValueError(f"its {part} do not fit the rest")
