"""Dates and times written as text.

dateutil reads the dates, each distinct one once. The one thing that a cell may not say is whether
its day or its month comes first, and that is decided for the whole column.
"""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from dateutil import parser

from .._kernels import Array

_CLOCK = re.compile(
    r"(?P<lead>T|,? +|^)(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:\.\d+)?))?\s?(?P<half>[AaPp][Mm])?"
    r"\s?(?P<zone>Z|UTC|GMT|[-+](?:[01]\d|2[0-3])(?::?[0-5]\d)?)?$"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d\d|\d{4})")
#: Any other date has a year in full or a month's name. So "10-19" and "1.2.3" are none.
_DATE = re.compile(r"(?=.*(\b\d{4}\b|[A-Za-z]{3}))\w+\.?(,?[-/. ] ?\w+\.?){1,3}")
_SHORT_MONTH = re.compile(r"[A-Za-z]{3,9}-\d\d")  # Jan-21, as spreadsheets write a month
_LEADING_ZERO = re.compile(r"(?<![\d:+])0(?=\d(?!\d))")
_EXTREMES = np.array([dt.datetime.min, dt.datetime.max], "M8[us]")
_EPOCH, _NO_DATE = dt.datetime(1970, 1, 1), dt.datetime(1900, 1, 1)


@dataclass(frozen=True)
class DateForm:
    """How one column writes its dates."""

    pattern: str  # for strftime
    padded: bool = True  # whether the 3rd is "03"
    offset: str = "+00:00"  # that is written for %z

    @cached_property
    def zone(self) -> dt.tzinfo | None:
        return dt.datetime.strptime(self.offset, "%z").tzinfo if "%z" in self.pattern else None

    def write(self, timestamp: Any) -> str:
        """Write a timestamp that is in UTC."""
        shift = self.zone.utcoffset(None) if self.zone else None
        local = np.datetime64(timestamp, "us") + np.timedelta64(shift or dt.timedelta())
        local = np.clip(local, *_EXTREMES).item()
        # Some platforms write the year 1 without its zeros.
        text = local.strftime(
            self.pattern.replace("%z", self.offset).replace("%Y", f"{local.year:04}")
        )
        return text if self.padded else _LEADING_ZERO.sub("", text)


class _Century(parser.parserinfo):
    """Two digits are a year from 1969 to 2068, as in C, and not one that depends on today."""

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if century_specified or year > 99 else year + (1900 if year >= 69 else 2000)


_PARSER = parser.parser(_Century())


def read_dates(texts: Sequence[str], usual: DateForm | None) -> tuple[Array, DateForm, str | None]:
    """Return the timestamps in UTC, with NaT for other texts; their form; and any doubt.

    Where no cell says whether the day comes first, the `usual` form may.
    """
    dates, clocks = [], []
    for text in texts:
        colon = text.find(":")
        clocks.append(clock := _CLOCK.search(text, max(colon - 4, 0)) if colon > 0 else None)
        dates.append(text[: clock.start()] if clock else text or "?")
    distinct = dict.fromkeys(dates)
    numeric = list(filter(None, map(_YEAR_LAST.fullmatch, distinct)))
    day_first, doubt = _is_day_first(numeric, usual)
    days = {date: _day(date, day_first, usual) for date in distinct}
    moments = np.array([days[date] for date in dates], np.int64).view("M8[us]")
    moments += np.array([_microseconds(clock) if clock else 0 for clock in clocks], "m8[us]")
    return moments, _form(distinct, numeric, day_first, list(filter(None, clocks))), doubt


