"""A climate entity over time: its readings, and the services that change it."""

from typing import Any

from device_drivers.endpoint import Unit, from_celsius, to_celsius
from device_drivers.hass.climate import CHOICES, MINI_SPLITS, RANGE, Climate
from device_drivers.hass.units import convert, device_unit, value_for_step
from device_drivers.mqtt.home_assistant import ACTIONS
from device_drivers.profiles.points import Point
from device_drivers.profiles.profile import OwnPoint, OwnSetting
from device_drivers.profiles.readings import Reading, decode
from device_drivers.settings import wire_of
from device_drivers.types import Setting

Service = tuple[str, dict[str, Any]]
"""Its name, and its data but for the entity."""

POINTS: dict[str, Point] = {
    "running": Point(values=ACTIONS),
    "mode": OwnPoint(
        values={"cool": "cool", "heat": "heat", "off": "off"}, other="other", write=True
    ),
    "preset": OwnSetting(write=True),
    **{name: OwnSetting(kind="setpoint", write=True) for name in RANGE},
    **{name: OwnSetting(kind="other", write=True) for name in CHOICES},
}
SAME_C = 0.06
_SCHEDULE = "schedule"
"""Stands in the journal for an ecobee's or a Honeywell's programme, which has no lasting name."""
_PERMANENT_HOLD = "permanent hold"
"""A Honeywell shows the preset `hold` for its timed hold too."""
_DEFAULT_LIMITS_C = (7.0, 35.0)
"""Home Assistant shows these for a device that states none."""
_SATISFIED_C = 1.2
"""A room this far past its set-point has stopped any unit with the usual hysteresis."""


def reading_of(raw: Any, value: float | str | None) -> Reading:
    return Reading(value, repr(raw)[:60], raw if isinstance(raw, str | int | float) else None)


