"""The thermostats in Zigbee2MQTT's list of devices, and the config that each implies."""

from typing import Any

from device_drivers.found import Found
from device_drivers.mqtt.payload import Payload
from device_drivers.mqtt.topics import check_topic

_Expose = dict[str, Any]
_SETTABLE, _GETTABLE = 2, 4
_COOLING, _HEATING = "occupied_cooling_setpoint", "occupied_heating_setpoint"
_SINGLE = (_HEATING, "current_heating_setpoint")
_RANGE_C = {"cooling": (10, 30), "heating": (5, 30)}
_NO_MODE_BUT_AUTO = {"off", "auto"}


def thermostats(base: str, payload: Payload) -> list[Found]:
    found = []
    for device in _tables(payload.json):
        name, definition = device.get("friendly_name"), device.get("definition")
        if isinstance(name, str) and isinstance(definition, dict) and not device.get("disabled"):
            model = f"{definition.get('vendor', '')} {definition.get('model', '')}".strip()[:80]
            exposes = _tables(definition.get("exposes"))
            found += [
                _thermostat(base, name, model, _tables(expose.get("features")), exposes)
                for expose in exposes
                if expose.get("type") == "climate"
            ]
    return found


def _tables(value: Any) -> list[_Expose]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _can(feature: _Expose, what: int) -> bool:
    return isinstance(feature.get("access"), int) and bool(feature["access"] & what)


def _words(feature: _Expose | None) -> set[str]:
    values = (feature or {}).get("values")
    return set(map(str, values)) if isinstance(values, list) else set()


def _thermostat(
    base: str, name: str, model: str, listed: list[_Expose], exposes: list[_Expose]
) -> Found:
    """Many coolers have one set-point for all modes, which is named for heating."""
    keys: dict[str, Any] = {"name": name[:200], "profile": "zigbee2mqtt", "address": name}
    features = {str(feature.get("name")): feature for feature in listed}
    settable = [name for name in (_COOLING, *_SINGLE) if _can(features.get(name, {}), _SETTABLE)]
    modes = _words(features.get("system_mode"))
    cools = "cool" in modes or (_COOLING in settable and "heat" not in modes)
    settable = [name for name in settable if cools or name != _COOLING] or settable
    try:
        check_topic(name)
        if not settable:
            raise ValueError("it has no set-point that can be written")
        setpoint, load = features[which := settable[0]], "cooling" if cools else "heating"
        limits = _limits(setpoint, *_RANGE_C[load])
    except ValueError as error:
        return Found(keys, model, problem=str(error))
    suffix = str(setpoint.get("property", which)).removeprefix(which)
    keys |= {"name": keys["name"] + suffix} | ({} if cools else {"load": "heating"}) | limits
    switches = [
        feature for expose in exposes for feature in (expose, *_tables(expose.get("features")))
    ]
    # Beside a mode that can be off, `state` is as often a relay or a light as the unit's switch.
    ours = (
        [expose for expose in exposes if expose.get("type") == "binary"]
        if "off" in modes
        else switches
    )
    if any(
        switch.get("property") == f"state{suffix}" and switch.get("value_off") == "OFF"
        for switch in ours
    ):
        keys["variant"] = "switched"
    options = {
        "base": "" if base == "zigbee2mqtt" else base,
        "suffix": suffix,
        "setpoint": "" if which == (_COOLING if cools else _HEATING) else which,
    }
    if any(options.values()):
        keys["options"] = {option: value for option, value in options.items() if value}
    running = _words(features.get("running_state"))
    if cools and running and "cool" not in running:
        keys["variant"] = f"{keys.get('variant', '')} calls-it-heat".strip()
    notes = {
        "it reports no running state; a plug makes that certain": "running_state" not in features,
        "its set-point cannot be requested, so a value that the bridge has cached may be taken "
        "for the occupant's": not _can(setpoint, _GETTABLE),
        "its only mode is auto, in which it is left alone": modes and modes <= _NO_MODE_BUT_AUTO,
    }
    note = "; ".join(note for note, holds in notes.items() if holds)
    return Found(keys, model, f"{base}/{name}", note=note)


def _limits(setpoint: _Expose, usual_low: float, usual_high: float) -> dict[str, Any]:
    """Where they are narrower than the profile's."""
    low, high, step = (
        limit if isinstance(limit := setpoint.get(f"value_{key}"), int | float) else usual
        for key, usual in (("min", usual_low), ("max", usual_high), ("step", 0.5))
    )
    if not max(low, usual_low) < min(high, usual_high):
        raise ValueError(f"its set-points, {low} to {high}, are not a room's in °C")
    keys = {"min_setpoint": low} if low > usual_low else {}
    keys |= {"max_setpoint": high} if high < usual_high else {}
    return keys | ({"step": step} if 0.5 < step <= 5 else {})
