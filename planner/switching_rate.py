"""`switching-rate`: controller 18 of Paccagnan, Kamgarpour and Lygeros (2015), with feedback.

Every device inside its band switches at one common rate, μ01 or μ10, up to a limit. The paper's
controller only matches the target's slope, so a term for the error itself is added.
"""

import math

import numpy as np

from planner.feedback import response_s, switchable_kw, thermostat_flow_kw
from planner.strategy import Policy, Settings, Situation

_DEAD_BAND = 0.002


class SwitchingRate:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._last = (-math.inf, 0.0)

    def decide(self, situation: Situation) -> Policy:
        settings, within_s = self._settings, response_s(situation, self._settings)
        labels = np.zeros(situation.freedom.running.size, dtype=np.int64)
        then_s, then_kw = self._last
        self._last = situation.time_s, situation.target_kw
        error_kw = situation.target_kw - situation.power_kw
        significant = abs(error_kw) > _DEAD_BAND * float(situation.devices.power_kw.sum())
        flow_kw = error_kw / within_s if significant and settings.feedback else 0.0
        if situation.freedom.draws_itself.any() or not settings.feedback:
            slope_kw = (situation.target_kw - then_kw) / (situation.time_s - then_s)
            # Where the error is closed within one period, it already holds the target's change.
            share = 1 - settings.period_s / within_s if settings.feedback else 1.0
            flow_kw += share * slope_kw - thermostat_flow_kw(situation, self._settings)
        mode, rates = int(flow_kw < 0), np.zeros((1, 2, 1))
        available_kw = float(switchable_kw(situation, settings, labels, rates.shape)[0, mode, 0])
        rates[0, mode] = min(abs(flow_kw) / max(available_kw, 1e-9), settings.max_rate)
        return Policy(rates, labels)
