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
from .regression import fit_regression
from .relevance_table import RelevanceTable
from .results import Explanation, QueryResult, check_shares, column_contributions, row_values
from .scoring import divergence, log_likelihoods, surprises
from .threshold import held_out_scores, threshold, weighted_quantile
from .tuning import NUMERIC_FILLS, choose_filling, some_rows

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
    "fit_regression",
    "goodness_of_fit",
    "held_out_scores",
    "impute",
    "joint_table",
    "log_likelihoods",
    "most_probable_row",
    "read_evidence",
    "row_values",
    "some_rows",
    "surprises",
    "threshold",
    "weighted_quantile",
]
