"""The interface of a link, and what it tells the service."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from device_drivers.reporter import Reporter
from device_drivers.types import Commands, Ints, PolicyUpdate


class LinkError(Exception):
    """A link, or an agent's relay, failed. The message names the cause and the remedy."""


@dataclass(frozen=True)
class Notice:
    """A fault that began, or that ended when `active` is false."""

    kind: str
    subject: str
    message: str
    active: bool = True


Notify = Callable[[Notice], None]


class Link(Protocol):
    """A connection to some devices. It posts what it hears on the board. Only `start` and `stop`
    may block."""

    name: str

    def start(self) -> None:
        """Connect. After a LinkError the link keeps trying until it is stopped."""

    def tick(self, now_s: float) -> None:
        """Called before each snapshot. A simulated link advances its plant here."""

    def send(self, commands: Commands) -> None:
        """Write to those of the rows that are on this link."""

    def broadcast(self, update: PolicyUpdate) -> None:
        """Give the agents on this link a policy."""

    def ask(self, rows: Ints) -> None:
        """Request a fresh report from devices that only speak when something changes."""

    def stop(self) -> None:
        """Disconnect."""


class RealLink(Link, Protocol):
    """One that is not simulated. `check` shows what its reporters have heard."""

    reporters: list[Reporter]
