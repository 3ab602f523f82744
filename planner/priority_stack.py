"""The priority stack: Zhao, Zhang, Hao and Kalsi (2017), with holds for when the stack runs out.

To raise power, start the idle devices nearest their upper switching point until the error is
covered; to lower it, the reverse.
"""

import numpy as np

from device_drivers.types import Bools
from planner.strategy import OnOff, Situation

_WEAR_C = 0.4
"""A device with its write budget spent ranks as if it were this much further from switching."""
_DEAD_BAND = 0.004
"""Errors below this share of the fleet's rating are left to cancel by themselves."""
_LEAST_NEED = 0.6
"""A device is switched only if the error left is at least this share of its power."""
_RESERVE = 0.02
"""Holds begin when less than this share of the fleet's rating could still be switched."""


class PriorityStack:
    """Keeps no state of its own."""

    def decide(self, situation: Situation) -> OnOff:
        error_kw = situation.target_kw - situation.power_kw
        rated_kw = float(situation.devices.power_kw.sum())
        error_kw -= min(max(error_kw, -situation.tolerance_kw), situation.tolerance_kw)
        switch = _pick(situation, error_kw if abs(error_kw) > _DEAD_BAND * rated_kw else 0.0)
        hold = _holds(situation, switch, _RESERVE * rated_kw)
        running = situation.freedom.running
        return OnOff(on=np.where(running, hold, switch), off=np.where(running, switch, hold))


def _pick(situation: Situation, error_kw: float) -> Bools:
    devices, freedom = situation.devices, situation.freedom
    raising = error_kw > 0
    rows = np.flatnonzero(freedom.can_switch & (freedom.running != raising))
    toward_c = devices.fine_c[rows] if raising else -devices.fine_c[rows]
    distance_c = devices.hysteresis_c[rows] - toward_c + _WEAR_C * freedom.wear[rows]
    rows = rows[np.argsort(distance_c, kind="stable")]
    power_kw = devices.power_kw[rows]
    chosen = np.zeros(freedom.running.size, dtype=bool)
    chosen[rows[power_kw.cumsum() - (1 - _LEAST_NEED) * power_kw < abs(error_kw)]] = True
    return chosen


def _holds(situation: Situation, switch: Bools, reserve_kw: float) -> Bools:
    """When few units could be stopped, keep idle ones from starting, and the reverse.

    A hold lasts until the guard ends it or the stack picks the device, which then costs one write.
    """
    devices, freedom = situation.devices, situation.freedom
    running, spare = freedom.running, freedom.can_switch & ~switch
    up_kw = float(devices.power_kw[spare & ~running].sum())
    down_kw = float(devices.power_kw[spare & running].sum())
    progress_c = np.where(running, -devices.position_c, devices.position_c)
    imminent = progress_c + devices.blur_c > devices.hysteresis_c - 0.01
    short = np.where(running, up_kw, down_kw) < reserve_kw
    return imminent & freedom.can_hold & (short | freedom.held) & ~switch
