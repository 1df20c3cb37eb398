"""What a posterior says of each column, and which columns are kept."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from .._counting import Sample
from .._kernels import Array, Bits, Positions, Probabilities
from .._learning import FittedTree
from .._logit import Estimate, Posterior
from .._model import ClassModel, corrected_information, terms_in_tree
from .levels import count_by_class

#: The nats that a classifier gives up to leave its least useful columns out: over all rows, or for
#: each row if that is more. Without the second, a long table keeps noise for a gain that none sees.
_AFFORDABLE, _AFFORDABLE_PER_ROW = 0.15, 1e-4

#: What leaving them out may cost before the others are refitted, as a multiple of that.
_BEFORE_REFIT = 10


@dataclass(frozen=True)
class Relevance:
    """What each column says about the target."""

    informative: Positions  # sorted: the columns that are named as findings
    used: Positions  # sorted: those that share a cluster with the target, which include them
    importances: Probabilities  # (d,)
    ranking: Positions  # (d,) 1 for the best column
    inclusions: Probabilities  # (d,) NaN where no selection was made
    sets: Positions  # (d,) the number of each column's credible set, or -1

    @classmethod
    def of(
        cls,
        informative: Collection[int],
        used: Collection[int],
        sizes: Array,
        inclusions: Probabilities,
        sets: Sequence[Sequence[int]] = (),
        first: Collection[int] = (),
    ) -> Relevance:
        """Rank the used columns by their sizes, and the rest by probability.

        The informative ones come before all others, and the `first` before them.
        """
        is_informative, is_used, is_first = (
            np.isin(np.arange(len(sizes)), list(columns)) for columns in (informative, used, first)
        )
        used_sizes = sizes * is_used
        chances = np.nan_to_num(inclusions)
        keys = [sizes, chances, used_sizes, is_used, is_first & is_informative, is_informative]
        ranking = np.argsort(np.lexsort([-np.round(key * 1.0, 6) for key in keys])) + 1
        numbers = np.full(len(sizes), -1)
        for number, columns in enumerate(sorted(sets, key=lambda own: ranking[list(own)].min())):
            numbers[list(columns)] = number
        importances = used_sizes / (used_sizes.sum() or 1)
        chosen = np.flatnonzero(is_informative), np.flatnonzero(is_used)
        return cls(*chosen, importances, ranking, inclusions, numbers)

    @property
    def credible_sets(self) -> list[Positions]:
        """The sorted columns of each set, with the best set first."""
        return [np.flatnonzero(self.sets == i) for i in range(self.sets.max() + 1)]

    def relabel(self, names: Positions) -> Relevance:
        """Call each column c ``names[c]``."""
        places = np.argsort(names)
        chosen = (np.sort(names[columns]) for columns in (self.informative, self.used))
        by_column = (self.importances, self.ranking, self.inclusions, self.sets)
        return Relevance(*chosen, *(values[places] for values in by_column))


def inclusions_of(estimates: Sequence[Estimate], n_columns: int) -> Probabilities:
    """Return the probability that each column is in some term that is present."""
    absences = np.ones(n_columns)
    for estimate in estimates:
        absences[list(estimate.term.columns)] *= 1 - estimate.inclusion
    return 1 - absences


def probable_columns(inclusions: Probabilities, fdr: float | None) -> set[int]:
    """Return the columns that are likelier real than not, or the most that an `fdr` allows."""
    if fdr is None:
        return set(np.flatnonzero(inclusions > 0.5).tolist())
    best_first = np.argsort(-inclusions.round(9), kind="stable")
    false_shares = np.cumsum(1 - inclusions[best_first]) / np.arange(1, len(inclusions) + 1)
    return set(best_first[(false_shares <= fdr) & (inclusions[best_first] > 0)].tolist())


def columns_to_predict_with(
    posterior: Posterior, informative: set[int], n_columns: int
) -> set[int]:
    """Leave out the weakest columns, as long as all rows together are expected to lose little."""
    gains = np.zeros(n_columns)
    gains[list(informative)] = np.inf
    for estimate in posterior.estimates:
        gains[list(estimate.term.columns)] += estimate.gain
    affordable = max(_AFFORDABLE, _AFFORDABLE_PER_ROW * posterior.outcomes.weights.sum())
    rising = np.argsort(gains.round(9), kind="stable").tolist()
    n_weak = np.count_nonzero(gains[rising].cumsum() <= affordable)

    # A column's gain assumes that the others make up for it. Among many that are alike, each gain
    # is tiny although they cannot all go. So the loss of leaving them out together is measured.
    def loss(n_left_out: int) -> float:
        return _loss_without(posterior, set(rising[:n_left_out]))

    n_left_out = bisect(range(1, n_weak + 1), _BEFORE_REFIT * affordable, key=loss)
    return set(rising[n_left_out:])


def _loss_without(posterior: Posterior, columns: set[int]) -> float:
    """Return the nats that all rows are expected to lose if some columns' terms are set to 0."""
    means = [
        estimate.means * columns.isdisjoint(estimate.term.columns)
        for estimate in posterior.with_intercept
    ]
    log_odds = posterior.terms.on_rows(np.concatenate(means))
    return posterior.outcomes.divergence(posterior.log_odds, log_odds)


def within(estimates: Sequence[Estimate], columns: set[int]) -> list[Estimate]:
    """Return the terms that have no other columns."""
    return [estimate for estimate in estimates if columns.issuperset(estimate.term.columns)]


def contributions(posterior: Posterior, n_columns: int) -> Array:
    """Return how far each column's terms move the rows from the classes' shares to their own."""
    outcomes, terms = posterior.outcomes, posterior.terms
    by_term = terms.sums(terms.project(outcomes.at_base().gradients) * posterior.means)
    result = np.zeros(n_columns)
    for term, size in zip(terms[1:], by_term[1:]):
        result[list(term.columns)] += abs(size) / len(term.columns)
    return result


def counted_contributions(tree: FittedTree) -> Array:
    """Do the same for counted tables, where a term f gives Σ (N(x, y) - N(x) P(y)) f(x, y)."""
    model = ClassModel(tree.network, {})
    result = np.zeros(model.target)
    for term in terms_in_tree(model, tree.counts):
        counts = tree.structure.marginal(tree.counts, [*term.columns, model.target])
        residuals = counts - term.counts[..., None] * np.exp(model.log_prior)
        result[list(term.columns)] += abs((residuals * term.scores).sum()) / len(term.columns)
    return result


def informations_about_class(sample: Sample) -> Bits:
    """Return what each column alone says of the last, beyond chance."""
    tables = (count_by_class(sample, column) for column in range(len(sample.cards) - 1))
    return np.array([corrected_information(table, 0, 1) if table.any() else 0 for table in tables])
