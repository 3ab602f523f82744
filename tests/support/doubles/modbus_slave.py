"""A Modbus server written from the specification, byte by byte, with the faults of real ones."""

import contextlib
import os
import select
import socket
import struct
import threading
import time
import tty

from tests.support.servers import free_port

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


def crc(frame):
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ 0xA001 if value & 1 else value >> 1
    return struct.pack("<H", value)


def float_words(value):
    return struct.unpack(">HH", struct.pack(">f", value))


class Slave:
    """`units[id][table][address]` holds the words. Any other address is refused.

    `delay(unit, function, address)` may return seconds by which an answer is late. A unit in
    `silent` never answers. Only one client is served at a time.
    """

    def __init__(self, units, kind="tcp", write_functions=(6, 16), max_count=125):
        self.units, self.silent, self.requests, self.writes = units, set(), [], []
        self.delay = lambda unit, function, address: 0
        self.connections = 0
        self._kind, self._write_functions, self._max_count = kind, write_functions, max_count
        self._stop = threading.Event()
        if kind == "serial":
            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            self.url = f"modbus-rtu://{os.ttyname(self._slave)}?baud=115200"
        else:
            self.port = free_port()
            self._listener = socket.create_server(("127.0.0.1", self.port))
            self.url = f"modbus-{'tcp' if kind == 'tcp' else 'rtu-tcp'}://127.0.0.1:{self.port}"
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def _serve(self):
        if self._kind == "serial":
            self._talk(self._master)
            os.close(self._master)
            os.close(self._slave)
            return
        with self._listener:
            while not self._stop.is_set():
                if select.select([self._listener], [], [], 0.05)[0]:
                    self.connections += 1
                    with self._listener.accept()[0] as connection, contextlib.suppress(OSError):
                        self._talk(connection.fileno())

    def _talk(self, fd):
        late = []
        while not self._stop.is_set():
            if select.select([fd], [], [], 0.005 if late else 0.05)[0]:
                if not (frame := os.read(fd, 260)):
                    return
                unit, pdu = (
                    (frame[6], frame[7:]) if self._kind == "tcp" else (frame[0], frame[1:-2])
                )
                address = struct.unpack(">H", pdu[1:3])[0]
                self.requests.append((time.monotonic(), unit, pdu[0], address))
                if unit in self.units and unit not in self.silent:
                    reply = bytes([unit]) + self._answer(unit, pdu)
                    if self._kind == "tcp":
                        reply = frame[:4] + struct.pack(">H", len(reply)) + reply
                    else:
                        reply += crc(reply)
                    late.append((time.monotonic() + self.delay(unit, pdu[0], address), reply))
            for item in [item for item in late if item[0] <= time.monotonic()]:
                late.remove(item)
                os.write(fd, item[1])

    def _answer(self, unit, pdu):
        function, address, count = struct.unpack(">BHH", pdu[:5])
        if function in TABLES:
            table = self.units[unit].get(TABLES[function], {})
            if count > self._max_count or any(address + i not in table for i in range(count)):
                return bytes([function | 0x80, 2])
            words = [table[address + i] for i in range(count)]
            body = struct.pack(f">{count}H", *words)
            if function <= 2:
                body = sum(w << i for i, w in enumerate(words)).to_bytes((count + 7) // 8, "little")
            return bytes([function, len(body)]) + body
        if function not in self._write_functions:
            return bytes([function | 0x80, 1])
        words = [count] if function == 6 else list(struct.unpack(f">{count}H", pdu[6:]))
        self.writes.append((unit, function, address, words))
        self.units[unit].setdefault("holding", {}).update(enumerate(words, address))
        return pdu[:5]
