"""A Modbus link: polls its units and writes to them on its own thread, beside the cycle."""

import asyncio
import contextlib
import logging
import threading
import time
from collections.abc import Sequence

from device_drivers.agent_wire import POLICY_REGISTER, next_seq, policy_registers
from device_drivers.board import Board
from device_drivers.endpoint import Endpoint
from device_drivers.link import LinkError, Notice, Notify
from device_drivers.modbus.bus import Bus, DownError, RefusedError, SilentError
from device_drivers.modbus.unit import Unit
from device_drivers.reporter import Reporter
from device_drivers.types import Command, Commands, Ints, PolicyUpdate, Setting
from device_drivers.urls import LinkUrl

_log = logging.getLogger(__name__)

_LONGEST_REST_S = 30.0
_LONGEST_RECONNECT_S = 5.0
_RTU_REST_TIMEOUTS = 4
_SILENT_SHARE = 0.25


class ModbusLink:
    """Writes go first, then the unit that has waited longest, with meters ahead of devices.

    `poll_s`, `timeout_s` and `gap_s` are real seconds, whatever the speed of the service's clock.
    """

    def __init__(
        self,
        name: str,
        url: LinkUrl,
        endpoints: Sequence[Endpoint],
        board: Board,
        notify: Notify,
        *,
        poll_s: float = 2.0,
        timeout_s: float = 0.5,
        gap_s: float = 0.0,
    ) -> None:
        self.name = name
        self.reporters = [Reporter(endpoint, board) for endpoint in endpoints]
        self._units = [Unit(reporter) for reporter in self.reporters]
        self._by_row = {
            u.reporter.endpoint.row: u for u in self._units if u.reporter.endpoint.writable
        }
        self._bus = Bus(url, timeout_s, max([gap_s, *(unit.map.gap for unit in self._units)]))
        self._board, self._notify = board, notify
        self._poll_s, self._timeout_s = poll_s, timeout_s
        self._writes: dict[Unit, Command] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._wake = asyncio.Event()
        self._tried = threading.Event()
        self._stopping = False
        self._down = ""
        self._probe_at = 0.0
        self._last_was_meter = False
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve()), name=f"modbus-{name}", daemon=True
        )

    def start(self) -> None:
        self._thread.start()
        self._tried.wait(self._timeout_s + 10)
        if self._down:
            raise LinkError(f"link {self.name!r}: {self._down}")

    def tick(self, now_s: float) -> None:
        """Polling runs on its own."""

    def ask(self, rows: Ints) -> None:
        """Every unit is polled anyway."""

    def send(self, commands: Commands) -> None:
        for command in commands.writes():
            if command.row in self._by_row:
                self._writes[self._by_row[command.row]] = command
        self._nudge()

    def broadcast(self, update: PolicyUpdate) -> None:
        """Modbus TCP has no broadcast, so each agent gets the latest policy with its next poll."""
        for unit in self._by_row.values():
            unit.policy = update if unit.reporter.endpoint.profile.agent else None

    def stop(self) -> None:
        self._stopping = True
        self._nudge()
        if self._thread.is_alive():
            self._thread.join(4 * self._timeout_s + 2)

    def _nudge(self) -> None:
        if self._loop:
            with contextlib.suppress(RuntimeError):  # The loop has already closed.
                self._loop.call_soon_threadsafe(self._wake.set)

    async def _serve(self) -> None:
        self._loop = asyncio.get_running_loop()
        pause_s = 0.1
        while not self._stopping:
            try:
                await self._bus.connect()
                self._tried.set()
                await self._step()
                pause_s = 0.1
            except DownError as error:
                self._go_down(str(error))
                await self._sleep(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_RECONNECT_S)
            except Exception as error:
                _log.exception("Defect in Modbus link %s", self.name)
                self._notify(Notice("defect", self.name, f"a bug; please report it: {error!r}"))
                await self._sleep(1.0)
        self._bus.close()

    async def _step(self) -> None:
        if self._writes:
            first = next(iter(self._writes))
            await self._write(first, self._writes.pop(first))
            return
        unit, wait_s = self._next_unit()
        if unit is None:
            await self._sleep(wait_s)
        else:
            await self._poll(unit)

    def _next_unit(self) -> tuple[Unit | None, float]:
        def due_at(unit: Unit) -> float:
            return max(unit.due_at, self._probe_at) if unit.failures else unit.due_at

        now = time.monotonic()
        due = [unit for unit in self._units if due_at(unit) <= now]
        if not due:
            return None, min((due_at(unit) - now for unit in self._units), default=1.0)
        # Meters come first, but never twice running, or a slow bus would starve the devices.
        unit = min(due, key=lambda u: (u.is_meter == self._last_was_meter, u.due_at))
        self._last_was_meter = unit.is_meter
        return unit, 0.0

    async def _poll(self, unit: Unit) -> None:
        began = time.monotonic()
        try:
            await self._deliver_policy(unit)
            readings, refusal = await unit.sweep(self._bus)
        except (SilentError, RefusedError) as error:
            self._rest(unit, str(error), began)
            return
        if self._down:
            self._down = ""
            self._notify(Notice("link", self.name, "connected again", active=False))
        if unit.failures:
            unit.failures = 0
            self._notify(Notice("silent", unit.reporter.endpoint.name, "answers", active=False))
            if not self._bus.pairs_replies:
                # This sweep may have been answered by a late reply. Let the line drain, read anew.
                await asyncio.sleep(self._timeout_s)
                return
        unit.due_at = began + (self._poll_s / 2 if unit.is_meter else self._poll_s)
        unit.reporter.report(readings)
        if refusal:
            unit.reporter.problem = refusal

    async def _deliver_policy(self, unit: Unit) -> None:
        update, unit.policy = unit.policy, None
        if update and self._board.now() <= update.deadline_s + update.lease_s / 2:
            words = policy_registers(update, unit.reporter.endpoint.row, next_seq())
            await self._bus.write(unit.id, POLICY_REGISTER, words, 16)

    async def _write(self, unit: Unit, write: Command) -> None:
        """Read first: since the last poll, the occupant may have turned the dial."""
        if unit.failures or self._board.now() > write.deadline_s:
            return
        await self._poll(unit)
        if unit.failures or not self._board.allows(write):
            return
        began = time.monotonic()
        try:
            if isinstance(write.value, Setting):
                await unit.write_setting(self._bus, write.value)
            else:
                await unit.write(self._bus, write.value)
        except (RefusedError, ValueError) as error:
            message = f"writing {write} failed: {error}"
            self._notify(Notice("write-refused", unit.reporter.endpoint.name, message))
        except SilentError as error:
            self._rest(unit, str(error), began)
        else:
            unit.due_at = 0.0

    def _rest(self, unit: Unit, cause: str, began: float) -> None:
        """Poll a silent unit ever less often, and keep most of the bus for the others."""
        now = time.monotonic()
        unit.failures += 1
        rest_s = min(self._timeout_s * 2.0 ** min(unit.failures - 1, 20), _LONGEST_REST_S)
        if not self._bus.pairs_replies:
            rest_s = max(rest_s, _RTU_REST_TIMEOUTS * self._timeout_s)
        unit.due_at = now + rest_s
        if not all(other.failures for other in self._units):
            self._probe_at = began + (now - began) / _SILENT_SHARE
        # One lost frame is not an outage: the last values stand until the next try fails too.
        if unit.failures > 1 or not unit.reporter.online:
            unit.reporter.lose(f"unit {unit.id}: {cause}")
            self._notify(Notice("silent", unit.reporter.endpoint.name, unit.reporter.problem))

    def _go_down(self, cause: str) -> None:
        self._writes.clear()
        for reporter in self.reporters:
            reporter.lose(cause)
        if not self._down:
            self._down = cause
            self._notify(Notice("link", self.name, cause))
        self._tried.set()

    async def _sleep(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._wake.wait(), seconds)
        self._wake.clear()
