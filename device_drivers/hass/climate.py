"""What a climate entity shows at one moment, and whether a shift of it could be undone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from device_drivers.hass.presets import Standing, standing_of
from device_drivers.profiles.points import Point
from device_drivers.profiles.readings import decode

RANGE = ("target_temp_low", "target_temp_high")
CHOICES = ("fan_mode", "swing_mode", "swing_horizontal_mode", "humidity", "aux_heat")
"""Settings that a write may change. Each is set by the service `climate.set_` and its name."""
MINI_SPLITS = ("daikin", "melcloud", "gree", "fujitsu_fglair", "sensibo", "intesishome")
ASSUMED = (
    "Home Assistant only assumes its state, as with an infrared blaster, so neither a write "
    "nor the occupant's remote control would show"
)
_MARKS = {
    "equipment_running": "ecobee",
    "permanent_hold": "honeywell",
    "default_overlay_type": "tado",
}
_NUMBER = Point()


def number_in(value: Any) -> float | None:
    found = decode(_NUMBER, value) if isinstance(value, str | int | float) else None
    return found if isinstance(found, float) else None


def integration_shown_by(attributes: Mapping[str, Any]) -> str:
    """Guess the integration from an entity's attributes, where Home Assistant does not name it."""
    if "NoHold" in _texts(attributes.get("preset_modes")):
        return "lyric"
    return next((name for mark, name in _MARKS.items() if mark in attributes), "")


def is_assumed(attributes: Mapping[str, Any], iot_class: str) -> bool:
    """`iot_class` is how its integration says that it gets states."""
    return bool(attributes.get("assumed_state")) or iot_class == "assumed_state"


@dataclass(frozen=True)
class Climate:
    """`mode` is the entity's state."""

    mode: str
    attributes: Mapping[str, Any]
    integration: str

    def number(self, name: str) -> float | None:
        return number_in(self.attributes.get(name))

    @property
    def is_range(self) -> bool:
        single = self.mode in ("cool", "heat") and self.attributes.get("temperature") is not None
        return not single and all(self.number(end) is not None for end in RANGE)

    @property
    def preset(self) -> str:
        return str(self.attributes.get("preset_mode") or "none")

    @property
    def presets(self) -> list[str]:
        return _texts(self.attributes.get("preset_modes"))

    @property
    def choices(self) -> tuple[str, ...]:
        """The other settings to watch and put back. An ecobee has none: setting its fan would make
        a hold, and a resume puts the fan back anyway."""
        return () if self.integration == "ecobee" else CHOICES

    @property
    def settings(self) -> tuple[Any, ...]:
        """All that an occupant can set."""
        names = ("temperature", *RANGE, "preset_mode", "permanent_hold", *CHOICES)
        return self.mode, *(self.attributes.get(name) for name in names)

    @property
    def standing(self) -> Standing | None:
        """Whether it is on its programme, held or away. None if it shows no programme."""
        preset = self.preset.lower()
        if self.integration == "ecobee":
            # On its programme it shows the period's name, which changes with each step.
            if preset == str(self.attributes.get("climate_mode")).lower():
                return "schedule"
            return "away" if standing_of(preset, ()) == "away" else "hold"
        if self.integration == "honeywell" and preset == "none":
            return "schedule"
        if "preset_mode" not in self.attributes:
            return None
        if preset == "hold" and self.attributes.get("permanent_hold") is False:
            return "timed hold"
        if (self.integration, preset) == ("nest", "eco"):
            return "away"
        return standing_of(self.preset, self.presets)

    @property
    def why_unsupported(self) -> str:
        if self.integration == "tado":
            return (
                "tado is not supported: a write replaces its schedule or timer, and without a "
                "subscription its cloud allows only 100 calls a day"
            )
        return ""

    @property
    def why_not_now(self) -> str:
        """Why a shift that began now could not be undone."""
        if self.mode == "auto" and not self.is_range:
            return "in the mode auto it chooses for itself, and a write may take it out of that"
        if self.integration == "ecobee" and self.standing == "hold":
            return (
                f"it is on a hold or in Smart Home (preset {self.preset}), which a write would "
                "replace for good; it is used again when it is back on its programme"
            )
        return ""


def _texts(value: Any) -> list[str]:
    return [item for item in value if isinstance(item, str)] if isinstance(value, list) else []
