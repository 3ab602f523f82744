"""Tell when a rest is over."""

import math

import numpy as np

from controller.cycle.decide.supervisor import State
from controller.cycle.status import Status

_MARGIN_C, _MEAN_WITHIN_C = 0.2, 0.1
_SETTLED_SHARE = 0.95
_CHANCE, _BASELINE_ERROR = 0.8, 0.05
"""Of the root of the summed squares of the ratings, and of the baseline."""
_QUIET_S = 300.0


class Settling:
    """Compares the rooms with how they were before the first trial, and until then with their
    set-points."""

    def __init__(self, devices: int) -> None:
        self._before_c, self._restless_s, self._is_noted = np.zeros(devices), 0.0, False

    def note_usual(self, status: Status) -> None:
        """Only the first call counts."""
        if not self._is_noted:
            self._before_c, self._is_noted = np.nan_to_num(status.fleet.devices.position_c), True

    def has_settled(self, status: Status) -> bool:
        """For every cycle of a rest. A trial sets the units cycling in step, and their swing passes
        through the usual values too, so these must hold for a while."""
        if not (self._has_usual_rooms(status) and _has_usual_power(status)):
            self._restless_s = status.time_s
        return status.time_s >= self._restless_s + _QUIET_S

    def begin_rest(self, time_s: float) -> None:
        self._restless_s = time_s

    def _has_usual_rooms(self, status: Status) -> bool:
        """Nothing is shifted, nearly every room is within its thermostat's own swing, and their
        mean is back where it was, as nearly as so few rooms can show."""
        devices = status.fleet.devices
        is_shifted = (status.fleet.setpoints.shifted & devices.known).any()
        known = ~np.isnan(devices.position_c)
        if is_shifted or status.decision.state is State.HANDING_BACK or not known.any():
            return False
        now_c, before_c = devices.position_c[known], self._before_c[known]
        swing_c = devices.hysteresis_c[known]
        # A unit that is too small for the heat never had its room within the swing.
        within = np.abs(now_c) <= np.maximum(swing_c, np.abs(before_c)) + _MARGIN_C
        chance_c = float(swing_c.mean()) / math.sqrt(now_c.size)
        is_back = abs(float((now_c - before_c).mean())) <= _MEAN_WITHIN_C + chance_c
        return bool(within.mean() >= _SETTLED_SHARE and is_back)


def _has_usual_power(status: Status) -> bool:
    estimate, ratings_kw = status.estimate, status.fleet.devices.power_kw
    within_kw = _CHANCE * math.sqrt(ratings_kw @ ratings_kw)
    within_kw += _BASELINE_ERROR * estimate.rated_baseline_kw
    return abs(estimate.measured_kw - estimate.baseline_kw) <= within_kw
