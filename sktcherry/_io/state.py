"""A fitted model as plain data: dicts, lists, arrays and labels.

Both `save` and pickle go through this, so neither depends on how the classes are laid
out. A change to it needs a new FORMAT_VERSION and a migration; see docs/format.md.

The kernels have no bounds checks, so reading trusts nothing.
"""

from __future__ import annotations

from dataclasses import asdict, replace
from math import prod
from typing import Any

import numpy as np

from .._classification import Relevance
from .._encoding import Encoder
from .._fitted import Fitted, Target
from .._kernels import CODE, Array
from .._learning import (
    FittedMixture,
)
from .._logit import MAX_TERM_CELLS
from .._model import (
    MAX_LEVELS,
    Refinement,
    TermTable,
    log_group_sums,
)
from .._tables import Names
from .checks import State, among, array, distribution, ensure, floats, integers, number, typed
from .column_state import check_labels, check_schema, column_state, read_column
from .filling_state import filling_state, read_filling, read_regression, regression_state
from .tree_state import read_n_iter, read_tree, tree_state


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
        "design_effect": encoder.design_effect,
        "columns": [column_state(column) for column in encoder.columns],
        "trees": [tree_state(tree) for tree in trees],
        "mixture": mixture,
        "target": target and _target_state(target),
        "offset": fitted.offset,
        "draws_by_position": fitted.draws_by_position,
        "lines": fitted.lines and regression_state(fitted.lines),
        "horizon": fitted.horizon,
        "weight_scale": fitted.weight_scale,
        "filling": fitted.filling and filling_state(fitted.filling),
    }


def from_state(state: State) -> Fitted:
    """Rebuild a fitted model, checking every field and their agreement."""
    fitted, scale = _model(state), number(state["weight_scale"], "weights", 5e-324)
    filling = None if state["filling"] is None else read_filling(state["filling"], fitted.encoder)
    lines, horizon = (
        read_regression(state["lines"], fitted.encoder),
        number(state["horizon"], "offset", 1),
    )
    return replace(fitted, weight_scale=scale, filling=filling, lines=lines, horizon=horizon)


def _model(state: State) -> Fitted:
    encoder = _encoder(state)
    n_samples = number(state["n_samples"], "number of rows", 5e-324)
    target = None if state["target"] is None else _target(state["target"], encoder)
    cards = np.append(encoder.cards, len(target.classes)) if target else encoder.cards
    for column, refinement in target.refinements.items() if target else ():
        cards[column] = refinement.groups.max() + 1
    root = len(encoder.columns) if target else None
    trees = [read_tree(tree, cards, root) for tree in typed(state["trees"], list, "trees")]
    if (offset := state["offset"]) is not None:
        ensure(type(offset) is float and np.isfinite(offset), "offset")
        ensure(state["mixture"] is None and target is None, "offset")
    if (mixture := state["mixture"]) is None:
        ensure(len(trees) == 1, "trees")
        if target:
            linked = trees[0].structure.neighbours[len(encoder.columns)]
            ensure(set(target.relevance.used.tolist()).issubset(linked), "used columns")
        fitted = Fitted(encoder, trees[0], n_samples, target, offset)
        by_position = typed(state["draws_by_position"], bool, "offset")
        fitted = replace(fitted, draws_by_position=by_position)
        ensure(not (target and target.terms) or _terms_agree(fitted), "effects")
        return fitted
    ensure(target is None, "target")
    weights = distribution(mixture["weights"], "mixture weights", len(trees))
    return Fitted(encoder, FittedMixture(trees, weights, read_n_iter(mixture["n_iter"])), n_samples)


def _terms_agree(fitted: Fitted) -> bool:
    """Tell whether a classifier's terms give the log-odds of its tree, in some random rows."""
    model, cards = fitted.classifier, fitted.encoder.cards
    codes = np.random.default_rng(0).integers(cards, size=(32, len(cards)), dtype=CODE)
    of_terms = sum(
        term.scores[tuple(term.levels_of(codes, model.refinements))] for term in fitted.terms
    )
    is_possible = np.isfinite(model.log_prior)
    gaps = (model.scores(codes) - of_terms)[:, is_possible] - fitted.intercept[is_possible]
    return bool(np.ptp(gaps, axis=1).max() < 1e-6)


