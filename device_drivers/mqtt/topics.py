"""A profile's topics for one device: what to listen to, and what to publish."""

import json
import re
from collections.abc import Mapping

from device_drivers.endpoint import Endpoint
from device_drivers.mqtt.payload import AbsentError, Payload, pick
from device_drivers.mqtt.templates import render
from device_drivers.profile import PLACEHOLDER, Message, MqttMap, Source
from device_drivers.readings import Reading, decode
from device_drivers.schema import nearest


def fill(text: str, names: Mapping[str, str]) -> str:
    """Replace the `{placeholders}` that `names` knows. Other braces stay, as JSON needs them."""
    return PLACEHOLDER.sub(lambda match: names.get(match[1], match[0]), text)


def check_topic(topic: str) -> str:
    if not topic or len(topic.encode()) > 1024 or re.search(r"[+#\x00-\x1f\x7f-\x9f]", topic):
        raise ValueError(f"{topic[:80]!r} is not a topic; it must be text without + or #")
    return topic


class Topics:
    """Raises ValueError if the endpoint's address or options do not suit the profile."""

    def __init__(self, endpoint: Endpoint, mapping: MqttMap) -> None:
        self.map = mapping
        self.names = _names(endpoint, mapping)
        self.sources: dict[str, list[tuple[str, Source]]] = {}
        for name, point in mapping.points.items():
            for source in point.sources:
                key = source.key and fill(source.key, self.names)
                own = Source(topic=self.topic(source.topic), key=key, template=source.template)
                self.sources.setdefault(own.topic, []).append((name, own))
        for message in (mapping.write, mapping.interrupt, mapping.allow, *mapping.ask):
            if message:
                self.topic(message.topic)

    def topic(self, pattern: str) -> str:
        return check_topic(fill(pattern, self.names))

    def read(self, topic: str, payload: Payload) -> dict[str, Reading]:
        """The points that this message speaks of, each from the first source that has it."""
        readings: dict[str, Reading] = {}
        for name, source in self.sources.get(topic, ()):
            if name in readings:
                continue
            try:
                raw = pick(source, payload, add_up=name in ("power", "energy"))
            except AbsentError:
                continue
            value = decode(self.map.points[name], raw)
            if value is not None or name not in ("online", "bridge"):
                readings[name] = Reading(value, _shown(raw))
        return readings

    def compose(
        self, message: Message, value: float = 0.0, lease_s: float = 0.0, seq: int = 0
    ) -> tuple[str, str]:
        """The topic and payload of a command."""
        value = round(value, 2)
        if message.template:
            return self.topic(message.topic), render(message.template, {"value": value})
        names = self.names
        if message.payload.lstrip().startswith('{"'):
            names = {name: json.dumps(text)[1:-1] for name, text in names.items()}
        names = names | {
            "value": f"{value:g}",
            "lease_s": f"{lease_s:.0f}",
            "lease_ms": f"{1000 * lease_s:.0f}",
            "seq": str(seq),
        }
        return self.topic(message.topic), fill(message.payload, names)


def _shown(raw: object) -> str:
    return "a huge number" if isinstance(raw, int) and abs(raw) > 1e30 else repr(raw)[:60]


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
