"""Keep each transformer and feeder within its limit (safety rule 11)."""
