"""Users' columns to small integer codes, and back."""

from .cells import Cells, objects
from .column import UNSEEN, Column
from .containers import as_output, read_table
from .encoder import Block, Encoder
from .guess import MAX_LEVELS
from .lookalikes import among_unseen
from .names import Names, brief
from .options import ColumnOptions, encoder_for_marginals, is_collection
from .table import Table
from .target import read_target, target_name
from .zones import named_zone, zone_name

__all__ = [
    "MAX_LEVELS",
    "UNSEEN",
    "Block",
    "Cells",
    "Column",
    "ColumnOptions",
    "Encoder",
    "Names",
    "Table",
    "among_unseen",
    "as_output",
    "brief",
    "encoder_for_marginals",
    "is_collection",
    "named_zone",
    "objects",
    "read_table",
    "read_target",
    "target_name",
    "zone_name",
]
