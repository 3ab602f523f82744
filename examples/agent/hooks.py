"""Hooks for `thermofleet agent`. These stand in a pretend room; put your sensor and relay here."""

import time

_room = {"celsius": 24.0, "running": False, "at": time.monotonic()}


def read_temperature() -> float | None:
    """°C, or None if the sensor has failed."""
    minutes, _room["at"] = (time.monotonic() - _room["at"]) / 60, time.monotonic()
    _room["celsius"] += minutes * (-0.12 if _room["running"] else 0.08)
    return _room["celsius"]


def set_relay(running: bool) -> None:
    """Called every second with what the unit should do."""
    _room["running"] = running
