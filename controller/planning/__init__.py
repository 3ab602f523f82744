"""Capacity, offers, schedules and events: what can be promised, and keeping to it."""
