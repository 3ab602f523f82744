"""Make a profile from a climate entity's Home Assistant discovery message."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from device_drivers.endpoint import Endpoint
from device_drivers.mqtt.payload import Payload
from device_drivers.mqtt.templates import TemplateRefusedError, compile_template
from device_drivers.mqtt.topics import check_topic
from device_drivers.profiles.catalog import load_profile
from device_drivers.profiles.points import AVAILABILITY
from device_drivers.profiles.profile import Profile
from device_drivers.schema import explain

Config = dict[str, Any]

_WORDS = {
    "t": "topic",
    "tpl": "template",
    "curr": "current",
    "temp": "temperature",
    "stat": "state",
    "cmd": "command",
    "hi": "high",
    "lo": "low",
    "act": "action",
    "avty": "availability",
    "val": "value",
    "pl": "payload",
    "avail": "available",
    "cmps": "components",
    "dev": "device",
    "p": "platform",
    "pr": "preset",
}
_UNABBREVIATED = ("min_temp", "max_temp", "temp_step")
_INHERITED = ("availability", "payload_available", "payload_not_available")
ACTIONS = dict.fromkeys(("off", "idle", "fan", "drying"), "idle")
# The compressor runs through these, though the room gets nothing.
ACTIONS |= dict.fromkeys(("preheating", "defrosting"), "heating")
ACTIONS |= {"cooling": "cooling", "heating": "heating"}
_MODES = {"cool": "cool", "heat": "heat", "off": "off"}
_OTHER_TARGET = {"temperature_low": "temperature_high", "temperature_high": "temperature_low"}


class UnusableError(Exception):
    """An announced entity cannot be controlled safely. The message says why."""


def config_topics(prefix: str, address: str) -> list[str]:
    """Where an entity may be announced: by itself, as a device, or as a device's component."""
    topics = [f"{prefix}/climate/{address}/config", f"{prefix}/device/{address}/config"]
    if "/" in address:
        topics.append(f"{prefix}/device/{address.rpartition('/')[0]}/config")
    return topics


def entities(prefix: str, topic: str, payload: Payload) -> Iterator[tuple[str, Config]]:
    """The address and expanded config of each climate entity in one discovery message."""
    kind, _, address = topic.removeprefix(f"{prefix}/").removesuffix("/config").partition("/")
    if not isinstance(payload.json, dict) or payload.json.get("migrate_discovery"):
        return
    config = _expand(payload.json)
    if kind == "climate":
        yield address, config
    elif isinstance(components := config.get("components"), dict):
        shared = {key: value for key, value in config.items() if key.startswith(_INHERITED)}
        for name, component in components.items():
            expanded = _expand(component) if isinstance(component, dict) else {}
            if expanded.get("platform") == "climate" and len(expanded) > 1:
                yield f"{address}/{name}", shared | expanded


def profile_for(endpoint: Endpoint, topic: str, payload: Payload) -> Profile | None:
    """The endpoint's profile by this message; None if the message is about something else."""
    assert endpoint.profile.mqtt is not None
    prefix = endpoint.options.get("prefix", endpoint.profile.mqtt.options["prefix"])
    if isinstance(payload.json, dict) and payload.json.get("migrate_discovery"):
        return None
    found = dict(entities(prefix, topic, payload))
    if endpoint.address in found:
        config = found[endpoint.address]
    elif len(found) == 1 and topic == f"{prefix}/device/{endpoint.address}/config":
        (config,) = found.values()
    elif found:
        raise UnusableError(f"the address must be one of {', '.join(found)}")
    else:
        raise UnusableError(f"its announcement on {topic} was removed or holds no climate entity")
    if not endpoint.unit and not states_unit(config):
        raise UnusableError('its announcement does not say °C or °F; add unit = "C" or unit = "F"')
    return build_profile(config, endpoint.profile, endpoint.heating, endpoint.unit or "C")


def states_unit(config: Config) -> bool:
    return config.get("temperature_unit") in ("C", "F")


def doubted_limits(config: Config, unit: str = "") -> str:
    """Some bridges announce limits in °C for a thermostat in °F."""
    high = config.get("max_temp")
    if config.get("temperature_unit", unit) == "F" and isinstance(high, int | float) and high <= 50:
        return f"its announced limit of {high:g} cannot be in °F, so its limits are not used"
    return ""


