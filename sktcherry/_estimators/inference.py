"""Questions put to a fitted distribution, in the user's labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._counting import row_blocks
from .._encoding import Condition, Facts, read_facts
from .._kernels import CODE, GAP, Array, log_sum
from .._model import MAX_QUERY_CELLS, QueryTooLargeError
from .filling import imputed, refuse_impossible_rows
from .parameters import check_parameters, generator
from .results import QueryResult
from .scoring import Scoring, surprises


class Inference(Scoring):
    """A density estimator that also answers queries, fills gaps and draws rows."""

    def query(self, variables: Any, evidence: Mapping[Any, Any] | None = None) -> QueryResult:
        """Return the exact joint distribution of some columns, given others.

        Parameters
        ----------
        variables : column or list of columns
            Names or positions. They need not share a cluster.
        evidence : dict, optional
            ``{column: label}``. In place of a label there may be a list or a set of them, a
            ``slice(low, high)`` that includes both ends, a ``pandas.Interval``, or a dict of
            ``{label: likelihood}``.

        Returns
        -------
        QueryResult
            The table, with its axes in the order asked.
        """
        facts = self._facts(evidence)
        encoder, names = facts.encoder, facts.encoder.names
        asked = names.positions(variables, "variables")
        shown = [names[j] for j in asked]
        if both := [names[j] for j in asked if facts.row[j] >= 0]:
            raise ValueError(f"The columns {both} are both in variables and in evidence.")
        distribution = self._fitted.distribution.tilted(facts.log_factors())
        try:
            joint = distribution.log_joint(asked, facts.row)
        except QueryTooLargeError as error:
            raise ValueError(
                f"The query on {shown} needs a table of {error.args[0]:,} cells, and the limit is "
                f"{MAX_QUERY_CELLS:,}. Ask for fewer variables, or use posteriors for each alone."
            ) from None
        total = log_sum(joint.ravel(), 0)
        if np.isneginf(total):
            raise facts.impossible()
        conditions = [
            facts.conditions.get(j) or Condition.nothing(encoder.columns[j]) for j in asked
        ]
        categories = [encoder.columns[j].categories.copy() for j in asked]
        return QueryResult(np.exp(joint - total), shown, categories, conditions)

    def probability(
        self, evidence: Mapping[Any, Any], given: Mapping[Any, Any] | None = None
    ) -> float:
        """Return the exact probability of an event.

        Parameters
        ----------
        evidence : dict
            The event, as in :meth:`query`. Likelihoods give their mean.
        given : dict, optional
            What is known already. It may be about the same columns.

        Returns
        -------
        float
            P(evidence | given).
        """
        event, known = self._facts(evidence), self._facts(given, "given")
        if np.isneginf(log_known := self._log_probability(known.conditions)):
            raise known.impossible()
        both = dict(known.conditions)
        for j, condition in event.conditions.items():
            both[j] = both[j] * condition if j in both else condition
        return float(np.exp(self._log_probability(both) - log_known))

    def _log_probability(self, conditions: Mapping[int, Condition]) -> float:
        """Multiply the conditions into the tables, and sum everything out."""
        if not conditions:
            return 0.0
        log_factors = {j: condition.log_factor() for j, condition in conditions.items()}
        empty_row = np.full((1, len(self._fitted.encoder.columns)), GAP, CODE)
        return float(self._fitted.distribution.tilted(log_factors).log_likelihood(empty_row)[0])

    def _facts(self, evidence: Mapping[Any, Any] | None, where: str = "evidence") -> Facts:
        encoder, is_on_bins = self._checked().encoder, not self._column_options().as_values
        return read_facts(encoder, evidence, is_on_bins, where)

    def posteriors(self, X: Any) -> list[Array]:
        """Return each column's distribution in each row, given the row's observed cells.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any gaps.

        Returns
        -------
        list of ndarray
            For column j, an array of shape ``(n_samples, len(categories_[j]))``. An
            observed cell has probability 1 for its own label.
        """
        table, fitted = self._read(X), self._fitted
        beliefs = np.empty((table.n_rows, fitted.encoder.cards.sum()))
        for rows, codes, _ in fitted.encoder.blocks(table):
            beliefs[rows], scores = fitted.distribution.posteriors(codes)
            refuse_impossible_rows(scores, np.arange(rows.start, rows.stop))
        return np.split(beliefs, np.cumsum(fitted.encoder.cards)[:-1], axis=1)

    def surprise(self, X: Any) -> Array:
        """Return how unexpected each cell is: -log P(cell | the rest of its row), in nats.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any gaps.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            0 for a gap. With ``alpha=0``, infinity for a cell that makes its row
            impossible, and NaN where the rest of the row is impossible already.
        """
        return surprises(self._checked(), self._read(X))

    def most_probable(self, evidence: Mapping[Any, Any] | None = None) -> dict[Any, Any]:
        """Return the jointly most probable row that agrees with the evidence.

        Parameters
        ----------
        evidence : dict, optional
            As in :meth:`query`.

        Returns
        -------
        dict
            ``{column: label}`` for every column.
        """
        facts = self._facts(evidence)
        distribution = self._fitted.distribution.tilted(facts.log_factors(most_probable=True))
        filled, scores = distribution.complete(facts.row[None], None)
        if np.isneginf(scores[0]):
            raise facts.impossible()
        columns = facts.decode(filled, None)
        return {name: cells.labels()[0] for name, cells in zip(facts.encoder.names, columns)}

    def impute(self, X: Any) -> Any:
        """Fill each row's gaps: quantities by their posterior mean, labels by their joint mode.

        Observed cells are never changed.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Rows with any gaps.

        Returns
        -------
        table of shape (n_samples, n_features)
            A copy of X, in the same container and with the same dtypes.
        """
        return imputed(self._checked(), self._read(X), None)

    def sample(
        self,
        n_samples: int = 1,
        *,
        evidence: Mapping[Any, Any] | None = None,
        random_state: Any = None,
    ) -> Any:
        """Draw rows exactly, without rejection, however rare the evidence.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        evidence : dict, optional
            As in :meth:`query`.
        random_state : int, RandomState or Generator, optional
            By default the estimator's, and if that is None too, NumPy's global state.

        Returns
        -------
        table of shape (n_samples, n_features)
            In the container, labels and dtypes seen in training.
        """
        facts = self._facts(evidence)
        check_parameters(n_samples=n_samples, random_state=random_state)
        rng = generator(self.random_state if random_state is None else random_state)
        distribution = self._fitted.distribution.tilted(facts.log_factors())
        codes = np.tile(facts.row, (n_samples, 1))
        for rows in row_blocks(*codes.shape):
            codes[rows], scores = distribution.complete(codes[rows], rng)
            if np.isneginf(scores[0]):
                raise facts.impossible()
        facts.encoder.warn_of_identifiers(np.flatnonzero(facts.row < 0))
        return facts.encoder.build(facts.decode(codes, rng))
