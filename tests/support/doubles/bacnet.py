"""Thermostats on rusty-bacnet, which shares no code with bacpypes3. Each has a port of its own."""

import contextlib
import socket
import threading

from rusty_bacnet import (
    BACnetServer,
    ObjectIdentifier,
    ObjectType,
    PropertyIdentifier,
    PropertyValue,
)

from device_drivers.shared_loop import run_shared
from tests.support.servers import free_port

ROOM, SETPOINT = (
    ObjectIdentifier(ObjectType.ANALOG_INPUT, 7),
    ObjectIdentifier(ObjectType.ANALOG_VALUE, 8),
)
RUNNING = ObjectIdentifier(ObjectType.BINARY_VALUE, 2)
OPTIONS = {
    "temperature": "analog-input,7",
    "setpoint": "analog-value,8",
    "running": "binary-value,2",
}


def awaited(method, *arguments, **options):
    async def call():
        return await method(*arguments, **options)

    return run_shared(call())


class Thermostat(contextlib.AbstractContextManager):
    """In °F. Its keypad writes at the lowest priority."""

    def __init__(self, instance, access="commandable", more=0):
        self.instance, port = instance, free_port()
        self.port = port
        self.url = f"bacnet://127.0.0.1:{port}"
        self._server = server = BACnetServer(
            instance, f"room {instance}", "127.0.0.1", port, "127.0.0.1", share_port_by_address=True
        )
        server.add_analog_input(1, "Outdoor Temperature", 64, 95.0)
        server.add_analog_input(3, "Room Humidity", 29, 58.5)
        server.add_analog_input(7, "Room Temperature", 64, 76.0)
        server.add_analog_value(5, "Unoccupied Cool Setpoint", 64)
        server.add_analog_value(8, "Occupied Cool Setpoint", 64, present_value_access=access)
        server.add_binary_value(2, "Y1 Status")
        for n in range(more):
            server.add_binary_value(100 + n, f"spare {n}")
        awaited(server.start)
        self.write(75.0)
        self.running = False

    def __exit__(self, *_):
        awaited(self._server.stop)

    def write(self, value, priority=16, target=SETPOINT, name="PRESENT_VALUE"):
        kinds = {
            float: PropertyValue.real,
            int: PropertyValue.enumerated,
            bool: PropertyValue.boolean,
        }
        sent = PropertyValue.null() if value is None else kinds[type(value)](value)
        place = target, getattr(PropertyIdentifier, name)
        awaited(self._server.write_property_local, *place, sent, priority, source_object=None)

    def read(self, name="PRESENT_VALUE", index=None):
        place = SETPOINT, getattr(PropertyIdentifier, name)
        return awaited(self._server.read_property, *place, index).value

    def sense(self, room_f):
        awaited(self._server.set_present_value_local, ROOM, PropertyValue.real(room_f))
        running = room_f > self.read() + (-0.9 if self.running else 0.9)
        if running != self.running:
            self.running = running
            self.write(int(running), target=RUNNING)
        return running

    def device(self, link, **options):
        keys = {"name": f"d{self.instance}", "link": link, "profile": "bacnet"}
        return keys | {"address": self.instance, "options": OPTIONS | options}


class NarrowPath(contextlib.AbstractContextManager):
    """Stands before a thermostat, and drops each APDU over `largest` bytes without a word, in
    either direction. If it `tells`, the device's Max_APDU_Length_Accepted reads as that."""

    _HEADERS = 6
    _ACCEPTS = bytes.fromhex("193e3e22")  # Property 62, an opening tag, an unsigned of two bytes.

    def __init__(self, thermostat, largest, tells):
        self.dropped_requests = 0
        self._device, self._largest, self._tells = ("127.0.0.1", thermostat.port), largest, tells
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.05)
        self.url = f"bacnet://127.0.0.1:{self._socket.getsockname()[1]}"
        self._closed, self._thread = False, threading.Thread(target=self._relay)
        self._thread.start()

    def __exit__(self, *_):
        self._closed = True
        self._thread.join()
        self._socket.close()

    def _relay(self):
        client = None
        while not self._closed:
            with contextlib.suppress(TimeoutError):
                data, sender = self._socket.recvfrom(2000)
                is_request = sender != self._device
                if is_request:
                    client = sender
                elif self._tells:
                    told = self._ACCEPTS + self._largest.to_bytes(2)
                    data = data.replace(self._ACCEPTS + (1476).to_bytes(2), told)
                if len(data) - self._HEADERS <= self._largest:
                    self._socket.sendto(data, self._device if is_request else client)
                elif is_request:
                    self.dropped_requests += 1
