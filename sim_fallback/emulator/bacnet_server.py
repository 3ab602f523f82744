"""Play puppets as BACnet devices behind a router, with the objects that their options name."""

import contextlib
import socket
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

from bacpypes3.apdu import SimpleAckPDU
from bacpypes3.app import Application
from bacpypes3.appservice import ApplicationServiceAccessPoint
from bacpypes3.comm import bind
from bacpypes3.errors import ExecutionError
from bacpypes3.ipv4.link import NormalLinkLayer
from bacpypes3.local.device import DeviceObject
from bacpypes3.netservice import NetworkServiceAccessPoint, NetworkServiceElement
from bacpypes3.object import get_vendor_info
from bacpypes3.pdu import IPv4Address, LocalStation
from bacpypes3.primitivedata import ObjectIdentifier, Real, Unsigned
from bacpypes3.vlan import VirtualNetwork, VirtualNode

from device_drivers.bacnet.layout import CELSIUS, FAHRENHEIT, layout_of
from device_drivers.link import LinkError
from device_drivers.urls import LinkUrl
from sim_fallback.emulator.puppet import Puppet

_NETWORK = 2
_MODES = ["off", "cool", "heat"]
_UNITS = {"power": 48, "energy": 19, "running": 98, "humidity": 29}


class _Device(Application):  # type: ignore[misc]
    """Its set-point has no priority array, so that odd firmware shows through."""

    def __init__(self, instance: int, puppets: Sequence[Puppet]) -> None:
        super().__init__()
        self._puppets = puppets
        self._objects: dict[str, tuple[Puppet, str, Any]] = {}
        self.add_object(
            DeviceObject(objectIdentifier=("device", instance), objectName=puppets[0].endpoint.name)
        )
        for puppet in puppets:
            for name, place in layout_of(puppet.endpoint).objects.items():
                if place not in self._objects:
                    self._objects[place] = puppet, name, _object(puppet, name, place)
                    self.add_object(self._objects[place][2])
        self.asap = ApplicationServiceAccessPoint(self.device_object, self.device_info_cache)
        self.nsap = _network_layer()
        bind(self, self.asap, self.nsap)

    async def indication(self, apdu: Any) -> None:
        if all(puppet.reachable for puppet in self._puppets):
            for puppet in self._puppets:
                points = puppet.points()
                for place, (whose, name, obj) in self._objects.items():
                    if whose is puppet:
                        obj.presentValue = _raw(place, points.get(name, 0.0))
                        obj.statusFlags = [0, name not in points, 0, 0]
            await super().indication(apdu)

    async def do_WritePropertyRequest(self, apdu: Any) -> None:  # noqa: N802
        puppet, name, _ = self._objects.get(str(apdu.objectIdentifier), (None, "", None))
        if puppet and name == "setpoint":
            puppet.write_setpoint(round(apdu.propertyValue.cast_out(Real), 3))
        elif puppet and name == "other_setpoint":
            puppet.write_setting(name, round(apdu.propertyValue.cast_out(Real), 3))
        elif puppet and name == "mode":
            puppet.write_setting(name, _MODES[(apdu.propertyValue.cast_out(Unsigned) - 1) % 3])
        else:
            raise ExecutionError("property", "write-access-denied")
        await self.response(SimpleAckPDU(context=apdu))


def _object(puppet: Puppet, name: str, place: str) -> Any:
    identifier, load = ObjectIdentifier(place), "heating" if puppet.endpoint.heating else "cooling"
    other = "cooling" if puppet.endpoint.heating else "heating"
    titles = {"temperature": "room temperature", "running": "compressor running"}
    titles |= {"setpoint": f"{load} setpoint", "other_setpoint": f"{other} setpoint"}
    facts: dict[str, Any] = {"objectIdentifier": identifier, "objectName": titles.get(name, name)}
    if place.startswith("analog"):
        facts["units"] = _UNITS.get(name, FAHRENHEIT if puppet.unit == "F" else CELSIUS)
    elif place.startswith("multi"):
        facts["stateText"] = _MODES
    return get_vendor_info(0).get_object_class(identifier[0])(**facts)


def _raw(place: str, value: float | str) -> float:
    if not isinstance(value, str):
        return value if place.startswith("analog") else 0
    state = {"cool": 1, "cooling": 1, "on": 1, "heat": 2, "heating": 2}.get(value, 0)
    return {"m": state + 1, "b": min(state, 1), "a": 100.0 * min(state, 1)}[place[0]]


def _network_layer() -> Any:
    bind(NetworkServiceElement(), layer := NetworkServiceAccessPoint())
    return layer


@contextlib.contextmanager
def serve_bacnet(url: LinkUrl, puppets: Sequence[Puppet]) -> Iterator[None]:
    """On the running loop. The socket is bound here, as bacpypes3 would retry in silence."""
    by_instance: dict[int, list[Puppet]] = {}
    for puppet in puppets:
        by_instance.setdefault(int(puppet.endpoint.address), []).append(puppet)
    with socket.socket(type=socket.SOCK_DGRAM) as bound:
        try:
            bound.bind((url.host, url.port))
        except OSError as error:
            raise LinkError(f"{url} cannot be served: {error.strerror}.") from None
        address, name = IPv4Address("{}/32:{}".format(*bound.getsockname())), uuid.uuid4().hex
        VirtualNetwork(name)
        router, layer = _network_layer(), NormalLinkLayer(address, bind_socket=bound)
        router.bind(layer, net=1, address=address)
        router.bind(VirtualNode(local := LocalStation(b"\0\0"), name), net=_NETWORK, address=local)
        for number, (instance, behind) in enumerate(by_instance.items(), 1):
            station = LocalStation(number.to_bytes(2))
            _Device(instance, behind).nsap.bind(VirtualNode(station, name), address=station)
        with contextlib.closing(layer):
            yield
