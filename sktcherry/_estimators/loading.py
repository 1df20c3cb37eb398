"""Open a saved estimator."""

from __future__ import annotations

from typing import Any

from .._io import PathLike, damage_reported, read_archive
from .classifier import TCherryClassifier
from .density import TCherryJunctionTree
from .imputer import TCherryImputer
from .mixture import TCherryMixture
from .selector import TCherrySelector
from .settings import apply_settings

_ESTIMATORS = (
    TCherryClassifier,
    TCherryImputer,
    TCherryJunctionTree,
    TCherryMixture,
    TCherrySelector,
)


def load(path: PathLike) -> Any:
    """Open an estimator that its ``save`` method wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    estimator
        The fitted estimator.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved model, or comes from a newer release.
    """
    state = read_archive(path)
    with damage_reported(path):
        estimator = {kind.__name__: kind for kind in _ESTIMATORS}[state["estimator"]]()
        estimator.__setstate__({**state, "others": {}})
        apply_settings(estimator, state["settings"])
    return estimator
