"""What carries over from one run to the next, across a restart or a reload."""
