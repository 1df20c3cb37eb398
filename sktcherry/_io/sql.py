"""A classifier as one SELECT, in layers: the levels, the scores and the probabilities."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._fitted import Fitted
from .._kernels import Array
from .._tables import is_collection, objects
from .files import PathLike, atomic_write
from .sql_levels import level_of, quote

_LARGEST_SCORE = 700  # whose exponential is still a double
_LONGEST_SUM = 50  # terms; databases limit how deep an expression may be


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
    if not isinstance(table, str) or not table:
        raise ValueError(f"table must be the name of a table, got {table!r}.")
    if not is_collection(keep) or not all(isinstance(name, str) and name for name in keep):
        raise ValueError(f"keep must be a list of column names, got {keep!r}.")
    if not all(np.isfinite(table).all() for _, table in fitted.classifier.steps):
        raise ValueError("SQL cannot hold a probability of 0. Fit with alpha > 0.")
    levels, kept = _levels(fitted), [f"kept_{i}" for i in range(len(keep))]
    scores = _scores(fitted)
    sources = [f"source.{_name(name)} AS {alias}" for name, alias in zip(keep, kept)]
    sources += [f"{expression} AS {alias}" for alias, expression in levels.items()]
    is_complete = _all([f"{alias} IS NOT NULL" for alias in levels])
    sums = [
        *kept,
        *(f"{score} AS s_{k}" for k, score in scores.items()),
        f"{is_complete} AS complete",
    ]
    odds = [*kept, *(f"EXP({_clip(f's_{k}')}) AS e_{k}" for k in scores)]
    odds += [
        _all(["complete = 1", *(f"s_{k} < {_LARGEST_SCORE}" for k in scores)]) + " AS is_exact"
    ]
    shares = [
        f"e_{k} / total AS p_{k}" if k in scores else f"0E0 AS p_{k}"
        for k in range(len(fitted.target.classes))
    ]
    total = _join([f"e_{k}" for k in scores], " + ") + " AS total"
    query = _select(sources or ["1 AS one"], f"{_name(table)} AS source")
    for name, items in {"levels": sums, "scores": odds, "odds": ["odds.*", total]}.items():
        query = _select(items, f"(\n{query}\n) AS {name}")
    results = [
        *(f"{alias} AS {_name(name)}" for name, alias in zip(keep, kept)),
        *shares,
        "is_exact",
    ]
    return _select(results, f"(\n{query}\n) AS totals") + "\n"


def _levels(fitted: Fitted) -> dict[str, str]:
    """Return the expression of each level that the terms look up, by its name in the query."""
    names = fitted.encoder.names
    texts = [f"x{j}" if names.given is None else str(name) for j, name in enumerate(names)]
    uses, result = Counter(text.lower() for text in texts), {}
    for columns, *_ in fitted.terms:
        for j in columns:
            if (alias := _alias(fitted, columns, j)) in result:
                continue
            with names.blame(j):
                if uses[texts[j].lower()] > 1 or not texts[j]:
                    raise ValueError("SQL needs a name that differs from the others, in any case")
                groups = fitted.term_groups(columns, j)
                result[alias] = level_of(fitted.columns[j], f"source.{_name(texts[j])}", groups)
    return result


def _alias(fitted: Fitted, columns: Sequence[int], j: int) -> str:
    is_coarse = len(columns) > 1 and j in fitted.classifier.refinements
    return f"coarse_{j}" if is_coarse else f"level_{j}"


def _scores(fitted: Fitted) -> dict[int, str]:
    """Return the score of each class that is possible. The first of two has 0."""
    possible = np.flatnonzero(np.isfinite(fitted.intercept)).tolist()

    def centre(scores: Array) -> Array:
        others = possible[:1] if len(possible) == 2 else possible
        return scores - scores[..., others].mean(axis=-1, keepdims=True)

    parts = {k: [f"{centre(fitted.intercept)[k]:.12E}"] for k in possible}
    for columns, scores, *_ in fitted.terms:
        aliases, table = [_alias(fitted, columns, j) for j in columns], centre(scores)
        for k in possible:
            parts[k] += [_look_up(table[..., k], aliases)] if table[..., k].any() else []
    return {k: _join(terms, "\n    + ") for k, terms in parts.items()}


def _look_up(table: Array, aliases: Sequence[str]) -> str:
    """Spell a table out, an axis at a time. A NULL level gives 0."""
    if not aliases:
        return f"{table:.12E}"
    space = " " if table.ndim == 1 else "\n      "
    branches = (
        f"{space}WHEN {i} THEN {_look_up(part, aliases[1:])}" for i, part in enumerate(table)
    )
    return f"CASE {aliases[0]}{''.join(branches)} ELSE 0 END"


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


def _select(items: Sequence[str], source: str) -> str:
    return "SELECT\n  " + ",\n  ".join(items) + f"\nFROM {source}"


def _name(text: str) -> str:
    return quote(text, '"')
