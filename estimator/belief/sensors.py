"""Find the room sensors that disagree with their own unit in a steady way."""

import numpy as np

from device_drivers.types import Bools, Floats
from estimator.devices import DeviceStates

_WRONG_SIDE_C = 0.4
"""No thermostat starts its unit this far short of its set-point, or stops it this far past."""
_SETTLED_S, _LATE_SETPOINT_S = 120.0, 70.0
_FINE_C, _STUCK_AFTER_S, _LIVELY_TICKS = 0.21, 600.0, 10
"""A sensor that has changed ten times, in steps of 0.2 °C or less, is expected to change within ten
minutes of its unit's switch."""
_JUMP_C = 1.2
"""Such a sensor does not move this far between two readings."""


class SensorWatch:
    """Marks each sensor that is `stuck`, or `offset` from the one that its unit follows.

    A unit that starts cooling at a reported 23 °C, with a set-point of 24, has an offset sensor.
    The mark stays until the unit has switched where it should. Temperatures point toward demand.
    """

    def __init__(self, size: int) -> None:
        self.stuck = np.zeros(size, dtype=bool)
        self._reading_c, self._setpoint_c = np.full((2, size), np.nan)
        self._ticked_s, self._set_s, self._ticks = np.zeros((3, size))
        self._was_wrong = np.zeros((2, size), dtype=bool)  # At its last stop, and its last start.
        self._suspected_s = np.full((2, size), np.inf)

    @property
    def offset(self) -> Bools:
        return np.asarray(self._was_wrong[0] | self._was_wrong[1])

    def note(
        self,
        now_s: float,
        reading_c: Floats,
        setpoint_c: Floats,
        devices: DeviceStates,
        obeys: Bools,
    ) -> None:
        """A unit that `obeys` is switched by its own thermostat, and reports that at once."""
        moved_c = np.abs(reading_c - self._reading_c)
        is_lively = (self._ticks >= _LIVELY_TICKS) & (2 * devices.blur_c < _FINE_C)
        self._ticked_s[moved_c != 0], self._reading_c = now_s, reading_c
        self._set_s[setpoint_c != self._setpoint_c], self._setpoint_c = now_s, setpoint_c
        self._ticks += moved_c > 0
        is_still = (devices.phase_s > _STUCK_AFTER_S) & (now_s - self._ticked_s > devices.phase_s)
        self.stuck |= is_lively & is_still & devices.state_known & ~devices.modulates
        self.stuck &= ~(moved_c > 0)
        switched = obeys & (devices.ended_phase_s > 0) & (now_s - self._set_s > _SETTLED_S)
        for row in np.flatnonzero(switched & ~np.isnan(reading_c + setpoint_c)).tolist():
            started, demand_c = int(devices.running[row]), reading_c[row] - setpoint_c[row]
            wrong_by_c = (-demand_c if started else demand_c) - devices.blur_c[row]
            is_wrong = wrong_by_c > _WRONG_SIDE_C
            self._was_wrong[started, row] &= is_wrong
            self._suspected_s[started, row] = now_s if is_wrong else np.inf
        # The set-point that made a unit switch may be reported after the switch.
        self._suspected_s[self._suspected_s <= self._set_s] = np.inf
        self._was_wrong |= now_s > self._suspected_s + _LATE_SETPOINT_S
        self._was_wrong |= is_lively & obeys & (moved_c > _JUMP_C)
