"""An endpoint played by the simulated fleet: what it would report, point by point."""

from collections.abc import Callable

import numpy as np

from device_drivers.board import Field
from device_drivers.endpoint import Endpoint, Unit, from_celsius, to_celsius
from device_drivers.types import ALLOW, INTERRUPT, Ints, Setting
from sim_fallback.emulator.policies import Policies
from sim_fallback.fleet import SimulatedFleet
from sim_fallback.odd.device import OddDevice
from sim_fallback.odd.profiles import other_setpoint_name, points_of, programme_name

_REPORT_DELAY_S = 20.0
"""Over real sockets, a controller has a device's state this long after it was served."""


class Puppet:
    """With several meters, each has every `meters`-th device behind it.

    Tests set `silent` to make it unreachable, and `frozen` to make it repeat itself.
    `settings` names those points and settings of its profile, besides the set-point, that it obeys.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        fleet: SimulatedFleet,
        behind: Ints | slice,
        now: Callable[[], float],
        policies: Policies,
    ) -> None:
        self.endpoint, self._fleet, self._now = endpoint, fleet, now
        self.policies = policies
        self.unit: Unit = endpoint.unit or endpoint.profile.unit
        self.is_meter = Field.METER_POWER in endpoint.fields.values()
        self.is_weather = Field.OUTDOOR in endpoint.fields.values()
        self.is_device = not (self.is_meter or self.is_weather)
        self._silent = self.frozen = False
        self._is_thermostat = endpoint.writable and "setpoint" in endpoint.fields
        self._programme, self._other = programme_name(endpoint), other_setpoint_name(endpoint)
        names = ("mode", "switch", self._programme, self._other) if self._is_thermostat else ()
        self.settings = [name for name in names if name]
        self._behind = behind
        self._last: dict[str, float | str] = {}
        self._energy_kwh, self._energy_s = 1000.0, fleet.now_s

    @property
    def odd(self) -> OddDevice | None:
        return self._fleet.odd.devices.get(self.endpoint.row) if self._is_thermostat else None

    @property
    def silent(self) -> bool:
        return self._silent

    @silent.setter
    def silent(self, silent: bool) -> None:
        self._silent = silent
        if self.odd:
            self.odd.cut_off = silent
            if silent:
                self.odd.note_outage()

    @property
    def reachable(self) -> bool:
        offline_s = self._fleet.offline_until_s[self.endpoint.row] if self.is_device else -np.inf
        return not self.silent and bool(offline_s <= self._fleet.now_s)

    @property
    def polled(self) -> bool:
        """It reports at its own times, even if it is asked."""
        return self.is_device and not np.isnan(self._fleet.equipment.poll_s[self.endpoint.row])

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

    def write_setting(self, name: str, value: float | str | None) -> bool:
        """A word, or a set-point in the device's unit. Returns whether it was understood."""
        if name == self._other and isinstance(value, float):
            setting = Setting(name, "setpoint", str(value), round(to_celsius(value, self.unit), 6))
        elif not isinstance(value, str):
            return False
        elif name == self._programme:
            setting = Setting(name, "programme", value, value)
        else:
            setting = Setting(name, "mode" if name == "mode" else "switch", value, value)
        self._fleet.command_setting(self.endpoint.row, setting, self._now())
        return True

    def ask(self) -> None:
        """Have a bridge read the device itself."""
        if self.odd:
            self.odd.answer()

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
        if (
            "humidity" in fields
            and (percent := fleet.humidity_percent(np.array([row]))) is not None
        ):
            points["humidity"] = percent.item()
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
            if fleet.equipment.mute[row]:
                del points["running"]
            if self.odd:
                points |= self._odd_points(self.odd)
        elif "power" in fields:
            points |= self._metering(float(fleet.device_kw()[row]))
            points["relay"] = "on" if fleet.relay_closed[row] or "relay" not in fields else "off"
        return points

    def _odd_points(self, device: OddDevice) -> dict[str, float | str]:
        shown = device.shown
        device.note_published(_REPORT_DELAY_S, is_answer=not self.endpoint.profile.traits.echoes)
        points: dict[str, float | str] = {
            "setpoint": round(from_celsius(shown.setpoint_c, self.unit), 2),
            "mode": shown.mode if shown.on or "switch" in points_of(self.endpoint) else "off",
            "switch": "on" if shown.on else "off",
        }
        if self._programme and shown.programme:
            points[self._programme] = shown.programme
        if self._other and shown.other_c is not None:
            points[self._other] = round(from_celsius(shown.other_c, self.unit), 2)
        return points
