"""What single columns do to a classifier's scores.

The scores are a sum of tables. Averaging a table over some of its columns, each by its own
frequencies, leaves what the others do. The *Shapley value* of a column is what revealing it
adds, on average over all orders; it splits what several columns do together evenly. In a
table of m columns, with f(S) its mean when the columns S are shown,

    value(j) = Σ over the sets S without j of  [f(S + j) - f(S)] / (m · C(m - 1, |S|)).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import comb, prod

import numpy as np

from .._kernels import CODE, MISSING, Codes, Logs, Probabilities
from .classes import ClassModel

_MOST_PLAYERS = 8  # 2⁸ subsets; a wider table is split evenly as a whole
LEAST_LOG = -700.0  # stands for the logarithm of 0; its exponential is still a double


class Effects:
    """`shares` has the frequencies of each used column's coarse levels."""

    def __init__(self, model: ClassModel, shares: Mapping[int, Probabilities]) -> None:
        self.model, self.shares = model, shares

    def along(self, columns: Sequence[int], cards: Sequence[int]) -> Logs:
        """Return the mean scores at each fine level of some columns, as (levels..., classes)."""
        model = self.model
        codes = np.full((prod(cards), model.target), MISSING, CODE)
        codes[:, columns] = np.indices(cards).reshape(len(cards), -1).T
        coarse = model.coarse(codes)
        scores = np.tile(np.maximum(model.log_prior, LEAST_LOG), (len(codes), 1))
        for members, table in self._tables():
            scores += table[tuple(coarse[:, members].T)]
        for column, fine in self._fine_tables():
            scores += fine[codes[:, column]]
        return scores.reshape(*cards, -1)

    def shapley_values(self, codes: Codes) -> Logs:
        """Return (n, columns, classes) values. A missing value gets 0."""
        codes = np.maximum(codes, MISSING)
        coarse = self.model.coarse(codes)
        values = np.zeros((*codes.shape, len(self.model.log_prior)))
        for members, table in self._tables():
            values[:, members] += _table_values(table, coarse[:, members])
        for column, fine in self._fine_tables():
            values[:, column] += fine[codes[:, column]] - fine[MISSING]
        return values

    def _tables(self) -> Iterator[tuple[list[int], Logs]]:
        """Yield each table with the classes last. Its other axes end with a mean, for MISSING."""
        for (_, *members), table in self.model.steps:
            table = np.moveaxis(np.maximum(table, LEAST_LOG), 0, -1)
            for axis, column in enumerate(members):
                mean = np.tensordot(self.shares[column], table, (0, axis))
                table = np.concatenate([table, np.expand_dims(mean, axis)], axis)
            yield members, table

    def _fine_tables(self) -> Iterator[tuple[int, Logs]]:
        """Do the same for the refinements."""
        for column in self.model.blanket:
            if column in self.model.refinements:
                groups, log_shares = self.model.refinements[column]
                within_group = np.exp(self.model.log_prior) @ np.exp(log_shares)
                frequencies = self.shares[column][groups] * within_group  # (fine levels,)
                yield column, np.vstack([log_shares.T, log_shares @ frequencies])


def _table_values(table: Logs, codes: Codes) -> Logs:
    """Return the (n, members, classes) Shapley values of one table. MISSING picks a mean."""
    m = codes.shape[1]
    if m > _MOST_PLAYERS:
        whole = table[tuple(codes.T)] - table[(MISSING,) * m]  # (n, classes)
        is_seen = codes >= 0
        even_shares = is_seen / np.maximum(is_seen.sum(axis=1, keepdims=True), 1)
        return even_shares[:, :, None] * whole[:, None]
    values = np.zeros((*codes.shape, table.shape[-1]))
    for shown in product([False, True], repeat=m):
        scores = table[tuple(np.where(shown, codes, MISSING).T)]
        for member, is_shown in enumerate(shown):
            n_others = sum(shown) - is_shown
            weight = 1 / (m * comb(m - 1, n_others))
            values[:, member] += (weight if is_shown else -weight) * scores
    return values
