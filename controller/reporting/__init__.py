"""Scores, summaries and the HTML report, all computed from the log."""
