"""A fitted model as a few tables, in text or HTML."""

from __future__ import annotations

import numpy as np
from scipy.special import rel_entr

from .._classification import Relevance
from .._encoding import FAILS, Column
from .._fitted import Fitted
from .._kernels import Array
from .._learning import FittedMixture
from .._tables import TextForm, objects
from .drawing import tree_image
from .labels import display_names, listed, printable, short
from .tables import TextTable, html_block, html_text

_SHOWN_LABELS = 6
_SHOWN_EDGES = 11
_SHOWN_LINKS = 10

_MARKS = 3  # per component


def summary_text(fitted: Fitted, title: str, max_rows: int | None) -> str:
    """Describe a model in plain text."""
    tables = [section.cut(max_rows).as_text() for section in _sections(fitted)]
    return "\n\n".join([_headline(fitted, title), *tables])


def summary_html(fitted: Fitted, title: str, max_rows: int = 30) -> str:
    """Describe a model for a notebook, with a picture if it is one tree of few clusters."""
    is_drawn = fitted.kind != "mixture" and len(fitted.tree.junction_tree) <= max_rows
    image = tree_image(fitted) if is_drawn else ""
    tables = [section.cut(max_rows).as_html(is_open=False) for section in _sections(fitted)]
    return html_block(f"<p>{html_text(_headline(fitted, title))}</p>{image}{''.join(tables)}")


def _headline(fitted: Fitted, title: str) -> str:
    size = f"{title}: {len(fitted.encoder.columns)} columns, {fitted.n_samples:,.10g} rows"
    if (effect := fitted.encoder.design_effect) > 1.001:
        causes = "copies or groups" if fitted.target else "copies"
        size += f" (with {causes}, so counted as {fitted.n_samples / effect:,.0f})"
    if isinstance(fitted.model, FittedMixture):
        return f"{size}, {len(fitted.model.trees)} components"
    return size


def _sections(fitted: Fitted) -> list[TextTable]:
    """What was learnt comes first, then how the columns were read, and last the inner workings."""
    names, model = display_names(fitted), fitted.model
    read = [[name, *_describe(column)] for name, column in zip(names, fitted.columns)]
    columns = TextTable("Columns", ["name", "read as", "values"], read)
    size = f"{model.n_parameters:,.0f} parameters"
    if isinstance(model, FittedMixture):
        header = ["", "column", "here", "overall"]
        marks = TextTable("What marks each component", header, component_marks(fitted))
        rows = [
            [str(i), f"{weight:.4f}", str(len(tree.junction_tree)), short(tree.alpha, 3)]
            for i, (weight, tree) in enumerate(zip(model.weights, model.trees))
        ]
        header = ["", "weight", "clusters", "alpha"]
        return [marks, columns, TextTable(f"Components ({size})", header, rows)]
    tree = model.junction_tree
    gains, digits = (fitted.cluster_importances, 3) if fitted.target else (fitted.cluster_gains, 4)
    rows = [
        [listed(names, cluster), listed(names, separator), f"{gain:.{digits}f}"]
        for cluster, separator, gain in zip(tree, ((), *tree.separators), gains)
    ]
    weight = f"weight {sum(fitted.cluster_gains):.4f} bits"
    title = f"Clusters ({size}, {weight}, alpha {short(model.alpha, 3)})"
    clusters = TextTable(
        title, ["cluster", "separator", "importance" if fitted.target else "gain (bits)"], rows
    )
    return [_findings(fitted, names), columns, clusters]


def _findings(fitted: Fitted, names: list[str]) -> TextTable:
    if fitted.target:
        return _informative_columns(fitted.target.relevance, names)
    links = sorted(fitted.link_strengths.items(), key=lambda link: -link[1])
    rows = [[names[a], names[b], f"{bits:.3f}"] for (a, b), bits in links if bits >= 0.0005]
    return TextTable("Strongest links", ["column", "with", "bits"], rows).cut(_SHOWN_LINKS)


def _informative_columns(relevance: Relevance, names: list[str]) -> TextTable:
    best_first = sorted(relevance.informative, key=relevance.ranking.__getitem__)
    figures = {"importance": relevance.importances}
    if not np.isnan(relevance.inclusions).any():
        figures["probability"] = relevance.inclusions
    rows = [[names[j], *(f"{figure[j]:.3f}" for figure in figures.values())] for j in best_first]
    return TextTable("Informative columns", ["name", *figures], rows)


def _describe(column: Column) -> list[str]:
    """Say how a column is read, and show its first values or its edges."""
    notes = " + missing" * column.missing_is_level + ", from text" * isinstance(
        column.form, TextForm
    )
    if column.edges is not None:
        is_float = column.edges.dtype.kind == "f"
        edges = [f"{edge:.6g}" if is_float else str(edge) for edge in objects(column.edges)]
        if len(edges) > _SHOWN_EDGES:
            edges[3:-3] = ["..."]
        return [f"{len(column.labels)} bins{notes}", " | ".join(edges)]
    labels = objects(column.write(column.labels[: 0 if column.withholds else _SHOWN_LABELS]))
    shown = [repr(label) if isinstance(label, str) else printable(label) for label in labels]
    shown += ["..."] * (len(column.labels) > len(shown))
    notes += ", like identifiers" * (column.withholds and len(column.labels) > 0)
    pool = f" + {column.n_pooled or len(column.pooled)} pooled" * bool(len(column.pooled))
    kind = "ordered values" if column.n_ordered else "labels"
    notes += ", like codes" * (column.order == FAILS)
    return [f"{len(column.labels)} {kind}{pool}{notes}", ", ".join(shown)]


def component_marks(fitted: Fitted) -> list[list[str]]:
    """List the columns in which each component diverges most from the whole mixture.

    A row is the component, the column, and its value in the component and overall.
    """
    assert isinstance(fitted.model, FittedMixture)
    names, columns = display_names(fitted), fitted.encoder.columns
    marginals = [tree.network.marginals for tree in fitted.model.trees]  # [component][column]
    overall = [fitted.model.weights @ np.array(of_column) for of_column in zip(*marginals)]
    rows = []
    for component, of_component in enumerate(marginals):
        divergences = np.array([rel_entr(p, q).sum() for p, q in zip(of_component, overall)])
        for j in np.argsort(-divergences, kind="stable")[:_MARKS]:
            rows.append(
                [str(component), names[j], *_contrast(columns[j], of_component[j], overall[j])]
            )
    return rows


def _contrast(column: Column, within: Array, overall: Array) -> list[str]:
    """Compare medians, or else the shares of the label that the component most favours."""
    labels = objects([column.other] * column.n_levels if column.withholds else column.categories)
    if column.is_averaged:
        running = [shares[: len(column.labels)].cumsum() for shares in (within, overall)]
        medians = [labels[np.searchsorted(sums, sums[-1] / 2)] for sums in running]
        if medians[0] != medians[1]:
            return [f"median {short(median)}" for median in medians]
    level = rel_entr(within, overall).argmax()
    return [f"{shares[level]:.0%} {short(labels[level])}" for shares in (within, overall)]
