"""Numbers written as text: with separators, a currency sign or a unit.

The one thing that a cell may not say is its decimal mark, and that is decided for the whole column.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_CURRENCY = r"[$€£¥₹₩₽]|[A-Z]{1,2}\$|[A-Z]{3}\s"
_PARTS = re.compile(
    rf"(?P<sign>[-+\u2212(]?)(?P<prefix>(?:{_CURRENCY})\s?)?(?P<late_sign>[-\u2212]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'\u2019\s]*[0-9])?(?:[eE][-+]?[0-9]+)?)"
    r"(?P<suffix>\s?[^\d\s().,:][^\d().,:]{0,11}[23]?)?(?P<close>\)?)"
)

#: A fit takes the first of each. The others are of formats 4 and 5, where "python" writes 5.0.
NOTATIONS = ("plain", "python", "e", "E")
#: Around the prefix, and the digits with their suffix.
NEGATIVES = ("-{}{}", "{}-{}", "({}{})", "\u2212{}{}", "{}\u2212{}")

_MULTIPLES = ("k", "K", "M", "B", "bn", "mn")  # which a number without them does not have
_GROUP = re.compile(r"[.,'\u2019\s]")


def _digits(point: str, group: str) -> re.Pattern[str]:
    whole = (
        rf"[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}'\u2019\s][0-9]{{2,3}})*[{group}'\u2019\s][0-9]{{3}}"
    )
    return re.compile(rf"(?P<whole>{whole})(?:[{point}](?P<fraction>[0-9]+))?(?P<power>[eE].+)?")


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}


@dataclass(frozen=True)
class NumberForm:
    """How one column writes its numbers."""

    prefix: str = ""
    suffix: str = ""
    point: str = "."
    group: str = ""  # between thousands
    decimals: int | None = None  # None if they vary
    notation: str = "plain"  # one of NOTATIONS
    negative: str = "-{}{}"  # one of NEGATIVES

    def write(self, number: Any) -> str:
        """Return a number as text."""
        whole, _, fraction = self._plain(abs(number)).partition(".")
        if whole.isdigit():
            whole = f"{int(whole):,}".replace(",", self.group)
        digits = whole + self.point * bool(fraction) + fraction
        return (self.negative if number < 0 else "{}{}").format(self.prefix, digits + self.suffix)

    def _plain(self, size: Any) -> str:
        if self.notation == "python":
            return str(size * 1.0)
        if self.notation != "plain":
            return f"{size:.{self.decimals or 0}{self.notation}}"
        if isinstance(size, int) and not self.decimals:
            return str(size)
        if self.decimals is None:
            return np.format_float_positional(size, trim="-")
        return f"{size:.{self.decimals}f}"


def read_numbers(
    texts: Sequence[str], usual: NumberForm | None
) -> tuple[list[int | float | None], NumberForm, str | None]:
    """Return the numbers, with None for other texts; their form; and any doubt.

    A currency or a unit may be left out, but not changed. Where no cell settles the decimal mark,
    the `usual` form does.
    """
    matches = [_PARTS.fullmatch(text) for text in texts]
    found = list(filter(None, matches))
    prefix, suffix = _affix(found, "prefix", usual), _affix(found, "suffix", usual)
    prefixes, suffixes = {prefix.strip(), ""}, {suffix.strip()}
    suffixes.update([""] * (suffix.strip() not in _MULTIPLES))
    matches = [
        parts
        if parts
        and (parts["prefix"] or "").strip() in prefixes
        and (parts["suffix"] or "").strip() in suffixes
        and (parts["sign"] == "(") == bool(parts["close"])
        else None
        for parts in matches
    ]
    digits = [parts["digits"] for parts in matches if parts]
    point, doubt = _decimal_mark(digits, bool(prefix or suffix), usual)
    numbers = [parts and _number(parts, point) for parts in matches]

    probes = list(filter(None, map(_DIGITS[point].fullmatch, digits[:: len(digits) // 500 + 1])))
    group = next((mark[0] for own in probes if (mark := _GROUP.search(own["whole"]))), "")
    lengths = {len(own.partition(point)[2]) for own in digits}
    decimals = (
        lengths.pop() if len(lengths) == 1 and not any(own["power"] for own in probes) else None
    )
    written = [
        own * (2 * sum(bool(parts[name]) for parts in found) > len(found))
        for name, own in (("prefix", prefix), ("suffix", suffix))
    ]
    return numbers, NumberForm(written[0], written[1], point, group, decimals), doubt


def _affix(found: Sequence[re.Match[str]], name: str, usual: NumberForm | None) -> str:
    """Return the column's prefix or suffix. A unit must be on most cells, and a currency on any."""
    if usual and (own := getattr(usual, name)):
        return own
    affix, times = (
        Counter(filter(None, (parts[name] for parts in found))).most_common(1) or [("", 0)]
    )[0]
    changes_scale = usual is not None and affix.strip() in ("%", *_MULTIPLES)
    is_unit = 2 * times > len(found) and not changes_scale
    return affix if is_unit or re.fullmatch(rf"\s?({_CURRENCY})\s?", affix) else ""


def _decimal_mark(
    digits: Sequence[str], has_affix: bool, usual: NumberForm | None
) -> tuple[str, str | None]:
    """Take the mark under which most of some digits can be read. Return any doubt too."""
    marked = [own for own in digits if "." in own or "," in own]
    n_point, n_comma = (sum(map(bool, map(_DIGITS[mark].fullmatch, marked))) for mark in ".,")
    if n_point != n_comma or not n_point:
        return (usual.point if usual and not marked else ".,"[n_comma > n_point]), None
    if usual and (usual.group or usual.decimals != 0):
        return usual.point, None
    # Each has three digits after its mark. Fractions that may be left out would vary in length.
    example, has_whole = marked[0], len(marked) < len(digits)
    if "," not in example:  # a point is read as every CSV reader would read it
        return ".,"[has_whole and has_affix], None
    return ".", None if has_whole else f"{example!r} may have a decimal comma or a thousands one"


def _number(parts: re.Match[str], point: str) -> int | float | None:
    if (digits := _DIGITS[point].fullmatch(parts["digits"])) is None:
        return None
    sign = "-" if parts["sign"] not in ("", "+") or parts["late_sign"] else ""
    whole = sign + (_GROUP.sub("", digits["whole"]) or "0")
    if digits["fraction"] is None and digits["power"] is None:
        return int(whole) if len(whole) <= 18 else None
    number = float(f"{whole}.{digits['fraction'] or 0}{digits['power'] or ''}")
    return number if math.isfinite(number) else None


def are_codes(texts: Sequence[str]) -> bool:
    """Tell numbers in looks only: with leading zeros, dialling codes, and versions such as 3.10."""
    texts = [text.strip() for text in texts if any(map(str.isdigit, text))]
    if any(re.match(r"0\d", text) for text in texts):
        return True
    if texts and all(re.fullmatch(r"\+\d+", text) for text in texts):
        return True
    if not all(re.fullmatch(r"\d+(\.(0|[1-9]\d*))?", text) for text in texts):
        return False
    fractions = {text.partition(".")[2] for text in texts} - {"", "0"}
    shortest = min(map(len, fractions), default=0)
    return any(own.endswith("0") and len(own) > shortest for own in fractions)
