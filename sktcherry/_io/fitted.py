"""Pickles of a `trace_` from release 0.1.0 look for its steps under this name."""

from .._fitted import Step

__all__ = ["Step"]
