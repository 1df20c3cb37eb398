"""Choose between the compiled kernels and their NumPy twins."""

from __future__ import annotations

import os
from importlib import import_module
from types import ModuleType

from . import propagate as _numpy_propagate
from . import scan as _numpy_scan


def _load() -> tuple[ModuleType, ModuleType]:
    wanted = os.environ.get("SKTCHERRY_KERNEL", "")
    if wanted not in ("", "compiled", "numpy"):
        raise ValueError(f"SKTCHERRY_KERNEL must be 'compiled' or 'numpy', got {wanted!r}.")
    if wanted != "numpy":
        try:
            return import_module("._scan", __package__), import_module("._propagate", __package__)
        except ImportError as error:
            if wanted == "compiled":
                raise ImportError(
                    "SKTCHERRY_KERNEL=compiled, but the compiled kernel was not built. "
                    "Install sktcherry again with a C compiler on the path."
                ) from error
    return _numpy_scan, _numpy_propagate


scanning, propagation = _load()


def active_kernel() -> str:
    """Name the implementation of the hot loops that is in use.

    The environment variable ``SKTCHERRY_KERNEL``, set to ``numpy`` or ``compiled``
    before the import, forces one.

    Returns
    -------
    str
        ``"numpy"``, or ``"compiled"`` and the instructions chosen for this CPU, as in
        ``"compiled (avx2)"``.
    """
    if scanning is _numpy_scan:
        return "numpy"
    return f"compiled ({list(scanning.INSTRUCTIONS)[-1]})"
