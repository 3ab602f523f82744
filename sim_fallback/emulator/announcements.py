"""What bridges and firmware would announce of the puppets, so that `discover` finds them."""

import json
from collections.abc import Sequence
from typing import Any

from device_drivers.mqtt import home_assistant
from device_drivers.mqtt.layout import fill
from device_drivers.mqtt.topics import Topics
from sim_fallback.emulator.puppet import Puppet


def own_config(puppet: Puppet) -> dict[str, Any]:
    """For a device whose profile is to follow its announcement."""
    base = f"emulated/{puppet.endpoint.address}"
    return {
        "temperature_unit": puppet.unit,
        "temp_step": puppet.endpoint.step or {"C": 0.5, "F": 1}[puppet.unit],
        "availability_topic": f"{base}/link",
        "current_temperature_topic": f"{base}/room",
        "current_humidity_topic": f"{base}/humidity",
        "temperature_state_topic": f"{base}/target",
        "temperature_command_topic": f"{base}/target/set",
        "mode_state_topic": f"{base}/mode",
        "mode_command_topic": f"{base}/mode/set",
        "action_topic": f"{base}/action",
    }


def announcements(puppets: Sequence[Puppet]) -> dict[str, str]:
    """By topic. Relays and agents announce no thermostat."""
    found: dict[str, Any] = {}
    for puppet in (puppet for puppet in puppets if "setpoint" in puppet.endpoint.fields):
        endpoint, mapping = puppet.endpoint, puppet.endpoint.profile.mqtt
        assert mapping is not None
        topics, modes = Topics(endpoint, mapping), ["off", "heat" if endpoint.heating else "cool"]
        if mapping.discovery:
            topic = home_assistant.config_topics(topics.names["prefix"], endpoint.address)[0]
            found[topic] = own_config(puppet) | {"modes": modes}
        elif {"base", "suffix", "setpoint"} <= topics.names.keys():
            listed = found.setdefault(f"{topics.names['base']}/bridge/devices", [])
            listed.append(_zigbee(puppet, topics, modes))
        elif config := _for_home_assistant(puppet, topics):
            name = "".join(c if c.isalnum() or c == "-" else "_" for c in endpoint.address)
            found[f"homeassistant/climate/{name}/config"] = config | {"modes": modes}
    return {topic: json.dumps(content) for topic, content in found.items()}


def _zigbee(puppet: Puppet, topics: Topics, modes: list[str]) -> dict[str, Any]:
    endpoint, names = puppet.endpoint, topics.names
    features: dict[str, dict[str, Any]] = {
        names["setpoint"]: {"value_step": endpoint.step or 0.5},
        "local_temperature": {},
        "system_mode": {"values": modes},
        "running_state": {"values": ["idle", modes[1]]},
    }
    listed = [
        {"name": k, "property": k + names["suffix"], "access": 7} | v for k, v in features.items()
    ]
    model = {"vendor": "thermofleet", "model": "emulated"}
    definition = model | {"exposes": [{"type": "climate", "features": listed}]}
    return {"friendly_name": endpoint.address, "definition": definition}


def _for_home_assistant(puppet: Puppet, topics: Topics) -> dict[str, Any]:
    write, points = topics.map.write, topics.map.points
    if write is None or "{lease_" in write.payload or "temperature" not in points:
        return {}
    config: dict[str, Any] = {
        "temperature_unit": puppet.unit,
        "temp_step": puppet.endpoint.step or puppet.endpoint.profile.setpoint.step,
        "temperature_command_topic": topics.topic(write.topic),
        "temperature_command_template": fill(
            write.payload, topics.names | {"value": "{{ value }}"}
        ),
    }
    stems = {"temperature": "current_temperature", "setpoint": "temperature_state"}
    stems |= {"mode": "mode_state", "running": "action"}
    for name, point in ((name, points[name]) for name in stems if name in points):
        config[f"{stems[name]}_topic"] = topics.topic(point.topic)
        if point.key:
            config[f"{stems[name]}_template"] = (
                f"{{{{ value_json.{fill(point.key, topics.names)} }}}}"
            )
    return config
