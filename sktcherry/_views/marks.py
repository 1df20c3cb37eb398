"""What sets each component of a mixture apart."""

from __future__ import annotations

import numpy as np
from scipy.special import rel_entr

from .._encoding import Column
from .._fitted import Fitted
from .._kernels import Array
from .._learning import FittedMixture
from .._tables import objects
from .labels import display_names, short

_MARKS = 3  # per component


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
    labels = objects(column.categories)
    if column.is_averaged:
        running = [shares[: len(column.labels)].cumsum() for shares in (within, overall)]
        medians = [labels[np.searchsorted(sums, sums[-1] / 2)] for sums in running]
        if medians[0] != medians[1]:
            return [f"median {short(median)}" for median in medians]
    level = rel_entr(within, overall).argmax()
    return [f"{shares[level]:.0%} {short(labels[level])}" for shares in (within, overall)]
