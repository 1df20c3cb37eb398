"""Open a saved estimator."""

from __future__ import annotations

from typing import Any

from .._io import PathLike, apply_settings, damage_reported, read_archive, try_container
from .classifier import TCherryClassifier
from .density import TCherryJunctionTree
from .detector import TCherryOutlierDetector
from .imputer import TCherryImputer
from .mixture import TCherryMixture
from .parameters import check_parameters
from .selector import TCherrySelector

_ESTIMATORS = (
    TCherryClassifier,
    TCherryImputer,
    TCherryJunctionTree,
    TCherryMixture,
    TCherryOutlierDetector,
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
    with damage_reported(f"The saved model {path}"):
        estimator = {kind.__name__: kind for kind in _ESTIMATORS}[state["estimator"]]()
        estimator._restore({**state, "others": {}})
        check_parameters(**estimator.get_params(deep=False))
        try_container(estimator._checked().encoder)
        apply_settings(estimator, state["settings"])
    return estimator
