"""How fast each room has lately neared its unit's next switch."""

import math

import numpy as np

from device_drivers.types import Floats
from estimator.devices import DeviceStates

_OVER_S = 90.0
_LEAST, _MOST = 0.1, 1.5
"""Of the room's usual rate."""


class Paces:
    """A room moves at its usual rate just after a switch. In a long rest or run it nears the
    temperature of its walls, and goes on at a fraction of that."""

    def __init__(self, size: int) -> None:
        self._share, self._past_c = np.ones(size), np.full(size, np.nan)
        self._running, self._last_s = np.zeros(size, dtype=bool), -math.inf

    def c_per_s(self, now_s: float, devices: DeviceStates) -> Floats:
        usual = np.where(devices.running, devices.fall_c_per_s, devices.rise_c_per_s)
        step_s = max(now_s - self._last_s, 1e-3)
        seen = (devices.past_c - self._past_c) / step_s / usual
        share = self._share + (seen - self._share) * -math.expm1(-step_s / _OVER_S)
        is_new = (devices.running != self._running) | np.isnan(share) | math.isinf(step_s)
        self._share = np.where(is_new, 1.0, share.clip(0.0, _MOST))
        self._past_c, self._running, self._last_s = devices.past_c, devices.running, now_s
        return np.asarray(usual * np.maximum(self._share, _LEAST))
