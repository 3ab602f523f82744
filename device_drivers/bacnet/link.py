"""A BACnet/IP link. Each device has a task of its own, so a dead one delays no other."""

import asyncio
import functools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

from device_drivers.bacnet.client import Client, RefusedError, SilentError
from device_drivers.bacnet.unit import Station
from device_drivers.board import Board
from device_drivers.endpoint import Endpoint
from device_drivers.link import LinkError, Notice, Notify
from device_drivers.reporter import Reporter
from device_drivers.shared_loop import Tasks, call_shared, nap, run_shared
from device_drivers.types import Command, Commands, Ints, PolicyUpdate
from device_drivers.urls import LinkUrl

_log = logging.getLogger(__name__)

_LONGEST_REST_S = 10.0


@dataclass
class _Device:
    station: Station
    command: Command | None = None
    failures: int = 0
    wake: asyncio.Event = field(default_factory=asyncio.Event)


class BacnetLink:
    """`poll_s` and `timeout_s` are real seconds. Without `may_write` it only observes, and does not
    even relinquish a value that it finds at our priority."""

    def __init__(
        self,
        name: str,
        url: LinkUrl,
        endpoints: Sequence[Endpoint],
        board: Board,
        notify: Notify,
        *,
        poll_s: float,
        timeout_s: float,
        may_write: bool,
    ) -> None:
        self.name = name
        self.reporters = [Reporter(endpoint, board) for endpoint in endpoints]
        self._client = Client(url, timeout_s)
        self._devices = [
            _Device(Station(reporter, self._client, may_write)) for reporter in self.reporters
        ]
        pairs = zip(endpoints, self._devices, strict=True)
        self._by_row = {endpoint.row: device for endpoint, device in pairs if endpoint.writable}
        self._url, self._board, self._notify, self._poll_s = url, board, notify, poll_s
        self._tasks, self._tried, self._down = Tasks(), asyncio.Event(), ""

    def start(self) -> None:
        async def begin() -> None:
            self._tasks.add(self._open())
            await self._tried.wait()

        run_shared(begin())
        if self._down:
            raise LinkError(f"link {self.name!r}: {self._down}.")

    def stop(self) -> None:
        async def end() -> None:
            await self._tasks.cancel()
            self._client.close()

        run_shared(end())

    def tick(self, now_s: float) -> None:
        """Polling runs on its own."""

    def ask(self, rows: Ints) -> None:
        """Every device is polled anyway."""

    def broadcast(self, update: PolicyUpdate) -> None:
        """No agent speaks BACnet."""

    def send(self, commands: Commands) -> None:
        def hand_over(device: _Device, command: Command) -> None:
            device.command = command
            device.wake.set()

        for command in commands.writes():
            if command.row in self._by_row:
                call_shared(functools.partial(hand_over, self._by_row[command.row], command))

    async def _open(self) -> None:
        while True:
            try:
                await self._client.open()
                break
            except LinkError as error:
                self._tell(str(error))
                await asyncio.sleep(_LONGEST_REST_S)
        for device in self._devices:
            self._tasks.add(self._serve(device))

    async def _serve(self, device: _Device) -> None:
        name = device.station.reporter.endpoint.name
        while True:
            command, device.command = device.command, None
            try:
                # Also before a write, as someone may have turned the dial.
                await device.station.poll()
                if command and self._board.allows(command):
                    await self._write(device.station, command)
                    await device.station.poll()
            except (SilentError, RefusedError) as error:
                self._fail(device, str(error) or "it does not answer")
            except Exception as error:
                _log.exception("Defect in BACnet link %s", self.name)
                self._notify(Notice("defect", self.name, f"a bug; please report it: {error!r}"))
                self._fail(device, "its answer cannot be understood")
            else:
                device.failures = 0
                self._notify(Notice("silent", name, "answers", active=False))
                self._tell("")
            rest_s = min(0.1 * 2.0 ** min(device.failures, 10), _LONGEST_REST_S)
            await nap(device.wake, rest_s if device.failures else self._poll_s)

    async def _write(self, station: Station, command: Command) -> None:
        try:
            await station.write(command)
        except RefusedError as error:
            message = f"writing {command} failed: {error}"
            self._notify(Notice("write-refused", station.reporter.endpoint.name, message))

    def _fail(self, device: _Device, cause: str) -> None:
        """Count a failed poll. One lost datagram is not an outage, so the last values stand until
        the next try fails too."""
        station, device.failures = device.station, device.failures + 1
        if device.failures > 1 or not station.reporter.online:
            station.peer = None
            station.reporter.lose(f"device {station.layout.instance}: {cause}")
            self._notify(Notice("silent", station.reporter.endpoint.name, station.reporter.problem))
        if all(device.failures and not device.station.peer for device in self._devices):
            self._tell(
                f"no configured device answers at {self._url}; `discover` lists those that do"
            )

    def _tell(self, trouble: str) -> None:
        if trouble != self._down:
            self._down = trouble
            self._notify(Notice("link", self.name, trouble or "answers again", bool(trouble)))
        self._tried.set()