class Thermostat:
    """`shown` is the latest state, in the installation's `unit`. The device steps in `own_unit`."""

    def __init__(self, heating: bool) -> None:
        self.shown = Climate("", {}, "")
        self.unit: Unit = "C"
        self.own_unit: Unit = "C"
        self.rounds_up = False
        self._heating = heating
        self._has_idled = self._action_is_doubted = self._may_be_held = False
        self._our_hold_c: list[float] = []
        """The set-points that it may show while a hold that we began is in force."""

    def see(self, shown: Climate, unit: Unit) -> None:
        before, self.shown = self.shown, shown
        if unit != self.unit:
            self.unit = self.own_unit = unit
        self.own_unit = self._find_own_unit()
        self.rounds_up |= shown.integration == "sensibo"
        self._judge_action()
        # An ecobee's Home hold looks like its programme once the Home period has begun.
        was_held = self._may_be_held or before.standing in ("hold", "away")
        self._may_be_held = (
            shown.integration == "ecobee" and was_held and shown.preset == before.preset
        )
        if not any(abs(value_c - (self.setpoint_c or 0)) < SAME_C for value_c in self._our_hold_c):
            self._our_hold_c = []
        if shown.standing == "schedule" and before.standing != "schedule":
            self._our_hold_c = []

    def note_shift(self, wanted_c: float) -> None:
        """It is about to be written."""
        if self.setpoint_c and (self._our_hold_c or self.shown.standing == "schedule"):
            self._our_hold_c = [self.setpoint_c, wanted_c]

    @property
    def step(self) -> float:
        """In `own_unit`. Most integrations show whole °F, whatever step they state."""
        stated = min(max(self.shown.number("target_temp_step") or 0.5, 0.1), 5.0)
        return max(stated, 1.0) if self.own_unit == self.unit == "F" else stated

    @property
    def setpoint_c(self) -> float | None:
        value = self.shown.number(self._target)
        return None if value is None else to_celsius(value, self.unit)

    @property
    def why_spared(self) -> str:
        why = self.shown.why_unsupported or self.shown.why_not_now
        if not why and self._may_be_held and self.shown.standing == "schedule":
            return f"its hold on {self.shown.preset} may still be in force, hidden by that period"
        return why

    def readings(self) -> dict[str, Reading]:
        shown = self.shown
        names = {"temperature": "current_temperature", "setpoint": self._target}
        names |= {"min_setpoint": "min_temp", "max_setpoint": "max_temp"}
        found = {point: self._temperature(name) for point, name in names.items()}
        for end in RANGE:
            is_other_end = shown.is_range and end != self._target
            found[end] = self._temperature(end) if is_other_end else reading_of(None, None)
        for name in shown.choices:
            found[name] = reading_of(shown.attributes.get(name), None)
        mode = decode(POINTS["mode"], shown.mode)
        if shown.is_range and shown.mode in ("heat_cool", "auto"):
            mode = "heat" if self._heating else "cool"
        action = shown.attributes.get("hvac_action")
        running = ACTIONS.get(str(action))
        if running != "idle" and self._action_is_doubted and not self._has_idled:
            running = None
        humidity = shown.attributes.get("current_humidity")
        found["current_humidity"] = reading_of(humidity, shown.number("current_humidity"))
        return found | {
            "unit": reading_of(self.unit, self.own_unit),
            "mode": reading_of(shown.mode, mode),
            "running": reading_of(action, running),
            "preset": self._programme(),
        }

    def service_for(self, value: float | Setting) -> Service | None:
        """For a set-point in °C, or another setting. None if it must not be written."""
        if not isinstance(value, Setting):
            return self._set_temperature(self._target, value)
        if value.kind == "setpoint":
            if not self.shown.is_range:
                return None
            return self._set_temperature(value.name, float(value.meaning))
        if value.kind == "mode":
            return "climate.set_hvac_mode", {"hvac_mode": value.raw}
        if value.kind == "other":
            return f"climate.set_{value.name}", {value.name: wire_of(value.raw)}
        if self.shown.integration == "ecobee":
            # Any preset would make a new hold. A write of ours shows as `temp`, and only that ends.
            if self.shown.preset != "temp" or value.raw == "temp":
                return None
            return "ecobee.resume_program", {"resume_all": False}
        preset = str(wire_of(value.raw))
        if self.shown.integration == "honeywell":
            if preset == "hold":
                return None  # That was a timed hold, and the preset would make a permanent one.
            preset = {_SCHEDULE: "none", _PERMANENT_HOLD: "hold"}.get(preset, preset)
        return "climate.set_preset_mode", {"preset_mode": preset}

    @property
    def _target(self) -> str:
        side = "target_temp_low" if self._heating else "target_temp_high"
        return side if self.shown.is_range else "temperature"

    def _temperature(self, name: str) -> Reading:
        value = self.shown.number(name)
        if value is not None:
            value = convert(value, self.unit, self.own_unit)
        return reading_of(self.shown.attributes.get(name), value)

    def _programme(self) -> Reading:
        standing = self.shown.standing
        if standing is None:
            return reading_of(None, None)
        if standing == "schedule" and self.shown.integration in ("ecobee", "honeywell"):
            return reading_of(_SCHEDULE, "schedule")
        if standing == "timed hold":
            # Our timed hold ends at the next step, so it counts as the programme and needs no
            # resume. An occupant's counts as a hold, so that we never resume over it.
            return reading_of(self.shown.preset, "schedule" if self._our_hold_c else "hold")
        if (self.shown.integration, self.shown.preset) == ("honeywell", "hold"):
            return reading_of(_PERMANENT_HOLD, "hold")
        return reading_of(self.shown.preset, standing)

    def _set_temperature(self, name: str, value_c: float) -> Service:
        shown, data = self.shown, {}
        if shown.is_range:
            for end in RANGE:
                data[end] = self._to_send(to_celsius(shown.number(end) or 0.0, self.unit))
        data[name] = self._to_send(value_c)
        if shown.is_range and shown.mode in ("cool", "heat") and "temperature" in shown.attributes:
            # With auto changeover a Lyric shows a range in these modes, but reads only this.
            data["temperature"] = data[RANGE[1] if shown.mode == "cool" else RANGE[0]]
        return "climate.set_temperature", data

    def _to_send(self, value_c: float) -> float:
        if self.own_unit == self.unit:
            return round(from_celsius(value_c, self.unit), 2)
        return value_for_step(value_c, self.step, self.own_unit, self.unit, self.rounds_up)

    def _find_own_unit(self) -> Unit:
        step = self.shown.number("target_temp_step")
        if step is None or not 0.5 <= step <= 5:
            return self.unit
        values = [self.shown.number(name) for name in ("temperature", *RANGE)]
        for name, default_c in zip(("min_temp", "max_temp"), _DEFAULT_LIMITS_C, strict=True):
            limit = self.shown.number(name)
            if limit is not None and abs(to_celsius(limit, self.unit) - default_c) > 0.3:
                values.append(limit)
        known = [value for value in values if value is not None and abs(value) < 1000]
        return device_unit(known, step, self.unit, self.own_unit)

    def _judge_action(self) -> None:
        """Some integrations derive `hvac_action` from the mode, so that the unit always seems to
        run. Mini-splits are suspected of that, and so is any unit that runs in a satisfied room.
        One that has idled in its mode is believed."""
        shown = self.shown
        action = ACTIONS.get(str(shown.attributes.get("hvac_action")))
        self._action_is_doubted |= shown.integration in MINI_SPLITS
        if shown.mode not in ("heat" if self._heating else "cool", "heat_cool"):
            return
        self._has_idled |= action == "idle"
        room, setpoint_c = shown.number("current_temperature"), self.setpoint_c
        if room is None or setpoint_c is None:
            return
        above_c = to_celsius(room, self.unit) - setpoint_c
        if self._heating:
            self._action_is_doubted |= action == "heating" and above_c > _SATISFIED_C
        else:
            self._action_is_doubted |= action == "cooling" and above_c < -_SATISFIED_C
