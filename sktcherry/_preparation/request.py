"""What the parameters and a column's dtype ask for, before its values are seen."""

from __future__ import annotations

from typing import NamedTuple

from .._kernels import Array


class Request(NamedTuple):
    """The user's word on one column."""

    #: "guess", "labels", "bins", or "numbers": bins if there are more values than bins.
    treatment: str
    missing_is_level: bool
    n_bins: int | None = None
    edges: Array | None = None
    declared: Declared | None = None

    @property
    def reads_text(self) -> bool:
        """Whether numbers and dates that are held as text are to be read as such."""
        return self.treatment != "labels"

    @property
    def fixes_bins(self) -> bool:
        """Whether any bins are not ours to choose."""
        return self.n_bins is not None or self.edges is not None

    @property
    def fixes_labels(self) -> bool:
        """Whether `categories` lists them."""
        return self.declared is not None and self.declared.by_user


class Declared(NamedTuple):
    """Levels that `categories` or a dtype lists."""

    levels: Array
    by_user: bool = False
    has_missing: bool = False
    is_in_order: bool = False
