"""Which homes serve in each event, and how much each has served so far."""
