"""Estimate how hard inverters work. They do not report it, and their rooms show only whether it is
too much or too little."""

import numpy as np

from estimator.belief.tracker import DeviceTracker
from estimator.forecast import Houses

_FOLLOWS_HOURS = 0.5
_MOST_OFFSET = 0.2
"""As a share of the inverters' rating. A larger gap between the meter and the beliefs is put down
to other loads, and ignored."""


class InverterLevels:
    """Each inverter is assumed to work at the level that holds its room by the heat balance, which
    is learned from the on/off homes. The meter corrects all of them by one common offset."""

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
