"""Thermostats' logs, and the houses that `identify` fits to them."""
