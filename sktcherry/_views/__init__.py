"""Summaries, plots, DOT and NetworkX."""
