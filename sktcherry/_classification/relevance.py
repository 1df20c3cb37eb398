"""What a posterior says of each column, and which columns are kept."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from .._counting import Sample
from .._kernels import Array, Bits, Positions, Probabilities
from .._learning import FittedTree
from .._logit import Estimate, Posterior, propagate_expectations
from .._model import ClassModel, corrected_information, terms_in_tree
from .levels import count_by_class

#: The nats that a classifier gives up to leave its least useful columns out: over all rows, or for
#: each row if that is more. Without the second, a long table keeps noise for a gain that none sees.
_AFFORDABLE, _AFFORDABLE_PER_ROW = 0.15, 1e-4

#: What leaving them out may cost before the others are refitted, as a multiple of that.
_BEFORE_REFIT = 10

#: A doubtful column is weighed without the others that are left out, and kept if it is then
#: _SURE. The trials end when _MOST_FAILED have failed.
_SURE, _MOST_FAILED = 0.9, 3


@dataclass(frozen=True)
class Relevance:
    """What each column says about the target."""

    informative: Positions  # sorted
    importances: Probabilities  # (d,)
    ranking: Positions  # (d,) 1 for the best column
    inclusions: Probabilities  # (d,) NaN where no selection was made

    @classmethod
    def of(
        cls, kept: Collection[int], sizes: Array, inclusions: Probabilities, first: Collection[int]
    ) -> Relevance:
        """Rank the kept columns by their sizes, after the `first`, and the rest by probability."""
        is_kept, is_first = (
            np.isin(np.arange(len(sizes)), list(columns)) for columns in (kept, first)
        )
        kept_sizes = sizes * is_kept
        keys = [sizes, np.nan_to_num(inclusions), kept_sizes, is_first & is_kept, is_kept]
        order = np.lexsort([-np.round(key * 1.0, 6) for key in keys])
        importances = kept_sizes / (kept_sizes.sum() or 1)
        return cls(np.flatnonzero(is_kept), importances, np.argsort(order) + 1, inclusions)

    def relabel(self, names: Positions) -> Relevance:
        """Call each column c ``names[c]``."""
        places = np.argsort(names)
        by_column = (values[places] for values in (self.importances, self.ranking, self.inclusions))
        return Relevance(np.sort(names[self.informative]), *by_column)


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


def with_redundant(kept: set[int], claims: Posterior, inclusions: Probabilities) -> set[int]:
    """Add one of any columns that are so alike that none is probable, although one of them is."""
    without = claims.with_estimates(within(claims.estimates, kept))
    doubtful = [column for column in np.flatnonzero(inclusions).tolist() if column not in kept]
    n_failed = 0
    while inclusions[doubtful].sum() > 0.5 and n_failed < _MOST_FAILED:
        unexplained = contributions(claims, len(inclusions), beyond=without.log_odds)
        column = max(doubtful, key=unexplained.round(9).item)
        doubtful.remove(column)
        estimates = within(claims.estimates, kept | {column})
        trial = propagate_expectations(claims.with_estimates(estimates), n_rounds=3, to_claim=True)
        if inclusions_of(trial.estimates, len(inclusions))[column] > _SURE:
            kept, without = kept | {column}, trial
        else:
            n_failed += 1
    return kept


def columns_to_predict_with(posterior: Posterior, inclusions: Probabilities) -> set[int]:
    """Leave out the weakest columns, as long as all rows together are expected to lose little."""
    gains = np.where(inclusions > 0.5, np.inf, 0)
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


def contributions(posterior: Posterior, n_columns: int, beyond: Array | None = None) -> Array:
    """Return how far each column's terms move the rows toward their own classes.

    The rows start from the (n, c) log-odds `beyond`, or else from the classes' shares.
    """
    outcomes, terms = posterior.outcomes, posterior.terms
    if beyond is None:
        beyond = np.tile(outcomes.base_log_odds, (len(outcomes.classes), 1))
    by_term = terms.sums(terms.project(outcomes.residuals(beyond).gradients) * posterior.means)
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
