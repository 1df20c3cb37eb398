"""Summaries, plots, DOT and NetworkX."""

from .drawing import plot, plot_contributions, plot_effect, plot_table
from .graphs import to_dot, to_networkx
from .labels import display_names, level_index, with_values
from .summary import summary_html, summary_text
from .tables import TextTable, contribution_table, explained_class, html_block, probability_table
from .terms import effect_table, term_levels

__all__ = [
    "TextTable",
    "contribution_table",
    "display_names",
    "effect_table",
    "explained_class",
    "html_block",
    "level_index",
    "plot",
    "plot_contributions",
    "plot_effect",
    "plot_table",
    "probability_table",
    "summary_html",
    "summary_text",
    "term_levels",
    "to_dot",
    "to_networkx",
    "with_values",
]
