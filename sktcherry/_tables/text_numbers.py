"""Numbers written as text: with separators, a currency sign or a unit."""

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

#: Besides "plain", "python" writes 5.0 and 1e-05 as a CSV file from pandas does.
NOTATIONS = ("plain", "python", "e", "E")
#: Around the prefix, and the digits with their suffix.
NEGATIVES = ("-{}{}", "{}-{}", "({}{})", "\u2212{}{}", "{}\u2212{}")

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

    def read(self, text: str) -> int | float | None:
        """Return the number, or None for text of another form. The affixes may be left out."""
        parts = _PARTS.fullmatch(text.strip())
        if parts is None or (parts["sign"] == "(") != bool(parts["close"]):
            return None
        for name, affix in (("prefix", self.prefix), ("suffix", self.suffix)):
            if parts[name] and parts[name].strip() != affix.strip():
                return None
        if (digits := _DIGITS[self.point].fullmatch(parts["digits"])) is None:
            return None
        sign = "-" if parts["sign"] not in ("", "+") or parts["late_sign"] else ""
        whole = sign + (_GROUP.sub("", digits["whole"]) or "0")
        if digits["fraction"] is None and digits["power"] is None:
            return int(whole) if len(whole) <= 18 else None
        number = float(f"{whole}.{digits['fraction'] or 0}{digits['power'] or ''}")
        return number if math.isfinite(number) else None

    def write(self, number: Any) -> str:
        """Undo `read`."""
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

    def alters(self, text: str) -> bool:
        """Tell whether a text is read as a number that would be written otherwise."""
        number = self.read(text)
        if number is None:
            return False
        text = text.strip() if number else re.sub("[-\u2212()]", "", text.strip())  # as -0.00
        return self.write(number) != text


def is_number(text: str) -> bool:
    """Tell whether a text is a number in some form, with no unit but a currency or a percentage."""
    parts = _PARTS.fullmatch(text)
    if parts is None or not any(digits.fullmatch(parts["digits"]) for digits in _DIGITS.values()):
        return False
    return re.fullmatch(f"%|{_CURRENCY}|", (parts["suffix"] or "").strip()) is not None


def number_forms(texts: Sequence[str]) -> list[NumberForm]:
    """Propose a form for each decimal mark, with the commonest affixes. Codes get none."""
    matches = [parts for text in texts if (parts := _PARTS.fullmatch(text.strip()))]
    if not matches or any(re.match("0[0-9]", parts["digits"]) for parts in matches):
        return []
    affixes = Counter((parts["prefix"] or "", parts["suffix"] or "") for parts in matches)
    prefix, suffix = affixes.most_common(1)[0][0]
    forms, probes = [], _telling(matches)
    for point, pattern in _DIGITS.items():
        read = [digits for parts in matches if (digits := pattern.fullmatch(parts["digits"]))]
        group = next((mark[0] for digits in read if (mark := _GROUP.search(digits["whole"]))), "")
        lengths = {len(digits["fraction"] or "") for digits in read}
        decimals = lengths.pop() if len(lengths) == 1 else None
        styles = [
            NumberForm(prefix, suffix, point, group, decimals, notation, negative)
            for notation in NOTATIONS
            for negative in NEGATIVES
        ]
        forms.append(min(styles, key=lambda form: sum(map(form.alters, probes))))
    return forms


def _telling(matches: Sequence[re.Match[str]]) -> list[str]:
    """Return a few texts of each kind that tells one style from another."""
    by_kind = {
        (m["sign"], m["late_sign"], m["digits"][-2:] in (".0", ",0"), "e" in m["digits"]): m[0]
        for m in matches
    }
    return [*by_kind.values(), *(m[0] for m in matches[:: len(matches) // 8 + 1])]
