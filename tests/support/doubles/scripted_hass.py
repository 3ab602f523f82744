"""As much of Home Assistant's websocket API as the link uses, over devices that a test scripts."""

import contextlib
import copy

from aiohttp import web

from device_drivers.shared_loop import run_shared
from tests.support.servers import free_port


class Device:
    """`attributes` are the device's own. Home Assistant sees them after a call or a refresh.

    `on_write(device)` does what else a write of the set-point does to it.
    """

    def __init__(self, mode="cool", integration="", iot_class="", on_write=None, **attributes):
        self.mode, self.integration, self.iot_class = mode, integration, iot_class
        self.attributes = {"current_temperature": 75, "temperature": 75} | attributes
        self.calls, self.refreshes, self._on_write = [], 0, on_write

    @property
    def state(self):
        return {"s": self.mode, "a": copy.deepcopy(self.attributes)}

    def take(self, service, data):
        if service == "update_entity":
            self.refreshes += 1
            return
        self.calls.append((service, data))
        if service == "set_hvac_mode":
            self.mode = data["hvac_mode"]
        else:
            self.attributes |= data
        if service == "set_temperature" and self._on_write:
            self._on_write(self)


class ScriptedHass:
    """`devices` are by entity id."""

    def __init__(self, devices, unit="°F"):
        self._devices, self._unit, self._port = devices, unit, free_port()
        self._states = {name: device.state for name, device in devices.items()}
        self._followers = {}
        self.url = f"homeassistant://127.0.0.1:{self._port}"

    def __enter__(self):
        async def start():
            (app := web.Application()).router.add_get("/api/websocket", self._serve)
            self._runner = web.AppRunner(app, shutdown_timeout=0.1)
            await self._runner.setup()
            await web.TCPSite(self._runner, "127.0.0.1", self._port).start()

        run_shared(start())
        return self

    def __exit__(self, *_):
        run_shared(self._runner.cleanup())

    def change(self, name, **attributes):
        """As when a poll finds something new."""
        self._devices[name].attributes |= attributes
        run_shared(self._publish(name))

    async def _publish(self, name):
        if self._states[name] != self._devices[name].state:
            self._states[name] = self._devices[name].state
            for socket, number in [*self._followers.items()]:
                await _tell(socket, number, {name: self._states[name]})

    async def _serve(self, request):
        await (socket := web.WebSocketResponse()).prepare(request)
        await socket.send_json({"type": "auth_required", "ha_version": "scripted"})
        await socket.receive_json()
        await socket.send_json({"type": "auth_ok"})
        async for text in socket:
            message = text.json()
            result = {"type": "result", "success": True, "result": await self._answer(message)}
            await socket.send_json({"id": message["id"]} | result)
            if message["type"] == "subscribe_entities":
                self._followers[socket] = message["id"]
                await _tell(socket, message["id"], self._states)
        self._followers.pop(socket, None)
        return socket

    async def _answer(self, message):
        named = {name: device for name, device in self._devices.items() if device.integration}
        match message["type"]:
            case "get_config":
                return {"unit_system": {"temperature": self._unit}}
            case "get_states":
                states = self._states.items()
                return [{"entity_id": k, "state": v["s"], "attributes": v["a"]} for k, v in states]
            case "entity/source":
                return {name: {"domain": device.integration} for name, device in named.items()}
            case "manifest/list":
                return [{"domain": d.integration, "iot_class": d.iot_class} for d in named.values()]
            case "call_service":
                name = message["service_data"].pop("entity_id")
                self._devices[name].take(message["service"], message["service_data"])
                await self._publish(name)
        return None


async def _tell(socket, number, states):
    with contextlib.suppress(ConnectionError):
        await socket.send_json({"id": number, "type": "event", "event": {"a": states}})
