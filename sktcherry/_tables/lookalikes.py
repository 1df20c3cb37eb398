"""Notice labels that were probably meant to be the same, or to be numbers."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

from .._kernels import Array
from .cells import objects
from .text_dates import date_forms
from .text_numbers import is_number


def among_labels(labels: Array, many: bool, meant_as_labels: bool) -> str | None:
    """Describe what is suspicious in a training column, which has `many` labels or not."""
    if labels.dtype != object:
        return None
    words = [len(label.split()) for label in labels[:200] if isinstance(label, str)]
    is_free_text = many and bool(words) and sum(words) >= 3 * len(words)
    if is_free_text:
        return None
    if pair := _first_pair(labels[:0], labels):
        return _describe(*pair)
    if meant_as_labels:
        return None
    text = [label.strip() for label in labels if isinstance(label, str)]
    if "" in text:
        return "a label is nothing but spaces; it is kept as a label, and is not missing"
    numbers = [label for label in text if is_number(label)]
    if 2 * len(text) > len(labels) > 2 * len(numbers) and date_forms(text):
        return "dates are held as text, so they are labels and not binned" if many else None
    formatted = [label for label in numbers if "," in label or "." in label]
    if (many or formatted) and 2 * len(numbers) >= len(labels):
        example = (formatted or numbers)[0]
        unparsed = [label for label in text if not (label.isascii() and is_number(label))]
        cause = f", perhaps because of {unparsed[0]!r}" if unparsed else ""
        return f"numbers such as {example!r} are held as text{cause}, so they are not binned"
    if many and 2 * len(text) < len(labels) and text:
        return f"text such as {text[0]!r} stands among numbers, so they are labels and not binned"
    return None


def in_only_name(name: Any) -> str | None:
    """Describe what is suspicious in the name of a table's only column."""
    if isinstance(name, str) and (mark := re.search(r"[;\t|]", name)):
        return (
            f"the only one, {mark[0]!r} in the name suggests a file read with the wrong separator"
        )
    return None


def among_new_labels(known: Array, new: Array) -> str | None:
    """Describe the first new label that looks like a known one."""
    if new.dtype.kind not in "OU" and known.dtype.kind not in "OU":
        return None
    pair = _first_pair(known, new)
    return _describe(*pair) if pair else None


def _first_pair(known: Array, new: Array) -> tuple[Any, Any] | None:
    seen = {_normal_form(label): label for label in objects(known)}
    for label in objects(new):
        if (twin := seen.setdefault(_normal_form(label), label)) is not label:
            return twin, label
    return None


def _fold(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        visible = (c for c in unicodedata.normalize("NFKC", text) if c.isprintable() or c.isspace())
        text = "".join(visible)
    return " ".join(text.casefold().split())


def _normal_form(label: Any) -> Any:
    if not isinstance(label, str):
        return label
    text = _fold(label)
    if not is_number(text):
        return {"true": True, "false": False}.get(text, text.rstrip(".") or text)
    try:
        return int(text) if text.isdigit() else float(text.replace(",", "."))
    except ValueError:
        return text


def _describe(a: Any, b: Any) -> str:
    if isinstance(a, str) and isinstance(b, str) and _fold(a) == _fold(b):
        return (
            f"{a!r} and {b!r} differ only in case or outer spaces, or invisibly, and are kept apart"
        )
    if isinstance(a, str) and isinstance(b, str) and _fold(a).rstrip(".") == _fold(b).rstrip("."):
        return f"{a!r} and {b!r} differ only in a full stop, and are kept apart"
    return f"{a!r} and {b!r} are one number held as text in different ways, and are kept apart"
