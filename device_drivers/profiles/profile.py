"""The schema of a device profile. docs/reference/profiles.md describes it for users."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from device_drivers.schema import Duration, Table, nearest
from device_drivers.types import Compressor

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

_WIDTHS = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "float32": 2, "int64": 4}
PLACEHOLDER = re.compile(r"\{([a-z_]+)\}")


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


class Register(Point):
    """A point in a Modbus table, at a zero-based address."""

    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    address: int = Field(ge=0, le=65535)
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "int64"] = "uint16"
    word_order: Literal["high-first", "low-first"] = "high-first"
    exponent_address: int | None = Field(None, ge=0, le=65535)

    @property
    def width(self) -> int:
        return _WIDTHS[self.type]

    @property
    def span(self) -> range:
        """The addresses that must be read in one request."""
        ends = [self.address, self.address + self.width - 1]
        if self.exponent_address is not None:
            ends.append(self.exponent_address)
        return range(min(ends), max(ends) + 1)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.span.stop > 65536 or len(self.span) > 125:
            raise ValueError("the value and its exponent must fit in one request, below 65536")
        if self.table in ("coil", "discrete") and self.width > 1:
            raise ValueError(f"a {self.table} holds one bit, so it takes no type")
        return self


class RegisterWrite(Register):
    """The holding register that takes a value, and the function code that writes it."""

    function: Literal[6, 16] = 6

    @model_validator(mode="after")
    def _is_writable(self) -> Self:
        if self.table != "holding":
            raise ValueError("only holding registers can be written")
        if self.width > 1 and self.function == 6:
            raise ValueError(f"a {self.type} needs function = 16")
        return self


class RegisterPoint(Register):
    """A register of a device. If it has a `write`, what it showed can be sent back."""

    write: RegisterWrite | None = None

    @model_validator(mode="before")
    @classmethod
    def _write_where_it_is_read(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and isinstance(data.get("write"), dict)):
            return data
        place = () if "address" in data["write"] else ("table", "address")
        shared = {key: data[key] for key in (*place, "scale", "type", "word_order") if key in data}
        return data | {"write": shared | data["write"]}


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


class RegisterSetting(SettingPoint, RegisterPoint):
    """A setting in a Modbus table."""


def _check_settings(settings: Mapping[str, SettingPoint]) -> None:
    """A setting may be called `humidity`, for a target. It then hides the point of that name."""
    for name in (settings.keys() & WORDS.keys()) - {"humidity"}:
        raise ValueError(f"{name!r} is the name of a point; give the setting another")


def _check_points(points: Mapping[str, Point]) -> None:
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


class ModbusMap(Table):
    """A device's registers. Under `sunspec`, addresses count from each model's id register."""

    max_registers: int = Field(100, ge=1, le=125)
    gap: Duration = 0.0
    max_age: Duration = 120.0
    points: dict[str, RegisterPoint] = {}
    settings: dict[str, RegisterSetting] = {}
    sunspec: dict[int, dict[str, Register]] = {}
    write: RegisterWrite | None = None

    @model_validator(mode="before")
    @classmethod
    def _write_as_it_is_read(cls, data: Any) -> Any:
        """A forgotten scale would otherwise write 2.4 °C for 24."""
        try:
            read = data["points"]["setpoint"]
            shared = {key: read[key] for key in ("scale", "type", "word_order") if key in read}
            return data | {"write": shared | data["write"]}
        except (KeyError, TypeError):
            return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        for points in self._models:
            _check_points(points)
            for name, point in points.items():
                if len(point.span) > self.max_registers:
                    raise ValueError(f"{name} is wider than max_registers")
        if self.write and "setpoint" not in self.points:
            raise ValueError("write needs a setpoint point, to read the value back")
        _check_settings(self.settings)
        if self.write:
            for name, point in self.registers.items():
                if point.table == "holding" and set(point.span) & set(self.write.span):
                    if name != "setpoint":
                        raise ValueError(
                            f"write has the address of {name}, which must not be written"
                        )
                    if point.scale != self.write.scale:
                        raise ValueError("write and setpoint are one register, but differ in scale")
        self._check_other_writes()
        return self

    def _check_other_writes(self) -> None:
        for name, point in self.registers.items():
            if len(point.span) > self.max_registers:
                raise ValueError(f"{name} is wider than max_registers")
            if point.write and self.write and set(point.write.span) & set(self.write.span):
                raise ValueError(f"the write of {name} has the address of the set-point's write")

    @property
    def _models(self) -> list[Mapping[str, Register]]:
        return [self.points, *self.sunspec.values()]

    @property
    def registers(self) -> dict[str, RegisterPoint]:
        """The points and the settings."""
        return {**self.points, **self.settings}

    @property
    def provides(self) -> set[str]:
        return {name for points in self._models for name in points} - self.settings.keys()


class Source(Table):
    """Where a value is published: the whole payload, a dotted JSON key, or a Jinja template."""

    topic: str = Field(min_length=1)
    key: str | None = None
    template: str | None = None


class Message(Table):
    """Something to publish. The payload is text with `{placeholders}`, or a Jinja template."""

    topic: str = Field(min_length=1)
    payload: str = "{value}"
    template: str | None = None


class Ask(Message):
    """A request for a report, and the uses of the profile in which it is sent."""

    to: list[Role] = ["device", "sensor", "plug"]


class Topic(Point, Source):
    """A point on MQTT. One that is `held` is sent only on change, and stays valid meanwhile.

    `channel` names the option that picks one of a list of numbers. With `restarts`, a live
    "online" voids what was known.
    """

    also: list[Source] = []
    held: bool = False
    channel: str | None = None
    restarts: bool = False
    write: Message | None = None

    @property
    def sources(self) -> list[Source]:
        return [self, *self.also]


class TopicSetting(SettingPoint, Topic):
    """A setting on MQTT. `unset` is the raw value for which a null or an empty payload stands."""

    held: Literal[True] = True
    unset: str | None = None


class MqttMap(Table):
    """A device's topics. With `discovery` they come from its Home Assistant announcement."""

    max_age: Duration = 900.0
    address_pattern: str | None = None
    address_example: str = ""
    options: dict[str, str] = {}
    discovery: bool = False
    points: dict[str, Topic] = {}
    settings: dict[str, TopicSetting] = {}
    write: Message | None = None
    interrupt: Message | None = None
    allow: Message | None = None
    ask: list[Ask] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_points(self.points)
        if self.write and "setpoint" not in self.points:
            raise ValueError("write needs a setpoint point, to read the value back")
        if (self.interrupt or self.allow) and not (
            self.interrupt and self.allow and "relay" in self.points
        ):
            raise ValueError("a relay needs all of interrupt, allow and a relay point")
        if self.interrupt and "{lease_" not in self.interrupt.payload:
            raise ValueError("interrupt must set the relay's timer with {lease_s} or {lease_ms}")
        if self.write and not self.write.template and "{value}" not in self.write.payload:
            raise ValueError("write.payload must hold {value}")
        _check_settings(self.settings)
        for name, point in self.points.items():
            if point.channel and point.channel not in self.options:
                raise ValueError(f"{name}.channel must name an option, not {point.channel!r}")
        for name, setting in self.settings.items():
            write = setting.write
            if write and not write.template and "{value}" not in write.payload:
                raise ValueError(f"settings.{name}.write.payload must hold {{value}}")
        self._check_placeholders()
        return self

    def _check_placeholders(self) -> None:
        try:
            groups = re.compile(self.address_pattern or "").groupindex
        except re.error as error:
            raise ValueError(f"address_pattern is not a regular expression: {error}") from None
        known = {"address", *self.options, *groups}
        sources = [source for point in self.topics.values() for source in point.sources]
        checks = [(f"{s.topic} {s.key}", known) for s in sources]
        checks += [(m.topic, known) for m in self.messages]
        per_write = {"value", "lease_s", "lease_ms", "seq"}
        checks += [(m.payload, known | per_write) for m in self.messages]
        for text, allowed in checks:
            for name in set(PLACEHOLDER.findall(text)) - allowed:
                raise ValueError(f"unknown placeholder {{{name}}}. {nearest(name, allowed)}")

    @cached_property
    def topics(self) -> dict[str, Topic]:
        """The points and the settings."""
        return {**self.points, **self.settings}

    @cached_property
    def setting_sources(self) -> dict[str, tuple[tuple[str, str | None, str | None], ...]]:
        """For each topic pattern, the name, key and template of the settings in it."""
        found: dict[str, tuple[tuple[str, str | None, str | None], ...]] = {}
        for name, setting in self.settings.items():
            for source in setting.sources:
                found[source.topic] = (
                    *found.get(source.topic, ()),
                    (name, source.key, source.template),
                )
        return found

    @cached_property
    def messages(self) -> list[Message]:
        """All that may be published to the device."""
        point_writes = (point.write for point in self.topics.values())
        return [m for m in (self.write, self.interrupt, self.allow, *self.ask, *point_writes) if m]

    @property
    def provides(self) -> set[str]:
        if self.discovery:
            return {"temperature", "setpoint", "running", "mode"}
        return self.points.keys() - self.settings.keys()


