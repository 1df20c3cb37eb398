"""Summaries, plots, DOT and NetworkX."""

from .graphs import plot, to_dot, to_networkx
from .summary import summary_html, summary_text

__all__ = ["plot", "summary_html", "summary_text", "to_dot", "to_networkx"]
