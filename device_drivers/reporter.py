"""Give decoded points their meaning, judge their plausibility, and post them on the board.

Every protocol and profile passes through here, so a fault mended here is mended for all.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from device_drivers.board import Board, Field
from device_drivers.endpoint import Endpoint, Unit, grid_of, to_celsius
from device_drivers.energy_counter import EnergyCounter
from device_drivers.profiles.mqtt_map import Topic
from device_drivers.profiles.points import AVAILABILITY, WORDS, Point, SettingPoint
from device_drivers.profiles.profile import Profile
from device_drivers.profiles.readings import Reading, decode
from device_drivers.settings import Settings
from device_drivers.types import Quality

PLAUSIBLE = {
    Field.TEMPERATURE: (1.0, 50.0),
    Field.HUMIDITY: (1.0, 100.0),
    Field.SETPOINT: (4.5, 40.0),
    Field.OUTDOOR: (-60.0, 60.0),
}
"""°C or %. A 0 is far more often a register that is not filled yet than a frozen or dry room."""

_ENABLING = ("mode", "switch", "health")
_PRESENCE = (*AVAILABILITY, "health")
_SET_UP = frozenset(("min_setpoint", "max_setpoint", "power_on"))
"""Points that describe a device's configuration. They never go stale, and a report of one does not
show that the device is alive."""
_UNNAMED = Reading(None, "from its outputs")
_OUTPUTS = {"cooling_output": "cool", "heating_output": "heat"}


class Reporter:
    """The state of one endpoint, as its link hears it.

    Its public attributes are there for `check` to show. `points` includes the settings.
    `humidity_point` is the reading that tells the room's humidity. Where a setting is called
    "humidity", as in Home Assistant, that one is a target.
    """

    def __init__(self, endpoint: Endpoint, board: Board) -> None:
        self.endpoint = endpoint
        self.readings: dict[str, Reading] = {}
        self.values: dict[str, float | None] = {}
        self.online: bool | None = None
        self.set_up: dict[str, Reading] = {}
        self.limits_c: tuple[float, float] | None = None
        self.heard = False
        self.problem = ""
        self.why_spared = self.integration = ""
        self.unit: Unit = endpoint.unit or endpoint.profile.unit
        self._board = board
        self.profile = endpoint.profile
        self.points: Mapping[str, Point] = {}
        self.settings = Settings({})
        self.humidity_point = "humidity"
        self._is_thermostat = endpoint.writable and "setpoint" in endpoint.fields
        self._held: Collection[str] = ()
        self._energy = EnergyCounter()
        self._last_output: str | None = None

    def configure(
        self,
        profile: Profile,
        points: Mapping[str, Point],
        max_age_s: float,
        held: Collection[str] = (),
    ) -> None:
        """Say which points will be reported. Some links learn that only from the device."""
        endpoint = self.endpoint
        self.profile, self.points, self._held = profile, points, held
        self.settings = Settings(points)
        has_target = isinstance(points.get("humidity"), SettingPoint)
        self.humidity_point = "current_humidity" if has_target else "humidity"
        self.unit = endpoint.unit or profile.unit
        for field in endpoint.fields.values():
            self._board.expire_after(field, endpoint.row, endpoint.max_age_s or max_age_s)
        self._post_grid()

    def spare(self, why: str) -> None:
        """Give the reason why the device must not be shifted now; empty if it may be."""
        self.why_spared = why
        if self.endpoint.writable:
            self._board.spare(self.endpoint.row, bool(why))

    def lose(self, problem: str) -> None:
        """The endpoint is out of reach: all it said is unknown until it speaks again."""
        self.readings, self.values = {}, {}
        self.online, self.problem = False, problem
        self._withdraw()

    def report(self, readings: Mapping[str, Reading], *, retained: bool = False) -> None:
        """Take the points of one message or one sweep of registers."""
        with self._board.at_once():
            if not _SET_UP.isdisjoint(readings):
                readings = self._note_set_up(readings)
            if "cooling_output" in self.points or "heating_output" in self.points:
                readings = self._judge_mode(readings)
            self._report(readings, retained)

    def _note_set_up(self, readings: Mapping[str, Reading]) -> dict[str, Reading]:
        """Returns the other readings."""
        set_up = self.set_up | {name: r for name, r in readings.items() if name in _SET_UP}
        if set_up != self.set_up:
            self.set_up = set_up
            self._post_grid()
        return {name: r for name, r in readings.items() if name not in _SET_UP}

    def _judge_mode(self, readings: Mapping[str, Reading]) -> Mapping[str, Reading]:
        """Infer the mode of a device that is in auto, or reports none, from its latest output. If
        its cooling output was the last to be above 0, it counts as in the mode cool."""
        for name, word in _OUTPUTS.items():
            value = readings[name].value if name in readings else None
            if isinstance(value, float) and value > 0:
                self._last_output = word
        mode = readings.get("mode") or self.readings.get("mode")
        if mode is None or mode.raw == _UNNAMED.raw:
            mode = _UNNAMED if self._last_output else None
        elif decode(self.points["mode"], mode.wire) != "auto":
            mode = None
        if mode is None or readings.keys().isdisjoint(("mode", *_OUTPUTS)):
            return readings
        return {**readings, "mode": replace(mode, value=self._last_output)}

    def _report(self, readings: Mapping[str, Reading], retained: bool) -> None:
        self.readings = self.readings | dict(readings)
        for name in _PRESENCE:
            if name in self.readings and self.readings[name].value in ("offline", "lost"):
                self._report_absence(name)
                return
        if not retained and self.heard and self._restarted(readings):
            self._report_absence("restart")
            return
        if self.humidity_point in readings:
            self._post_humidity(readings[self.humidity_point], retained)
            if self.endpoint.writable:  # Humidity alone must not renew a held set-point.
                readings = {n: r for n, r in readings.items() if n != self.humidity_point}
        speaks = not retained and any(name not in AVAILABILITY for name in readings)
        if speaks:
            self.heard = self.online = True
            self.problem = ""
            readings = {n: self.readings[n] for n in self._held if n in self.readings} | dict(
                readings
            )
        elif "online" in readings and readings["online"].value == "online":
            self.online, self.problem = True, ""
        if "unit" in readings and readings["unit"].value in ("C", "F"):
            self._change_unit("F" if readings["unit"].value == "F" else "C")
        if speaks and self._is_thermostat:
            self.settings.take(readings, self.unit if self._knows_unit() else None)
            self._board.post_settings(self.endpoint.row, self.settings.shown)
        for quantity, value in self._quantities(readings).items():
            self._post(quantity, value, retained)

    def _post_humidity(self, reading: Reading, retained: bool) -> None:
        """Post the humidity without marking an implausible one as a problem, since many devices
        that have no such sensor show 0."""
        problem, value = self.problem, reading.value
        self._post("humidity", value if isinstance(value, float) else None, retained)
        self.problem = problem

    def _restarted(self, readings: Mapping[str, Reading]) -> bool:
        points = [self.points.get(name) for name in AVAILABILITY if name in readings]
        return any(isinstance(point, Topic) and point.restarts for point in points)

    def _report_absence(self, name: str) -> None:
        kept = {n: r for n, r in self.readings.items() if n in _PRESENCE or n in self._held}
        self.lose(
            {
                "online": "it announced that it is offline",
                "bridge": "its bridge announced that it is offline",
                "gateway": "its gateway announced that it is offline",
                "restart": "its bridge has restarted, and it has not spoken since",
                "health": "the gateway answers, but has no data from the unit",
            }[name]
        )
        self.readings = kept

    def _quantities(self, readings: Mapping[str, Reading]) -> dict[str, float | None]:
        found: dict[str, float | None] = {}
        for name in ("temperature", "setpoint", "power", "energy", "value"):
            if name in readings:
                value = readings[name].value
                found[name] = self._convert(name, value) if isinstance(value, float) else None
        if "running" in readings:
            found["running"] = self._running(readings["running"].value)
        if "relay" in readings:
            word = readings["relay"].value
            found["relay"] = None if word is None else float(word == "on")
        if found or any(name in _ENABLING or name not in WORDS for name in readings):
            found["enabled"] = self._enabled()
        return found

    def _convert(self, name: str, value: float) -> float | None:
        if name == "power":
            return value * self.endpoint.power_scale
        if name == "energy":
            return value
        return to_celsius(value, self.unit) if self._knows_unit() else None

    def _knows_unit(self) -> bool:
        return "unit" not in self.readings or self.readings["unit"].value is not None

    def _running(self, value: float | str | None) -> float | None:
        if isinstance(value, str):
            return float(value in ("running", "heating" if self.endpoint.heating else "cooling"))
        return None if value is None or value < 0 else float(value > 0)

    def _enabled(self) -> float | None:
        if self.settings.away:
            return 0.0
        wanted = {"mode": "heat" if self.endpoint.heating else "cool", "switch": "on"}
        enabled: float | None = 1.0
        for name in _ENABLING:
            point, reading = self.points.get(name), self.readings.get(name)
            if reading is None and (point is None or point.optional):
                continue
            if reading is None or reading.value is None:
                enabled = None
            elif reading.value != wanted.get(name, "ok"):
                return 0.0
        return enabled

    def _post(self, quantity: str, value: float | None, retained: bool) -> None:
        field = self.endpoint.fields.get(quantity)
        if field is None:
            return
        quality = Quality.RETAINED if retained else Quality.GOOD
        if value is None:
            quality = Quality.MISSING
        elif not self._plausible(field, value):
            self.problem = f"{quantity} {value:.6g} is implausible, so it counts as unknown"
            value, quality = None, Quality.IMPLAUSIBLE
        self.values = self.values | {quantity: value}
        if value is not None and not retained:
            if quantity == "power":
                self._energy.note_power(value)
            elif quantity == "energy":
                value = self._energy.update(value, self._board.now())
        self._board.post(field, self.endpoint.row, math.nan if value is None else value, quality)

    def _plausible(self, field: Field, value: float) -> bool:
        if field in (Field.METER_POWER, Field.DEVICE_POWER):
            return abs(value) <= self.endpoint.max_kw
        low, high = PLAUSIBLE.get(field, (-math.inf, math.inf))
        return low <= value <= high

    def _change_unit(self, unit: Unit) -> None:
        if unit != self.unit:
            self.unit = unit
            self._post_grid()

    def _post_grid(self) -> None:
        endpoint, profile = self.endpoint, self.profile
        if self._is_thermostat:
            grid = grid_of(profile.setpoint, profile.unit, self.unit, endpoint.step_in(self.unit))
            usual = grid["min_c"], grid["max_c"]
            low_c = endpoint.min_c or self._announced_c("min_setpoint") or usual[0]
            high_c = endpoint.max_c or self._announced_c("max_setpoint") or usual[1]
            # Limits that contradict each other leave no set-point to choose from.
            self.limits_c = grid["min_c"], grid["max_c"] = min(low_c, high_c), high_c
            self._board.set_grid(endpoint.row, **grid)

    def _announced_c(self, name: str) -> float | None:
        value = self.set_up[name].value if name in self.set_up else None
        limit_c = to_celsius(value, self.unit) if isinstance(value, float) else math.nan
        return limit_c if self._plausible(Field.SETPOINT, limit_c) else None

    def _withdraw(self) -> None:
        self.settings.forget()
        self._last_output = None
        with self._board.at_once():
            for field in self.endpoint.fields.values():
                self._board.withdraw(field, self.endpoint.row, Quality.OFFLINE)
            if self._is_thermostat:
                self._board.post_settings(self.endpoint.row, ())
