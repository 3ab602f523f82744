"""The log of runs: write it, read it back, and bound it."""
