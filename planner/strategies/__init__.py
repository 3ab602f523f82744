"""The built-in strategies that fit in one file, and their shared parts."""
