"""The emulator: one thread that advances the fleet on real time and serves every link."""

import asyncio
import contextlib
import json
import logging
import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Protocol, Self, TypeVar

from device_drivers.board import Field
from device_drivers.endpoint import Endpoint
from device_drivers.mqtt.connection import Credentials
from device_drivers.types import Ints
from device_drivers.urls import LinkUrl
from sim_fallback.emulator.broker import is_listening, start_broker
from sim_fallback.emulator.modbus_server import serve_modbus
from sim_fallback.emulator.mqtt_devices import MqttDevices
from sim_fallback.emulator.policies import Policies
from sim_fallback.emulator.puppet import Puppet
from sim_fallback.fleet import SimulatedFleet

_log = logging.getLogger(__name__)
_T = TypeVar("_T")

_PUBLISH_EVERY_S = 2.0
_SHORTEST_TICK_S = 0.01


@dataclass(frozen=True)
class ServedLink:
    url: LinkUrl
    endpoints: Sequence[Endpoint]
    credentials: Credentials = field(default_factory=Credentials)


class _Player(Protocol):
    def step(self, due_rows: set[int], meters_due: bool) -> None: ...

    def sign_off(self) -> None: ...


class Bench:
    """A context manager. `signal` gives the value for the reference's topic at a time, or NaN.

    `behind` has the devices that each meter sees, by its row; by default all.
    If it stops by itself, `failure` is why.
    """

    def __init__(
        self,
        fleet: SimulatedFleet,
        links: Sequence[ServedLink],
        speed: float = 1.0,
        signal: Callable[[float], float] | None = None,
        behind: Mapping[int, Ints] | None = None,
    ) -> None:
        seen = defaultdict[int, Ints | slice](lambda: slice(None), behind or {})
        self.fleet, self._policies = fleet, Policies(fleet, self._now)
        self._served = [
            (
                link,
                [
                    Puppet(e, fleet, seen[e.row], self._now, self._policies)
                    for e in link.endpoints
                    if not _is_reference(e)
                ],
            )
            for link in links
        ]
        self.puppets: Mapping[str, Puppet] = {
            puppet.endpoint.name: puppet for _, puppets in self._served for puppet in puppets
        }
        self._speed, self._signal = speed, signal
        self._began = math.inf
        self.failure: Exception | None = None
        self._players: list[_Player] = []
        self._signal_topics: list[tuple[MqttDevices, Endpoint]] = []
        self._ready: Future[asyncio.AbstractEventLoop] = Future()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._main, name="emulator", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self._ready.result()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join(20)

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def shifted_names(self) -> list[str]:
        """The devices that are not as their occupants left them."""
        shifted = self.fleet.shifted
        endpoints = (puppet.endpoint for puppet in self.puppets.values())
        return [
            endpoint.name for endpoint in endpoints if endpoint.writable and shifted[endpoint.row]
        ]

    def call(self, action: Callable[[], _T]) -> _T:
        """Touch the fleet from another thread, between two of its steps."""

        async def act() -> _T:
            return action()

        return asyncio.run_coroutine_threadsafe(act(), self._ready.result()).result(30)

    def _now(self) -> float:
        return (time.monotonic() - self._began) * self._speed

    def _main(self) -> None:
        try:
            asyncio.run(self._serve())
        except Exception as error:
            self.failure = error
            if not self._ready.done():
                self._ready.set_exception(error)

    async def _serve(self) -> None:
        async with contextlib.AsyncExitStack() as stack:
            for link, puppets in self._served:
                if link.url.is_mqtt:
                    await self._join_broker(stack, link, puppets)
                elif link.url.protocol == "homeassistant":
                    from sim_fallback.emulator.hass_server import HassServer

                    server = HassServer(link.url, link.credentials, puppets, self._speed)
                    self._players.append(await stack.enter_async_context(server.serving()))
                elif link.url.protocol == "bacnet":
                    from sim_fallback.emulator.bacnet_server import serve_bacnet

                    stack.enter_context(serve_bacnet(link.url, puppets))
                else:
                    stack.push_async_callback((await serve_modbus(link.url, puppets)).shutdown)
            self._ready.set_result(asyncio.get_running_loop())
            await self._play()
            for player in self._players:
                player.sign_off()

    async def _join_broker(
        self, stack: contextlib.AsyncExitStack, link: ServedLink, puppets: list[Puppet]
    ) -> None:
        if not await asyncio.to_thread(is_listening, link.url):
            stack.push_async_callback((await start_broker(link.url)).shutdown)
            _log.info("No broker was running at %s, so an embedded one was started.", link.url)
        player = MqttDevices(link.url, link.credentials, puppets)
        stack.push_async_callback(asyncio.to_thread, player.connection.close)
        await asyncio.to_thread(player.connection.open)
        self._players.append(player)
        self._signal_topics += [(player, e) for e in link.endpoints if _is_reference(e)]

    async def _play(self) -> None:
        fleet, published_s = self.fleet, -math.inf
        began = self._began = time.monotonic()
        while not self._stopping.is_set():
            fleet.advance(self._now())
            periodic = fleet.now_s - published_s >= _PUBLISH_EVERY_S
            due_rows = set(fleet.due_reports().tolist())
            for player in self._players:
                player.step(due_rows, periodic)
            self._policies.pass_on()
            if periodic:
                published_s = fleet.now_s
                self._publish_signal(fleet.now_s)
            next_at = began + (fleet.now_s + fleet.options.step_s) / self._speed
            await asyncio.sleep(min(max(next_at - time.monotonic(), _SHORTEST_TICK_S), 0.1))

    def _publish_signal(self, now_s: float) -> None:
        value = self._signal(now_s) if self._signal else math.nan
        if not math.isnan(value):
            for player, endpoint in self._signal_topics:
                assert endpoint.profile.mqtt is not None
                payload = f"{value:.6g}"
                key = endpoint.profile.mqtt.points["value"].key
                if key:
                    for part in reversed(key.split(".")):
                        payload = f"{{{json.dumps(part)}:{payload}}}"
                player.connection.publish(endpoint.address, payload)


def _is_reference(endpoint: Endpoint) -> bool:
    return Field.REFERENCE in endpoint.fields.values()
