"""Which homes serve in each event, and what each has borne so far."""
