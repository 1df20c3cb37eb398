"""The attributes and views of an estimator that holds one tree."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .._fitted import Fitted
from .._io import PathLike, export
from .._views import plot, to_dot, to_networkx


class Link(NamedTuple):
    """Two columns that depend on each other directly, and their conditional information."""

    a: Any
    b: Any
    bits: float


def tree_attributes(fitted: Fitted) -> dict[str, Any]:
    """Return the public fitted attributes that describe the tree."""
    tree = fitted.tree.junction_tree
    return {
        "tree_": tree,
        "clusters_": list(tree.clusters),
        "separators_": list(tree.separators),
        "trace_": list(fitted.trace),
        "weight_": sum(step.gain for step in fitted.trace),
        "alpha_": fitted.tree.alpha,
        "n_iter_": fitted.tree.n_iter,
        "start_": fitted.tree.start,
    }


class TreeViewsMixin:
    """Read-only views of one tree. It overrides nothing, so its place among the bases is free."""

    if TYPE_CHECKING:

        def _checked(self) -> Fitted: ...

    def links(self) -> list[Link]:
        """List the pairs of columns that depend on each other given the rest, the strongest first.

        These are the links of the Markov network, as far as the rows support them. Two columns
        may also share a cluster only to fill it or to close a loop, and are then not listed. A
        link's strength is its information given the rest of a table, less what chance would give.

        Returns
        -------
        list of named tuples (a, b, bits)
            The two columns' names, and the strength in bits.
        """
        fitted = self._checked()
        names = fitted.names
        found = [Link(names[a], names[b], bits) for (a, b), bits in fitted.link_strengths.items()]
        return sorted(found, key=lambda link: -link.bits)

    def plot(self, kind: str = "tree", *, ax: Any = None) -> Any:
        """Draw the model with matplotlib.

        Parameters
        ----------
        kind : {"tree", "network"}, default="tree"
            The junction tree, with its clusters, separators and gains, or the Markov
            network, with strong links heavy and any target and its informative columns marked.
        ax : matplotlib.axes.Axes, optional
            Where to draw, scaled to fit. By default a new figure as large as is needed.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return plot(self._checked(), kind, ax)

    def to_dot(self, kind: str = "tree") -> str:
        """Describe the model in Graphviz's DOT language.

        Parameters
        ----------
        kind : {"tree", "network"}, default="tree"
            The junction tree or the Markov network.

        Returns
        -------
        str
            The graph's source.
        """
        return to_dot(self._checked(), kind)

    def to_networkx(self, kind: str = "tree") -> Any:
        """Return the model as a NetworkX graph.

        Parameters
        ----------
        kind : {"tree", "network"}, default="tree"
            In the junction tree, nodes are tuples of column names with a ``gain``, and
            edges have a ``separator``. In the Markov network, nodes are column names
            with a ``role``: "target", "informative" or "column", and edges have ``bits``.

        Returns
        -------
        networkx.Graph
            The graph.
        """
        return to_networkx(self._checked(), kind)

    def export(self, path: PathLike) -> dict[str, tuple[Any, dict[str, Any]]]:
        """Write the model as a Bayesian network for other tools.

        Parameters
        ----------
        path : str or path-like
            The file. Its extension, ``.bif``, ``.xmlbif`` or ``.uai``, picks the format.

        Returns
        -------
        dict
            ``{name in the file: (column, {state in the file: label})}``, since the
            formats cannot hold every name.
        """
        if Path(path).suffix.lower() == ".sql":
            raise ValueError(
                f"Only TCherryClassifier can be exported as SQL, not {type(self).__name__}."
            )
        return export(self._checked(), path)
