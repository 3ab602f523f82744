"""What kept a dry run from its target, weighed by how far it was from it."""

from collections import defaultdict

import numpy as np

from controller.cycle.status import Status
from controller.fleet.roster import Roster
from controller.scheduling.turns.availability import ALL_OFF, ALL_ON, BUDGET, COMFORT, LOCKS, Cause

_SMALL_FLEET = Cause("single units are too large a part of the fleet to follow it closely")
_FAR_INTO_BAND = 0.25
"""Of the band, on average. Units then switch by themselves, and so are mostly in their locks."""


class Hindrances:
    def __init__(self, roster: Roster) -> None:
        self._limits, self._weights = roster.limits, defaultdict[Cause, float](float)

    @property
    def main(self) -> Cause:
        return max(self._weights, key=self._weights.__getitem__, default=COMFORT)

    def watch(self, status: Status) -> None:
        error_kw = status.estimate.measured_kw - status.target.target_kw
        if status.decision.tracking and abs(error_kw) > 0:
            self._weights[self._cause(status, error_kw)] += error_kw**2

    def _cause(self, status: Status, error_kw: float) -> Cause:
        devices, leeway, limits = status.fleet.devices, status.fleet.leeway, self._limits
        less = error_kw > 0
        if abs(error_kw) < 2.5 * devices.power_kw.mean():
            return _SMALL_FLEET
        wanted = leeway.usable & (devices.modulates | (devices.running == less))
        if not wanted.any():
            return ALL_OFF if less else ALL_ON
        if (leeway.writes_left[wanted] < 2).mean() > 0.4:
            return BUDGET
        used = np.nan_to_num(devices.fine_c / limits.comfort_band_c)[leeway.usable].mean()
        locked = devices.phase_s < (limits.min_on_s if less else limits.min_off_s)
        roomy = (used if less else -used) < _FAR_INTO_BAND
        return LOCKS if roomy and locked[wanted].mean() > 0.5 else COMFORT
