"""The saved format, exports, summaries and plots."""
