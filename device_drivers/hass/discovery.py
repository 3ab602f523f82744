"""List a Home Assistant's thermostats, and what could serve as meter, weather and prices."""

from collections.abc import Iterator
from typing import Any

from hass_client import HomeAssistantClient

from device_drivers.found import Found
from device_drivers.hass.climate import (
    ASSUMED,
    MINI_SPLITS,
    Climate,
    integration_shown_by,
    is_assumed,
)
from device_drivers.hass.clouds import CLOUDS, cloud_of
from device_drivers.hass.entities import KW, State
from device_drivers.hass.session import ask, integrations, iot_classes, talk
from device_drivers.mqtt.connection import Credentials
from device_drivers.shared_loop import run_shared
from device_drivers.urls import LinkUrl

_HAS_TARGET = 0b11


def discover(url: LinkUrl, credentials: Credentials) -> list[Found]:
    """Raises LinkError."""

    async def look(client: HomeAssistantClient) -> list[Found]:
        states, sources = await ask(client, "get_states"), await integrations(client)
        states.sort(key=lambda state: state["entity_id"])
        classes = await iot_classes(client) if sources else {}
        found: list[Found] = []
        for state in states:
            source = sources.get(state["entity_id"]) or integration_shown_by(state["attributes"])
            found += _found(state, source, classes.get(source, ""))
        return found

    return run_shared(talk(url, credentials, look))


def _found(state: State, source: str, iot_class: str) -> Iterator[Found]:
    entity, attributes = state["entity_id"], state["attributes"]
    domain, _, name = entity.partition(".")
    keys = {"name": name[:200], "profile": "home-assistant", "address": entity}
    title, unit = (
        str(attributes.get("friendly_name", name))[:80],
        str(attributes.get("unit_of_measurement")),
    )
    if domain == "climate":
        yield _thermostat(
            keys, f"{title} ({source})" if source else title, state, source, iot_class
        )
    elif domain == "weather":
        yield Found({"entity": entity}, title, table="weather")
    elif domain == "sensor" and unit in KW:
        yield Found(keys, title, table="meters")
    elif domain == "sensor" and unit.endswith(("/kWh", "/MWh")):
        yield Found({"entity": entity}, title, table="prices")


def _thermostat(
    keys: dict[str, Any], title: str, state: State, source: str, iot_class: str
) -> Found:
    attributes = state["attributes"]
    climate = Climate(state["state"], attributes, source)
    updates_s = cloud_of(source, iot_class).updates_s
    if is_assumed(attributes, iot_class):
        return Found(keys, title, problem=ASSUMED)
    if climate.why_unsupported:
        return Found(keys, title, problem=climate.why_unsupported)
    modes = set(attributes.get("hvac_modes") or [state["state"]])
    cools, here = modes & {"cool", "heat_cool"}, state["state"] not in ("unavailable", "unknown")
    targets = attributes.keys() & {"temperature", "target_temp_high"}
    if not (targets or int(attributes.get("supported_features") or 0) & _HAS_TARGET):
        return Found(keys, title, problem="it has no set-point")
    if here and not (cools or "heat" in modes):
        return Found(keys, title, problem="it has no mode in which it only cools or only heats")
    if "heat" in modes and not cools:
        keys["load"] = "heating"
    if source in MINI_SPLITS:
        keys["compressor"] = "inverter"
    if source in CLOUDS:
        keys["options"] = {"integration": source}
    notes = {
        "it is unavailable now": not here,
        "it shows no room temperature; add sensor_address": here
        and attributes.get("current_temperature") is None,
        "it reports no running state; a plug makes that certain": here
        and "hvac_action" not in attributes,
        'it heats now; for that, add load = "heating"': cools and state["state"] == "heat",
        "it is reached through its maker's cloud": source in CLOUDS
        or iot_class.startswith("cloud"),
        f"a change may take {updates_s:g} s to show": updates_s > 0,
        climate.why_not_now: here and climate.why_not_now,
    }
    return Found(keys, title, note="; ".join(note for note, holds in notes.items() if holds))
