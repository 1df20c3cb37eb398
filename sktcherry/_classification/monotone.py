"""Hold a posterior to its monotone directions, interactions included."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._kernels import Positions
from .._logit import Design, Estimate, Posterior

_MOST_TIGHTENINGS = 25
_NEAR = 0.005  # log-odds that may be left to `Monotone.make_exact`


def hold_to_directions(design: Design, posterior: Posterior) -> Posterior:
    """Fit all terms again. Until now only the columns' own terms were held, and only roughly."""
    assert posterior.monotone is not None
    directions, estimates = dict(posterior.monotone.directions), list(posterior.estimates)
    for column, direction in directions.items():
        if not any(
            column in estimate.term.columns
            for estimate in estimates
            if len(estimate.term.columns) > 1
        ):
            continue
        groups = design.groups.get(column, np.arange(design.fine_cards[column]))
        firsts = np.unique(groups[: direction.n_ordered], return_index=True)[1]
        directions[column] = direction._replace(firsts=firsts)
        estimates = [
            _as_staircase(estimate, groups, design)
            if estimate.term.columns == (column,)
            else estimate
            for estimate in estimates
            if estimate.term.columns != (column,) or estimate.term.axes[0].functions is not None
        ]
    monotone = replace(posterior.monotone, directions=directions, is_final=True)
    posterior = posterior.with_estimates(estimates)
    for _ in range(_MOST_TIGHTENINGS):
        posterior = posterior.under(monotone).at_mode()
        tables = posterior.tables()
        exact = monotone.make_exact(tables)
        if all(np.abs(exact[columns] - tables[columns]).max() < _NEAR for columns in tables):
            break
        monotone = monotone.tighten(posterior.terms, posterior.means)
    return posterior


def _as_staircase(estimate: Estimate, groups: Positions, design: Design) -> Estimate:
    """Let a column's own effect step only where its interactions do, to make up for theirs."""
    (column,), (axis,) = estimate.term.columns, estimate.term.axes
    coarse = axis.averaged(groups, design.counts[column]).functions
    assert coarse is not None
    return estimate._replace(
        term=replace(estimate.term, axes=[axis._replace(functions=coarse[groups])])
    )
