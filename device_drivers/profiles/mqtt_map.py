"""The MQTT part of a profile: which topics carry a device's points, and what is published to it."""

import re
from functools import cached_property
from typing import Literal, Self

from pydantic import Field, model_validator

from device_drivers.profiles.points import (
    Point,
    Role,
    SettingPoint,
    check_points,
    check_settings,
)
from device_drivers.schema import Duration, Table, nearest

PLACEHOLDER = re.compile(r"\{([a-z_]+)\}")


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
        check_points(self.points)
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
        check_settings(self.settings)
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
