"""Run the agent on a gateway such as a Raspberry Pi, with the user's hooks for sensor and relay."""

import asyncio
import contextlib
import json
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from device_drivers.agent import MAX_BINS, MAX_MESSAGE_BYTES, Agent
from device_drivers.agent_wire import POLICY_REGISTER
from device_drivers.link import LinkError
from device_drivers.mqtt.connection import Connection, Credentials
from device_drivers.urls import LinkUrl

_log = logging.getLogger(__name__)

_STEP_S = 1.0
_REPORT_EVERY_S = 30.0
_MODBUS_LEASE_S = 600.0
_UNKNOWN = 0x8000


@dataclass(frozen=True)
class Hooks:
    """`read_setpoint` gives the occupant's dial, or None when they have switched the unit off."""

    read_temperature: Callable[[], float | None]
    set_relay: Callable[[bool], object]
    read_setpoint: Callable[[], float | None] | None = None


class AgentRunner:
    """The thermostat works whether or not its link does. `now` is the agent's clock."""

    def __init__(
        self, agent: Agent, hooks: Hooks, now: Callable[[], float], speed: float = 1.0
    ) -> None:
        self._agent, self._hooks, self._now, self._speed = agent, hooks, now, speed
        self._inbox: deque[tuple[bytes, bool]] = deque(maxlen=50)
        self._sensor_failing = False

    async def serve_mqtt(
        self,
        url: LinkUrl,
        credentials: Credentials,
        base: str,
        name: str,
        stop: threading.Event,
        quiet: bool = False,
    ) -> None:
        """A `quiet` agent only listens to the broadcasts."""

        def say(topic: str, payload: str, retain: bool = False) -> bool:
            return quiet or connection.publish(f"{base}/{name}/{topic}", payload, retain=retain)

        def hear(topic: str, payload: bytes, retained: bool) -> None:
            if not retained:
                self._inbox.append((payload[: MAX_MESSAGE_BYTES + 1], topic == f"{base}/policy"))

        def announce(connected: bool) -> None:
            say("online", "online", retain=True)

        def connect() -> None:
            try:
                connection.open()
            except LinkError as error:
                _log.warning("%s It keeps trying, and is a plain thermostat meanwhile.", error)

        will = None if quiet else (f"{base}/{name}/online", "offline")
        connection = Connection(url, credentials, hear, announce, will)
        topics = [f"{base}/policy"]
        if not quiet:
            topics.append(f"{base}/{name}/set")
        connection.subscribe(topics)
        connecting = asyncio.create_task(asyncio.to_thread(connect))
        try:
            await self._live(stop, lambda state: say("state", state))
        finally:
            await connecting
            say("online", "offline", retain=True)
            connection.close()

    async def serve_modbus(self, url: LinkUrl, stop: threading.Event) -> None:
        blocks = [
            SimData(0, count=4, datatype=DataType.REGISTERS),
            SimData(POLICY_REGISTER, count=7 + 2 * MAX_BINS, datatype=DataType.REGISTERS),
        ]
        server = ModbusTcpServer(
            SimDevice(0, blocks, action=self._answer), address=(url.host, url.port)
        )
        try:
            await server.serve_forever(background=True)
        except (RuntimeError, OSError):
            raise LinkError(f"cannot serve {url}: the port is in use.") from None
        try:
            await self._live(stop, lambda state: True)
        finally:
            await server.shutdown()

    async def _answer(
        self,
        function: int,
        start: int,
        address: int,
        count: int,
        registers: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        agent = self._agent
        if values is None:
            room = _UNKNOWN if agent.temperature_c is None else round(10 * agent.temperature_c)
            mode = ["off", "cool", "heat"].index(str(agent.state()["mode"]))
            registers[:4] = room, round(10 * agent.setpoint_c), mode, int(agent.running)
        elif address == 1 and len(values) == 1:
            restores = abs(values[0] / 10 - agent.occupant_c) < 0.051
            agent.lease_setpoint(values[0] / 10, 0 if restores else _MODBUS_LEASE_S, self._now())
        elif address != POLICY_REGISTER or not agent.take_registers(
            list(map(int, values)), self._now()
        ):
            return ExcCodes.ILLEGAL_VALUE
        return None

    async def _live(self, stop: threading.Event, report: Callable[[str], bool]) -> None:
        agent, said, due_s = self._agent, "", 0.0
        try:
            while not stop.is_set():
                now_s = self._now()
                while self._inbox:
                    payload, broadcast = self._inbox.popleft()
                    agent.take_json(payload, now_s, broadcast)
                self._switch(agent.step(self._sense(now_s), now_s))
                state = json.dumps(agent.state())
                if (state != said or now_s >= due_s) and report(state):
                    said, due_s = state, now_s + _REPORT_EVERY_S
                await asyncio.sleep(_STEP_S / self._speed)
        finally:
            # Switch off on exit, as nothing else would stop the unit.
            with contextlib.suppress(Exception):
                self._hooks.set_relay(False)

    def _switch(self, running: bool) -> None:
        """Set the relay. If that fails the agent stops, as it would otherwise count its locks from
        switches that never happened."""
        try:
            self._hooks.set_relay(running)
        except Exception as error:  # The user's hook.
            raise LinkError(f"the set_relay hook failed, so the agent stops: {error!r}.") from None

    def _sense(self, now_s: float) -> float | None:
        try:
            if self._hooks.read_setpoint:
                setpoint_c = self._hooks.read_setpoint()
                self._agent.enabled = setpoint_c is not None
                if setpoint_c is not None:
                    self._agent.turn_dial(float(setpoint_c), now_s)
            temperature_c = self._hooks.read_temperature()
            if temperature_c is not None and not 1 <= float(temperature_c) <= 50:
                raise ValueError(f"{temperature_c} is no room's temperature in °C")
            self._sensor_failing = False
            return None if temperature_c is None else float(temperature_c)
        except Exception as error:  # The user's hook; a failed sensor is an unknown temperature.
            if not self._sensor_failing:
                _log.warning("The sensor hook failed: %r", error)
            self._sensor_failing = True
            return None


def scaled_clock(speed: float) -> Callable[[], float]:
    began = time.monotonic()
    return lambda: (time.monotonic() - began) * speed