class OwnMap(Table):
    """For a protocol whose devices say what they have. `options` are defaults for a device's."""

    max_age: Duration = 900.0
    options: dict[str, str] = {}


class OwnPoint(Point):
    """A point of such a device."""

    write: Literal[True] | None = None


class OwnSetting(SettingPoint, OwnPoint):
    """A setting of such a device."""


class SetpointRange(Table):
    """The set-points a device accepts, in the profile's unit."""

    step: float = Field(0.5, gt=0, le=5)
    min: float = 10.0
    max: float = 32.0
    stored_step_c: float = Field(0.0, ge=0, le=2)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be below max")
        return self


class Traits(Table):
    """What a write does besides setting a number. What is not stated is assumed to be harmful."""

    echoes: bool = True
    write_starts: bool = True
    remembers: bool = True
    out_of_range_becomes: float | None = None
    writes_per_year: int | None = Field(None, ge=730)


class Profile(Table):
    """Everything that is particular to one kind of device."""

    name: str
    description: str = ""
    source: str = ""
    agent: bool = False
    unit: Literal["C", "F"] = "C"
    loads: list[Literal["cooling", "heating"]] = Field(["cooling", "heating"], min_length=1)
    compressor: Compressor = "on-off"
    setpoint: SetpointRange = SetpointRange()
    traits: Traits = Traits()
    hints: dict[Role | Literal["power_on"], str] = {}
    modbus: ModbusMap | None = None
    mqtt: MqttMap | None = None
    homeassistant: OwnMap | None = None
    bacnet: OwnMap | None = None
    variants: dict[str, dict[str, Any]] = {}

    @model_validator(mode="after")
    def _has_protocol(self) -> Self:
        mapped = any(part and part.provides for part in (self.modbus, self.mqtt))
        if not (mapped or self.homeassistant or self.bacnet):
            raise ValueError("a profile needs [modbus.points.NAME] or [mqtt.points.NAME] tables")
        return self
