"""Catch a meter that disagrees with the devices in a steady way."""

import math

import numpy as np

from device_drivers.types import Floats

_FROZEN_AFTER_S = 40.0
_FROZEN_DEVICES = 1.9
_MIRROR_WITHIN, _MIRROR_STEPS, _LEAST_READINGS, _STEP_KEPT = 0.2, 1.5, 20, 0.998
"""A reading has changed its sign if it is this near the opposite of what was due, and the jump
is so many times its largest recent step. Clouds over solar panels make such steps."""
_COMPARED_EVERY_S, _LEAST_COMPARISONS, _MEMORY = 90.0, 5, 20
_SURE_SD, _LEAST_SLOPE = 3.5, 0.1
_REVERSED = "the meter moves against the devices. If its sign is reversed, set invert = true"
_DEAF = "the meter does not move when units switch. Check that they are on its circuit"


class MeterWatch:
    def __init__(self, device_kw: float) -> None:
        self._device_kw = device_kw
        self._steady, self._contradicted_s = (math.nan, 0.0), math.inf
        self._last, self._largest_step_kw, self._readings = (math.nan, math.nan), 0.0, 0
        self._compared: tuple[float, float, Floats] | None = None
        self._sums, self._verdict = np.zeros(4), ""

    def note_control(self, now_s: float) -> None:
        """Skip the next comparison. Control reacts to the meter, stopping units when it rises,
        which would make a sound meter look reversed."""
        self._compared = now_s + _COMPARED_EVERY_S, math.nan, np.zeros(1)

    def lie(
        self, now_s: float, believed_kw: float, timely_kw: Floats, meter_kw: float, stamp_s: float
    ) -> str:
        """What is wrong with the meter; empty if nothing is. `timely_kw` has what each unit draws
        that reports at once, and NaN for the others."""
        if meter_kw != self._last[0]:
            self._watch_sign(believed_kw, meter_kw)
        if self._compared is None or now_s >= self._compared[0] + _COMPARED_EVERY_S:
            self._compare(now_s, timely_kw, meter_kw)
        if self._is_frozen(now_s, believed_kw, meter_kw, stamp_s):
            return "the meter repeats one value although units are switching"
        return self._verdict

    def _is_frozen(self, now_s: float, believed_kw: float, meter_kw: float, stamp_s: float) -> bool:
        value_kw, then_kw = self._steady
        if meter_kw != value_kw:
            self._steady, self._contradicted_s = (meter_kw, believed_kw), math.inf
        elif abs(believed_kw - then_kw) > _FROZEN_DEVICES * self._device_kw:
            self._contradicted_s = min(self._contradicted_s, now_s)
        return stamp_s - self._contradicted_s > _FROZEN_AFTER_S

    def _watch_sign(self, believed_kw: float, meter_kw: float) -> None:
        (before_kw, believed_before_kw), self._last = self._last, (meter_kw, believed_kw)
        is_reversed = self._verdict == _REVERSED
        due_kw = before_kw + (believed_kw - believed_before_kw) * (-1 if is_reversed else 1)
        if math.isnan(due_kw):
            return
        is_clear = abs(due_kw) > max(self._device_kw / 2, _MIRROR_STEPS * self._largest_step_kw / 2)
        is_mirrored = abs(meter_kw + due_kw) < _MIRROR_WITHIN * abs(due_kw)
        if (
            is_clear
            and is_mirrored
            and meter_kw * before_kw < 0
            and self._readings >= _LEAST_READINGS
        ):
            self._verdict, self._compared = "" if is_reversed else _REVERSED, None
            self._sums[:] = 0.0
        else:
            self._readings += 1
            self._largest_step_kw = max(_STEP_KEPT * self._largest_step_kw, abs(meter_kw - due_kw))

    def _compare(self, now_s: float, timely_kw: Floats, meter_kw: float) -> None:
        """Regress the meter's changes on those that the units made by themselves."""
        before, self._compared = self._compared, (now_s, meter_kw, timely_kw)
        if before is None or math.isnan(seen_kw := meter_kw - before[1]):
            return
        made_kw = float(np.nansum(timely_kw - before[2]))
        if abs(made_kw) < self._device_kw / 4:
            return
        self._sums *= 1 - 1 / _MEMORY
        self._sums += 1.0, made_kw**2, made_kw * seen_kw, seen_kw**2
        count, made, both, seen = self._sums.tolist()
        slope = both / made
        slack = _SURE_SD * math.sqrt(max(seen - slope * both, 0.0) / max(count - 2, 1.0) / made)
        if count < _LEAST_COMPARISONS:
            return
        if slope + slack < _LEAST_SLOPE:
            self._verdict = _REVERSED if slope < -3 * _LEAST_SLOPE else _DEAF
        elif slope - slack / 2 > _LEAST_SLOPE:
            self._verdict = ""
