"""What each unit would draw in the next minutes, under a given shift of its set-point."""

import numpy as np

from controller.groups.loads import AHEAD_S
from device_drivers.types import Bools, Floats
from estimator.devices import DeviceStates

_LEAST_INVERTER_SHARE = 0.2
_DOUBT_PACE, _DOUBT_C = 0.5, 0.1
_CAUTION = np.array([[0.0], [1.0], [1.0]])
"""For each of `AHEAD_S`. The nearer quarter hours allow for runs that cool more slowly than
expected, and for rooms that are warmer than they seem."""
_FEW_HOMES = 6
"""Among more than these, such errors begin to cancel."""


class Demand:
    """Each room is taken to reach its next switch at its present pace, and the later ones at its
    usual rates. No shift takes it further than its `band_c`, as the guard then ends that. One that
    is not heard draws its `baseline_kw`, and one that is not `enabled` nothing. `group_size` is
    that of each home's smallest group with a limit."""

    def __init__(
        self,
        devices: DeviceStates,
        pace_c_per_s: Floats,
        shift_c: Floats,
        band_c: Floats,
        enabled: Bools,
        baseline_kw: Floats,
        group_size: Floats,
    ) -> None:
        caution = _CAUTION * np.sqrt(np.minimum(_FEW_HOMES / group_size, 1.0))
        run_pace, self._doubt_c = 1 - _DOUBT_PACE * caution, _DOUBT_C * caution
        self._devices, self._shift_c, running = devices, shift_c, devices.running
        self._reach_c = (band_c - devices.hysteresis_c).clip(min=0.0)
        rise, fall = devices.rise_c_per_s, devices.fall_c_per_s
        self._duty, fall = rise / (rise + fall), run_pace * fall
        self._now_c_per_s = pace_c_per_s * np.where(running, run_pace, 1.0)
        self._next_c_per_s = np.where(running, rise, fall)
        self._unit_kw = np.where(running, devices.less_kw, devices.more_kw) * enabled
        self._unheard_kw = baseline_kw * enabled

    def kw(self, shift_c: Floats) -> Floats:
        """With a row for each of `AHEAD_S`."""
        devices = self._devices
        each_kw = self._unit_kw * self._running_share(shift_c.clip(-self._reach_c, self._reach_c))
        if devices.modulates.any():
            each_kw = np.where(devices.modulates, self._inverter_kw(shift_c), each_kw)
        return np.where(devices.known & ~np.isnan(each_kw), each_kw, self._unheard_kw)

    def _running_share(self, shift_c: Floats) -> Floats:
        """Through the rest of this phase and the next two, and then at its usual duty."""
        devices, running = self._devices, self._devices.running
        to_switch_c = np.where(running, -1, 1) * (shift_c - self._doubt_c) - devices.past_c
        swing_c = 2 * devices.hysteresis_c
        first_s = np.minimum(to_switch_c.clip(min=0.0) / self._now_c_per_s, AHEAD_S)
        second_s = (swing_c - to_switch_c.clip(max=0.0)) / self._next_c_per_s
        second_s = np.minimum(second_s, AHEAD_S - first_s)
        third_s = np.minimum(swing_c / self._now_c_per_s, AHEAD_S - first_s - second_s)
        rest_s = AHEAD_S - first_s - second_s - third_s
        running_s = np.where(running, first_s + third_s, second_s) + self._duty * rest_s
        return np.asarray(running_s / AHEAD_S)

    def _inverter_kw(self, shift_c: Floats) -> Floats:
        devices, slowed_c = self._devices, shift_c - self._shift_c
        now_kw = devices.power_kw * devices.load
        moved_kw = now_kw - slowed_c * np.where(slowed_c > 0, devices.less_kw, devices.more_kw)
        least_kw = np.minimum(_LEAST_INVERTER_SHARE * devices.power_kw, now_kw)
        return moved_kw.clip(least_kw, np.maximum(devices.power_kw, now_kw))
