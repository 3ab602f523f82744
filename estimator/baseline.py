"""The power the fleet would draw if left alone: the warm-up's mean, moved with the weather."""

import math

_GAIN_C = 3.0
"""People and sun warm a typical house as much as this many degrees outdoors."""
_POWER_PER_C = 0.02
_RATED_AT_C = 35.0


def weather_factor(outdoor_c: float, setpoint_c: float, sign: float) -> float:
    """Proportional to a typical house's mean electric power. `sign` is -1 for heating."""
    load_c = max(sign * (outdoor_c - setpoint_c + _GAIN_C), 0.5)
    return load_c * (max(1 + _POWER_PER_C * (outdoor_c - _RATED_AT_C), 0.5) if sign > 0 else 1.0)


class Baseline:
    """Learns only from cycles in which the fleet is known to be undisturbed."""

    def __init__(self) -> None:
        self._samples = self._weather_samples = 0
        self._mean_kw = math.nan
        self._mean_factor = self._factor = math.nan

    def update(self, power_kw: float, factor: float, *, learning: bool) -> float:
        """`power_kw` and the weather's `factor` may be NaN. Returns NaN until a first reading."""
        if not math.isnan(factor):
            self._factor = factor
            if learning or not self._weather_samples:
                self._weather_samples += 1
                self._mean_factor = _mean(self._mean_factor, factor, self._weather_samples)
        if (learning or not self._samples) and not math.isnan(power_kw):
            self._samples += 1
            self._mean_kw = _mean(self._mean_kw, power_kw, self._samples)
        return self._mean_kw * (self._factor / self._mean_factor if self._weather_samples else 1.0)


def _mean(mean: float, value: float, count: int) -> float:
    return value if count == 1 else mean + (value - mean) / count
