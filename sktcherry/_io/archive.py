"""The saved file: a zip archive of one JSON document and some NumPy arrays."""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._kernels import Array
from .files import PathLike, atomic_write
from .state import State, check_version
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
        for number, array in enumerate(arrays):
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            archive.writestr(
                zipfile.ZipInfo(f"{number}.npy"), buffer.getvalue(), zipfile.ZIP_DEFLATED
            )


def read_archive(path: PathLike) -> State:
    """Read an estimator's state."""
    foreign = ValueError(f"{path} is not a model saved by sktcherry.")
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise foreign
        with damage_reported(path):
            archive = zipfile.ZipFile(file)
            document = (
                json.loads(archive.read(_DOCUMENT)) if _DOCUMENT in archive.namelist() else None
            )
        if not isinstance(document, dict) or document.pop("format", None) != _FORMAT:
            raise foreign
        check_version(document.get("version"))

        def member(number: int) -> Array:
            return np.load(io.BytesIO(archive.read(f"{number}.npy")), allow_pickle=False)

        with damage_reported(path):
            return {key: from_json(value, member) for key, value in document.items()}


@contextmanager
def damage_reported(path: PathLike) -> Iterator[None]:
    """Turn whatever a damaged file may raise into one clear error."""
    try:
        yield
    except (
        zipfile.BadZipFile,
        zlib.error,
        ArithmeticError,
        AttributeError,
        EOFError,
        LookupError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise ValueError(f"The saved model {path} is damaged: {error!r}.") from error
