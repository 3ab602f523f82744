"""Give the fleet back to its occupants without a rebound peak (safety rule 7)."""

import math

import numpy as np

from device_drivers.types import Floats
from estimator.devices import DeviceStates
from estimator.forecast import Houses
from planner.rebound import ReboundLimiter
from planner.strategy import OnOff, Situation, Wish

_RECHECK_S = 10.0
_SPREAD_PER_DEVICE_S = 0.5
_LONGEST_SPREAD_S = 60.0


class HandBack:
    """First hold power under a ceiling for as long as a peak is foreseen, but not past
    `deadline_s`. Then put the devices that are still shifted back, one after another."""

    def __init__(self, baseline_kw: float, devices: DeviceStates, deadline_s: float) -> None:
        self.finished = False
        self._deadline_s, self._recheck_s = deadline_s, -math.inf
        self._turn_s: Floats | None = None
        self._limiter = None if math.isnan(baseline_kw) else ReboundLimiter(baseline_kw, devices)

    @property
    def limiting(self) -> bool:
        return self._limiter is not None

    def hurry(self) -> None:
        """Put every device back at the next decision, whatever the rebound."""
        self._limiter, self._turn_s = None, np.array([-np.inf])

    def after_a_shed(self, houses: Houses, now_s: float, wished_kw: float) -> None:
        """Set the ceiling so that the rooms' recovery is spread over the time that is left."""
        if self._limiter and now_s >= self._recheck_s:
            self._limiter.spread(houses, self._deadline_s - now_s, wished_kw)

    def decide(self, situation: Situation, may_shift: bool) -> Wish | None:
        now_s, freedom = situation.time_s, situation.freedom
        if self._limiter and now_s >= self._recheck_s:
            self._recheck_s = now_s + _RECHECK_S
            if not self._limiter.is_needed(situation.devices):
                self._limiter = None
        if self._limiter and may_shift and now_s < self._deadline_s:
            return self._limiter.decide(situation)
        self._limiter = None
        shifted = freedom.held if freedom.shift_c is None else freedom.shift_c != 0
        if self._turn_s is None:
            count = int(shifted.sum())
            spread_s = min(_SPREAD_PER_DEVICE_S * count, _LONGEST_SPREAD_S)
            self._turn_s = np.full(shifted.size, -np.inf)
            self._turn_s[shifted] = now_s + np.linspace(0, spread_s, count)
        waiting, nobody = shifted & (now_s < self._turn_s), np.zeros(shifted.size, dtype=bool)
        self.finished = not waiting.any()
        return None if self.finished else OnOff(nobody, nobody, kept=waiting)
