"""What else is behind the meter: a steady load, households' appliances, and roof-top solar."""

import math

import numpy as np

from sim_fallback.options import PlantOptions
from sim_fallback.plants.day import hour_of, sunshine

_STEADY_MEMORY_S = 900.0
_USUAL_DUTY = 0.45
_BASE_SHARE, _APPLIANCE_KW, _APPLIANCE_S = 0.4, 2.0, 420.0
_CLEAR_S, _CLOUD_S, _EDGE_S = 600.0, 240.0, 20.0


class Premises:
    """Households and solar are sized as multiples of what the fleet draws on a usual day. One cloud
    shades every roof. On a plant with no `sun`, it is noon for the roofs all the time."""

    def __init__(
        self,
        rng: np.random.Generator,
        options: PlantOptions,
        rated_kw: float,
        start_s: float,
        clock_s: float,
    ) -> None:
        self._now_s, self._clock_s = start_s, clock_s
        self._rng, self._steady_kw, self._wander = rng, options.other_load_kw, 0.0
        self._household_kw = options.household_loads * _USUAL_DUTY * rated_kw
        self._solar_kw = options.solar * _USUAL_DUTY * rated_kw
        self._usually_on = (1 - _BASE_SHARE) * self._household_kw / _APPLIANCE_KW
        self._on, self._sky, self._sun = round(self._usually_on), 1.0, 1.0
        self._has_day = bool(options.sun)

    def power_kw(self, now_s: float, dt_s: float) -> float:
        """It catches up in steps of `dt_s`, so a fleet whose meter is never read takes none."""
        steps, self._now_s = round((now_s - self._now_s) / dt_s), now_s
        for _ in range(steps if self._steady_kw or self._household_kw or self._solar_kw else 0):
            self._step(dt_s)
        daylight = float(sunshine(hour_of(self._clock_s + now_s))) if self._has_day else 1.0
        households_kw = _BASE_SHARE * self._household_kw + _APPLIANCE_KW * self._on
        steady_kw = self._steady_kw * max(0.0, 1 + 0.1 * self._wander)
        return steady_kw + households_kw - self._solar_kw * self._sun * daylight

    def _step(self, dt_s: float) -> None:
        rng = self._rng
        if self._steady_kw:
            keep = math.exp(-dt_s / _STEADY_MEMORY_S)
            self._wander = keep * self._wander + math.sqrt(1 - keep**2) * rng.normal()
        if self._household_kw:
            ending = min(dt_s / _APPLIANCE_S, 1.0)
            self._on += rng.poisson(self._usually_on * ending) - rng.binomial(self._on, ending)
        if self._solar_kw:
            if rng.random() < dt_s / (_CLEAR_S if self._sky == 1 else _CLOUD_S):
                self._sky = rng.uniform(0.2, 0.7) if self._sky == 1 else 1.0
            self._sun += (self._sky - self._sun) * min(dt_s / _EDGE_S, 1.0)
