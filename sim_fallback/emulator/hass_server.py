"""Play puppets as the entities of a Home Assistant, on as much of its API as the link uses."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from typing import Any, Self

from aiohttp import web

from device_drivers.endpoint import Unit
from device_drivers.link import LinkError
from device_drivers.mqtt.connection import Credentials
from device_drivers.shared_loop import Tasks
from device_drivers.urls import LinkUrl
from sim_fallback.emulator.puppet import Puppet

_Json = dict[str, Any]


class HassServer:
    """The installation is in °F if any of its devices is configured so."""

    def __init__(
        self, url: LinkUrl, credentials: Credentials, puppets: Sequence[Puppet], speed: float
    ) -> None:
        self._url, self._token, self._speed = url, credentials.password, speed
        self._puppets = {puppet.endpoint.address: puppet for puppet in puppets}
        self._unit: Unit = "F" if any(puppet.unit == "F" for puppet in puppets) else "C"
        for puppet in puppets:
            puppet.unit = self._unit
        self._states = {name: self._state(puppet) for name, puppet in self._puppets.items()}
        self._followers: dict[web.WebSocketResponse, int | None] = {}
        self._tasks = Tasks()

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[Self]:
        (app := web.Application()).router.add_get("/api/websocket", self._serve)
        await (runner := web.AppRunner(app, access_log=None, shutdown_timeout=0.1)).setup()
        try:
            if self._url.scheme.endswith("s"):
                raise LinkError(f"{self._url}: emulate serves homeassistant:// without TLS.")
            try:
                await web.TCPSite(runner, self._url.host, self._url.port).start()
            except OSError as error:
                raise LinkError(f"{self._url} cannot be served: {error.strerror}.") from None
            yield self
        finally:
            await self._tasks.cancel()
            await asyncio.gather(*(follower.close() for follower in [*self._followers]))
            await runner.cleanup()

    def step(self, due_rows: set[int], meters_due: bool) -> None:
        changed = {}
        for name, puppet in self._puppets.items():
            due = puppet.endpoint.row in due_rows if puppet.is_device else meters_due
            due |= puppet.reachable == (self._states[name]["s"] == "unavailable")
            if due and (state := self._state(puppet)) != self._states[name]:
                changed[name] = self._states[name] = state
        for socket, number in self._followers.items():
            if changed and number is not None and not socket.closed:
                self._tasks.add(_tell(socket, number, changed))

    def sign_off(self) -> None:
        """Closing the connections says so."""

    def _state(self, puppet: Puppet) -> _Json:
        points, fields, degrees = puppet.points(), puppet.endpoint.fields, f"°{self._unit}"
        if not puppet.reachable:
            return {"s": "unavailable", "a": {}}
        if "setpoint" in fields:
            modes = ["off", "heat"] if puppet.endpoint.heating else ["off", "heat", "cool"]
            attributes = {
                "current_temperature": points.get("temperature"),
                "temperature": points["setpoint"],
            }
            more: _Json = {"hvac_modes": modes}
            if "running" in points:
                more["hvac_action"] = points["running"]
            if "humidity" in points:
                more["current_humidity"] = points["humidity"]
            if "preset" in points:
                more |= _presets(puppet, str(points["preset"]))
            return {
                "s": "off" if points["mode"] == "other" else points["mode"],
                "a": attributes | more,
            }
        if "relay" in fields:
            return {"s": points["relay"], "a": {}}
        units = {"power": "kW", "temperature": degrees, "humidity": "%", "value": degrees}
        name = next(name for name in units if name in fields)
        state = f"{points[name]:.3f}" if name in points else "unknown"
        return {"s": state, "a": {"unit_of_measurement": units[name]}}

    async def _serve(self, request: web.Request) -> web.WebSocketResponse:
        await (socket := web.WebSocketResponse()).prepare(request)
        self._followers[socket] = None
        with contextlib.suppress(ConnectionError, LookupError, TypeError, ValueError):
            await socket.send_json({"type": "auth_required", "ha_version": "emulated"})
            known = (await socket.receive_json())["access_token"] == self._token
            await socket.send_json({"type": "auth_ok" if known else "auth_invalid"})
            while known:
                message = await socket.receive_json()
                result = {"type": "result", "success": True, "result": self._answer(message)}
                await socket.send_json({"id": message["id"]} | result)
                if message["type"] == "subscribe_entities":
                    self._followers[socket] = message["id"]
                    await _tell(socket, message["id"], self._states)
        del self._followers[socket]
        return socket

    def _answer(self, message: _Json) -> Any:
        data = message.get("service_data", {})
        match message["type"], message.get("service"):
            case "get_config", _:
                return {"unit_system": {"temperature": f"°{self._unit}"}}
            case "get_states", _:
                states = self._states.items()
                return [{"entity_id": k, "state": v["s"], "attributes": v["a"]} for k, v in states]
            case "execute_script", _:
                timer, switching = message["sequence"][-1]["parallel"]
                wait, off = timer["sequence"][0], switching["sequence"][0]
                self._puppets[off["target"]["entity_id"]].write_relay(
                    False, wait["timeout"] * self._speed
                )
            case _, "turn_on":
                self._puppets[data["entity_id"]].write_relay(True, 0.0)
            case _, "set_temperature":
                self._puppets[data["entity_id"]].write_setpoint(data["temperature"])
            case _, "set_preset_mode":
                preset = "schedule" if data["preset_mode"] == "none" else data["preset_mode"]
                self._puppets[data["entity_id"]].write_setting("preset", preset)
            case _, "resume_program":
                self._puppets[data["entity_id"]].write_setting("preset", "schedule")
            case _, "set_hvac_mode":
                self._puppets[data["entity_id"]].write_setting("mode", data["hvac_mode"])
        return {}


def _presets(puppet: Puppet, programme: str) -> _Json:
    if puppet.endpoint.options.get("integration") != "ecobee":
        return {"preset_mode": programme, "preset_modes": ["schedule", "hold"]}
    preset = "home" if programme == "schedule" else "temp"
    return {"preset_mode": preset, "preset_modes": ["home", "away"], "climate_mode": "Home"}


async def _tell(socket: web.WebSocketResponse, number: int, states: _Json) -> None:
    with contextlib.suppress(ConnectionError):
        await socket.send_json({"id": number, "type": "event", "event": {"a": states}})