def build_profile(config: Config, base: Profile, heating: bool, unit: str) -> Profile:
    """`unit` applies when the config names none. Raises UnusableError."""
    assert base.mqtt is not None
    unit = config["temperature_unit"] if states_unit(config) else unit
    side = "temperature_low" if heating else "temperature_high"
    # Where both are announced, the high and the low one count only in auto mode, which is not used.
    single = {"temperature_command_topic", "temperature_state_topic"} <= config.keys()
    target = side if f"{side}_command_topic" in config and not single else "temperature"
    for key, need in {
        "current_temperature_topic": "the room temperature",
        f"{target}_command_topic": "a way to write the set-point",
        f"{target}_state_topic": "a way to read the set-point back",
    }.items():
        if key not in config:
            raise UnusableError(f"it has no {key}, so it lacks {need}")
    points = {
        "temperature": _source(config, "current_temperature"),
        "setpoint": _source(config, f"{target}_state") | {"held": True},
    }
    if "mode_state_topic" in config:
        modes = {"values": _MODES, "other": "other", "held": True}
        points["mode"] = _source(config, "mode_state") | modes | _put_back_command(config, "mode")
    if "action_topic" in config:
        points["running"] = _source(config, "action") | {"values": ACTIONS, "held": True}
    with contextlib.suppress(UnusableError):  # It can be controlled without.
        points["humidity"] = _source(config, "current_humidity")
    points |= _availability(config)
    low, high = (44.6, 95) if unit == "F" else (7, 35)
    hints = base.hints
    if doubt := doubted_limits(config, unit):
        config, hints = config | {"min_temp": low, "max_temp": high}, hints | {"device": doubt}
    data = {
        "name": base.name,
        "unit": unit,
        "traits": base.traits,
        "hints": hints,
        "setpoint": {
            "step": config.get("temp_step", 1),
            "min": config.get("min_temp", low),
            "max": config.get("max_temp", high),
        },
        "mqtt": {
            "max_age": base.mqtt.max_age,
            "options": base.mqtt.options,
            "points": points,
            "settings": _settings(config, target),
            "write": _command(config, target),
        },
    }
    try:
        return Profile.model_validate(data)
    except ValidationError as error:
        raise UnusableError(explain(error, "its announcement")) from None


def _expand(config: Config) -> Config:
    expanded = {
        key if key in _UNABBREVIATED else "_".join(_WORDS.get(w, w) for w in key.split("_")): value
        for key, value in config.items()
    }
    base = expanded.pop("~", None)
    if isinstance(items := expanded.get("availability"), list | dict):
        listed = items if isinstance(items, list) else [items]
        expanded["availability"] = [_expand({"~": base} | i) for i in listed if isinstance(i, dict)]
    for key, value in expanded.items():
        if isinstance(base, str) and key.endswith("topic") and isinstance(value, str):
            if value.startswith("~"):
                expanded[key] = base + value[1:]
            elif value.endswith("~"):
                expanded[key] = value[:-1] + base
    return expanded


def _topic(config: Config, key: str) -> str:
    try:
        if not isinstance(config.get(key), str):
            raise ValueError("it is not text")
        return check_topic(config[key])
    except ValueError as error:
        raise UnusableError(f"its {key} is refused: {error}") from None


def _template(config: Config, key: str) -> str | None:
    if config.get(key) is None:
        return None
    try:
        compile_template(str(config[key]))
    except TemplateRefusedError as error:
        raise UnusableError(f"its {key} is refused: {error}") from None
    return str(config[key])


def _source(config: Config, stem: str) -> Config:
    template = _template(config, f"{stem}_template") or _template(config, "value_template")
    return {"topic": _topic(config, f"{stem}_topic"), "template": template}


def _command(config: Config, stem: str) -> Config:
    return {
        "topic": _topic(config, f"{stem}_command_topic"),
        "template": _template(config, f"{stem}_command_template"),
    }


def _put_back_command(config: Config, stem: str) -> Config:
    """The command that puts a setting back. It is empty if the announcement has none that can be
    used, and the setting is then only watched."""
    try:
        return {"write": _command(config, stem)}
    except UnusableError:
        return {}


def _settings(config: Config, target: str) -> dict[str, Config]:
    """The preset, and the other of a high and a low set-point, where they can be read."""
    settings = {}
    with contextlib.suppress(UnusableError):
        template = {"preset_mode_state_template": config.get("preset_mode_value_template")}
        preset = _source(config | template, "preset_mode_state") | _put_back_command(
            config, "preset_mode"
        )
        settings["preset"] = preset | {"values": preset_words(), "unset": "none"}
    if other := _OTHER_TARGET.get(target):
        with contextlib.suppress(UnusableError):
            source = _source(config, f"{other}_state")
            settings[other] = source | {"kind": "setpoint"} | _put_back_command(config, other)
    return settings


@functools.cache
def preset_words() -> dict[str, str]:
    """What preset names mean. They are free text, so the Zigbee profile's list is used: it is the
    longest, and those thermostats are announced this way too."""
    zigbee = load_profile("zigbee2mqtt").mqtt
    assert zigbee is not None
    return zigbee.settings["preset"].values


def _availability(config: Config) -> dict[str, Config]:
    """Points for up to three availability topics, the last and the first two. The device is online
    only if none of them says offline."""
    items = config.get("availability")
    if not isinstance(items, list):
        items = []
    if "availability_topic" in config:
        single = {"topic": config["availability_topic"]}
        items = [config | single | {"value_template": config.get("availability_template")}]
    points: dict[str, Config] = {}
    for name, item in zip(AVAILABILITY, items[-1:] + items[:-1], strict=False):
        words = {
            str(item.get("payload_available", "online")): "online",
            str(item.get("payload_not_available", "offline")): "offline",
        }
        template = _template(item, "value_template")
        points[name] = {"topic": _topic(item, "topic"), "template": template, "values": words}
        points[name]["restarts"] = item["topic"].endswith("/bridge/state")
    return points
