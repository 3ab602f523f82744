"""Whether a unit runs, for devices that do not say: from a plug's power, or from temperature."""

import numpy as np

from device_drivers.types import Bools, Floats

RUNNING_SHARE_OF_RATING = 0.25
_TURN_C = 0.19
_SENSOR_LAG_S = 180.0


def running_from_power(power_kw: Floats, rated_kw: Floats) -> Floats:
    """A fan or standby draws far less than a quarter of the rating."""
    return np.where(np.isnan(power_kw), np.nan, power_kw > RUNNING_SHARE_OF_RATING * rated_kw)


class RunningFromTemperature:
    """Replays the thermostat's rule, and corrects it when the room clearly moves the other way."""

    def __init__(self, devices: int) -> None:
        self._running = np.full(devices, np.nan)
        self._low_c = np.full(devices, np.nan)
        self._high_c = np.full(devices, np.nan)
        self._since_s = np.full(devices, -np.inf)

    def update(
        self, now_s: float, room_c: Floats, setpoint_c: Floats, hysteresis_c: Floats, wanted: Bools
    ) -> Floats:
        """Temperatures point in the direction of demand. Returns 0, 1 or NaN for each device."""
        # Just after a switch the sensor still drifts the old way, which is no evidence.
        settling = now_s - self._since_s < _SENSOR_LAG_S
        self._low_c = np.where(settling, room_c, np.fmin(self._low_c, room_c))
        self._high_c = np.where(settling, room_c, np.fmax(self._high_c, room_c))
        running = self._running.copy()
        running[(room_c < self._high_c - _TURN_C) & (self._running != 1)] = 1.0
        running[(room_c > self._low_c + _TURN_C) & (self._running != 0)] = 0.0
        running[room_c - setpoint_c > hysteresis_c - 0.01] = 1.0
        running[room_c - setpoint_c < 0.01 - hysteresis_c] = 0.0
        running[~wanted | np.isnan(room_c)] = np.nan
        self._since_s[(running != self._running) & ~np.isnan(running)] = now_s
        self._running = running
        return running
