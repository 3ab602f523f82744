"""Hand a fleet back without a rebound peak.

After long shedding every room is near the top of its band, and releasing them together would
start every unit at once. So foresee the peak, and while it is too high keep power under a ceiling
that lies above the baseline, which lets the rooms recover in turn.
"""

import math
from dataclasses import replace

import numpy as np

from estimator.devices import DeviceStates
from estimator.forecast import Houses
from planner.strategies.priority_stack import PriorityStack
from planner.strategy import OnOff, Situation

_HORIZON_S = 1200.0
_STEP_S = 30.0
_MEAN_OF_PEAK = 0.65
"""A room slows as it leaves its walls' temperature."""
_RELEASE_EVERY_S = 20.0
_OWED_OVER = 1.4
"""The walls go on giving back their heat, so not all is owed by a hand-back's end."""
_CEILING = 0.28
_TOLERATED = 0.36
"""Shares of the headroom between the baseline and every unit running."""


def foresee_peak_kw(devices: DeviceStates) -> float:
    """The highest power in the next twenty minutes if every known room were left to itself."""
    rows = devices.known & ~devices.modulates
    pull_kw = devices.power_kw * devices.load + devices.more_kw * devices.fine_c.clip(0, 2)
    inverters_kw = float(
        np.minimum(pull_kw, devices.power_kw)[devices.known & devices.modulates].sum()
    )
    running, position_c = devices.running[rows], devices.fine_c[rows]
    hysteresis_c, power_kw = devices.hysteresis_c[rows], devices.power_kw[rows]
    rise_c = _MEAN_OF_PEAK * _STEP_S * devices.rise_c_per_s[rows]
    fall_c = _MEAN_OF_PEAK * _STEP_S * devices.fall_c_per_s[rows]
    peak_kw = 0.0
    for _ in range(round(_HORIZON_S / _STEP_S)):
        running = np.where(running, position_c >= -hysteresis_c, position_c > hysteresis_c)
        position_c = position_c + np.where(running, -fall_c, rise_c)
        peak_kw = max(peak_kw, float(power_kw[running].sum()))
    return peak_kw + inverters_kw


class ReboundLimiter:
    """`baseline_kw` is the baseline as the devices' ratings count it, without other loads."""

    def __init__(self, baseline_kw: float, devices: DeviceStates) -> None:
        rated_kw = float(devices.power_kw[devices.known].sum())
        headroom_kw = max(rated_kw - baseline_kw, 0.0)
        # A small fleet has peaks of its own, of about two standard deviations.
        chance_kw = math.sqrt(float((devices.power_kw[devices.known] ** 2).sum()))
        self._ceiling_kw = baseline_kw + _CEILING * headroom_kw
        self._tolerated_kw = baseline_kw + _TOLERATED * headroom_kw + chance_kw
        self._enough_kw = self._ceiling_kw + 0.3 * chance_kw
        self._stack, self._release_s = PriorityStack(), -math.inf
        self._baseline_kw, self._chance_kw = baseline_kw, chance_kw
        self._owes: bool | None = None

    def spread(self, houses: Houses, left_s: float, wished_kw: float) -> None:
        """After a long shed the walls owe more than the rooms show. So go by the forecast, and
        draw what they owe evenly over the time that is left, or `wished_kw` if that is more."""
        extra_kw = max(houses.rebound_over(_OWED_OVER * left_s / 3600), wished_kw)
        self._ceiling_kw = self._baseline_kw + extra_kw
        self._enough_kw = self._ceiling_kw + 0.3 * self._chance_kw
        self._owes = houses.rebound_kw > wished_kw

    def is_needed(self, devices: DeviceStates) -> bool:
        """It takes a clear peak to begin, and once begun it goes on until there is none."""
        if self._owes is not None:
            return self._owes
        limit_kw, self._tolerated_kw = self._tolerated_kw, self._enough_kw
        return foresee_peak_kw(devices) > limit_kw

    def decide(self, situation: Situation) -> OnOff:
        """Works from device states alone, as the meter may be the reason for the hand-back."""
        devices, freedom = situation.devices, situation.freedom
        running, shift_c = freedom.running, freedom.shift_c
        power_kw = float(
            devices.power_kw @ np.where(running == devices.running, devices.load, running)
        )
        nobody, kept = np.zeros(running.size, dtype=bool), np.ones(running.size, dtype=bool)
        if power_kw > self._enough_kw:
            # Nothing is started, so no switch is made up for.
            freedom = replace(freedom, can_switch=freedom.can_switch & running, can_raise=None)
            capped = replace(
                situation, target_kw=self._enough_kw, power_kw=power_kw, tolerance_kw=0.0
            )
            return OnOff(
                nobody, self._stack.decide(replace(capped, freedom=freedom)).off, kept=kept
            )
        if shift_c is not None and situation.time_s >= self._release_s:
            # The warmest rooms go first, as far as there is room under the ceiling.
            self._release_s = situation.time_s + _RELEASE_EVERY_S
            rows = np.flatnonzero(shift_c > 0)
            rows = rows[np.argsort(-np.nan_to_num(devices.fine_c[rows]))]
            kept[rows[devices.more_kw[rows].cumsum() <= self._ceiling_kw - power_kw]] = False
            kept &= shift_c >= 0
        return OnOff(nobody, nobody, kept=kept)
