"""The street's day: the sun on each house, and the moisture in its air."""

import math

import numpy as np

from device_drivers.types import Bools, Floats

_NOON_H, _DAYLIGHT_H = 13.0, 14.0
"""On a summer clock."""
_COIL_C = 10.0


def sunshine(hour: float, peak_h: float | Floats = _NOON_H) -> Floats:
    """As a share of its highest. Sun on a west wall, or through a roof, has its peak after noon."""
    from_peak_h = (hour - peak_h + 12) % 24 - 12
    return np.asarray(np.maximum(np.cos(np.pi * from_peak_h / _DAYLIGHT_H), 0.0))


def saturation_kpa(air_c: float | Floats) -> Floats:
    """The Magnus formula, with the constants of Alduchov and Eskridge (1996)."""
    return np.asarray(0.61094 * np.exp(17.625 * air_c / (air_c + 243.04)))


class Moisture:
    """Outdoor air and the household bring it in, and a cooling coil takes it out while it runs.

    Rates are per hour, and allow for furnishings that take up ten times what the air holds.
    """

    def __init__(
        self, rng: np.random.Generator, air_c: Floats, heating: Bools, dew_point_c: float
    ) -> None:
        self._dew_point_c, self._cools = dew_point_c, ~heating
        self._exchange = rng.uniform(0.03, 0.08, air_c.size)
        self._household_kpa = rng.uniform(0.01, 0.03, air_c.size)
        self._coil = rng.uniform(0.4, 0.7, air_c.size)
        self._vapour_kpa = np.where(heating, 0.4, 0.52) * saturation_kpa(air_c)
        self.percent = self._percent(air_c)

    def step(self, running: Bools, air_c: Floats, outdoor_c: float, dt_s: float) -> None:
        hours = dt_s / 3600
        outside_kpa = saturation_kpa(min(self._dew_point_c, outdoor_c - 2))
        gained_kpa = self._exchange * (outside_kpa - self._vapour_kpa) + self._household_kpa
        condensed_kpa = self._coil * np.maximum(self._vapour_kpa - saturation_kpa(_COIL_C), 0.0)
        self._vapour_kpa += hours * (gained_kpa - condensed_kpa * (running & self._cools))
        self.percent = self._percent(air_c)

    def _percent(self, air_c: Floats) -> Floats:
        return np.minimum(100 * self._vapour_kpa / saturation_kpa(air_c), 100.0)


def hour_of(clock_s: float) -> float:
    return math.fmod(clock_s, 86400.0) / 3600
