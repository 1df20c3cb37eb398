"""A fitted tree for matplotlib, Graphviz and NetworkX."""

from __future__ import annotations

from typing import Any

from .._extras import require
from .._fitted import Fitted
from .labels import display_names, listed

_FULL_WEIGHT_BITS = 0.1  # at least, so that the best of some chance links stays faint

COLOURS = {"column": "#dce6f2", "informative": "#ffd9a0", "target": "#f08a80"}


def check_kind(kind: str) -> None:
    """Check which of the two graphs is asked for."""
    if kind not in ("tree", "network"):
        raise ValueError(f"kind must be 'tree' or 'network', got {kind!r}.")


def full_weight_bits(fitted: Fitted) -> float:
    """Return the strength of a link that is drawn as heavily as can be."""
    return max([_FULL_WEIGHT_BITS, *fitted.link_strengths.values()])


def link_weights(fitted: Fitted) -> dict[tuple[int, int], float]:
    """Return how heavily to draw each link, from 0 to 1, with the faintest first.

    A target's links take the upper half, by their columns' importance, and leave others the lower.
    """
    top = full_weight_bits(fitted)
    weights = {link: (bits / top) ** 0.5 for link, bits in fitted.link_strengths.items()}
    if fitted.target:
        importances = fitted.target.relevance.importances.clip(min=0)
        shares = (importances / (importances.max() or 1)) ** 0.5
        weights = {
            (a, b): (1 + float(shares[a]) if fitted.role(b) == "target" else weight) / 2
            for (a, b), weight in weights.items()
        }
    return dict(sorted(weights.items(), key=lambda link: link[1]))


def to_dot(fitted: Fitted, kind: str) -> str:
    """Write the junction tree or the Markov network in the DOT language."""
    check_kind(kind)
    tree, names = fitted.tree.junction_tree, display_names(fitted)
    if kind == "network":
        lines = [
            f'n{v} [label={_quote(name)}, fillcolor="{COLOURS[fitted.role(v)]}"];'
            for v, name in enumerate(names)
        ]
        lines += [
            f'n{a} -- n{b} [penwidth={0.3 + 4 * w:.2f}, color="gray{85 - int(65 * w)}"];'
            for (a, b), w in link_weights(fitted).items()
        ]
    else:
        lines = [
            f"c{i} [label={_quote(listed(names, cluster), f'{gain:.4f} bits')}];"
            for i, (cluster, gain) in enumerate(zip(tree, fitted.cluster_gains))
        ]
        lines += [
            f"c{i} -- c{j} [label={_quote(listed(names, separator))}];"
            for (i, j), separator in zip(tree.edges, tree.separators)
        ]
    style = f'node [shape=box, style="rounded,filled", fillcolor="{COLOURS["column"]}"];'
    return "\n  ".join(["graph {", style, *lines]) + "\n}\n"


def to_networkx(fitted: Fitted, kind: str) -> Any:
    """Build the junction tree or the Markov network, with the users' names as nodes."""
    check_kind(kind)
    graph = require("networkx", extra="networkx").Graph()
    tree, names = fitted.tree.junction_tree, fitted.names
    if kind == "network":
        graph.add_nodes_from((name, {"role": fitted.role(v)}) for v, name in enumerate(names))
        for (a, b), bits in fitted.link_strengths.items():
            graph.add_edge(names[a], names[b], bits=bits)
        return graph
    nodes = [tuple(names[v] for v in cluster) for cluster in tree]
    graph.add_nodes_from((node, {"gain": gain}) for node, gain in zip(nodes, fitted.cluster_gains))
    for (i, j), separator in zip(tree.edges, tree.separators):
        graph.add_edge(nodes[i], nodes[j], separator=tuple(names[v] for v in separator))
    return graph


def _quote(*lines: str) -> str:
    # Graphviz reads backslash escapes and HTML entities even inside quotes.
    escaped = (t.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for t in lines)
    return '"' + "\\n".join(escaped) + '"'
