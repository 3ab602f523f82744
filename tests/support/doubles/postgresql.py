"""A PostgreSQL server of the tests' own, and a relay that can cut a client off from it."""

import contextlib
import os
import signal
import socket
import subprocess
import tempfile
import threading
import uuid

import psycopg

from tests.support.servers import free_port, program
from tests.support.waiting import wait_for


class PostgreSql:
    def __enter__(self):
        self.port, self._folder = free_port(), tempfile.TemporaryDirectory()
        os.chmod(self._folder.name, 0o777)
        data = f"{self._folder.name}/data"
        # The server refuses to run as root.
        quiet = {"user": "postgres" if os.getuid() == 0 else None, "cwd": self._folder.name}
        quiet |= {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        subprocess.check_call(
            [program("initdb"), "-N", "-E", "UTF8", "-U", "test", "-A", "trust", data], **quiet
        )
        options = ["-D", data, "-F", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        self._process = subprocess.Popen([program("postgres"), *options], **quiet)
        ready = [program("pg_isready"), "-q", "-h", "127.0.0.1", "-p", str(self.port)]
        wait_for(lambda: subprocess.call(ready) == 0)
        return self

    def __exit__(self, *_):
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()
        self._folder.cleanup()

    def new_database(self):
        server, name = f"postgresql://test@127.0.0.1:{self.port}", f"d{uuid.uuid4().hex}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"


class Relay:
    """Once `cut`, it swallows everything and closes nothing, like a pulled cable.

    `sent` is what clients sent. With `cut_at`, it cuts itself when that is so many bytes long.
    """

    def __init__(self, to_port):
        self.port, self.cut, self._to_port = free_port(), False, to_port
        self.sent, self.cut_at = b"", None
        self._sockets = [socket.create_server(("127.0.0.1", self.port))]
        threading.Thread(target=self._accept, daemon=True).start()

    def through(self, url):
        return url.replace(f":{self._to_port}/", f":{self.port}/")

    def close(self):
        for connection in self._sockets:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            connection.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                pair = (
                    self._sockets[0].accept()[0],
                    socket.create_connection(("127.0.0.1", self._to_port)),
                )
                self._sockets += pair
                for ends in ((*pair, True), (*pair[::-1], False)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink, from_client):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if self.cut:
                    continue
                if from_client:
                    data = data[: self.cut_at and self.cut_at - len(self.sent)]
                    self.sent += data
                    self.cut |= len(self.sent) == self.cut_at
                sink.sendall(data)
            if not self.cut:
                sink.shutdown(socket.SHUT_WR)
