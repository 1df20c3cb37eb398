"""Time zones: their names, as polars, Arrow and the saved format write them, and their clocks."""

import datetime as dt
import os
import re
from collections.abc import Callable
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np

from .._kernels import Array

_UTC = dt.timezone.utc
_LOCAL = "/etc/localtime"
_YEARS = np.array(["0001-01-03", "9999-12-29"], "M8[s]")  # that Python can shift by a day


def zone_name(zone: dt.tzinfo | None) -> str | None:
    """Return a name such as "Europe/Budapest" or "+02:00"."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo's, or pytz's
        return str(name)
    file = getattr(zone, "_filename", "")  # dateutil's
    if type(zone).__name__ == "tzlocal" or file == _LOCAL:
        file = os.environ.get("TZ", "").lstrip(":") or _LOCAL
    name = (os.path.realpath(file) if file == _LOCAL else file).rpartition("zoneinfo/")[2]
    with suppress(KeyError, OSError, ValueError):
        return ZoneInfo(name).key
    if (offset := zone.utcoffset(None)) is None:
        raise ValueError(
            f"its time zone {zone} has no name; convert it to one such as 'Europe/Paris', or to UTC"
        )
    minutes = int(offset.total_seconds()) // 60
    sign = "-" if minutes < 0 else "+"
    return f"{sign}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"


def named_zone(name: str | None) -> dt.tzinfo | None:
    """Undo `zone_name`."""
    if name is None:
        return None
    if offset := re.fullmatch(r"([-+])(\d\d):?(\d\d)", name):
        sign = -1 if offset[1] == "-" else 1
        return dt.timezone(sign * dt.timedelta(hours=int(offset[2]), minutes=int(offset[3])))
    return dt.timezone.utc if name == "UTC" else ZoneInfo(name)


def local_times(timestamps: Array, zone: dt.tzinfo) -> Array:
    """Return what the clocks of a zone show at some timestamps in UTC."""
    return timestamps + _offsets(timestamps, lambda t: t.replace(tzinfo=_UTC).astimezone(zone))


def utc_times(local: Array, zone: dt.tzinfo) -> Array:
    """Undo `local_times`. Of an hour that the clocks show twice, this is the first.

    The zone is one of the standard library's, as `named_zone` gives.
    """
    return local - _offsets(local, lambda t: t.replace(tzinfo=zone))


def _offsets(timestamps: Array, made_aware: Callable[[dt.datetime], dt.datetime]) -> Array:
    distinct, picks = np.unique(np.clip(timestamps.astype("M8[s]"), *_YEARS), return_inverse=True)
    return np.array([made_aware(t).utcoffset() for t in distinct.tolist()], "m8[s]")[picks]
