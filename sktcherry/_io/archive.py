"""The saved file: a zip archive of one JSON document and some NumPy arrays."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from .._kernels import Array
from .checks import MAX_BYTES, State
from .files import PathLike, atomic_write
from .migrations import check_version
from .values import from_json, to_json

_FORMAT = "sktcherry"
_DOCUMENT = "model.json"


def write_archive(path: PathLike, state: State) -> None:
    """Save an estimator's state."""
    arrays: list[Array] = []
    content = {key: to_json(value, arrays) for key, value in state.items()}
    document = json.dumps({"format": _FORMAT, **content}, allow_nan=False)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        # A bare ZipInfo has a fixed date, so that one model always gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), document, zipfile.ZIP_DEFLATED)
        for position, values in enumerate(arrays):
            np.save(buffer := io.BytesIO(), values, allow_pickle=False)
            member = zipfile.ZipInfo(f"{position}.npy")
            archive.writestr(member, buffer.getbuffer(), zipfile.ZIP_DEFLATED)
        _check_size(archive)


def _check_size(archive: zipfile.ZipFile) -> None:
    """`zipfile` reads no more of a member than the size that it states."""
    if (size := sum(member.file_size for member in archive.infolist())) > MAX_BYTES:
        raise ValueError(f"the model unpacks to {size:,} bytes, and the limit is {MAX_BYTES:,}")


def read_archive(path: PathLike) -> State:
    """Undo `write_archive`. Any damage is reported."""
    foreign = ValueError(f"{path} is not a model saved by sktcherry.")
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise foreign
        with damage_reported(f"The saved model {path}"):
            _check_size(archive := zipfile.ZipFile(file))
            has_document = _DOCUMENT in archive.namelist()
            document = json.loads(archive.read(_DOCUMENT)) if has_document else None
        if not isinstance(document, dict) or document.pop("format", None) != _FORMAT:
            raise foreign
        check_version(document.get("version"))

        @cache
        def member(number: int) -> Array:
            return np.lib.format.read_array(archive.open(f"{number:d}.npy"), allow_pickle=False)

        with damage_reported(f"The saved model {path}"):
            return {key: from_json(value, member) for key, value in document.items()}


@contextmanager
def damage_reported(subject: str) -> Iterator[None]:
    """Turn whatever a damaged state may raise into one clear error."""
    try:
        yield
    except ImportError:  # a missing extra is no damage
        raise
    except Exception as error:
        cause = error if type(error) is ValueError else repr(error)
        raise ValueError(f"{subject} is damaged: {cause}.") from error
