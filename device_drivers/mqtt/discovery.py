"""List the thermostats that a broker announces: Zigbee2MQTT's devices and Home Assistant's."""

import threading
import time
from dataclasses import dataclass, field
from typing import Any

from device_drivers.catalog import load_profile
from device_drivers.mqtt import home_assistant
from device_drivers.mqtt.connection import Connection, Credentials
from device_drivers.mqtt.payload import Payload, PayloadError, parse
from device_drivers.mqtt.topics import check_topic
from device_drivers.urls import LinkUrl

MAX_DEVICE_LIST_BYTES = 32 * 2**20
MAX_FOUND = 20_000

_QUIET_S = 1.0
_SETTABLE = 2
_SETPOINTS = ("occupied_cooling_setpoint", "occupied_heating_setpoint", "current_heating_setpoint")


@dataclass(frozen=True)
class Found:
    """`keys` are the device's keys for `site.toml`, but for its link. `state_topic` is where it
    reports its room. With a `problem` it cannot be used; a `note` needs the user's attention."""

    keys: dict[str, Any]
    model: str = ""
    state_topic: str = ""
    problem: str = ""
    note: str = ""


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
                found = _zigbee(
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


def _tables(value: Any) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _zigbee(base: str, payload: Payload) -> list[Found]:
    found = []
    for device in _tables(payload.json):
        name, definition = device.get("friendly_name"), device.get("definition")
        if isinstance(name, str) and isinstance(definition, dict) and not device.get("disabled"):
            model = f"{definition.get('vendor', '')} {definition.get('model', '')}".strip()[:80]
            found += [
                _zigbee_thermostat(base, name, model, _tables(expose.get("features")))
                for expose in _tables(definition.get("exposes"))
                if expose.get("type") == "climate"
            ]
    return found


def _zigbee_thermostat(base: str, name: str, model: str, features: list[dict[str, Any]]) -> Found:
    keys: dict[str, Any] = {"name": name[:200], "profile": "zigbee2mqtt", "address": name}
    settable = {
        str(f.get("name")): f
        for f in features
        if isinstance(f.get("access"), int) and f["access"] & _SETTABLE
    }
    which = next((setpoint for setpoint in _SETPOINTS if setpoint in settable), None)
    try:
        check_topic(name)
        if which is None:
            raise ValueError("it has no set-point that can be written")
    except ValueError as error:
        return Found(keys, model, problem=str(error))
    suffix = str(settable[which].get("property", which)).removeprefix(which)
    options = {
        "base": "" if base == "zigbee2mqtt" else base,
        "suffix": suffix,
        "setpoint": which if which.startswith("current") else "",
    }
    keys["name"] += suffix
    if "heating" in which:
        keys["load"] = "heating"
    step = settable[which].get("value_step")
    if isinstance(step, int | float) and 0.5 < step <= 5:
        keys["step"] = step
    if any(options.values()):
        keys["options"] = {option: value for option, value in options.items() if value}
    tells = any(feature.get("name") == "running_state" for feature in features)
    note = "" if tells else "it reports no running state; a plug makes that certain"
    return Found(keys, model, f"{base}/{name}", note=note)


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
        found.append(Found(keys, state_topic=state_topic, note=note))
    return found