def _is_day_first(
    dates: Sequence[re.Match[str]], usual: DateForm | None
) -> tuple[bool, str | None]:
    """Decide by the cells that have a day past the 12th. Return any doubt too."""
    shown = {int(date[1]) > 12 for date in dates if (int(date[1]) > 12) != (int(date[3]) > 12)}
    either = next(
        (d for d in dates if 0 < int(d[1]) != int(d[3]) and max(int(d[1]), int(d[3])) <= 12), None
    )
    if len(shown) == 1 or either is None:
        return True in shown, None
    # Dates with points hardly ever begin with the month, whatever those with slashes do.
    if (
        not shown
        and usual
        and usual.pattern.startswith(("%d", "%y", "%m" + "." * (either[2] == ".")))
    ):
        return usual.pattern.startswith("%d"), None
    return False, f"{either[0]!r} may have its day or its month first"


def _day(text: str, day_first: bool, usual: DateForm | None) -> int:
    """Return the microseconds from 1970 to a date, or the integer that stands for NaT."""
    with suppress(ValueError, OverflowError):
        return (_parse(text, day_first, usual) - _EPOCH) // dt.timedelta(microseconds=1)
    return np.iinfo(np.int64).min


def _parse(text: str, day_first: bool, usual: DateForm | None) -> dt.datetime:
    if not text:  # a time of day alone
        return _NO_DATE
    if usual and (short := re.match("%y.%m.%d|%b.%y", usual.pattern)):  # from formats 2 to 5
        with suppress(ValueError):
            return dt.datetime.strptime(text, short[0])
    text = "1-" * bool(_SHORT_MONTH.fullmatch(text)) + text
    is_year_last = _YEAR_LAST.fullmatch(text) and not re.fullmatch(r"(\d\..*|.*\.\d)\.\d\d", text)
    if not (is_year_last or _DATE.fullmatch(text)) or len(text) > 32:
        raise ValueError(text)
    # What a text does not give comes from the default, so two defaults show what it gives.
    first, second = (
        _PARSER.parse(text, default, ignoretz=True, dayfirst=day_first and bool(is_year_last))
        for default in (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 1))
    )
    if first != second or first.time() != dt.time():
        raise ValueError(text)
    return first


def _microseconds(clock: re.Match[str]) -> int:
    """Return those from the date's start in UTC."""
    _, hour, minute, second, half, zone = clock.groups()
    hours = int(hour) % 12 + 12 * (half[0] in "Pp") if half else int(hour)
    minutes = 60 * hours + int(minute) - _minutes_east(zone)
    return 60_000_000 * minutes + (int(float(second[:9]) * 1e6 + 0.5) if second else 0)


@cache
def _minutes_east(zone: str | None) -> int:
    if not zone or zone[0] not in "-+":
        return 0
    return int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0))


def _form(
    dates: Collection[str],
    numeric: Sequence[re.Match[str]],
    day_first: bool,
    clocks: Sequence[re.Match[str]],
) -> DateForm:
    """Write the day and the month in their order if the cells are so, and otherwise as ISO 8601."""
    pattern = "%Y-%m-%d" * any(map(_DATE.fullmatch, dates))
    if numeric:
        mark = Counter(date[2] for date in numeric).most_common(1)[0][0]
        pattern = mark.join(["%d", "%m", "%Y"] if day_first else ["%m", "%d", "%Y"])
    padded = all(len(date[1] + date[3]) == 4 for date in numeric)
    if not clocks:
        return DateForm(pattern, padded)
    longest = max(len(clock["second"] or "") for clock in clocks)
    pattern += ("T" if clocks[0]["lead"] == "T" else " ") * bool(pattern)
    pattern += "%H:%M" + ":%S" * (longest > 0) + ".%f" * (longest > 2)
    if not (zone := Counter(clock["zone"] for clock in clocks).most_common(1)[0][0]):
        return DateForm(pattern, padded)
    offset = zone + ":00" * (len(zone) == 3) if zone[0] in "-+" else "Z"
    return DateForm(pattern + "%z", padded, offset)


def offset_in(text: str) -> str | None:
    """Return the "Z" or the offset from UTC that ends a timestamp."""
    clock = _CLOCK.search(text.strip())
    return clock["zone"] if clock else None
