"""`switching-rate`: one rate for all, after Paccagnan, Kamgarpour and Lygeros (2015).

Every device inside its band switches at one common rate, μ01 or μ10, up to a limit. Their
controller 18 takes the power to switch from the target's slope and the thermostats' drift, so any
error stays; that is the law without feedback. With feedback it comes from the error alone, as the
target already leads by the fleet's delay, and slope and drift then only add noise.
"""

import math

import numpy as np

from planner.strategies.feedback import response_s, switchable_kw, thermostat_flow_kw
from planner.strategy import Policy, Settings, Situation

_DEAD_BAND = 0.002


class SwitchingRate:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._last = (-math.inf, 0.0)

    def decide(self, situation: Situation) -> Policy:
        settings, labels = self._settings, np.zeros(situation.freedom.running.size, dtype=np.int64)
        if settings.feedback:
            error_kw = situation.target_kw - situation.power_kw
            significant = abs(error_kw) > _DEAD_BAND * float(situation.devices.power_kw.sum())
            flow_kw = significant * error_kw / response_s(situation, settings)
        else:
            (then_s, then_kw), self._last = self._last, (situation.time_s, situation.target_kw)
            slope_kw = (situation.target_kw - then_kw) / (situation.time_s - then_s)
            flow_kw = slope_kw - thermostat_flow_kw(situation, settings)
        mode, rates = int(flow_kw < 0), np.zeros((1, 2, 1))
        available_kw = float(switchable_kw(situation, settings, labels, rates.shape)[0, mode, 0])
        rates[0, mode] = min(abs(flow_kw) / max(available_kw, 1e-9), settings.max_rate)
        return Policy(rates, labels)
