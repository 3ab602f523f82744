"""A profile's topics for one device: what to listen to, and what to publish."""

import json
import re
import sys
from collections.abc import Callable, Mapping

from device_drivers.endpoint import Endpoint
from device_drivers.mqtt.layout import fill, layouts_of
from device_drivers.mqtt.payload import Payload
from device_drivers.mqtt.templates import render
from device_drivers.profiles.mqtt_map import Message, MqttMap
from device_drivers.profiles.readings import Reading
from device_drivers.schema import nearest

_JSON_OBJECT = re.compile(r'\s*\{\s*"')
_STRING_OR_VALUE = re.compile(r'"(?:[^"\\]|\\.)*"|\{value\}')


def check_topic(topic: str) -> str:
    if not topic or len(topic.encode()) > 1024 or re.search(r"[+#\x00-\x1f\x7f-\x9f]", topic):
        raise ValueError(f"{topic[:80]!r} is not a topic; it must be text without + or #")
    return topic


class Topics:
    """Raises ValueError if the endpoint's address or options do not suit the profile."""

    def __init__(self, endpoint: Endpoint, mapping: MqttMap) -> None:
        self.map = mapping
        self.names = _names(endpoint, mapping)
        self._layouts, patterns = layouts_of(mapping), dict[str, tuple[str, ...]]()
        for pattern in self._layouts.listened:
            topic = sys.intern(self.topic(pattern))
            patterns[topic] = (*patterns.get(topic, ()), pattern)
        self.sources = {
            topic: self._layouts.of(topic_patterns, self.names)
            for topic, topic_patterns in patterns.items()
        }
        self._combine = {
            name: _combiner(endpoint, point.channel, self.names)
            for name, point in mapping.points.items()
            if name in ("power", "energy")
        }
        for pattern in self._layouts.published:
            self.topic(pattern)

    def topic(self, pattern: str) -> str:
        return check_topic(fill(pattern, self.names))

    def read(self, topic: str, payload: Payload) -> dict[str, Reading]:
        return self.sources[topic].read(payload, self._combine) if topic in self.sources else {}

    def compose(
        self, message: Message, value: float | str = 0.0, lease_s: float = 0.0, seq: int = 0
    ) -> tuple[str, str]:
        """The topic and payload of a command."""
        value = round(value, 2) if isinstance(value, float) else value
        if message.template:
            return self.topic(message.topic), render(message.template, {"value": value})
        form, names = message.payload, self.names | {"value": _as_text(value)}
        if _JSON_OBJECT.match(form):
            names = {name: json.dumps(text)[1:-1] for name, text in names.items()}
            if isinstance(value, str):
                form = _quote_value(form)
        names |= {
            "lease_s": f"{lease_s:.0f}",
            "lease_ms": f"{1000 * lease_s:.0f}",
            "seq": str(seq),
        }
        return self.topic(message.topic), fill(form, names)


def _combiner(
    endpoint: Endpoint, option: str | None, names: Mapping[str, str]
) -> Callable[[list[float]], float | None]:
    """How to make one power or energy of a list of them.

    The phases of a meter add up. The channels of a relay feed different loads, so only its own
    counts. If a relay names no channel, a list of three is taken for phases.
    """
    named = option in endpoint.options
    if option is None or not (named or endpoint.writable):
        return sum
    number = int(names[option]) if names[option].isdecimal() else 0

    def combine(values: list[float]) -> float | None:
        if not named and len(values) == 3:
            return sum(values)
        return values[number - 1] if 1 <= number <= len(values) else None

    return combine


def _as_text(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def _quote_value(form: str) -> str:
    """Put quotes around each `{value}` of a JSON payload that is not inside a string already."""
    return _STRING_OR_VALUE.sub(lambda m: m[0] if m[0][0] == '"' else f'"{m[0]}"', form)


def _names(endpoint: Endpoint, mapping: MqttMap) -> dict[str, str]:
    for option in endpoint.options:
        if option not in mapping.options:
            raise ValueError(f"unknown option {option!r}. {nearest(option, mapping.options)}")
    names = {"address": endpoint.address, **mapping.options, **endpoint.options}
    if mapping.address_pattern:
        match = re.fullmatch(mapping.address_pattern, endpoint.address)
        if not match:
            raise ValueError(f"the address must look like {mapping.address_example!r}")
        names |= {name: part for name, part in match.groupdict().items() if part is not None}
    return names
