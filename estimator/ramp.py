"""How fast the fleet's load is rising with the day, beyond what the outdoor temperature explains.

Sun and people raise a load by several per cent an hour, so the warm-up's mean is soon out of date.
The rise is found from the fleet's heat balance, which holds under regulation too:

    power = load + ramp * hours - leak * x - walls * (x - x_walls) - air * dx/dt - lag * d2x/dt2

Here x is the rooms' mean temperature toward demand, and x_walls follows it slowly. A Kalman filter
fits the six constants, minute by minute. Powers are shares of `scale_kw`.
"""

import math

import numpy as np
from filterpy.kalman import KalmanFilter

from device_drivers.types import Floats
from estimator.observer import Minute

_FIRST_SD = np.array([10.0, 0.05, 0.6, 1.0, 30.0, 30.0])
_NOISE_SD = 0.02
_SMOOTHED_MINUTES, _WALLS_MINUTES, _SKIPPED_MINUTES = 4, 15, 6
_LEAST_WATCHED_MINUTES = 15
_LARGEST_STEP_C = 1.3
"""In a minute. More is a sensor's fault or an open door."""
_CORRELATED_MINUTES = 5.0
"""Smoothing makes so many minutes' errors count as one."""
_CONVINCING_SD = 3.0


class Ramp:
    """`rise_kw` is the load now, less its mean while the fleet was only watched. It stays near
    zero until the ramp is well clear of its own error."""

    def __init__(self, sign: Floats) -> None:
        self.rise_kw = 0.0
        self._sign, self._last_room_c = sign, np.full(sign.size, np.nan)
        self._scale_kw = math.nan
        self._minutes = self._watched_minutes = 0
        self._rooms_c = self._walls_c = 0.0
        self._smoothed = np.zeros((2, 6))
        self._filter = KalmanFilter(dim_x=6, dim_z=1)
        self._filter.P, self._filter.R = np.diag(_FIRST_SD**2), _NOISE_SD**2
        self._misfits: list[float] = []

    def add(self, minute: Minute, power_kw: float, watching: bool) -> None:
        """`power_kw` is the minute's mean, at the warm-up's weather, or NaN if it is not known."""
        warming_c = self._warming_c(minute)
        self._minutes += 1
        self._watched_minutes += watching
        self._rooms_c += warming_c
        self._walls_c += (self._rooms_c - self._walls_c) / min(_WALLS_MINUTES, self._minutes)
        if math.isnan(power_kw):
            return
        if math.isnan(self._scale_kw):
            self._scale_kw = max(power_kw, 0.2 * float(minute.power_kw.sum()))
        power, terms = self._smooth(power_kw / self._scale_kw, warming_c)
        if self._minutes > _SKIPPED_MINUTES:
            self._filter.update(power, H=terms[None])
            self._misfits.append((self._filter.y**2 / self._filter.S).item())
        if self._misfits and self._watched_minutes >= _LEAST_WATCHED_MINUTES:
            hours = (self._minutes - self._watched_minutes / 2) / 60
            self.rise_kw = self._believed_ramp() * hours * self._scale_kw

    def _warming_c(self, minute: Minute) -> float:
        change_c = self._sign * (minute.room_c - self._last_room_c)
        self._last_room_c = minute.room_c
        counted = minute.enabled & (np.abs(change_c) < _LARGEST_STEP_C)
        if not counted.any():
            return 0.0
        return float(np.average(change_c[counted], weights=minute.power_kw[counted]))

    def _smooth(self, power: float, warming_c: float) -> tuple[float, Floats]:
        """Both sides of the balance pass twice through one low-pass filter."""
        above_walls_c, last_warming_c = self._rooms_c - self._walls_c, self._smoothed[1, -1]
        values = np.array([power, 1.0, self._minutes / 60, self._rooms_c, above_walls_c, warming_c])
        for stage in self._smoothed:
            stage += (values - stage) / min(_SMOOTHED_MINUTES, self._minutes)
            values = stage
        quickening_c = values[-1] - last_warming_c
        return float(values[0]), np.array([*values[1:3], *-values[3:], -quickening_c])

    def _believed_ramp(self) -> float:
        ramp = float(self._filter.x[1, 0])
        misfit = max(_CORRELATED_MINUTES * float(np.mean(self._misfits)), 0.3)
        clearance = abs(ramp) / math.sqrt(self._filter.P[1, 1] * misfit)
        return ramp * clearance**4 / (clearance**4 + _CONVINCING_SD**4)
