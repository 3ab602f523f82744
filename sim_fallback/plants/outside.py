"""Put our thermostats' displays, steps and modes in front of a plant that we did not write."""

from dataclasses import replace

import numpy as np

from device_drivers.types import Bools, Floats
from sim_fallback.equipment import Equipment
from sim_fallback.plants.rooms import Plant, Rooms, close
from sim_fallback.thermostats import Thermostats

_SAME_C = 0.004
_USUAL_KW = 2.6
_RESTING_C = {"cooling": 40.0, "heating": 5.0}


class OutsidePlant:
    """It takes one step at once, to show its `rooms`.

    A set-point of the plant's own may lie between two steps of the display, as 23.9 °C does. It
    is then shown as 24, and each write is moved by the same 0.1, so that a put-back is exact.
    A unit that is switched off, or cut by its relay, gets a set-point at which it rests.
    After each step, `chosen` marks the set-points that the plant has changed by itself.
    """

    def __init__(self, plant: Plant, heating: Bools, equipment: Equipment, step_s: float) -> None:
        self._plant, self._on_grid = plant, equipment.on_grid
        self._resting_c = np.where(heating, _RESTING_C["heating"], _RESTING_C["cooling"])
        self._written_c = np.full(heating.size, np.nan)
        rooms = plant.step(step_s, self._written_c.copy())
        self._own_c, self._shown_c = rooms.setpoint_c, self._on_grid(rooms.setpoint_c)
        self._moved_c = self._own_c - self._shown_c
        self.rooms = replace(rooms, setpoint_c=self._shown_c)
        self.thermostats = Thermostats(self._shown_c, rooms.running, heating)
        self.chosen = np.zeros(heating.size, dtype=bool)
        self.nameplate_kw, self.is_guessed = _nameplates(rooms)
        self.rated_kw = self.nameplate_kw

    def step(self, seconds: float, setpoint_c: Floats, resting: Bools) -> None:
        """`setpoint_c` has all that are in force. Then `rooms` has what the plant made of them."""
        wanted_c = np.where(resting, self._resting_c, setpoint_c)
        is_written = np.abs(wanted_c - self._shown_c) > _SAME_C
        write_c = np.where(is_written, np.round(wanted_c + self._moved_c, 6), np.nan)
        self._written_c = np.where(is_written, write_c, self._written_c)
        rooms = self._plant.step(seconds, write_c)
        is_late_write = np.abs(rooms.setpoint_c - self._written_c) <= _SAME_C
        self._written_c[is_late_write] = np.nan
        has_changed = np.abs(rooms.setpoint_c - self._own_c) > _SAME_C
        self.chosen = has_changed & ~(is_written | is_late_write)
        self._own_c = rooms.setpoint_c
        between_steps_c = self._own_c - self._on_grid(self._own_c)
        self._moved_c = np.where(self.chosen, between_steps_c, self._moved_c)
        self._shown_c = self._on_grid(self._own_c - self._moved_c)
        shown_c = np.where(resting & ~self.chosen, setpoint_c, self._shown_c)
        self.rooms = replace(rooms, setpoint_c=shown_c)

    def close(self) -> None:
        close(self._plant)


def _nameplates(rooms: Rooms) -> tuple[Floats, Bools]:
    """And which of them are guessed. Where the plant has none, they are read off the units that
    run at the start, and the others are taken to be like those."""
    if rooms.rated_kw is not None:
        return rooms.rated_kw, np.zeros(rooms.running.size, dtype=bool)
    is_read = rooms.running & (rooms.power_kw > 0)
    usual_kw = float(rooms.power_kw[is_read].mean()) if is_read.any() else _USUAL_KW
    return np.where(is_read, rooms.power_kw, usual_kw), ~is_read
