"""The cycle, and what runs beside it."""
