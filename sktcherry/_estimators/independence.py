"""Test whether two columns are independent given others."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._counting import coarse_levels, levels_per_axis, regroup
from .._inference import LikelihoodRatioTest, conditional_independence
from .._tables import Names, as_frequencies, check_weights, read_table
from .density import TCherryJunctionTree

_TESTED_BINS = 4  # enough to show a U shape


def independence_test(
    X: Any, a: Any, b: Any, given: Iterable[Any] = (), *, sample_weight: Any = None
) -> LikelihoodRatioTest:
    """Test whether two columns are independent given others, by the likelihood ratio G².

    The columns are read as a fit reads them, and only the rows that have them all count. The bins
    of numbers are merged as far as the rows need. Where the cells are too thin for the chi-squared
    law, the p-value is simulated.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
        The rows.
    a, b : column
        By name or by position.
    given : iterable of columns, default=()
        The columns within whose values the two are compared.
    sample_weight : array-like of shape (n_samples,), optional
        The frequency of each row.

    Returns
    -------
    named tuple (statistic, df, pvalue)
        A small p-value speaks against independence.

    Examples
    --------
    >>> from sktcherry.datasets import load_lizards
    >>> X = load_lizards(as_frame=True).data
    >>> independence_test(X, "height", "species").pvalue < 0.001
    True
    """
    table = read_table(X)
    names, listed = (
        Names(table.names, table.n_columns),
        [given] if isinstance(given, str | int) else given,
    )
    columns = [names.position(a, "a"), names.position(b, "b")]
    columns += sorted({names.position(column, "given") for column in listed})
    if len(set(columns)) < len(columns):
        raise ValueError(
            f"a, b and given must be different columns, got {[names[j] for j in columns]}."
        )
    weights = as_frequencies(check_weights(sample_weight, table.n_rows))
    some = read_table(table.take_columns(np.array(columns)))
    encoder, rows = TCherryJunctionTree(k=1)._encode(some, weights)
    rows = rows.where(rows.codes().min(axis=1) >= 0)
    if not len(rows):
        raise ValueError(f"No row has all of the columns {[names[j] for j in columns]}.")
    rows = rows.reweight(rows.weights / rows.unit_weights)  # so that copies count once

    # Wide bins of a and b show an effect best. Wide bins of the others would leave a false one.
    most = [_TESTED_BINS] * 2 + [_most_bins(rows.total, len(columns) - 2)] * (len(columns) - 2)
    groups = {
        v: coarse_levels(counts, rows.scales[v], most[v])
        for v, counts in enumerate(rows.marginals())
        if encoder.columns[v].edges is not None
    }
    return conditional_independence(regroup(rows, groups).merge())


def _most_bins(n_rows: float, n_given: int) -> int:
    return max(int(levels_per_axis(n_rows, max(n_given, 1))), 2)
