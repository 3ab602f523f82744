"""Tell which configured device is which known home. A home is its thermostat, not its name."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from controller.config.site import Site
from controller.errors import InputError
from db.homes import Home

Thermostat = dict[str, Any]
"""Where a device is and how it is read. `link` is only a hint, for when a broker has moved."""

SIMULATED = "simulated"


@dataclass(frozen=True)
class Matching:
    """`homes` has the known home for each configured name that has one. `moved` has the new URL
    for the old one of each link that has moved."""

    homes: dict[str, Home]
    moved: dict[str, str]


def thermostats_of(site: Site) -> dict[str, Thermostat]:
    """By name."""
    found = thermostats_in(site.without_secrets())
    for device, wired in zip(site.config.devices, site.wiring.devices, strict=True):
        found[device.name]["reads"] = wired.capabilities.reads
    return found


def thermostats_in(config: Mapping[str, Any]) -> dict[str, Thermostat]:
    """By name, from a config as it is stored with a run."""
    found = {}
    for device in config["devices"]:
        keys = ("link", "address", "options", "load", "profile", "variant")
        url = config["links"][device["link"]]["url"]
        found[device["name"]] = {"url": url} | {key: device.get(key) or None for key in keys}
    for number in range(1, config["simulation"]["devices"] + 1):
        found[f"simulated-{number}"] = {"url": SIMULATED, "link": None, "address": str(number)}
    return found


def match_homes(
    configured: Mapping[str, Thermostat], known: Sequence[Home], *, same_site: bool = True
) -> Matching:
    """The closest likeness counts first, so that the cooling and the heating of one thermostat, or
    two zones at one address, are not mixed up. Raises InputError where nothing tells two apart."""
    moved = _moved_links(configured, known) if same_site else {}
    homes: dict[str, Home] = {}
    new, old = dict(configured), {home.id: home for home in known}
    for likeness in _LIKENESSES:
        groups = defaultdict[str, tuple[list[str], list[Home]]](lambda: ([], []))
        for name, thermostat in new.items():
            key = thermostat["url"], _address(thermostat), likeness(name, thermostat)
            groups[json.dumps(key, sort_keys=True)][0].append(name)
        for home in old.values():
            url = moved.get(home.thermostat["url"], home.thermostat["url"])
            key = url, _address(home.thermostat), likeness(home.name, home.thermostat)
            groups[json.dumps(key, sort_keys=True)][1].append(home)
        for names, candidates in groups.values():
            if len(names) == len(candidates) == 1:
                homes[names[0]] = old.pop(candidates[0].id)
                del new[names[0]]
            elif names and candidates and likeness is _LIKENESSES[-1] and same_site:
                raise InputError(
                    f"cannot tell which of the devices {names} is which of the homes "
                    f"{[home.name for home in candidates]}, as all have the same link and address. "
                    "Change their names, and their profiles or loads, one after the other."
                )
    return Matching(homes, moved)


def _moved_links(configured: Mapping[str, Thermostat], known: Sequence[Home]) -> dict[str, str]:
    """A link has moved if its URL is gone, and one that is new has taken over the link's name or,
    at the same address, a device's."""
    urls_now = {thermostat["url"] for thermostat in configured.values()}
    urls_before = {home.thermostat["url"] for home in known}
    new = {
        name: thermostat
        for name, thermostat in configured.items()
        if thermostat["url"] not in urls_before
    }
    by_link = {thermostat["link"]: thermostat["url"] for thermostat in new.values()}
    moved: dict[str, str] = {}
    for home in known:
        url, link, namesake = home.thermostat["url"], home.thermostat["link"], new.get(home.name)
        if url in urls_now or url == SIMULATED:
            continue
        if link in by_link:
            moved[url] = by_link[link]
        elif namesake and _address(namesake) == _address(home.thermostat):
            moved.setdefault(url, namesake["url"])
    return moved


def _address(thermostat: Thermostat) -> str:
    """Unit 01 of a bus is unit 1."""
    address, on_a_bus = str(thermostat["address"]), thermostat["url"].startswith(_BUSES)
    return str(int(address)) if on_a_bus and address.isdecimal() else address


def _values(*keys: str) -> Callable[[str, Thermostat], object]:
    return lambda name, thermostat: [thermostat.get(key) for key in keys]


def _same_setpoint(name: str, thermostat: Thermostat) -> object:
    return thermostat.get("reads") or [thermostat.get("options"), thermostat.get("load")]


_BUSES = ("modbus", "bacnet")
_LIKENESSES: tuple[Callable[[str, Thermostat], object], ...] = (
    _values("options", "load", "profile", "variant"),
    _values("options", "load"),
    _same_setpoint,
    lambda name, thermostat: [thermostat.get("options"), name],
    _values("options"),
)
"""What must agree, besides the link's URL and the address."""
