"""Frames, arrays and text to plain columns, and back. It knows no model."""

from .cells import ORDERED_KINDS, Cells, join_cells, objects, read_cells, reindex
from .containers import as_output, build_table, read_table, read_vector
from .integers import Integers, IntegerTally, as_integers, tally_integers
from .names import Names, brief, is_collection
from .object_forms import PeriodForm, TimeForm
from .spellings import Spellings, case_twins, loose, with_one_spelling, without_twins
from .table import Schema, Table, with_only_levels
from .text import Form, TextForm, is_plain_stray, read_later_column, read_training_column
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
    "Cells",
    "DateForm",
    "Form",
    "IntegerTally",
    "Integers",
    "Names",
    "NumberForm",
    "PeriodForm",
    "Schema",
    "Spellings",
    "Table",
    "TextForm",
    "TimeForm",
    "are_whole",
    "as_frequencies",
    "as_integers",
    "as_output",
    "brief",
    "build_table",
    "case_twins",
    "check_weights",
    "is_collection",
    "is_plain_stray",
    "join_cells",
    "local_times",
    "loose",
    "named_zone",
    "objects",
    "offset_in",
    "read_cells",
    "read_later_column",
    "read_table",
    "read_training_column",
    "read_vector",
    "reindex",
    "tally_integers",
    "utc_times",
    "with_one_spelling",
    "with_only_levels",
    "without_twins",
    "zone_name",
]
