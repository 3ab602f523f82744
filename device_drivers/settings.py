"""What a thermostat shows besides its set-point, in a form that can be sent back."""

import json
import re
from collections.abc import Mapping

from device_drivers.endpoint import Unit, from_celsius, to_celsius
from device_drivers.profiles.modbus_map import Register
from device_drivers.profiles.points import SWITCHING, WORDS, Point, SettingPoint
from device_drivers.profiles.readings import Raw, Reading, is_sentinel
from device_drivers.types import Setting

_MEASURED = WORDS.keys() - {*SWITCHING, "humidity"}
"""A setting may be called "humidity". A thermostat's measured one is never passed here."""
_LONGEST_WORD = 40
_LONGEST_VALUE = 1000
_TIMETABLE = re.compile(r"\d[:/]\d|^[\[{]")
_SETPOINT_RANGE_C = (1.0, 50.0)


def raw_of(wire: Raw) -> str:
    """JSON, but a string goes without its quotes unless it could be taken for something else."""
    if isinstance(wire, str) and wire.isprintable() and wire_of(wire) == wire:
        return wire
    return json.dumps(int(wire) if isinstance(wire, float) and wire.is_integer() else wire)


def wire_of(raw: str) -> str | float | bool:
    """The inverse of `raw_of`."""
    try:
        wire = json.loads(raw)
    except (ValueError, RecursionError):
        return raw
    return wire if isinstance(wire, str | int | float) else raw


def value_to_send(setting: Setting, point: Point, unit: Unit) -> str | float | bool:
    """What to write so that a device which talks in `unit` shows `setting`."""
    if setting.kind == "setpoint":
        return round(from_celsius(float(setting.meaning), unit) / point.scale, 2)
    return wire_of(setting.raw)


class Settings:
    """One device's settings, with its mode and switch, in the order of its profile."""

    def __init__(self, points: Mapping[str, Point]) -> None:
        self.shown: tuple[Setting, ...] = ()
        self.away = False
        self._points = points
        self._readings: dict[str, Reading] = {}
        self._unit: Unit | None = None

    def forget(self) -> None:
        self.shown, self.away, self._readings = (), False, {}

    def take(self, readings: Mapping[str, Reading], unit: Unit | None) -> None:
        """`unit` is None while the device's is unknown."""
        changed, self._unit = unit != self._unit, unit
        for name, reading in readings.items():
            if name not in _MEASURED and reading != self._readings.get(name):
                self._readings[name], changed = reading, True
        if changed:
            found = (self._setting(name) for name in self._points if name in self._readings)
            self.shown = tuple(setting for setting in found if setting)
            self.away = any(s.kind == "programme" and s.meaning == "away" for s in self.shown)

    def _setting(self, name: str) -> Setting | None:
        point, reading = self._points[name], self._readings[name]
        if is_sentinel(point, reading.wire) or len(raw := raw_of(reading.wire)) > _LONGEST_VALUE:
            return None
        writable = getattr(point, "write", None) is not None
        if isinstance(point, SettingPoint):
            meaning = self._meaning(point, reading.value, raw)
            return None if meaning is None else Setting(name, point.kind, raw, meaning, writable)
        word = "off" if name == "mode" and raw.lower() == "off" else reading.value
        if word == "auto":
            word = "other"
        if word is None or self._is_a_setting_too(point):
            return None
        return Setting(name, "mode" if name == "mode" else "switch", raw, word, writable)

    def _meaning(
        self, point: SettingPoint, value: float | str | None, raw: str
    ) -> float | str | None:
        if point.kind == "other":
            return raw
        if point.kind == "setpoint":
            if self._unit is None or not isinstance(value, float):
                return None
            value_c = to_celsius(value, self._unit)
            return value_c if _SETPOINT_RANGE_C[0] <= value_c <= _SETPOINT_RANGE_C[1] else None
        if isinstance(value, str):
            return value
        # Some models have their weekly table under the name that others use for its switch.
        is_word = 0 < len(raw) <= _LONGEST_WORD and not _TIMETABLE.search(raw)
        return (point.other or "hold") if is_word else None

    def _is_a_setting_too(self, point: Point) -> bool:
        """A register that holds both the mode and the programme is listed once."""
        return isinstance(point, Register) and any(
            isinstance(other, SettingPoint)
            and isinstance(other, Register)
            and (other.table, other.address) == (point.table, point.address)
            for other in self._points.values()
        )
