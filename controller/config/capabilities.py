"""What an endpoint can do on its kind of link, as far as the config tells."""

import importlib.util
from dataclasses import dataclass, field

from controller.errors import InputError
from device_drivers.bacnet.layout import layout_of
from device_drivers.endpoint import Endpoint
from device_drivers.hass.entities import provided_by
from device_drivers.mqtt.layout import fill
from device_drivers.mqtt.topics import Topics, check_topic
from device_drivers.profiles.modbus_map import ModbusMap
from device_drivers.profiles.mqtt_map import MqttMap
from device_drivers.urls import LinkUrl

_NAMES = {
    "mqtt": "an MQTT",
    "modbus": "a Modbus",
    "homeassistant": "a Home Assistant",
    "bacnet": "a BACnet",
}
_LIBRARIES = {"homeassistant": "hass_client", "bacnet": "bacpypes3"}


@dataclass(frozen=True)
class Capabilities:
    """An `askable` one can be prompted to report; a polled one cannot. `reads` says where its
    set-point is, and is stored in the journal."""

    provides: set[str]
    has_setpoint: bool
    relay: bool = False
    leased: bool = False
    askable: bool = False
    reads: list[str | int | None] = field(default_factory=list)


def require_library(url: LinkUrl) -> None:
    if url.protocol in _LIBRARIES and not importlib.util.find_spec(_LIBRARIES[url.protocol]):
        raise InputError(f'{url} needs an extra: pip install ".[{url.protocol}]" in a clone.')


def capabilities_of(endpoint: Endpoint, url: LinkUrl, link: str) -> Capabilities:
    """Raises ValueError if its profile, address or options do not suit the link."""
    profile = endpoint.profile
    if (mapping := getattr(profile, url.protocol)) is None:
        needed = " or ".join(name for key, name in _NAMES.items() if getattr(profile, key))
        raise ValueError(f"profile {profile.name!r} needs {needed} link, not {link!r}.")
    if isinstance(mapping, MqttMap):
        return _on_mqtt(endpoint, mapping)
    if isinstance(mapping, ModbusMap):
        return _on_modbus(endpoint.address, mapping, url)
    if url.protocol == "bacnet":
        layout = layout_of(endpoint)
        reads: list[str | int | None] = [layout.objects.get("setpoint"), layout.priority]
        return Capabilities(set(layout.objects), "setpoint" in layout.objects, reads=reads)
    relay = "relay" in (provides := provided_by(endpoint))
    return Capabilities(provides, "setpoint" in provides, relay, leased=relay, askable=True)


def _on_mqtt(endpoint: Endpoint, mapping: MqttMap) -> Capabilities:
    check_topic(endpoint.address)
    names, relay = Topics(endpoint, mapping).names, mapping.interrupt is not None
    point = mapping.points.get("setpoint") or mapping.points.get("relay")
    return Capabilities(
        mapping.provides,
        bool(mapping.write) or mapping.discovery,
        relay,
        leased=relay or bool(mapping.write and "{lease_" in mapping.write.payload),
        askable=bool(mapping.ask),
        reads=[fill(template or "", names) for template in (point.topic, point.key)]
        if point
        else [],
    )


def _on_modbus(address: str, mapping: ModbusMap, url: LinkUrl) -> Capabilities:
    if not (address.isdecimal() and int(address) <= 255):
        raise ValueError(f"a Modbus address is a unit id from 0 to 255, not {address!r}.")
    if int(address) == 0 and url.scheme != "modbus-tcp":
        raise ValueError("unit id 0 is the broadcast address of an RTU line; use 1 to 247.")
    register = mapping.points.get("setpoint")
    return Capabilities(
        mapping.provides,
        bool(mapping.write),
        reads=[register.table, register.address] if register else [],
    )
