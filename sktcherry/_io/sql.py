"""A classifier as one SELECT, in layers: the levels, the scores and the probabilities."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from .._encoding import Column
from .._fitted import Fitted
from .._kernels import Array, Positions
from .._tables import is_collection, objects
from .files import PathLike, atomic_write

_LARGEST_SCORE = 700  # whose exponential is still a double
_LONGEST_SUM = 50  # terms; databases limit how deep an expression may be

_LARGEST = "1E308"  # NaN and infinity are not below it, so they get no level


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


def quote(text: str, mark: str) -> str:
    """Write a name or a label between marks, so that nothing in it is read as SQL."""
    if "\0" in text or any("\ud800" <= character <= "\udfff" for character in text):
        raise ValueError(f"SQL cannot hold the text {text!r}")
    return mark + text.replace(mark, 2 * mark) + mark


def number(value: Any) -> str:
    """Write a number in full. A float gets an exponent, or it would be taken for a decimal."""
    if not isinstance(value, float | np.floating):
        return str(int(value))
    text = repr(float(value)).upper()
    return text if "E" in text else f"{text}E0"


def level_of(column: Column, name: str, groups: Positions) -> str:
    """Return an expression for the group of a value's level, or NULL if it is summed out."""
    kind = column.known.dtype.kind
    if column.form is not None:
        raise ValueError("it is read from text or objects. Convert it to numbers or dates first")
    if column.zone is not None or kind == "m":
        raise ValueError("databases differ on time zones and durations. Convert it first")
    value = _comparable(column, name)
    if column.edges is not None or column.log_near is not None:
        branches = _by_range(column, value, groups)
    else:
        branches = _by_label(column, value, groups)
    if column.missing_is_level:
        is_missing = f"{name} IS NULL" + f" OR {value} = ''" * (kind in "OUS")
        branches.insert(0, (is_missing, groups[-1]))
    return "".join(
        ["CASE", *(f"\n      WHEN {test} THEN {group}" for test, group in branches), " END"]
    )


def _comparable(column: Column, name: str) -> str:
    """Dates are compared as ISO text, which SQLite holds and other databases can write."""
    kind = column.known.dtype.kind
    if kind == "M":
        return f"REPLACE(CAST({name} AS VARCHAR), 'T', ' ')"
    return f"CAST({name} AS VARCHAR)" if kind in "OUS" else name


def _by_range(column: Column, value: str, groups: Positions) -> list[tuple[str, int]]:
    if column.edges is not None:
        levels, tests = (
            np.arange(len(column.labels)),
            [f"< {_literal(e)}" for e in column.edges[1:-1]],
        )
    else:
        levels = np.argsort(column.labels)
        tests = _between_labels(column, levels)
    tests.append("< ':'" if column.labels.dtype.kind == "M" else f"< {_LARGEST}")  # ':' follows '9'
    # Of each run of levels in one group, the last one's test is enough.
    runs = groupby(zip(groups[levels].tolist(), tests), key=lambda branch: branch[0])
    return [(f"{value} {[*run][-1][1]}", group) for group, run in runs]


def _between_labels(column: Column, levels: Positions) -> list[str]:
    """A new value gets the nearest label. The column is asked which one gets a midpoint."""
    labels = column.labels[levels]
    is_date = labels.dtype.kind == "M"
    labels = labels.astype(np.promote_types(labels.dtype, "M8[us]") if is_date else float)
    if not is_date and np.abs(labels).max() >= 2**52 and column.labels.dtype.kind in "iu":
        raise ValueError("its numbers are too large to compare. Make them labels")
    middles = labels[:-1] + np.diff(labels) / 2
    is_lower = column.encode(middles)[0] == levels[:-1]
    if is_date:  # as text, one moment can be written in more ways than one
        return [f"< {_literal(middle)}" for middle in middles + is_lower.astype(int)]
    return [
        f"<{'=' * int(is_closed)} {_literal(middle)}"
        for middle, is_closed in zip(middles, is_lower)
    ]


def _by_label(column: Column, value: str, groups: Positions) -> list[tuple[str, int]]:
    known: Array = column.known
    if known.dtype.kind in "OUS" and not all(isinstance(label, str) for label in objects(known)):
        raise ValueError("its labels are not all text, all numbers, all dates or all bools")
    of_labels = groups[np.minimum(np.arange(len(known)), len(column.labels))].tolist()
    if known.dtype.kind == "M":
        starts = known.astype(np.promote_types(known.dtype, "M8[us]"))
        tests = [
            f"{value} >= {_literal(start)} AND {value} < {_literal(start + 1)}" for start in starts
        ]
        return list(zip(tests, of_labels))
    literals: dict[int, list[str]] = {}
    for label, group in zip(known, of_labels):
        literals.setdefault(group, []).append(_literal(label))
    return [(f"{value} IN ({', '.join(labels)})", group) for group, labels in literals.items()]


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return quote(value, "'")
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if not isinstance(value, np.datetime64):
        return number(value)
    # In its shortest form, a moment sorts before every other way to write it.
    text = str(value.astype(np.promote_types(value.dtype, "M8[us]"))).replace("T", " ")
    return quote(text.rstrip("0").rstrip(".").removesuffix(" 00:00:00"), "'")
