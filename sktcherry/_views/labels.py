"""Users' names as text for people to read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from .._fitted import Fitted


def printable(value: Any) -> str:
    """Return a value's text, quoted where it would otherwise be invisible or break a line."""
    text = str(value)
    return text if text and text.isprintable() and text == text.strip() else repr(text)


def distinct(texts: Sequence[str]) -> list[str]:
    """Add its position to each text that is not unique."""
    texts = list(texts)
    while len(uses := Counter(texts)) < len(texts):
        texts = [f"{text} #{j}" if uses[text] > 1 else text for j, text in enumerate(texts)]
    return texts


def display_names(fitted: Fitted, longest: int | None = None) -> list[str]:
    """Return a distinct text for each variable, cut in the middle if it is too long."""
    texts = [printable(name) for name in fitted.names]
    if fitted.encoder.names.given is None:
        texts[: len(fitted.encoder.names)] = [f"x{j}" for j in fitted.encoder.names]
    if longest is not None:
        half = (longest - 1) // 2
        texts = [t if len(t) <= longest else f"{t[:half]}…{t[-half:]}" for t in texts]
    return distinct(texts)


def listed(names: Sequence[str], variables: Sequence[int]) -> str:
    """Join some names with commas, quoting any that has one."""
    return ", ".join(repr(names[v]) if "," in names[v] else names[v] for v in variables)
