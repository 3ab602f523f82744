"""Tell when a rest is over."""

import math

import numpy as np

from controller.cycle.status import Status
from controller.cycle.supervisor import State

_MARGIN_C, _MEAN_WITHIN_C = 0.2, 0.1
_SETTLED_SHARE = 0.95


class Settling:
    """Compares the rooms with how they were `before` the first trial."""

    def __init__(self, before: Status) -> None:
        self._before_c = before.fleet.devices.position_c.copy()

    def has_settled(self, status: Status) -> bool:
        """Nothing is shifted, nearly every room is within its thermostat's own swing, and their
        mean is back where it was, as nearly as so few rooms can show."""
        devices = status.fleet.devices
        is_shifted = (status.fleet.setpoints.shifted & devices.known).any()
        known = ~np.isnan(devices.position_c + self._before_c)
        if is_shifted or status.decision.state is State.HANDING_BACK or not known.any():
            return False
        now_c, before_c = devices.position_c[known], self._before_c[known]
        swing_c = devices.hysteresis_c[known]
        # A unit that is too small for the heat never had its room within the swing.
        within = np.abs(now_c) <= np.maximum(swing_c, np.abs(before_c)) + _MARGIN_C
        chance_c = float(swing_c.mean()) / math.sqrt(now_c.size)
        is_back = abs(float((now_c - before_c).mean())) <= _MEAN_WITHIN_C + chance_c
        return bool(within.mean() >= _SETTLED_SHARE and is_back)
