"""The saved format and the exports."""

from .archive import damage_reported, read_archive, write_archive
from .exports import export
from .files import PathLike
from .state import FORMAT_VERSION, State, from_state, migrated, to_state

__all__ = [
    "FORMAT_VERSION",
    "PathLike",
    "State",
    "damage_reported",
    "export",
    "from_state",
    "migrated",
    "read_archive",
    "to_state",
    "write_archive",
]
