"""Play puppets on a broker: publish their states, and obey what is published to them."""

import json
import re
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from device_drivers.mqtt import home_assistant
from device_drivers.mqtt.connection import Connection, Credentials
from device_drivers.mqtt.layout import fill
from device_drivers.mqtt.payload import Payload, PayloadError, parse
from device_drivers.mqtt.topics import Topics
from device_drivers.profiles.mqtt_map import PLACEHOLDER, Message
from device_drivers.profiles.readings import decode, encode
from device_drivers.urls import LinkUrl
from sim_fallback.emulator.announcements import announcements, own_config
from sim_fallback.emulator.puppet import Puppet

_NUMBER = r"-?\d+(?:\.\d+)?"
_WORD = r'[^"{}]*'


class _Actor:
    def __init__(self, puppet: Puppet) -> None:
        endpoint, profile = puppet.endpoint, puppet.endpoint.profile
        assert profile.mqtt is not None
        self.puppet = puppet
        if profile.mqtt.discovery:
            config = own_config(puppet)
            profile = home_assistant.build_profile(config, profile, endpoint.heating, puppet.unit)
        assert profile.mqtt is not None
        self.topics = Topics(endpoint, profile.mqtt)
        self.policy_topic = self.topics.topic("{base}/policy") if profile.agent else None
        self.was_reachable: bool | None = None
        points = ((name, profile.mqtt.topics.get(name)) for name in puppet.settings)
        self.setting_writes = {name: point.write for name, point in points if point and point.write}

    def messages(self, points: Mapping[str, float | str]) -> dict[str, str]:
        """The payload of each topic that carries any of `points`."""
        bodies: dict[str, Any] = {}
        for name, value in points.items():
            point = self.topics.map.topics.get(name)
            if point is None or (raw := encode(point, value)) is None:
                continue
            topic = self.topics.topic(point.topic)
            if point.key is None:
                bodies[topic] = raw if isinstance(raw, str) else f"{round(raw, 3):.10g}"
                continue
            *parents, leaf = fill(point.key, self.topics.names).split(".")
            body = bodies.setdefault(topic, {})
            for parent in parents:
                body = body.setdefault(parent, {})
            literal = {"true": True, "false": False}
            body[leaf] = literal.get(raw, raw) if isinstance(raw, str) else round(raw, 3)
        return {t: b if isinstance(b, str) else json.dumps(b) for t, b in bodies.items()}

    def obey(self, topic: str, payload: Payload) -> bool:
        """Act on a message. Returns whether it asked for a report."""
        mapping = self.topics.map
        if self.policy_topic:
            puppet = self.puppet
            puppet.policies.hear(
                puppet.endpoint.row, payload.json, broadcast=topic == self.policy_topic
            )
        for message in filter(None, (mapping.write, mapping.interrupt, mapping.allow)):
            texts = self._match(message, topic, payload)
            if texts is None:
                continue
            found = {name: float(text) for name, text in texts.items()}
            lease_s = found.get("lease_s", found.get("lease_ms", 0.0) / 1000)
            if message is mapping.write:
                self.puppet.write_setpoint(found["value"], lease_s)
            else:
                self.puppet.write_relay(message is mapping.allow, lease_s)
            return False
        for name, message in self.setting_writes.items():
            texts = self._match(message, topic, payload, is_word=True)
            if texts and "value" in texts:
                self.puppet.write_setting(name, decode(mapping.topics[name], texts["value"]))
                return False
        asked = any(self._match(ask, topic, payload) is not None for ask in mapping.ask)
        if asked:
            self.puppet.ask()
        return asked

    def _match(
        self, message: Message, topic: str, payload: Payload, is_word: bool = False
    ) -> dict[str, str] | None:
        """What stands in the placeholders, if the payload has the message's form."""
        if topic != self.topics.topic(message.topic):
            return None
        text = _compact(payload.json) if isinstance(payload.json, dict) else payload.text
        form = fill(message.payload, self.topics.names)
        if isinstance(payload.json, dict):
            form = re.sub(r"(?<=[:,]) +", "", form)
        parts = PLACEHOLDER.split(form)
        holes = {"value": f'"?(?P<value>{_WORD})"?'} if is_word else {}
        pattern = "".join(
            holes.get(p, f"(?P<{p}>{_NUMBER})") if i % 2 else re.escape(p)
            for i, p in enumerate(parts)
        )
        match = re.fullmatch(pattern, text, re.IGNORECASE)
        return match.groupdict() if match else None


def _compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


class MqttDevices:
    """Messages queue up on paho's thread; `step` handles them on the emulator's."""

    def __init__(self, url: LinkUrl, credentials: Credentials, puppets: Sequence[Puppet]) -> None:
        self.connection = Connection(url, credentials, self._hear, self._on_state)
        self._actors = [_Actor(puppet) for puppet in puppets]
        self._inbox: deque[tuple[str, bytes]] = deque(maxlen=100_000)
        self._by_topic: dict[str, list[_Actor]] = {}
        self._reconnected, self._announcements = False, announcements(puppets)
        for actor in self._actors:
            mapping = actor.topics.map
            writes = (mapping.write, mapping.interrupt, mapping.allow)
            messages = filter(None, (*writes, *actor.setting_writes.values(), *mapping.ask))
            topics = {actor.topics.topic(message.topic) for message in messages}
            for topic in topics | ({actor.policy_topic} if actor.policy_topic else set()):
                self._by_topic.setdefault(topic, []).append(actor)
        self.connection.subscribe(self._by_topic)

    def step(self, due_rows: set[int], meters_due: bool) -> None:
        """Obey what has arrived, then publish for the devices in `due_rows` and those asked."""
        asked = self._obey()
        afresh, self._reconnected = self._reconnected, False
        if afresh:
            for topic, payload in self._announcements.items():
                self.connection.publish(topic, payload, retain=True)
        for actor in self._actors:
            puppet = actor.puppet
            reachable = puppet.reachable
            changed, actor.was_reachable = afresh or reachable != actor.was_reachable, reachable
            if changed:
                self._publish(actor, {"online": "online" if reachable else "offline"}, retain=True)
            due = puppet.endpoint.row in due_rows if puppet.is_device else meters_due
            if reachable and (due or changed or (actor in asked and not puppet.polled)):
                self._publish(actor, puppet.points())

    def sign_off(self) -> None:
        for actor in self._actors:
            self._publish(actor, {"online": "offline"}, retain=True)

    def _obey(self) -> set[_Actor]:
        asked = set()
        while self._inbox:
            topic, data = self._inbox.popleft()
            try:
                payload = parse(data)
            except PayloadError:
                continue
            for actor in self._by_topic.get(topic, ()):
                if actor.puppet.reachable and actor.obey(topic, payload):
                    asked.add(actor)
        return asked

    def _publish(
        self, actor: _Actor, points: Mapping[str, float | str], retain: bool = False
    ) -> None:
        for topic, payload in actor.messages(points).items():
            self.connection.publish(topic, payload, retain=retain)

    def _hear(self, topic: str, data: bytes, retained: bool) -> None:
        self._inbox.append((topic, data))

    def _on_state(self, connected: bool) -> None:
        self._reconnected |= connected
