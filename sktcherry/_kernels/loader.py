"""Choose between the compiled kernels and their NumPy twins."""

from __future__ import annotations

import os
from importlib import import_module
from types import ModuleType

_KERNELS = ("scan", "increments", "lookup", "products", "evidence", "messages", "strengths")


def _load() -> list[ModuleType]:
    wanted = os.environ.get("SKTCHERRY_KERNEL", "")
    if wanted not in ("", "compiled", "numpy"):
        raise ValueError(f"SKTCHERRY_KERNEL must be 'compiled' or 'numpy', got {wanted!r}.")
    if wanted != "numpy":
        try:
            return [import_module(f"._{name}", __package__) for name in _KERNELS]
        except ImportError as error:
            if wanted == "compiled":
                raise ImportError(
                    "SKTCHERRY_KERNEL=compiled, but the compiled kernel was not built. With a C "
                    "compiler on the path, install sktcherry again with pip's options "
                    "--force-reinstall --no-deps --no-cache-dir. Without the last, pip reuses "
                    "the wheel that it built with no compiler."
                ) from error
    return [import_module(f".{name}", __package__) for name in _KERNELS]


scanning, incrementing, looking, multiplying, weighing, message_passing, shrinking = _load()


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
    if not hasattr(scanning, "INSTRUCTIONS"):
        return "numpy"
    return f"compiled ({list(scanning.INSTRUCTIONS)[-1]})"
