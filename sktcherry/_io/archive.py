"""The saved file: a zip archive of one JSON document and some NumPy arrays."""

from __future__ import annotations

import io
import json
import os
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np

from .._kernels import Array
from .checks import State
from .files import PathLike, atomic_write
from .members import BYTES_PER_BYTE, FREE_BYTES, Members
from .migrations import check_version
from .values import JsonWriter, from_json

_FORMAT = "sktcherry"
_DOCUMENT = "model.json"


def write_archive(path: PathLike, state: State) -> None:
    """Save an estimator's state."""
    writer = JsonWriter()
    content = {key: writer.convert(value) for key, value in state.items()}
    document = json.dumps({"format": _FORMAT, **content}, allow_nan=False)
    with atomic_write(path) as file:
        _write_members(file, document, writer.arrays)
        # A model that compresses too well would be taken for a bomb, so it is padded.
        needed = (len(document) + writer.charged - FREE_BYTES) // BYTES_PER_BYTE + 1
        if (lacking := needed - file.tell()) > 0:
            with zipfile.ZipFile(file, "a") as archive:
                archive.writestr(zipfile.ZipInfo("padding"), bytes(lacking))


def _write_members(file: BinaryIO, document: str, arrays: Sequence[Array]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        # A bare ZipInfo has a fixed date, so that one model always gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), document, zipfile.ZIP_DEFLATED)
        for position, values in enumerate(arrays):
            buffer = io.BytesIO()
            np.save(buffer, values, allow_pickle=False)
            archive.writestr(
                zipfile.ZipInfo(f"{position}.npy"), buffer.getbuffer(), zipfile.ZIP_DEFLATED
            )


@contextmanager
def opened_archive(path: PathLike) -> Iterator[State]:
    """Yield an estimator's state, whose tables are read on demand. Any damage is reported."""
    foreign = ValueError(f"{path} is not a model saved by sktcherry.")
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise foreign
        with damage_reported(f"The saved model {path}"):
            members = Members(zipfile.ZipFile(file), os.fstat(file.fileno()).st_size)
            document = json.loads(members.text(_DOCUMENT)) if _DOCUMENT in members else None
        if not isinstance(document, dict) or document.pop("format", None) != _FORMAT:
            raise foreign
        check_version(document.get("version"))
        with damage_reported(f"The saved model {path}"):
            yield {key: from_json(value, members) for key, value in document.items()}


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
