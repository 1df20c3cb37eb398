"""The saved format and the exports."""
