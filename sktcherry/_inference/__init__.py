"""Questions to a fitted model, in the user's terms."""

from .effect_table import EffectTable
from .evidence import Evidence, read_evidence
from .filling import impute
from .goodness import LikelihoodRatioTest, conditional_independence, goodness_of_fit
from .normality import Normality
from .queries import (
    column_posteriors,
    column_quantiles,
    draw_rows,
    event_probability,
    joint_table,
    most_probable_row,
)
from .relevance_table import RelevanceTable
from .results import Explanation, QueryResult, check_shares, column_contributions, row_values
from .scoring import divergence, log_likelihoods, surprises
from .threshold import threshold, weighted_quantile
from .tuning import NUMERIC_FILLS, choose_filling

__all__ = [
    "NUMERIC_FILLS",
    "EffectTable",
    "Evidence",
    "Explanation",
    "LikelihoodRatioTest",
    "Normality",
    "QueryResult",
    "RelevanceTable",
    "check_shares",
    "choose_filling",
    "column_contributions",
    "column_posteriors",
    "column_quantiles",
    "conditional_independence",
    "divergence",
    "draw_rows",
    "event_probability",
    "goodness_of_fit",
    "impute",
    "joint_table",
    "log_likelihoods",
    "most_probable_row",
    "read_evidence",
    "row_values",
    "surprises",
    "threshold",
    "weighted_quantile",
]
