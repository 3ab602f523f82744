"""Listening sockets that outlast a reload, so that a request waits instead of being refused."""

import socket


class Listeners:
    def __init__(self) -> None:
        self._open: dict[str, tuple[tuple[str, int], socket.socket]] = {}

    def of(self, name: str, host: str, port: int) -> socket.socket:
        """A copy, which its server may close. Raises OSError."""
        if name not in self._open or self._open[name][0] != (host, port):
            self.drop(name)
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._open[name] = (host, port), socket.create_server((host, port), family=family)
        return self._open[name][1].dup()

    def drop(self, name: str) -> None:
        if opened := self._open.pop(name, None):
            opened[1].close()

    def close(self) -> None:
        for name in [*self._open]:
            self.drop(name)
