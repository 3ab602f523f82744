"""Real servers on loopback, and clients that share no code with the product."""

import itertools
import os
import shutil
import socket
import subprocess
import threading
from pathlib import Path

import paho.mqtt.client as paho
import pytest

from tests.support.waiting import wait_for

_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_PORTS = itertools.cycle(range(20000 + 1000 * (_WORKER % 12), 21000 + 1000 * (_WORKER % 12)))


def program(name):
    """Its path. Without it a test is skipped, except in CI."""
    folders = [os.environ["PATH"], "/usr/sbin", *Path("/usr/lib/postgresql").glob("*/bin")]
    path = shutil.which(name, path=":".join(map(str, folders)))
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def free_port():
    """From below the ephemeral range, so that no outgoing connection takes it meanwhile."""
    for port in _PORTS:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise AssertionError


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(
            f"user root\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        self._clients = []

    def start(self):
        command = [program("mosquitto"), "-c", str(self._config)]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for(lambda: listening(self.port))

    def stop(self):
        self._process.kill()
        self._process.wait()

    def client(self, *topics):
        self._clients.append(Client(self.port, topics))
        return self._clients[-1]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        self.stop()


class Client:
    """`heard` collects topic and text. `react` may be set to answer messages."""

    def __init__(self, port, topics):
        self.heard, self.react = [], None
        self.ready = threading.Event()
        self._paho = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe([(t, 0) for t in topics or ["none"]])
        client.on_subscribe = lambda *_: self.ready.set()
        client.on_disconnect = lambda *_: self.ready.clear()
        client.on_message = self._hear
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert self.ready.wait(10)

    def _hear(self, client, data, message):
        heard = (message.topic, message.payload.decode(errors="replace"))
        self.heard.append(heard)
        if self.react:
            self.react(*heard)

    def publish(self, topic, payload, retain=False):
        info = self._paho.publish(topic, payload, qos=int(retain), retain=retain)
        if retain:
            info.wait_for_publish(10)

    def close(self):
        self._paho.disconnect()
        self._paho.loop_stop()
