"""All that the rest of the service sees of the cycle: its status, and a way to ask."""

from collections.abc import Callable
from dataclasses import dataclass
from queue import SimpleQueue

from sqlalchemy import Engine

from controller.alarms import Alarms
from controller.clock import Clock
from controller.config.feeds.series import Feeds
from controller.config.site import Site
from controller.cycle.actuation import FleetState, Sent
from controller.cycle.decide.supervisor import Decision
from controller.cycle.estimate.estimation import Estimate
from controller.cycle.outlook import Target
from controller.cycle.requests import Controls, Request
from controller.fleet.roster import Roster
from controller.groups.loads import GroupLoads
from controller.safety.ledger import Writes
from db.homes import KnownHomes
from db.log.runs import Run
from device_drivers.types import Bools


@dataclass(frozen=True)
class Status:
    """What each stage of one cycle returned. The `held` homes are kept from drawing more by their
    group's limit."""

    controls: Controls
    fleet: FleetState
    estimate: Estimate
    groups: GroupLoads
    target: Target
    decision: Decision
    held: Bools
    writes: Writes
    sent: Sent

    @property
    def time_s(self) -> float:
        return self.fleet.snapshot.time_s


Watcher = Callable[[Status], None]
"""Called by the loop after each cycle."""


class Mailbox:
    """For any thread, and for signal handlers. `status` is None before the first cycle."""

    def __init__(self) -> None:
        self.status: Status | None = None
        self._requests: SimpleQueue[Request] = SimpleQueue()

    def ask(self, request: Request) -> None:
        self._requests.put(request)

    def take_requests(self) -> list[Request]:
        return [self._requests.get() for _ in range(self._requests.qsize())]

    def publish(self, status: Status) -> None:
        self.status = status


@dataclass(frozen=True)
class Context:
    """What the parts of one run share."""

    site: Site
    run: Run
    engine: Engine
    clock: Clock
    roster: Roster
    feeds: Feeds
    alarms: Alarms
    mailbox: Mailbox
    homes: KnownHomes

    def utc_s(self) -> float:
        """Now, on the scenario's calendar."""
        return self.feeds.epoch_s + self.clock.now()
