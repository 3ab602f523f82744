"""What a device's profile lets it be: which traits it may have, and where it shows them."""

from collections.abc import Mapping

from device_drivers.endpoint import Endpoint, to_celsius
from device_drivers.hass.clouds import CLOUDS
from device_drivers.mqtt.layout import fill
from device_drivers.mqtt.topics import Topics
from device_drivers.profiles.mqtt_map import Topic
from device_drivers.profiles.points import Point, SettingPoint
from sim_fallback.options import ODD_TRAITS, Abilities, OddTrait

_ON_BACNET = {
    "mode": Point(values={mode: mode for mode in ("cool", "heat", "off")}),
    "other_setpoint": SettingPoint(kind="setpoint"),
}
_IN_HOME_ASSISTANT = {"preset": SettingPoint(values={"schedule": "schedule", "hold": "hold"})}


def points_of(endpoint: Endpoint) -> Mapping[str, Point]:
    """The profile's points and settings."""
    profile = endpoint.profile
    if profile.homeassistant and endpoint.address.startswith("climate."):
        cloud = CLOUDS.get(endpoint.options.get("integration", ""))
        return {} if cloud and cloud.hold == "none" else _IN_HOME_ASSISTANT
    if profile.mqtt:
        return profile.mqtt.topics
    if profile.bacnet:
        return {name: point for name, point in _ON_BACNET.items() if name in endpoint.options}
    return profile.modbus.registers if profile.modbus else {}


def programme_name(endpoint: Endpoint) -> str | None:
    """A profile may know many programme settings, of which a device has one. Rows take turns."""
    names = [
        name
        for name, point in points_of(endpoint).items()
        if isinstance(point, SettingPoint) and {"schedule", "hold"} <= set(point.values.values())
    ]
    return names[endpoint.row % len(names)] if names else None


def other_setpoint_name(endpoint: Endpoint) -> str | None:
    points = points_of(endpoint)
    for name, point in points.items():
        is_setpoint = isinstance(point, SettingPoint) and point.kind == "setpoint"
        if is_setpoint and not _same_place(endpoint, point, points.get("setpoint")):
            return name
    return None


def abilities_of(endpoint: Endpoint) -> Abilities:
    profile, points = endpoint.profile, points_of(endpoint)

    def words(name: str | None) -> set[str]:
        return set(points[name].values.values()) if name and name in points else set()

    announced = bool(profile.mqtt and profile.mqtt.discovery)
    modes = {"cool", "heat", "off"} if announced else words("mode")
    programmes, stated = words(programme_name(endpoint)), profile.traits
    shows_mode, shows_off = modes >= {"cool", "heat"}, "off" in modes | words("switch")
    possible: dict[OddTrait, bool] = {
        "mode_memory": stated.remembers and shows_mode,
        "save_restore": stated.remembers,
        "late_flash": stated.remembers,
        "echo": stated.echoes,
        "write_starts": stated.write_starts and shows_off,
        "hold": bool(programmes),
        "override": bool(programmes),
        "dead_band": other_setpoint_name(endpoint) is not None,
    }
    becomes = stated.out_of_range_becomes
    return Abilities(
        frozenset(trait for trait in ODD_TRAITS if possible.get(trait, True)),
        shows_mode=shows_mode,
        shows_off=shows_off,
        shows_away="away" in programmes,
        out_of_range_c=None if becomes is None else to_celsius(becomes, profile.unit),
    )


def _same_place(endpoint: Endpoint, one: Point, other: Point | None) -> bool:
    """A device's options can make the second set-point of its profile the controlled one."""
    if not (isinstance(one, Topic) and isinstance(other, Topic) and endpoint.profile.mqtt):
        return False
    names = Topics(endpoint, endpoint.profile.mqtt).names
    return (
        len({(fill(source.topic, names), fill(source.key or "", names)) for source in (one, other)})
        == 1
    )
