"""A classifier as one SELECT, in layers: values, levels, scores and probabilities."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._fitted import Fitted
from .._kernels import Array
from .._tables import is_collection, objects
from .files import PathLike, atomic_write
from .sql_levels import Cell, level_of, read_cell
from .sql_text import name, search

_LARGEST_SCORE = 300  # so that no ratio of two exponentials overflows or underflows
_LONGEST_SUM = 50  # terms; databases limit how deep an expression may be

#: Keeps a planner from copying a layer's expressions into each use. It is DuckDB's largest limit.
#: As a subquery it also lowers PostgreSQL's estimate of the cost, which would otherwise have it
#: spend most of a minute on compiling the query.
_FENCE = f"LIMIT (SELECT {2**62 - 1}) OFFSET 0"
_NULL = "CAST(NULL AS DOUBLE PRECISION)"  # which also keeps PostgreSQL from adding up decimals


def export_sql(
    fitted: Fitted, path: PathLike, table: Any, keep: Any
) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Write the file, and return the class that each of its results stands for."""
    assert fitted.target is not None
    query = _query(fitted, table, keep)
    with atomic_write(path) as file:
        file.write(query.encode())
    classes = {f"p_{k}": label for k, label in enumerate(objects(fitted.target.classes))}
    return {"p": (fitted.target.name, classes)}


def _query(fitted: Fitted, table: Any, keep: Any) -> str:
    """Return the query that scores the rows of a table, and passes some of its columns on."""
    assert fitted.target is not None
    shares = [f"p_{k}" for k in range(len(fitted.target.classes))]
    source = _table_name(table)
    _check_kept(keep, [*shares, "is_exact"])
    if not all(np.isfinite(table).all() for _, table in fitted.classifier.steps):
        raise ValueError("SQL cannot hold a probability of 0. Fit with alpha > 0.")
    (values, levels), scores = _values_and_levels(fitted), _scores(fitted)
    kept = {f"kept_{i}": column for i, column in enumerate(keep)}
    passed = {alias: alias for alias in kept}
    is_known = [f"{alias} IS NOT NULL" for alias in levels]
    is_exact = _all(["complete = 1", *(f"s_{k} < {_LARGEST_SCORE}" for k in scores)])
    odds = {f"e_{k}": f"EXP({_clip(f's_{k}')})" for k in scores}
    total = f"CASE WHEN is_exact = 1 THEN {_join(list(odds), ' + ')} END"
    layers = [
        {alias: f"source.{name(column)}" for alias, column in kept.items()} | values,
        passed | levels,
        passed | {f"s_{k}": score for k, score in scores.items()} | {"complete": _all(is_known)},
        passed | odds | {"is_exact": is_exact},
        passed | {alias: alias for alias in [*odds, "is_exact"]} | {"total": total},
    ]
    source += " AS source"
    for i, layer in enumerate(layers):
        source = f"(\n{_select(layer or {'one': '1'}, source)}\n{_FENCE}\n) AS layer_{i}"
    results = {name(column): f"layer_4.{alias}" for alias, column in kept.items()}
    for k, share in enumerate(shares):
        results[share] = f"layer_4.e_{k} / layer_4.total" if k in scores else "0 * layer_4.total"
    return _select(results | {"is_exact": "is_exact"}, source) + "\n"


def _table_name(table: Any) -> str:
    parts = list(table) if isinstance(table, tuple | list) else [table]
    if not parts or not all(isinstance(part, str) and part for part in parts):
        raise ValueError(f"table must be the name of a table, or (schema, name), got {table!r}.")
    return ".".join(map(name, parts))


def _check_kept(keep: Any, results: Sequence[str]) -> None:
    if not is_collection(keep) or not all(isinstance(column, str) and column for column in keep):
        raise ValueError(f"keep must be a list of column names, got {keep!r}.")
    ((commonest, times),) = Counter(column.lower() for column in [*keep, *results]).most_common(1)
    if times > 1:
        raise ValueError(f"The query would have two columns {commonest!r}. Drop it from keep.")


def _values_and_levels(fitted: Fitted) -> tuple[dict[str, str], dict[str, str]]:
    """Return the expressions of the first two layers, by their names in the query."""
    names = fitted.encoder.names
    texts = [f"x{j}" if names.given is None else str(own) for j, own in enumerate(names)]
    uses, values, levels = Counter(text.lower() for text in texts), {}, {}
    for columns, *_ in fitted.terms:
        for j in columns:
            if (alias := _alias(fitted, columns, j)) in levels:
                continue
            column = fitted.columns[j]
            with names.blame(j):
                if uses[texts[j].lower()] > 1 or not texts[j]:
                    raise ValueError("SQL needs a name that differs from the others, in any case")
                cell = read_cell(column, f"source.{name(texts[j])}")
                read = Cell(f"value_{j}", f"gap_{j} = 1")
                levels[alias] = level_of(column, read, fitted.term_groups(columns, j))
            values[f"value_{j}"] = cell.value
            if column.missing_is_level:
                values[f"gap_{j}"] = _all([f"({cell.is_missing})"])
    return values, levels


def _alias(fitted: Fitted, columns: Sequence[int], j: int) -> str:
    is_coarse = len(columns) > 1 and j in fitted.classifier.refinements
    return f"coarse_{j}" if is_coarse else f"level_{j}"


def _scores(fitted: Fitted) -> dict[int, str]:
    """Return the score of each class that is possible. The first of two has 0."""
    possible = np.flatnonzero(np.isfinite(fitted.intercept)).tolist()

    def centre(scores: Array) -> Array:
        others = possible[:1] if len(possible) == 2 else possible
        return scores - scores[..., others].mean(axis=-1, keepdims=True)

    parts = {k: [f"CAST({centre(fitted.intercept)[k]:.12E} AS DOUBLE PRECISION)"] for k in possible}
    for columns, scores, *_ in fitted.terms:
        aliases, table = [_alias(fitted, columns, j) for j in columns], centre(scores)
        for k in possible:
            parts[k] += [_look_up(table[..., k], aliases)] if table[..., k].any() else []
    return {k: _join(terms, "\n    + ") for k, terms in parts.items()}


def _look_up(table: Array, aliases: Sequence[str]) -> str:
    """Spell a table out, an axis at a time. A NULL level gives NULL."""
    if not aliases:
        return f"{table:.12E}"
    level, parts = aliases[0], [_look_up(part, aliases[1:]) for part in table]
    return search([(f"{level} <= {i}", part) for i, part in enumerate(parts)], _NULL)


def _clip(score: str) -> str:
    limit = _LARGEST_SCORE
    return f"CASE WHEN ABS({score}) < {limit} THEN {score} ELSE SIGN({score}) * {limit} END"


def _all(tests: Sequence[str]) -> str:
    return f"CASE WHEN {_join(tests, ' AND ')} THEN 1 ELSE 0 END" if tests else "1"


def _join(parts: Sequence[str], operator: str) -> str:
    if len(parts) <= _LONGEST_SUM:
        return operator.join(parts)
    starts = range(0, len(parts), _LONGEST_SUM)
    return _join([f"({operator.join(parts[i : i + _LONGEST_SUM])})" for i in starts], operator)


def _select(items: Mapping[str, str], source: str) -> str:
    """`items` has the expression of each name."""
    lines = (own if own == alias else f"{own} AS {alias}" for alias, own in items.items())
    return "SELECT\n  " + ",\n  ".join(lines) + f"\nFROM {source}"
