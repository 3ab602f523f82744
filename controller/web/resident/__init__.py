"""A page for each home, behind its private link."""
