"""A network as a classifier: its root is the target, and the last variable."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._kernels import CODE, GAP, Array
from ..graph._junction_tree import Cluster
from .network import Network


class ClassModel:
    """Methods take codes without the target, and give log P(row, class) up to a row's constant."""

    def __init__(self, network: Network) -> None:
        structure = network.structure
        self.network, self.target = network, len(structure.cards) - 1
        steps = zip(structure.families, structure.split(network.log_tables))
        # The target comes first, so it is the first axis of every table that it is in.
        (_, self.log_prior), *self._steps = [(f, t) for f, t in steps if f[0] == self.target]
        self.clusters = [c for c in structure.tree if self.target in c and len(c) > 1]
        self._blanket = [family[-1] for family, _ in self._steps]

    def scores(self, codes: Array) -> Array:
        """Return an (n, n_classes) array."""
        scores = sum(self._terms(codes), np.tile(self.log_prior, (len(codes), 1)))
        gapped = self._gapped(codes)
        scores[gapped] = self._summed_out(codes[gapped])
        return scores

    def contributions(self, codes: Array) -> Array:
        """Split the scores, less the prior, into an (n, n_clusters, n_classes) array.

        A cluster's part is the change in the score when the columns that it adds are
        revealed. Columns outside the target's clusters count only where one inside is
        missing; they are revealed last, in an extra part at the end.
        """
        parts = np.zeros((len(codes), len(self.clusters) + 1, len(self.log_prior)))
        owners = [self._owner(family) for family, _ in self._steps]
        for owner, term in zip(owners, self._terms(codes)):
            parts[:, owner] += term
        gapped = self._gapped(codes)
        if gapped.any():
            parts[gapped] = 0
            rows, before = codes[gapped], self.log_prior
            shown = np.full_like(rows, GAP)
            reveals: list[tuple[int, int | slice]] = [
                *zip(owners, self._blanket),
                (-1, slice(None)),
            ]
            for owner, columns in reveals:
                shown[:, columns] = rows[:, columns]
                after = self._summed_out(shown)
                # A class that is already impossible stays so.
                parts[gapped, owner] += after - np.where(np.isfinite(before), before, 0)
                before = after
        return parts

    def _owner(self, family: Cluster) -> int:
        return next(i for i, cluster in enumerate(self.clusters) if set(family).issubset(cluster))

    def _terms(self, codes: Array) -> Iterator[Array]:
        for family, table in self._steps:
            yield table[(slice(None), *np.maximum(codes[:, family[1:]], 0).T)].T

    def _gapped(self, codes: Array) -> Array:
        return codes[:, self._blanket].min(axis=1, initial=0) < 0

    def _summed_out(self, codes: Array) -> Array:
        rows = np.empty((len(codes), self.target + 1), CODE)
        rows[:, :-1] = codes
        scores = np.empty((len(codes), len(self.log_prior)))
        for label in range(len(self.log_prior) if len(codes) else 0):
            rows[:, -1] = label
            scores[:, label] = self.network.log_likelihood(rows)
        return scores
