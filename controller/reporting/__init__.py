"""Scores, summaries and the HTML report, computed from the log."""
