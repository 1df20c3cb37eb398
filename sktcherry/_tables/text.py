"""Read a column of text as the numbers or dates that it holds.

A text that cannot be read is a *stray* if it has no digit, as "?" or "N/A", and is then a missing
value. One with a digit, as "<300", says something, so it is never dropped.
"""

from __future__ import annotations

import datetime as dt
import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from .._kernels import Array
from .cells import Cells, objects, read_cells
from .names import brief
from .object_forms import PeriodForm, TimeForm, object_form
from .text_dates import DateForm, read_dates
from .text_numbers import NumberForm, are_codes, read_numbers

TextForm = NumberForm | DateForm
Form = TextForm | TimeForm | PeriodForm

_MOST_STRAYS = 8  # distinct ones, as people have only a few ways to write "missing"
_PROBES = 100  # texts for a first look, so that free text is not read to the end
#: Among a few numbers, any other word may be a level, as in 2, 4, "more".
_PLAIN_STRAY = re.compile(
    r"[-\u2013\u2014?.*]*|#[a-z/0]+[!?]|#?n[./]?a\.?|nan|nat|null|missing|unknown", re.I
)
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # as typed in East Asia
_CODE = re.compile(
    r"([A-Za-z]+[-/]?|[A-Z]+ )\d|\d+(\.\d+){2}|\d{19}"
)  # as V57, 1.2.3 or a long key


class Reading(NamedTuple):
    """The result of reading distinct values."""

    cells: Cells  # a pick for each value; -1 for one that is blank or unread
    unread: list[Any]
    form: Form
    doubt: str | None = None  # what else the texts might mean

    def of_cells(self, cells: Cells) -> Cells:
        """Return the cells whose values were read."""
        return self.cells._replace(picks=cells.per_cell(self.cells.picks, -1))

    @property
    def note(self) -> str | None:
        """What the user should hear of."""
        what = "numbers" if isinstance(self.form, NumberForm) else "dates or times"
        return (
            f"{brief(self.unread, 8)} are no {what}, and count as missing" if self.unread else None
        )


def read_training_column(values: Array, is_asked_for: bool, few: int) -> Reading | None:
    """Read distinct objects, if they are times, periods, or numbers or dates as text.

    Unless the user has asked for numbers, codes are left as labels, and so are a `few` numbers
    among other words.
    """
    if values.dtype != object or not len(values):
        return None
    if form := object_form(values):
        return _read(values, "m", form)
    for kind in "fM":  # numbers first, so that 3.2020 is one
        probes = values[:: len(values) // _PROBES + 1]
        n_read = np.count_nonzero(_read(probes, kind).cells.picks >= 0)
        if not n_read or 2 * n_read < len(probes) - _MOST_STRAYS:
            continue
        reading = _read(values, kind)
        if reading.cells.values.dtype != object and (
            is_asked_for or _is_meant(values, reading, few)
        ):
            return _checked(reading)
    return None


def _is_meant(values: Array, reading: Reading, few: int) -> bool:
    """Tell whether a column was meant to hold what a reading finds in it."""
    unread = reading.unread + [value for value in values if isinstance(value, bool)]
    if not all(isinstance(value, str) for value in unread):
        return False
    if sum(_CODE.match(text.strip()) is not None for text in unread) > 1:  # one may be a slip
        return False
    if isinstance(reading.form, NumberForm) and are_codes(
        [v for v in values if isinstance(v, str)]
    ):
        return False
    if len(reading.cells.values) <= few:
        return all(map(is_plain_stray, unread))
    n_strays = sum(not _says_something(text) for text in unread)
    return n_strays <= max(_MOST_STRAYS, len(values) // 100) and 2 * len(unread) < len(values)


def read_later_column(values: Array, kind: str, form: Form | None) -> Reading:
    """Read distinct values for a column of some kind of dtype, which had a `form` in training."""
    if form is None and kind in "iuf":  # which had no unit, and says nothing of a decimal mark
        form = NumberForm(decimals=0)
    return _checked(_read(values, kind, form))


def _read(values: Array, kind: str, form: Form | None = None) -> Reading:
    """Values that are numbers or dates already stay as they are."""
    is_text = np.array([isinstance(value, str) for value in values], bool)
    texts, doubt = [_narrow(text.strip()) for text in values[is_text]], None
    read = np.full(len(values), None)
    if isinstance(form, TimeForm | PeriodForm) or kind == "m":
        own = form if isinstance(form, PeriodForm) else TimeForm()
        return _reading(values, read_cells(objects(map(own.read, values))), own, None)
    if kind == "M":
        moments, form, doubt = read_dates(texts, form if isinstance(form, DateForm) else None)
        if is_text.all():  # which spares a Python object for each
            return _reading(values, read_cells(moments), form, doubt)
        read[is_text] = objects(moments)
        read[~is_text] = _only(values[~is_text], dt.date | np.datetime64)
    else:
        numbers, form, doubt = read_numbers(texts, form if isinstance(form, NumberForm) else None)
        read[is_text] = objects(numbers)
        read[~is_text] = _only(values[~is_text], int | float | Decimal)
    return _reading(values, read_cells(read), form, doubt)


def _narrow(text: str) -> str:
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def _only(values: Array, kinds: Any) -> Array:
    return objects(value if isinstance(value, kinds) else None for value in values)


def _reading(values: Array, cells: Cells, form: Form, doubt: str | None) -> Reading:
    unread = [v for v in values[cells.picks < 0] if not isinstance(v, str) or v.strip()]
    return Reading(cells, unread, form, doubt)


def _checked(reading: Reading) -> Reading:
    """Refuse a reading that would guess, or drop a cell that says something."""
    what = "numbers" if isinstance(reading.form, NumberForm) else "dates"
    remedy = f"convert the column to {what} or, in a fit, give it in categorical_features"
    if reading.doubt:
        raise ValueError(
            f"its text is ambiguous: {reading.doubt}, and no cell settles which; {remedy}"
        )
    if telling := list(filter(_says_something, reading.unread)):
        raise ValueError(
            f"it holds {what}, but {brief(telling, 3)} cannot be read as such; {remedy}"
        )
    return reading


def _says_something(value: Any) -> bool:
    return isinstance(value, str) and any(map(str.isdigit, value)) and not is_plain_stray(value)


def is_plain_stray(value: Any) -> bool:
    """Tell whether a value is a usual way to write that one is missing."""
    return isinstance(value, str) and _PLAIN_STRAY.fullmatch(value.strip()) is not None
