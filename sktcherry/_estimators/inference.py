"""Questions put to a fitted distribution, in the user's labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._counting import row_blocks
from .._encoding import is_collection
from .._kernels import CODE, Array, log_sum
from .._model import MAX_QUERY_CELLS, QueryTooLargeError
from .filling import SMOOTH, imputed, refuse_impossible_rows
from .parameters import check_parameters, generator
from .results import QueryResult
from .scoring import Scoring, label_charges


class Inference(Scoring):
    def query(self, variables: Any, evidence: Mapping[Any, Any] | None = None) -> QueryResult:
        """Return the exact joint distribution of some columns, given others.

        Parameters
        ----------
        variables : column or list of columns
            Names or positions. They need not share a cluster.
        evidence : dict, optional
            ``{column: label}``.

        Returns
        -------
        QueryResult
            The table, with its axes in the order asked.
        """
        fitted = self._checked()
        names, row = fitted.encoder.names, fitted.encoder.evidence(evidence)
        one = not is_collection(variables) or (isinstance(variables, tuple) and variables in names)
        asked = [names.position(v, "variables") for v in ([variables] if one else variables)]
        shown = [names[j] for j in asked]
        if not asked or len(set(asked)) < len(asked):
            raise ValueError(f"variables must name at least one column, each once; got {shown}.")
        if both := [names[j] for j in asked if row[j] >= 0]:
            raise ValueError(f"The columns {both} are both in variables and in evidence.")
        try:
            joint = fitted.distribution.log_joint(asked, row)
        except QueryTooLargeError as error:
            raise ValueError(
                f"The query on {shown} needs a table of {error.args[0]:,} cells, and the limit is "
                f"{MAX_QUERY_CELLS:,}. Ask for fewer variables, or use posteriors for each alone."
            ) from None
        total = log_sum(joint.ravel(), 0)
        self._refuse_impossible(total, evidence)
        columns = [fitted.encoder.columns[j] for j in asked]
        return QueryResult(
            np.exp(joint - total), shown, [c.categories.copy() for c in columns], columns
        )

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
        table, fitted = self._read(X), self._fitted
        result = np.empty((table.n_rows, table.n_columns))
        for block in fitted.encoder.blocks(table):
            whole = fitted.distribution.log_likelihood(block.codes)[:, None]
            with np.errstate(invalid="ignore"):
                rise = fitted.distribution.log_likelihood_without_each(block.codes) - whole
            result[block.rows] = np.where(block.codes < 0, 0, np.maximum(rise, 0))
            for j, charge in label_charges(fitted, block).items():
                result[block.rows, j] -= charge
        return result

    def most_probable(self, evidence: Mapping[Any, Any] | None = None) -> dict[Any, Any]:
        """Return the jointly most probable row that agrees with the evidence.

        Parameters
        ----------
        evidence : dict, optional
            ``{column: label}``.

        Returns
        -------
        dict
            ``{column: label}`` for every column.
        """
        fitted = self._checked()
        encoder = fitted.encoder
        distribution = fitted.distribution.tilted(encoder.label_odds(most_probable=True))
        filled, scores = distribution.complete(encoder.evidence(evidence)[None], None)
        self._refuse_impossible(scores[0], evidence)
        columns = encoder.decode(filled, None, evidence)
        return {name: cells.labels()[0] for name, cells in zip(encoder.names, columns)}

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
            ``{column: label}`` that every row must have.
        random_state : int, RandomState or Generator, optional
            By default the estimator's, and if that is None too, NumPy's global state.

        Returns
        -------
        table of shape (n_samples, n_features)
            In the container, labels and dtypes seen in training.
        """
        fitted = self._checked()
        check_parameters(n_samples=n_samples, random_state=random_state)
        rng = generator(self.random_state if random_state is None else random_state)
        row = fitted.encoder.evidence(evidence)
        codes = np.empty((n_samples, len(row)), CODE)
        for rows in row_blocks(*codes.shape):
            codes[rows] = row
            codes[rows], scores = fitted.distribution.complete(codes[rows], rng)
            self._refuse_impossible(scores[0], evidence)
        fitted.encoder.warn_of_identifiers(np.flatnonzero(row < 0))
        return fitted.encoder.build(fitted.encoder.decode(codes, rng, evidence))

    @staticmethod
    def _refuse_impossible(score: Any, evidence: Mapping[Any, Any] | None) -> None:
        if np.isneginf(score):
            raise ValueError(
                f"The evidence {evidence} is impossible: it has probability 0. {SMOOTH}"
            )
