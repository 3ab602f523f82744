"""The log stage: what is kept of each cycle."""
