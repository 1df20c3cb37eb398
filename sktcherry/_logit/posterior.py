"""A normal approximation to the posterior of some terms.

Each coefficient's spike-and-slab prior is stood in for by a normal one of variance V, which
`propagation.py` chooses. The means θ are then the minimum of  loss + Σ θ² / 2V.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kernels import Array, Logs
from ..graph._junction_tree import Cluster
from .basis import GENTLE
from .blocks import RowBlocks
from .curvature import Curvature, curvature_of
from .descent import minimize
from .likelihood import Outcomes, Residuals
from .monotone import Monotone
from .terms import Term, Terms

_INTERCEPT_VARIANCE = 1e4
_STEPS_IF_MONOTONE = 4  # times as many, since the first guess at the Hessian lacks the penalty


class Estimate(NamedTuple):
    """What is known of one term."""

    term: Term
    means: Array  # (coefficients, c) θ
    prior_variances: Array  # (coefficients, c) V
    log_factors: Logs = np.empty(0)  # (shapes, amplitudes) of its presence under each slab
    inclusion: float = 0.0  # the probability that it is present
    gain: float = 0.0  # nats that all rows are expected to lose without it
    cost: float = 0.0  # nats that it takes to state: what the loss gains and the evidence does not

    @classmethod
    def at_zero(cls, term: Term, amplitude: float, width: int) -> Estimate:
        """Return an estimate to start from."""
        variances = np.tile(amplitude * term.spectra[:, GENTLE, None], width)
        return cls(term, np.zeros(variances.shape), variances)

    @property
    def is_probable(self) -> bool:
        return self.inclusion > 0.5


@dataclass(frozen=True)
class Posterior:
    """The estimates of some terms. The first is the intercept."""

    outcomes: Outcomes
    n_possible: Callable[[int], float]  # the number of terms that there could be of a width
    with_intercept: Sequence[Estimate]
    monotone: Monotone | None = None
    #: Rows that set the mode, in place of the `outcomes`, which then serve only for the curvature.
    all_rows: RowBlocks | None = None

    @classmethod
    def before(
        cls, terms: Sequence[Term], outcomes: Outcomes, n_possible: Callable[[int], float]
    ) -> Posterior:
        """Start from effects of 0, under a prior that prefers none of the terms."""
        constant = Term((), [], (), np.zeros(len(outcomes.classes), np.uint16))
        means = outcomes.base_log_odds[None]
        intercept = Estimate(constant, means, np.full(means.shape, _INTERCEPT_VARIANCE))
        estimates = [Estimate.at_zero(term, len(terms) ** -0.5, outcomes.width) for term in terms]
        return cls(outcomes, n_possible, [intercept, *estimates])

    @property
    def estimates(self) -> Sequence[Estimate]:
        """The estimates but for the intercept."""
        return self.with_intercept[1:]

    @cached_property
    def terms(self) -> Terms:
        return Terms([estimate.term for estimate in self.with_intercept], for_many_passes=True)

    @cached_property
    def means(self) -> Array:
        return np.concatenate([estimate.means for estimate in self.with_intercept])

    @cached_property
    def prior_variances(self) -> Array:
        return np.concatenate([estimate.prior_variances for estimate in self.with_intercept])

    @cached_property
    def log_odds(self) -> Array:
        return self.terms.on_rows(self.means)

    @cached_property
    def residuals(self) -> Residuals:
        return self.outcomes.residuals(self.log_odds)

    @cached_property
    def row_hessians(self) -> Array:
        return self.outcomes.hessians(self.residuals.chances)

    @cached_property
    def curvature(self) -> Curvature:
        return curvature_of(self.terms, self.row_hessians, self.prior_variances)

    @property
    def log_evidence(self) -> float:
        """About log P(outcomes | rows), over all terms and their coefficients."""
        return -self.residuals.loss - sum(estimate.cost for estimate in self.with_intercept)

    def tables(self) -> dict[Cluster, Array]:
        """Return the (levels..., c) log-odds of each set of columns."""
        tables: dict[Cluster, Array] = {}
        for term, means, *_ in self.with_intercept:
            table = term.by_level(term.table(means))
            tables[term.columns] = tables.get(term.columns, 0) + table
        return tables

    def under(self, monotone: Monotone | None) -> Posterior:
        """Hold the later steps to some directions."""
        return replace(self, monotone=monotone)._knowing(terms=self.terms)

    def on(self, all_rows: RowBlocks) -> Posterior:
        """Let other rows set the mode from now on. The terms must then stay."""
        return replace(self, all_rows=all_rows)._knowing(terms=self.terms)

    def with_class_totals(self, totals: Array) -> Posterior:
        """Scale each class's weights to a new sum, which moves only the intercept."""
        classes, weights, *_ = old = self.outcomes
        factors = totals / np.maximum(np.bincount(classes, weights, len(totals)), 1e-300)
        outcomes, means = old._replace(weights=weights * factors[classes]), self.means.copy()
        means[0] += outcomes.base_log_odds - old.base_log_odds
        return replace(self.with_coefficients(means, self.prior_variances), outcomes=outcomes)

    def with_estimates(self, estimates: Sequence[Estimate]) -> Posterior:
        """Keep the intercept, and replace the rest."""
        return replace(self, with_intercept=[self.with_intercept[0], *estimates])

    def with_coefficients(self, means: Array, prior_variances: Array) -> Posterior:
        """Keep the terms, and replace their (p, c) arrays."""
        parts = zip(self.with_intercept, self.terms.split(means), self.terms.split(prior_variances))
        estimates = [old._replace(means=theta, prior_variances=v) for old, theta, v in parts]
        return replace(self, with_intercept=estimates)._knowing(terms=self.terms)

    def at_mode(self, n_steps: int = 30, prior_variances: Array | None = None) -> Posterior:
        """Step toward the likeliest means, under the same V or under new ones."""
        variances = self.prior_variances if prior_variances is None else prior_variances
        last: dict[str, object] = {}

        def objective(means: Array) -> tuple[float, Array]:
            if self.all_rows:
                loss, gradient = self.all_rows.loss(means)
            else:
                log_odds = self.terms.on_rows(means)
                residuals = self.outcomes.residuals(log_odds)
                last.update(means=means, log_odds=log_odds, residuals=residuals)
                loss, gradient = residuals.loss, -self.terms.project(residuals.gradients)
            pull = means / variances
            value, gradient = loss + float((pull * means).sum()) / 2, gradient + pull
            if self.monotone is None:
                return value, gradient
            penalty, slope = self.monotone.penalty(self.terms, means)
            return value + penalty, gradient + slope

        n_steps *= _STEPS_IF_MONOTONE if self.monotone else 1
        means = minimize(objective, self.means, self.curvature.solve, n_steps)
        moved = self.with_coefficients(means, variances)
        return moved._knowing(**last) if last.get("means") is means else moved

    def with_verdicts(self, estimates: Sequence[Estimate]) -> Posterior:
        """Keep the terms and their coefficients, and replace what else is known of them."""
        given = {field.name for field in fields(self)}
        cached = {name: value for name, value in vars(self).items() if name not in given}
        return replace(self, with_intercept=estimates)._knowing(**cached)

    def _knowing(self, **cached: object) -> Posterior:
        """Fill in cached properties that are at hand."""
        vars(self).update(cached)
        return self
