"""Carry what `set_output` and the `set_*_request` methods have set into a saved file."""

from __future__ import annotations

from typing import Any

from sklearn import config_context
from sklearn.utils.metadata_routing import MetadataRouter

from .checks import among

_ROUTED = ("fit", "partial_fit", "score")


def read_settings(estimator: Any) -> dict[str, Any]:
    """Return the settings as plain data."""
    defaults = _requests(type(estimator)())
    changed = {
        method: {
            name: alias for name, alias in given.items() if alias != defaults[method].get(name)
        }
        for method, given in _requests(estimator).items()
    }
    requests = {method: aliases for method, aliases in changed.items() if aliases}
    return {"output": output_setting(estimator), "requests": requests}


def _requests(estimator: Any) -> dict[str, dict[str, Any]]:
    routing = estimator.get_metadata_routing()
    if isinstance(routing, MetadataRouter):  # from scikit-learn 1.10, which routes to callbacks
        routing = dict(routing)["$self_request"].router
    return {method: getattr(routing, method).requests for method in _ROUTED}


def output_setting(estimator: Any) -> str | None:
    """Return what `set_output` has set, if anything."""
    # scikit-learn documents this attribute for developers, and has no getter for it.
    return getattr(estimator, "_sklearn_output_config", {}).get("transform")


def apply_settings(estimator: Any, settings: dict[str, Any]) -> None:
    """Undo `read_settings`."""
    if among(settings["output"], (None, "default", "pandas", "polars"), "settings") is not None:
        estimator.set_output(transform=settings["output"])
    with config_context(enable_metadata_routing=True):
        for method in _ROUTED:
            if method in settings["requests"]:
                getattr(estimator, f"set_{method}_request")(**settings["requests"][method])
