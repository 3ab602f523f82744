"""Energy used since the start, from a counter that may jump, reset or wrap."""

import math

_RESOLUTION_KWH = 0.11
_SLACK = 2.0


class EnergyCounter:
    """Adds up the steps of a counter that the power seen meanwhile can explain."""

    def __init__(self) -> None:
        self._used_kwh = 0.0
        self._last: tuple[float, float] | None = None
        self._peak_kw = self._power_kw = 0.0

    def note_power(self, power_kw: float) -> None:
        self._power_kw = abs(power_kw)
        self._peak_kw = max(self._peak_kw, self._power_kw)

    def update(self, total_kwh: float, now_s: float) -> float:
        """An impossible step is dropped, and the counter is followed from its new value."""
        if self._last is not None:
            step_kwh, hours = total_kwh - self._last[0], (now_s - self._last[1]) / 3600
            # Large totals in 32-bit floats move in coarse steps.
            resolution = max(_RESOLUTION_KWH, math.ldexp(abs(self._last[0]), -22))
            if 0 <= step_kwh <= _SLACK * self._peak_kw * hours + resolution:
                self._used_kwh += step_kwh
        self._last = (total_kwh, now_s)
        self._peak_kw = self._power_kw
        return self._used_kwh
