"""Meet a schedule on average, and stay under its ceiling, with few writes.

A strategy that tolerates some error settles at the edge of its tolerance, as the thermostats keep
pulling toward the baseline. So its aim is moved by the integral of that error.
"""

import math

from controller.service.targets import Goal
from device_drivers.types import Floats

_INTEGRAL_S = 240.0
_CHANCE = 0.4
"""Of the root of the summed squares of the ratings: about as far as a fleet strays by itself."""
_MOST_BIAS, _MOST_PER_CHANGE = 0.02, 1.5


class Trim:
    def __init__(self, period_s: float) -> None:
        self._gain, self._trim_kw = min(period_s / _INTEGRAL_S, 0.5), 0.0
        self._firm = False

    def aim(
        self, goal: Goal, measured_kw: float, ratings_kw: Floats, tracking: bool
    ) -> tuple[float, float]:
        """The strategy's target and tolerance. A reference is passed on as it is."""
        if not goal.scheduled or math.isnan(goal.ahead_kw):
            self._trim_kw = 0.0
            return goal.ahead_kw, 0.0
        if goal.firm != self._firm:  # What made up for a tolerance is wrong without it.
            self._firm, self._trim_kw = goal.firm, 0.0
        chance_kw = _CHANCE * math.sqrt(ratings_kw @ ratings_kw)
        unit_kw, tolerance_kw = float(ratings_kw.mean()), 0.0 if goal.firm else chance_kw
        # A unit that starts by itself is on the meter before another can be stopped.
        ceiling_kw = goal.ceiling_kw - unit_kw
        error_kw = min(goal.target_kw, ceiling_kw) - measured_kw
        if tracking and not math.isnan(error_kw):
            most_kw = tolerance_kw + unit_kw + _MOST_BIAS * float(ratings_kw.sum())
            # Ironing out the fleet's chance swings around its baseline would only spend writes.
            if not goal.firm and goal.target_kw + tolerance_kw < ceiling_kw:
                most_kw = min(most_kw, _MOST_PER_CHANGE * abs(goal.target_kw - goal.baseline_kw))
            self._trim_kw = min(max(self._trim_kw + self._gain * error_kw, -most_kw), most_kw)
        aim_kw = min(goal.ahead_kw, ceiling_kw) + self._trim_kw
        high_kw = min(aim_kw + tolerance_kw, ceiling_kw + min(self._trim_kw + tolerance_kw / 2, 0))
        low_kw = min(aim_kw - tolerance_kw, high_kw)
        return (low_kw + high_kw) / 2, (high_kw - low_kw) / 2
