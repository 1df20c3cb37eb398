"""The saved format and the exports."""

from .archive import damage_reported, read_archive, write_archive
from .checks import State
from .column_state import try_container
from .exports import export
from .files import PathLike
from .migrations import FORMAT_VERSION, check_version, migrate
from .settings import apply_settings, output_setting, read_settings
from .sql import export_sql
from .state import from_state, to_state

__all__ = [
    "FORMAT_VERSION",
    "PathLike",
    "State",
    "apply_settings",
    "check_version",
    "damage_reported",
    "export",
    "export_sql",
    "from_state",
    "migrate",
    "output_setting",
    "read_archive",
    "read_settings",
    "to_state",
    "try_container",
    "write_archive",
]
