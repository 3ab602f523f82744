"""The priority stack: Zhao, Zhang, Hao and Kalsi (2017), with holds for when the stack runs out.

To raise power, start the idle devices nearest their upper switching point until the error is
covered; to lower it, the reverse. The last few are chosen by size as well.
"""

import numpy as np

from device_drivers.types import Bools, Floats
from planner.selection import Stack, select
from planner.strategy import OnOff, Settings, Situation

_WEAR_C = 0.4
"""A device with its write budget spent ranks as if it were this much further from switching."""
_PACE_C = 0.3
"""A room that moves e times as fast ranks this much nearer, as it would soon switch anyway."""
_DEAD_BAND = 0.004
"""Errors below this share of the fleet's rating are left to cancel by themselves."""
_SWITCH_COST, _COST_PER_C = 0.2, 2.5
"""In small units' power: for any switch, and for each °C that it is behind the stack's first."""
_DOUBT_COST = 1.2
"""For each kW of doubt about a unit's power. It also counts as that much larger."""
_RESERVE, _RESERVE_UNITS = 0.02, 3.0
"""A unit is held when what could make up for its switch is less than this share of the fleet's
rating, or than this many units of its size."""


class PriorityStack:
    """Keeps no state of its own."""

    def __init__(self, settings: Settings | None = None) -> None:
        """It needs no settings."""

    def decide(self, situation: Situation) -> OnOff:
        error_kw = situation.target_kw - situation.power_kw
        rated_kw = float(situation.devices.power_kw.sum())
        error_kw -= min(max(error_kw, -situation.tolerance_kw), situation.tolerance_kw)
        switch = _pick(situation, error_kw if abs(error_kw) > _DEAD_BAND * rated_kw else 0.0)
        hold = _holds(situation, switch, _RESERVE * rated_kw)
        running = situation.freedom.running
        return OnOff(on=running & hold | ~running & switch, off=running & switch | ~running & hold)


def _pick(situation: Situation, error_kw: float) -> Bools:
    power_kw, sd_kw = situation.devices.power_kw, situation.devices.power_sd_kw
    chosen = np.zeros(power_kw.size, dtype=bool)
    if error_kw:
        small_kw = float(np.partition(power_kw, power_kw.size // 5)[power_kw.size // 5])
        # Doubt that all share is no reason to prefer one, or to wait.
        doubt_kw = sd_kw - sd_kw.min()
        stacks = (
            _stack(situation, own, small_kw, doubt_kw) for own in (error_kw < 0, error_kw > 0)
        )
        chosen[select(abs(error_kw), *stacks)] = True
    return chosen


def _stack(situation: Situation, running: bool, small_kw: float, doubt_kw: Floats) -> Stack:
    devices, freedom = situation.devices, situation.freedom
    rows = np.flatnonzero(freedom.can_switch & (freedom.running == running))
    toward_c = -devices.fine_c[rows] if running else devices.fine_c[rows]
    pace = (devices.fall_c_per_s if running else devices.rise_c_per_s)[rows]
    distance_c = devices.hysteresis_c[rows] - toward_c + _WEAR_C * freedom.wear[rows]
    distance_c -= _PACE_C * np.log(pace)
    behind_c = distance_c - distance_c.min(initial=np.inf)
    cost_kw = small_kw * (_SWITCH_COST + _COST_PER_C * behind_c) + _DOUBT_COST * doubt_kw[rows]
    order = np.argsort(cost_kw, kind="stable")
    rows = rows[order]
    return Stack(rows, devices.power_kw[rows] + doubt_kw[rows], cost_kw[order])


def _holds(situation: Situation, switch: Bools, reserve_kw: float) -> Bools:
    """When few units could be stopped, keep idle ones from starting, and the reverse.

    A hold lasts until the guard ends it or the stack picks the device, which then costs one write.
    """
    devices, freedom = situation.devices, situation.freedom
    running, spare = freedom.running, freedom.can_switch & ~switch
    up_kw = float(devices.power_kw @ (spare & ~running))
    down_kw = float(devices.power_kw @ (spare & running))
    progress_c = (1.0 - 2 * running) * devices.position_c
    imminent = progress_c + devices.blur_c > devices.hysteresis_c - 0.01
    needed_kw = np.maximum(reserve_kw, _RESERVE_UNITS * devices.power_kw)
    short = (running & (up_kw < needed_kw)) | (~running & (down_kw < needed_kw))
    return imminent & freedom.can_hold & (short | freedom.held) & ~switch
