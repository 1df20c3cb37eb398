"""Summaries, plots, DOT and NetworkX."""

from .frames import level_index
from .graphs import plot, to_dot, to_networkx
from .summary import summary_html, summary_text

__all__ = ["level_index", "plot", "summary_html", "summary_text", "to_dot", "to_networkx"]
