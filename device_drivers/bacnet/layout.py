"""Which objects a device's options name, and what their units and states mean."""

import re
from dataclasses import dataclass

from device_drivers.endpoint import Endpoint
from device_drivers.schema import nearest

OBJECTS = (
    "temperature",
    "humidity",
    "setpoint",
    "running",
    "mode",
    "switch",
    "other_setpoint",
    "power",
    "energy",
)
ANY_DEVICE = 4194303
CELSIUS, KELVIN, FAHRENHEIT = 62, 63, 64
SCALES = {
    "power": {47: 0.001, 48: 1.0, 49: 1000.0},
    "energy": {18: 0.001, 19: 1.0, 146: 1000.0},
    "humidity": {29: 1.0, 98: 1.0},
}
"""To kW, kWh and %, by the number of the unit."""

_OTHERS = ("priority", "modes", "network", "mac")
_KINDS = {"a": "analog", "b": "binary", "m": "multi-state"}
_USES = {"i": "input", "o": "output", "v": "value"}
_OBJECT = re.compile(r"(a|analog|b|binary|m|ms|multistate)(i|input|o|output|v|value)(\d{1,7})")
_FALLBACK = "relinquish-default"


@dataclass(frozen=True)
class Layout:
    """`priority` is None to write the relinquish-default. `station` is a network and a MAC."""

    instance: int
    objects: dict[str, str]
    priority: int | None
    modes: list[str]
    station: str | None


def layout_of(endpoint: Endpoint) -> Layout:
    """Raises ValueError."""
    assert endpoint.profile.bacnet is not None
    options, address = endpoint.profile.bacnet.options | dict(endpoint.options), endpoint.address
    if not (address.isdecimal() and int(address) < ANY_DEVICE):
        raise ValueError(f"a BACnet address is a device instance, such as 1001, not {address!r}.")
    for option in options.keys() - {*OBJECTS, *_OTHERS}:
        raise ValueError(f"unknown option {option!r}. {nearest(option, [*OBJECTS, *_OTHERS])}")
    objects = {name: _object(name, options[name]) for name in OBJECTS if name in options}
    if not objects:
        raise ValueError("options must name its objects; `discover` suggests them.")
    for name in objects.keys() - {"setpoint"}:
        if objects[name] == objects.get("setpoint"):
            raise ValueError(f"options.{name} and options.setpoint name the same object.")
    priority = options.get("priority", "13")
    if priority != _FALLBACK and not (priority.isdecimal() and 7 <= int(priority) <= 16):
        raise ValueError(
            f'priority must be 7 to 16, or "{_FALLBACK}". Those up to 6 would overrule safety '
            "and the compressor's least times."
        )
    station = ":".join(options[key] for key in ("network", "mac") if key in options)
    parts = re.fullmatch(r"(\d{1,5}):(?:(\d{1,3})|0x(?:[0-9a-fA-F]{2}){1,7})", station)
    if station and not (parts and 0 < int(parts[1]) < 65535 and int(parts[2] or 0) < 256):
        raise ValueError('give both network, from 1 to 65534, and mac, as in 12 or "0x0a0b".')
    modes = options["modes"].split(",") if "modes" in options else []
    slot = int(priority) if priority.isdecimal() else None
    return Layout(int(address), objects, slot, modes, station or None)


def _object(name: str, text: str) -> str:
    found = _OBJECT.fullmatch(re.sub(r"[-_ ,:]", "", text.lower()))
    if not found or int(found[3]) >= ANY_DEVICE:
        raise ValueError(
            f'options.{name}: write an object as "analog-value,8" or "AV8", not {text!r}.'
        )
    kind, use = _KINDS[found[1][0]], _USES[found[2][0]]
    if name not in ("running", "mode", "switch") and kind != "analog":
        raise ValueError(f"options.{name} must be an analog object, not {text!r}.")
    if name == "setpoint" and use == "input":
        raise ValueError(f"options.setpoint: an input cannot be written, and {text!r} is one.")
    return f"{kind}-{use},{int(found[3])}"


def mode_of(text: str) -> str:
    """The mode that a state's name means. Emergency heat is "other", as it uses no compressor."""
    words = text.lower()
    if re.search(r"emerg|aux|fan|dry", words):
        return "other"
    if "auto" in words or ("cool" in words and "heat" in words):
        return "auto"
    return next((mode for mode in ("off", "cool", "heat") if mode in words), "other")
