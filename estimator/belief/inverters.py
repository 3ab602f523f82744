"""How hard inverters work. No report shows that, only whether it is too much or too little."""

import numpy as np

from estimator.belief.tracker import DeviceTracker
from estimator.forecast import Houses

_FOLLOWS_HOURS = 0.5
_MOST_OFFSET = 0.2
"""Of their rating. If the meter shows more than the beliefs by that, it has other loads on it."""


class InverterLevels:
    """Each is taken to work as hard as holds such a room in the other homes, and all by an offset
    more that the meter shows."""

    def __init__(self, tracker: DeviceTracker) -> None:
        self._tracker, self._offset = tracker, 0.0

    def follow(self, houses: Houses, hours: float, residual_kw: float) -> None:
        """`residual_kw` is what the beliefs leave unexplained; NaN if other loads swing in it."""
        inverters_kw = float(houses.power_kw @ (houses.plates.inverter & houses.enabled))
        if not inverters_kw:
            return
        share, shown = min(hours / _FOLLOWS_HOURS, 1.0), self._offset + residual_kw / inverters_kw
        self._offset += share * ((shown if abs(shown) < _MOST_OFFSET else 0.0) - self._offset)
        level = houses.holding_level(houses.rooms_c, houses.outdoor_c, houses.epoch_s)
        self._tracker.expect_of_inverters(np.asarray(level + self._offset), share)
