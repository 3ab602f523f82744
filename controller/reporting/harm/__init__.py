"""What happened to rooms and compressors, and whether control caused it."""