def _encoder(state: State) -> Encoder:
    columns = [read_column(column) for column in typed(state["columns"], list, "columns")]
    given = None if state["names"] is None else typed(state["names"], list, "names")
    ensure(columns and (given is None or len(given) == len(columns)), "names")
    return Encoder(
        columns,
        Names(given, len(columns)),
        check_schema(state["schema"], given, len(columns)),
        among(state["handle_missing"], ("marginalize", "category", "error"), "handle_missing"),
        among(state["handle_unknown"], ("penalize", "ignore", "error"), "handle_unknown"),
        number(state["design_effect"], "design effect", 1),
    )


def _target_state(target: Target) -> State:
    refinements = [[column, *refinement] for column, refinement in target.refinements.items()]
    inclusions = target.relevance.inclusions
    return {
        "name": target.name,
        "classes": target.classes,
        "k": target.k,
        "is_discriminative": target.is_discriminative,
        "refinements": refinements,
        "effects": [[list(columns), *tables] for columns, *tables in target.terms],
        **asdict(target.relevance),
        "inclusions": None if np.isnan(inclusions).any() else inclusions,
    }


def _target(state: State, encoder: Encoder) -> Target:
    names = encoder.names
    d = len(names)
    name, classes = (
        typed(state["name"], str, "target"),
        array(state["classes"], "biufMmOUS", "classes"),
    )
    ensure(name not in names and 1 <= len(classes) <= MAX_LEVELS, "target")
    check_labels(classes, "classes")
    informative = integers(state["informative"], "informative columns", None, 0, d - 1)
    ranking = integers(state["ranking"], "ranking", (d,), 1, d)
    ensure((np.diff(informative) > 0).all() and len(set(ranking.tolist())) == d, "ranking")
    ensure((ranking[informative] <= len(informative)).all(), "ranking")
    used = integers(state["used"], "used columns", None, 0, d - 1)
    ensure((np.diff(used) > 0).all() and np.isin(informative, used).all(), "used columns")
    sets = integers(state["sets"], "credible sets", (d,), -1, d - 1)
    ensure(np.bincount(sets[sets >= 0]).all(), "credible sets")
    importances = floats(state["importances"], "importances", (d,), 0, 1 + 1e-9)
    is_discriminative = typed(state["is_discriminative"], bool, "target")
    refinements = dict(
        _refinement(entry, encoder.cards, len(classes))
        for entry in typed(state["refinements"], list, "refinements")
    )
    ensure(typed(state["k"], int, "order") >= 1, "order")
    inclusions = np.full(d, np.nan)
    if state["inclusions"] is not None:
        inclusions = floats(state["inclusions"], "inclusion probabilities", (d,), 0, 1)
    relevance = Relevance(informative, used, importances, ranking, inclusions, sets)
    target = Target(name, classes, relevance, state["k"], is_discriminative, refinements)
    terms = [
        _term(entry, encoder.cards, target) for entry in typed(state["effects"], list, "effects")
    ]
    ensure(len({term.columns for term in terms}) == len(terms), "effects")
    return replace(target, terms=terms)


def _term(entry: list[Any], cards: Array, target: Target) -> TermTable:
    part, (listed, scores, deviations, counts) = "effects", entry
    columns = tuple(typed(column, int, part) for column in typed(listed, list, part))
    ensure(columns and list(columns) == sorted({*columns} & {*target.relevance.used}), part)
    coarse = target.refinements if len(columns) > 1 else {}
    shape = tuple(int(coarse[c].groups.max() + 1 if c in coarse else cards[c]) for c in columns)
    ensure(prod(shape) <= MAX_TERM_CELLS, part)
    n_classes = len(target.classes)
    return TermTable(
        columns,
        floats(scores, part, (*shape, n_classes), -1e6, 1e6),
        floats(deviations, part, (*shape, 1 if n_classes == 2 else n_classes)),
        floats(counts, part, shape),
    )


def _refinement(entry: list[Any], cards: Array, n_classes: int) -> tuple[int, Refinement]:
    part = "refinements"
    column, groups, log_shares = entry
    ensure(0 <= typed(column, int, part) < len(cards), part)
    groups = integers(groups, part, (cards[column],), 0, cards[column] - 1)
    log_shares = floats(log_shares, part, (n_classes, cards[column]), -1e6, 1e-9)
    ensure(
        np.bincount(groups).all() and np.abs(log_group_sums(log_shares, groups)).max() < 1e-6, part
    )
    return column, Refinement(groups, log_shares)
