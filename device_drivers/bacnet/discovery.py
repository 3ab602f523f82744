"""List the devices at and behind a BACnet/IP address, and guess their objects from the names."""

import asyncio
import contextlib
import re
from dataclasses import dataclass, replace
from typing import Any

from device_drivers.bacnet.client import Client, Peer, RefusedError, SilentError
from device_drivers.bacnet.layout import CELSIUS, FAHRENHEIT, SCALES
from device_drivers.found import Found
from device_drivers.link import LinkError
from device_drivers.shared_loop import run_shared
from device_drivers.urls import LinkUrl

_MOST_OBJECTS, _MOST_LISTED = 1000, 12
_USABLE = re.compile(r"(analog|binary|multi-state)-(input|output|value),\d+")
_SETPOINT = r"set ?p|\bsp\b|\bstpt|\bspt\b|\bset\b|target"
_NOT_OURS = r"unocc|stand ?by|limit|\bmin|\bmax|default|effective|offset|dead|lockout|supply"
_NO_ROOM = r"outdoor|outside|\boat?\b|supply|discharge|coil|water|offset|calib|dead|limit|lockout"
_LOCKING_VENDORS = ("viconics", "schneider")


@dataclass(frozen=True)
class _Object:
    id: str
    name: str
    units: Any

    @property
    def words(self) -> str:
        return re.sub(r"(?<=[a-z])(?=[A-Z])|[_.-]", " ", self.name).lower()


def discover(url: LinkUrl, wait_s: float) -> list[Found]:
    """Raises LinkError."""

    async def look() -> list[Found]:
        with contextlib.closing(client := Client(url, max(wait_s, 0.5))):
            await client.open()
            peers, direct = await asyncio.gather(client.who_is(), client.at_address())
            if not (peers := peers | direct):
                raise LinkError(f"no BACnet device answers at {url}.")
            return await asyncio.gather(
                *(_device(client, *id_and_peer) for id_and_peer in sorted(peers.items()))
            )

    return run_shared(look())


async def _device(client: Client, instance: int, peer: Peer) -> Found:
    device = f"device,{instance}"
    keys: dict[str, Any] = {"name": f"device-{instance}", "profile": "bacnet", "address": instance}
    try:
        await client.fit_requests(peer, instance)
        names = ("object-name", "vendor-name", "model-name")
        facts = await client.read(peer, [(device, name) for name in names])
        object_list = device, "object-list"
        listed = (await client.read(peer, [object_list])).get(object_list, [])
        ids = [object_id for object_id in listed[:_MOST_OBJECTS] if _USABLE.fullmatch(object_id)]
        wanted = [(object_id, "object-name") for object_id in ids]
        read = await client.read(
            peer, wanted + [(object_id, "units") for object_id in ids if object_id[0] == "a"]
        )
    except (SilentError, RefusedError) as error:
        return Found(keys, problem=f"its objects cannot be listed: {str(error) or 'no answer'}")
    title, *make = (str(facts.get((device, name), ""))[:80] for name in names)
    objects = [
        _Object(
            object_id,
            str(read.get((object_id, "object-name"), ""))[:60],
            read.get((object_id, "units")),
        )
        for object_id in ids
    ]
    return _suggested(
        keys | {"name": title.strip() or keys["name"]}, " ".join(make).strip(), objects
    )


def _best(objects: list[_Object], *patterns: str, never: str = "$^") -> _Object | None:
    """The first that fits the earliest pattern."""
    allowed = [obj for obj in objects if not re.search(never, obj.words)]
    return next((obj for one in patterns for obj in allowed if re.search(one, obj.words)), None)


def _suggested(keys: dict[str, Any], model: str, objects: list[_Object]) -> Found:
    warm = [obj for obj in objects if obj.units in (CELSIUS, FAHRENHEIT)]
    settable = [obj for obj in warm if "input" not in obj.id and re.search(_SETPOINT, obj.words)]
    cooling = _best(settable, r"cool|\bclg", "", never=_NOT_OURS + r"|heat|\bhtg")
    heating = _best(settable, r"heat|\bhtg", never=_NOT_OURS)
    flags = [obj for obj in objects if obj.id[0] == "b"]
    load = r"cool|\bclg" if cooling else r"heat|\bhtg"
    chosen = {
        "temperature": _best(warm, "room|zone|space", "", never=f"{_NO_ROOM}|{_SETPOINT}"),
        "setpoint": cooling or heating,
        "other_setpoint": cooling and heating,
        "running": _best(flags, r"compress|\by1?\b|running", load, never="fan|lock|alarm|enable")
        or _best([obj for obj in objects if obj not in warm], f"({load}).*demand"),
        "mode": _best(
            [obj for obj in objects if obj.id[0] == "m"], "(system|hvac|operat).*mode|^mode$"
        ),
    }
    thermostat = chosen["temperature"] and chosen["setpoint"]
    if not thermostat:
        chosen = {
            name: _best([obj for obj in objects if obj.units in scales], "total|sum", "")
            for name, scales in SCALES.items()
        }
        if not chosen["power"]:
            listed = ", ".join(f"{obj.id} {obj.name!r}" for obj in (warm or objects)[:_MOST_LISTED])
            return Found(
                keys, model, problem=f"no room with a set-point, nor a power, among: {listed}"
            )
    options = {name: obj.id for name, obj in chosen.items() if obj}
    note = ", ".join(f"{name} is {obj.name!r}" for name, obj in chosen.items() if obj)
    if thermostat and any(vendor in model.lower() for vendor in _LOCKING_VENDORS):
        options["priority"] = "relinquish-default"
    keys |= {"load": "heating"} if thermostat and not cooling else {}
    found = Found(keys | {"options": options}, model, note=f"check these guesses: {note}")
    return found if thermostat else replace(found, table="meters")
