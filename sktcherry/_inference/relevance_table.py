"""What each column says about a target, in the user's words."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._classification import Relevance
from .._extras import require
from .._fitted import Fitted
from .._kernels import Positions
from .._tables import objects
from .._views import TextTable, display_names
from .results import Printed

_SHOWN_ROWS = 30


@dataclass(frozen=True, eq=False, repr=False)
class RelevanceTable(Printed):
    """What each column says about the target, as ``relevance`` returns it.

    It prints with the best columns first.

    Attributes
    ----------
    names : list
        The columns.
    """

    names: list[Any]
    _shown_names: list[str] = field(repr=False)
    _relevance: Relevance = field(repr=False)
    _used: Positions = field(repr=False)

    @classmethod
    def _of(cls, fitted: Fitted, used: Positions) -> RelevanceTable:
        assert fitted.target is not None
        return cls(list(fitted.encoder.names), display_names(fitted), fitted.target.relevance, used)

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame.

        Returns
        -------
        pandas.DataFrame
            A row for each column of X, in their order, with `name`, `probability`, `importance`,
            `is_informative`, `is_used` and `credible_set`. The last is a position in
            `credible_sets_`, or missing. A selector uses the columns that it keeps.
        """
        pd, relevance = require("pandas", extra="pandas"), self._relevance
        columns = np.arange(len(self.names))
        return pd.DataFrame(
            {
                "name": objects(self.names),
                "probability": relevance.inclusions,
                "importance": relevance.importances,
                "is_informative": np.isin(columns, relevance.informative),
                "is_used": np.isin(columns, self._used),
                "credible_set": pd.Series(relevance.sets, dtype="Int64").mask(relevance.sets < 0),
            }
        )

    def _table(self) -> TextTable:
        relevance = self._relevance
        rows = [
            [
                self._shown_names[j],
                f"{relevance.inclusions[j]:.3f}".replace("nan", ""),
                f"{relevance.importances[j]:.3f}",
                "yes" if j in relevance.informative else "no",
                "yes" if j in self._used else "no",
                str(relevance.sets[j]) if relevance.sets[j] >= 0 else "",
            ]
            for j in np.argsort(relevance.ranking).tolist()
        ]
        header = ["name", "probability", "importance", "informative", "used", "credible set"]
        return TextTable("Relevance", header, rows).cut(_SHOWN_ROWS)
