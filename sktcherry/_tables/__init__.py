"""Frames, arrays and text to plain columns, and back. It knows no model."""

from .cells import ORDERED_KINDS, Cells, join_cells, objects, read_cells, reindex
from .containers import as_output, build_table, read_table, read_vector
from .integers import Integers, IntegerTally, as_integers, tally_integers
from .lookalikes import among_labels, among_new_labels, in_only_name
from .names import Names, brief, is_collection
from .object_forms import PeriodForm, TimeForm
from .table import Schema, Table
from .text import (
    AmbiguousTextError,
    Form,
    Reading,
    TextForm,
    best_reading,
    ordered_values_in,
    read_as,
    unparsed_note,
)
from .text_dates import DateForm, offset_in
from .text_numbers import NEGATIVES, NOTATIONS, NumberForm
from .weights import (
    are_whole,
    as_frequencies,
    check_weights,
)
from .zones import local_times, named_zone, utc_times, zone_name

__all__ = [
    "NEGATIVES",
    "NOTATIONS",
    "ORDERED_KINDS",
    "AmbiguousTextError",
    "Cells",
    "DateForm",
    "Form",
    "IntegerTally",
    "Integers",
    "Names",
    "NumberForm",
    "PeriodForm",
    "Reading",
    "Schema",
    "Table",
    "TextForm",
    "TimeForm",
    "among_labels",
    "among_new_labels",
    "are_whole",
    "as_frequencies",
    "as_integers",
    "as_output",
    "best_reading",
    "brief",
    "build_table",
    "check_weights",
    "in_only_name",
    "is_collection",
    "join_cells",
    "local_times",
    "named_zone",
    "objects",
    "offset_in",
    "ordered_values_in",
    "read_as",
    "read_cells",
    "read_table",
    "read_vector",
    "reindex",
    "tally_integers",
    "unparsed_note",
    "utc_times",
    "zone_name",
]
