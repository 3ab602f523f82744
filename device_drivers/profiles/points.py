"""A profile's points and settings in any protocol: their names, and the words they map to."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal, Self

from pydantic import field_validator, model_validator

from device_drivers.schema import Table, nearest

WORDS: dict[str, tuple[str, ...]] = {
    "temperature": (),
    "humidity": (),
    "setpoint": (),
    "power": (),
    "energy": (),
    "value": (),
    "min_setpoint": (),
    "max_setpoint": (),
    "cooling_output": (),
    "heating_output": (),
    "running": ("idle", "cooling", "heating", "running"),
    "mode": ("cool", "heat", "other", "off", "auto"),
    "switch": ("on", "off"),
    "relay": ("on", "off"),
    "power_on": ("on", "other"),
    "health": ("ok", "fault", "lost"),
    "unit": ("C", "F"),
    "online": ("online", "offline"),
    "bridge": ("online", "offline"),
    "gateway": ("online", "offline"),
}
"""The points a profile may define, and the words to which each maps its raw values."""

Role = Literal["device", "sensor", "plug", "meter"]

AVAILABILITY = ("online", "bridge", "gateway")
PROGRAMME_WORDS = ("schedule", "hold", "away")
SWITCHING = ("mode", "switch")
"""The points that can be written, to switch a unit off again after a write has started it."""


class Point(Table):
    """How a raw value becomes a number (raw x scale) or a word."""

    scale: float = 1.0
    missing: list[float] = []
    values: dict[str, str] = {}
    other: str | None = None
    optional: bool = False

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("a scale of 0 would make every reading zero")
        return scale

    @cached_property
    def words(self) -> dict[str, str]:
        """`values` by lower-case raw value."""
        return {raw.lower(): word for raw, word in self.values.items()}


class SettingPoint(Point):
    """Something besides the controlled set-point that a write may change."""

    kind: Literal["programme", "setpoint", "other"] = "programme"
    optional: Literal[True] = True

    @model_validator(mode="after")
    def _check_words(self) -> Self:
        words = [*self.values.values(), *([self.other] if self.other else [])]
        if words and self.kind != "programme":
            raise ValueError(f'only a programme takes values, and this kind is "{self.kind}"')
        for word in set(words) - set(PROGRAMME_WORDS):
            raise ValueError(f"a programme cannot mean {word!r}. Use {', '.join(PROGRAMME_WORDS)}.")
        return self


def check_settings(settings: Mapping[str, SettingPoint]) -> None:
    """A setting may be called `humidity`, for a target. It then hides the point of that name."""
    for name in (settings.keys() & WORDS.keys()) - {"humidity"}:
        raise ValueError(f"{name!r} is the name of a point; give the setting another")


def check_points(points: Mapping[str, Point]) -> None:
    for name, point in points.items():
        if name not in WORDS:
            raise ValueError(f"unknown point {name!r}. {nearest(name, WORDS)}")
        if getattr(point, "write", None) and name not in SWITCHING:
            raise ValueError(f"{name} takes no write; only mode, switch and settings do")
        words = WORDS[name]
        if words and not point.values and name != "running":
            raise ValueError(f"{name} needs values that map what it reports to {', '.join(words)}")
        for word in (*point.values.values(), *([point.other] if point.other else [])):
            if word not in words:
                allowed = f"Use {', '.join(words)}." if words else "It is a number."
                raise ValueError(f"{name} cannot mean {word!r}. {allowed}")
