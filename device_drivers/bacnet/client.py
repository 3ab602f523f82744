"""Ask one BACnet/IP address, and the devices behind it, from a free port. Nothing is broadcast."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from bacpypes3.apdu import APDU, AbortPDU, AbortReason, ErrorRejectAbortNack
from bacpypes3.basetypes import ErrorType, PriorityValue
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import Address, IPv4Address
from bacpypes3.primitivedata import Null
from bacpypes3.settings import settings

from device_drivers.bacnet.layout import ANY_DEVICE
from device_drivers.link import LinkError
from device_drivers.urls import LinkUrl

Property = tuple[str, str]
"""An object, and the name of one of its properties."""

_AT_ONCE = 32
_HEADER_BYTES, _BYTES_PER_PROPERTY = 4, 9
"""The size of a ReadPropertyMultiple request at worst, when each property is of another object."""
_UNKNOWN = ("unknown-object", "unknown-property")
_ARRAYS = ("object-list", "priority-array", "state-text")
_MOST_ITEMS = 1000


class SilentError(Exception):
    """The device did not answer."""


class RefusedError(Exception):
    """It answered with an error."""


@dataclass
class Peer:
    """A device's address, and how many properties it is asked for `at_once`. That is halved until
    it answers. `answered` holds the requests that have worked, so that silence after one of those
    means an outage, and not a request that is too long."""

    address: Any
    at_once: int = _AT_ONCE
    answered: set[tuple[Property, ...]] = field(default_factory=set)


def _plain(value: Any) -> Any:
    if isinstance(value, PriorityValue):
        numbers = (value.real, value.enumerated, value.unsigned, value.double, value.integer)
        return next((_plain(number) for number in numbers if number is not None), None)
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.7g}")  # It was a float32.
    return int(value) if isinstance(value, int) else str(value)


class _Application(NormalApplication):  # type: ignore[misc]
    async def confirmation(self, apdu: APDU) -> None:
        """bacpypes3 fails on an answer that comes just as its request is given up."""
        with contextlib.suppress(asyncio.InvalidStateError):
            await super().confirmation(apdu)


class Client:
    """Made and used on the shared loop. It never retries a request, so that no write arrives
    late."""

    def __init__(self, url: LinkUrl, timeout_s: float) -> None:
        self._url, self._timeout_s = url, timeout_s
        self._app: Any = None
        self._at = ""

    async def open(self) -> None:
        url, loop = self._url, asyncio.get_running_loop()
        try:
            found = await loop.getaddrinfo(url.host, url.port, family=socket.AF_INET)
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.connect(found[0][4])  # It sends nothing, but shows which address is ours.
                local = "{}/32:{}".format(*probe.getsockname())
        except OSError as error:
            raise LinkError(f"{url} cannot be reached: {error.strerror}") from None
        self._at, settings.route_aware = f"{found[0][4][0]}:{url.port}", True
        device = DeviceObject(
            objectIdentifier=("device", ANY_DEVICE - 1),
            objectName="thermofleet",
            apduTimeout=round(1000 * self._timeout_s),
            numberOfApduRetries=0,
        )
        self._app = _Application(device, IPv4Address(local))
        await asyncio.sleep(0.01)

    def close(self) -> None:
        if self._app:
            self._app.close()

    async def find(self, instance: int, station: str | None) -> Peer:
        """Find a device at the link's address, or else behind the router there. Raises
        SilentError."""
        peer = Peer(Address(f"{station}@{self._at}" if station else self._at))
        is_there = False
        with contextlib.suppress(SilentError, RefusedError):
            is_there = bool(await self.read(peer, [(f"device,{instance}", "object-identifier")]))
        if not is_there:
            behind = {} if station else await self.who_is(instance, instance)
            if instance not in behind:
                raise SilentError
            peer = behind[instance]
        await self.fit_requests(peer, instance)
        return peer

    async def fit_requests(self, peer: Peer, instance: int) -> None:
        """Keep requests within the largest APDU that the device accepts, if it names one."""
        place = f"device,{instance}", "max-apdu-length-accepted"
        with contextlib.suppress(SilentError, RefusedError):
            largest = (await self.read(peer, [place])).get(place)
            if isinstance(largest, int):
                fitting = (largest - _HEADER_BYTES) // _BYTES_PER_PROPERTY
                peer.at_once = max(1, min(fitting, _AT_ONCE))

    async def who_is(self, low: int = 0, high: int = ANY_DEVICE) -> dict[int, Peer]:
        """Ask the router to pass a Who-Is on to its networks. An answer that is broadcast is not
        heard."""
        target = Address(f"*:*@{self._at}")
        answers = await self._app.who_is(low, high, target, self._timeout_s)
        return {answer.iAmDeviceIdentifier[1]: Peer(answer.pduSource) for answer in answers}

    async def at_address(self) -> dict[int, Peer]:
        """Find the device at the link's own address by reading it. `who_is` may miss it, as it may
        broadcast its answer."""
        peer = Peer(Address(self._at))
        with contextlib.suppress(SilentError, RefusedError):
            found = await self.read(peer, [(f"device,{ANY_DEVICE}", "object-identifier")])
            return {int(object_id.partition(",")[2]): peer for object_id in found.values()}
        return {}

    async def read(self, peer: Peer, wanted: Sequence[Property]) -> dict[Property, Any]:
        """Read these properties, leaving out those that the device does not have.

        A request or an answer that is too long is refused by some devices, and silently dropped by
        others and by routers. Either way it is asked again in smaller parts.
        """
        found: dict[Property, Any] = {}
        while wanted:
            part = tuple(wanted[: peer.at_once])
            try:
                found |= await self._read_some(peer, part)
                peer.answered.add(part)
            except (SilentError, RefusedError) as error:
                silent = isinstance(error, SilentError)
                if silent and part in peer.answered:
                    raise
                if len(part) > 1:
                    if silent:
                        await self._require_answer(peer, part[0][0])
                    peer.at_once = len(part) // 2
                    continue
                if not any(cause in str(error) for cause in _UNKNOWN):
                    if part[0][1] not in _ARRAYS:
                        raise
                    found[part[0]] = await self._read_by_item(peer, part[0])
            wanted = wanted[len(part) :]
        return found

    async def _require_answer(self, peer: Peer, object_id: str) -> None:
        """Raises SilentError if even the shortest request gets no answer."""
        with contextlib.suppress(RefusedError):
            await self._read_some(peer, [(object_id, "object-type")])

    async def _read_by_item(self, peer: Peer, array: Property) -> list[Any]:
        """Item 0 is the array's length."""

        async def item(index: int) -> Any:
            async with self._asking():
                return _plain(await self._app.read_property(peer.address, *array, index))

        length = await item(0)
        if not isinstance(length, int):
            raise RefusedError(f"the length of its {array[1]} cannot be read")
        return [await item(index + 1) for index in range(min(length, _MOST_ITEMS))]

    async def write(
        self, peer: Peer, place: Property, value: float | None, priority: int | None
    ) -> None:
        """Write a property. A `value` of None relinquishes our slot at that priority."""
        async with self._asking():
            encoded = Null(()) if value is None else value
            answer = await self._app.write_property(
                peer.address, *place, encoded, priority=priority
            )
            if isinstance(answer, ErrorRejectAbortNack):
                raise answer

    async def _read_some(self, peer: Peer, part: Sequence[Property]) -> dict[Property, Any]:
        async with self._asking():
            if len(part) == 1:
                return {part[0]: _plain(await self._app.read_property(peer.address, *part[0]))}
            by_object: dict[str, list[str]] = {}
            for object_id, name in part:
                by_object.setdefault(object_id, []).append(name)
            flat = [item for pair in by_object.items() for item in pair]
            rows = await self._app.read_property_multiple(peer.address, flat)
            return {
                (str(object_id), str(name)): _plain(value)
                for object_id, name, _, value in rows
                if not isinstance(value, ErrorType | None)
            }

    @contextlib.asynccontextmanager
    async def _asking(self) -> AsyncIterator[None]:
        """Turn every failure into SilentError or RefusedError. bacpypes3's errors do not derive
        from Exception, and a malformed answer can raise anything."""
        try:
            async with asyncio.timeout(4 * self._timeout_s):
                yield
        except TimeoutError:
            raise SilentError from None
        except (ErrorRejectAbortNack, Exception) as error:
            silent = (
                isinstance(error, AbortPDU)
                and error.apduAbortRejectReason == AbortReason.noResponse
            )
            raise (SilentError() if silent else RefusedError(str(error) or repr(error))) from None
