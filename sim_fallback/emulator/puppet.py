"""An endpoint played by the simulated fleet: what it would report, point by point."""

from collections.abc import Callable

import numpy as np

from device_drivers.board import Field
from device_drivers.endpoint import Endpoint, Unit, from_celsius, to_celsius
from device_drivers.types import ALLOW, INTERRUPT
from sim_fallback.fleet import SimulatedFleet


class Puppet:
    """With several meters, each has every `meters`-th device behind it.

    Tests set `silent` to make it unreachable, and `frozen` to make it repeat itself.
    """

    def __init__(
        self, endpoint: Endpoint, fleet: SimulatedFleet, meters: int, now: Callable[[], float]
    ) -> None:
        self.endpoint, self._fleet, self._now = endpoint, fleet, now
        self.unit: Unit = endpoint.unit or endpoint.profile.unit
        self.is_meter = Field.METER_POWER in endpoint.fields.values()
        self.is_weather = Field.OUTDOOR in endpoint.fields.values()
        self.is_device = not (self.is_meter or self.is_weather)
        self.silent = self.frozen = False
        self._behind = slice(endpoint.row, None, max(meters, 1))
        self._last: dict[str, float | str] = {}
        self._energy_kwh, self._energy_s = 1000.0, fleet.now_s

    @property
    def reachable(self) -> bool:
        offline_s = self._fleet.offline_until_s[self.endpoint.row] if self.is_device else -np.inf
        return not self.silent and bool(offline_s <= self._fleet.now_s)

    def points(self) -> dict[str, float | str]:
        if not (self.frozen and self._last):
            self._last = self._device() if self.is_device else self._site()
        return self._last

    def write_setpoint(self, value: float, lease_s: float = 0.0) -> None:
        """A value in the device's unit. Like many real devices, it clamps what is out of range."""
        profile = self.endpoint.profile
        low_c, high_c = (
            to_celsius(v, profile.unit) for v in (profile.setpoint.min, profile.setpoint.max)
        )
        self._command(min(max(to_celsius(value, self.unit), low_c), high_c), lease_s)

    def write_relay(self, closed: bool, lease_s: float) -> None:
        self._command(ALLOW if closed else INTERRUPT, lease_s)

    def _command(self, setting: float, lease_s: float) -> None:
        rows = np.array([self.endpoint.row])
        self._fleet.command(rows, np.array([setting]), np.array([lease_s]), self._now())

    def _site(self) -> dict[str, float | str]:
        fleet = self._fleet
        if self.is_weather:
            return {"value": round(from_celsius(fleet.outdoor_c(fleet.now_s), self.unit), 1)}
        return self._metering(fleet.meter_kw(self._behind))

    def _metering(self, power_kw: float) -> dict[str, float | str]:
        self._energy_kwh += power_kw * (self._fleet.now_s - self._energy_s) / 3600
        self._energy_s = self._fleet.now_s
        return {"power": power_kw / self.endpoint.power_scale, "energy": self._energy_kwh}

    def _device(self) -> dict[str, float | str]:
        fleet, row, fields = self._fleet, self.endpoint.row, self.endpoint.fields
        thermostats = fleet.thermostats
        points: dict[str, float | str] = {"unit": self.unit}
        if "temperature" in fields:
            points["temperature"] = round(
                from_celsius(float(fleet.temperature_c()[row]), self.unit), 2
            )
        if "setpoint" in fields:
            enabled, heating = thermostats.enabled[row], self.endpoint.heating
            points |= {
                "setpoint": round(from_celsius(float(thermostats.setpoint_c[row]), self.unit), 2),
                "running": ("heating" if heating else "cooling")
                if thermostats.running[row]
                else "idle",
                "mode": ("heat" if heating else "cool") if enabled else "other",
                "switch": "on" if enabled else "off",
                "health": "ok",
            }
        elif "power" in fields:
            points |= self._metering(float(fleet.device_kw()[row]))
            points["relay"] = "on" if fleet.relay_closed[row] or "relay" not in fields else "off"
        return points
