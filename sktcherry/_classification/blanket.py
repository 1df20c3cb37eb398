"""A second opinion on the columns, from a Bayesian network over those near the target.

A variable's Markov blanket is its parents, its children, and their other parents. A logistic model
sees such a co-parent only in the little that it adds to the target's prediction. A network sees it
in its child's table, where it is plain. So two accounts are averaged, by their evidence:

    P(columns) P(target | columns)   a network of the columns alone, and the logistic model;
    P(columns, target)               one network of them all.

The networks are sought under BDeu, which the kernel counts quickly, and weighed under a prior that
knows which values are rare.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from .._counting import Costs, DirichletCosts, Memo, RowCosts, Sample
from .._kernels import CODE, Array, Positions, Probabilities
from .._logit import Estimate, Posterior
from .._search import BayesianNetwork, Parents, climb
from .relevance import inclusions_of

_MOST_VARIABLES = 32  # of the network, whose search takes time in about their cube
#: BDeu's equivalent sample size. The usual 1 misses many weak links; 2 to 8 do about equally well.
_PRIOR = 4.0
_N_STARTS = 3  # of the search; more find better networks, but no better blankets

#: A link costs this share of log(columns), as in the extended BIC of Chen and Chen (2008).
#: Where many columns are plain noise, it costs the log of their number.
_LINK_PENALTY = 0.25
_MOST_PARENTS = 5  # a larger table is hardly ever filled


def average_with_network(
    posterior: Posterior, inclusions: Probabilities, sample: Sample, allowed: Sequence[int]
) -> Probabilities:
    """Return each column's probability under both accounts.

    `inclusions` are those under the logistic model, and `sample` has the posterior's rows.
    """
    n_columns = len(sample.cards) - 1
    known = [1 + i for i, column in enumerate(allowed) if inclusions[column] > 0.5]
    if not allowed or len(known) >= _MOST_VARIABLES:  # the network could not hold the blanket
        return inclusions
    variables = np.array([n_columns, *allowed])  # the target is now variable 0
    rows = _with_missing_as_level(sample.with_variables(variables))
    near, n_unrelated = _near_target(Memo(_costs(rows)), known)
    near_rows = rows.with_variables(np.array(near)).merge()
    nats = near_rows.total * np.log(2)  # of one bit a row
    link_cost = np.log(max(len(variables) ** _LINK_PENALTY, n_unrelated)) / nats
    quick = Parents(Memo(_costs(near_rows)), _MOST_PARENTS, link_cost)
    parents = Parents(DirichletCosts(near_rows, 2 * _PRIOR), _MOST_PARENTS, link_cost)
    with_target, without = _weighed_again(parents, *_best_networks(quick, sample.seed))

    gains = {near[v]: gain * nats for v, gain in _blanket_gains(parents, with_target).items()}
    strata = np.zeros(len(rows), np.intp)
    if gains:
        _, strata = rows.with_variables(np.array([*gains])).groups()
    in_network = inclusions_of(_within_strata(posterior, strata), n_columns)
    for variable, gain in gains.items():
        in_network[variables[variable]] = max(expit(gain), inclusions[variables[variable]])
    weight = expit((without.cost - with_target.cost) * nats - posterior.log_evidence)
    return np.minimum(weight * in_network + (1 - weight) * inclusions, 1)


def _within_strata(posterior: Posterior, strata: Positions) -> list[Estimate]:
    """Weigh the terms again, among rows that agree on the network's blanket.

    A table cannot afford a weak parent that a term can. But a term may also just stand in for what
    the blanket's columns do together. As in the Mantel-Haenszel test, that is gone within strata.
    """
    outcomes, terms, variances = posterior.outcomes, posterior.terms, posterior.prior_variances
    counts = np.zeros((strata.max() + 1, outcomes.n_classes))
    np.add.at(counts, (strata, outcomes.classes), outcomes.weights)
    logs = np.log(counts + 1e-9)[strata]
    residuals = outcomes.residuals(np.diff(logs) if outcomes.width == 1 else logs)
    gradients = terms.project(residuals.gradients)
    ratios = terms.project(outcomes.hessians(residuals.chances), power=2) * variances
    doubled = gradients**2 * variances / (1 + ratios) - outcomes.freedom * np.log1p(ratios)
    confirmed = expit(terms.sums(doubled) / 2)[1:]
    return [
        estimate._replace(inclusion=estimate.inclusion * chance)
        for estimate, chance in zip(posterior.estimates, confirmed)
    ]


def _best_networks(parents: Parents, seed: int) -> tuple[BayesianNetwork, ...]:
    """Return the best with variable 0 and without. Each starts the other, to be as well sought."""
    rng, n_variables = np.random.default_rng(seed), len(parents.costs)
    for variable in range(n_variables):
        parents.propose(variable, range(variable))
    starts = [list(range(n_variables))]
    starts += [rng.permutation(n_variables).tolist() for _ in range(_N_STARTS - 1)]
    best = min(climb(parents, start) for start in starts)
    without = climb(parents, [variable for variable in best.order if variable])
    return min(best, climb(parents, [*without.order, 0])), without


def _weighed_again(
    parents: Parents, with_target: BayesianNetwork, without: BayesianNetwork
) -> tuple[BayesianNetwork, ...]:
    """Climb on under other costs, with the links of both networks and any of variable 0."""
    for family in [*with_target.families, *without.families]:
        parents.start_from(family)
    parents.propose(0, range(1, len(parents.costs)))
    without = climb(parents, without.order)
    return min(climb(parents, with_target.order), climb(parents, [*without.order, 0])), without


def _blanket_gains(parents: Parents, network: BayesianNetwork) -> dict[int, float]:
    """Return what the network would lose, if each variable left the blanket of variable 0."""
    gains: dict[int, float] = {}
    for family in network.families:
        *own, child = family
        if 0 not in family:
            continue
        of_target = parents.worth(family, 0) if child else np.inf
        for variable in filter(None, family):
            gain = min(parents.worth(family, variable), of_target) if variable in own else of_target
            gains[variable] = gains.get(variable, 0) + gain
    return gains


def _with_missing_as_level(sample: Sample) -> Sample:
    """Return independent rows without missing values."""
    codes = sample.codes()
    is_missing = codes < 0
    return Sample(
        np.where(is_missing, sample.cards, codes).astype(CODE),
        sample.weights / sample.design_effect,
        sample.cards + is_missing.any(axis=0),
        sample.names,
    )


def _costs(rows: Sample) -> Costs:
    return RowCosts(rows, _MOST_PARENTS + 1, "bdeu", _PRIOR)


def _near_target(costs: Memo, known: Sequence[int]) -> tuple[list[int], int]:
    """List the target, which is variable 0, and the variables that its blanket may hold or need.

    They come in three waves: those that depend on the target, those that do given one of the
    first wave, and those that depend on any of these and so may explain it away. Count too
    the variables that depend on none of them.
    """

    def widen(near: list[int], gains: Array, share: float) -> list[int]:
        best_first = np.argsort(-gains.round(10), kind="stable")[: (gains > 0).sum()].tolist()
        new = [v for v in best_first if v not in near]
        return near + new[: max(int(share * _MOST_VARIABLES) - len(near), 0)]

    everything = np.arange(len(costs))
    near = widen([0, *known], costs.parent_gains(0, (), everything), 1 / 2)
    given_each = [costs.parent_gains(0, (v,), everything) for v in near[1:]]
    near = widen(near, np.max([np.zeros(len(costs)), *given_each], axis=0), 3 / 4)
    with_any = np.max([costs.parent_gains(v, (), everything) for v in near], axis=0)
    return widen(near, with_any, 1), int(np.count_nonzero(np.delete(with_any, near) <= 0))
