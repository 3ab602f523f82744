"""Estimate each home's wall temperatures. No sensor shows them, so they follow the air with a
lag."""

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from estimator.belief.building import ROOM_PARTS, WALL_HOURS, terms_of
from estimator.belief.minute import Minute

_LARGEST_STEP_C = 1.3
"""The most that air moves in a minute. More is a sensor's fault or an open door."""
_HELD_WITHIN_C = 0.7
"""A room that is first heard this far beyond its thermostat's swing is not being held at its
set-point, so its walls start at the air's temperature."""


class AirAndWalls:
    """`rooms_c` and `alone_c` are as in `Houses`, but NaN until a room has been heard."""

    def __init__(self, sign: Floats) -> None:
        self.rooms_c, self.alone_c = np.full((2, ROOM_PARTS, sign.size), np.nan)
        self._sign, self._is_steady = sign, np.ones(sign.size, dtype=bool)
        self._air_c, self._setpoint_c = np.full((2, sign.size), np.nan)

    def resume(self, rows: Ints, anew: Ints) -> None:
        """An earlier run has placed the walls of `rows`, except for those that begin `anew`."""
        self._is_steady[rows] = False
        self.rooms_c[:, anew], self.alone_c[:, anew], self._is_steady[anew] = np.nan, np.nan, True

    def follow(self, minute: Minute, hours: float, age_h: float) -> Floats:
        """Returns the terms of each home's balance; NaN where its room is not known."""
        rooms_c, alone_c, setpoint_c = self.rooms_c, self.alone_c, self._sign * minute.setpoint_c
        air_c, is_shifted = setpoint_c + minute.air_c, minute.shift_c != 0
        rise_c, self._air_c = air_c - self._air_c, air_c
        rise_c[np.abs(rise_c) > _LARGEST_STEP_C * max(60 * hours, 1)] = np.nan
        is_held = (np.abs(minute.air_c) < minute.hysteresis_c + _HELD_WITHIN_C) | is_shifted
        np.copyto(alone_c, np.where(is_held, setpoint_c, air_c), where=np.isnan(alone_c))
        np.copyto(rooms_c, alone_c[0], where=np.isnan(rooms_c))
        np.copyto(rooms_c[0], air_c, where=~np.isnan(air_c))
        outdoor_c = self._sign * minute.outdoor_c
        terms = terms_of(rooms_c, rise_c / hours / minute.drive, outdoor_c, minute.epoch_s)
        rooms_c[1:] -= np.expm1(-hours / WALL_HOURS) * (rooms_c[0] - rooms_c[1:])
        is_moved = is_shifted | (np.abs(setpoint_c - self._setpoint_c) > 0)
        self._is_steady &= np.isnan(air_c) | (is_held & ~is_moved)
        self._setpoint_c = np.where(np.isnan(air_c), self._setpoint_c, setpoint_c)
        if age_h < WALL_HOURS.max():
            self._place_walls(self._is_steady & ~np.isnan(air_c), hours, age_h)
        return terms

    def _place_walls(self, rows: Bools, hours: float, age_h: float) -> None:
        """Correct the walls' starting temperatures, which were only guessed. Until a home is first
        disturbed, its walls are moved by the mean gap between air and walls in all such homes."""
        if rows.any():
            walls_c = self.rooms_c[1:, rows]
            gap_c = (self.rooms_c[0, rows] - walls_c).mean(axis=1, keepdims=True)
            more = hours / (age_h + hours) + np.expm1(-hours / WALL_HOURS)
            self.rooms_c[1:, rows] = walls_c + more.clip(min=0.0) * gap_c
