"""List the thermostats that a broker announces: Zigbee2MQTT's devices and Home Assistant's."""

import threading
import time
from dataclasses import dataclass, field
from typing import Any

from device_drivers.found import Found
from device_drivers.mqtt import home_assistant, zigbee
from device_drivers.mqtt.connection import Connection, Credentials
from device_drivers.mqtt.payload import Payload, PayloadError, parse
from device_drivers.profiles.catalog import load_profile
from device_drivers.urls import LinkUrl

MAX_DEVICE_LIST_BYTES = 32 * 2**20
MAX_FOUND = 20_000

_QUIET_S = 1.0


@dataclass
class _Listener:
    prefix: str
    found: dict[str, list[Found]] = field(default_factory=dict)
    count: int = 0
    heard_at: float | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)

    def hear(self, topic: str, data: bytes, retained: bool) -> None:
        try:
            if topic.endswith("/bridge/devices"):
                found = zigbee.thermostats(
                    topic.removesuffix("/bridge/devices"), parse(data, MAX_DEVICE_LIST_BYTES)
                )
            else:
                found = _announced(self.prefix, topic, parse(data))
        except PayloadError as error:
            found = [Found({"name": topic[:200]}, problem=str(error))]
        with self.lock:
            self.heard_at = time.monotonic()
            self.count -= len(self.found.pop(topic, ()))
            if found := found[: MAX_FOUND - self.count]:
                self.found[topic] = found
                self.count += len(found)


def discover(
    url: LinkUrl, credentials: Credentials, wait_s: float, prefix: str = "homeassistant"
) -> list[Found]:
    """Listen for up to `wait_s`, publishing nothing. Raises LinkError."""
    listener = _Listener(prefix)
    connection = Connection(url, credentials, listener.hear)
    kinds = [
        f"{prefix}/{kind}/{ids}/config" for kind in ("climate", "device") for ids in ("+", "+/+")
    ]
    connection.subscribe([*kinds, "+/bridge/devices", "+/+/bridge/devices"])
    try:
        connection.open()
        deadline = time.monotonic() + wait_s
        while time.monotonic() < min(deadline, (listener.heard_at or deadline) + _QUIET_S):
            time.sleep(0.05)
    finally:
        connection.close()
    everything = [found for topic in sorted(listener.found) for found in listener.found[topic]]
    # Zigbee2MQTT announces its devices to Home Assistant as well; list each only once.
    zigbee = {f.state_topic for f in everything if f.keys.get("profile") == "zigbee2mqtt"} - {""}
    return [
        f
        for f in everything
        if f.keys.get("profile") == "zigbee2mqtt" or f.state_topic not in zigbee
    ]


def _announced(prefix: str, topic: str, payload: Payload) -> list[Found]:
    found = []
    base = load_profile("home-assistant")
    for address, config in home_assistant.entities(prefix, topic, payload):
        keys: dict[str, Any] = {"name": address[:200], "profile": base.name, "address": address}
        if prefix != "homeassistant":
            keys["options"] = {"prefix": prefix}
        modes = config.get("modes")
        if isinstance(modes, list) and "heat" in modes and "cool" not in modes:
            keys["load"] = "heating"
        state_topic = str(config.get("current_temperature_topic", ""))
        try:
            home_assistant.build_profile(config, base, "load" in keys, "C")
        except home_assistant.UnusableError as error:
            found.append(Found(keys, state_topic=state_topic, problem=str(error)))
            continue
        note = (
            "" if home_assistant.states_unit(config) else 'it names no unit; add unit = "C" or "F"'
        )
        note = note or home_assistant.doubted_limits(config)
        found.append(Found(keys, state_topic=state_topic, note=note))
    return found
