"""Change a running site. A reload is a restart within the process, with no hand-back."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sqlalchemy.exc import SQLAlchemyError

from controller.config.site import Site
from controller.cycle.requests import EndForReload, Stop
from controller.cycle.status import Context, Status
from controller.errors import InputError
from controller.scheduling.operator import Operator
from controller.service.restarts.checkpoints import place_of
from controller.service.restarts.renames import check_renames
from db.engine import cause_of
from db.log.runs import try_writing
from device_drivers.link import Notice
from device_drivers.types import Bools

_log = logging.getLogger(__name__)

_ANSWER_S = 0.5
"""Real seconds, for the API to answer in."""
_RESTORING_S = 900.0
_WAVE_SHARE, _LEAST_WAVE, _WAVE_S = 0.3, 3, 300.0
"""So much of the fleet is let go at once, and as much again in that time, lest it rebound."""
_CLOCK_SLACK_S = 30.0


@dataclass
class _Change:
    """A config that waits for its turn: until the devices that are `leaving` are restored, and the
    database is known to be `writable`. `let_go` are those whose restoration has been asked for,
    the last of them at `let_go_s`."""

    site: Site
    leaving: Bools
    let_go: Bools
    asked_at: float
    asked_s: float
    let_go_s: float
    restored: bool = False
    writable: bool = False


class Reloader:
    """For one run. `read` returns the site's file, checked as for a start. When the run has been
    ended for it, `next` is the site to go on with, and `news` is for the next run's alarms."""

    def __init__(
        self, site: Site, read: Callable[[], Site], context: Context, operator: Operator
    ) -> None:
        self.next: Site | None = None
        self.news: list[Notice] = []
        self._site, self._read, self._context, self._operator = site, read, context, operator
        self._change: _Change | None = None
        self._lock = threading.Lock()

    def reload(self, by: str) -> None:
        """From any thread but the cycle's. Raises InputError, and then nothing changes."""
        context = self._context
        with self._lock:
            try:
                site = self._checked()
            except InputError as error:
                message = f"the new site file is refused, and the old one stays: {error}"
                context.alarms.notify(Notice("config", "site", message))
                raise
            context.alarms.notify(
                Notice("config", "site", "the new site file is accepted", active=False)
            )
            context.alarms.notify(Notice("operator", "site", f"reloaded by {by}"))
            self._go_on_with(site)

    def watch(self, status: Status) -> None:
        if status.controls.stop or self.next:
            return
        if (change := self._change) is None:
            self._watch_clock()
            return
        self._let_go(change, status)
        if change.writable and time.monotonic() >= change.asked_at + _ANSWER_S:
            self.next = change.site
            hands_back = self._hands_back(change.site)
            self._context.mailbox.ask(Stop.GENTLY if hands_back else EndForReload())

    def try_database(self) -> None:
        """A slow job. The next run begins from the journal, so this one goes on until it can."""
        context, change = self._context, self._change
        if change is None or not change.restored or change.writable:
            return
        try:
            self._operator.unstored.store(context.engine)
            try_writing(context.engine, context.run)
        except SQLAlchemyError as error:
            message = f"is put off until the database can be written: {cause_of(error)}"
            context.alarms.notify(Notice("config", "reload", message))
        else:
            context.alarms.notify(Notice("config", "reload", "goes ahead", active=False))
            change.writable = True

    def follow_new_residents(self) -> None:
        """A slow job. A run logs each home under one household, so a new one needs a new run."""
        with contextlib.suppress(SQLAlchemyError):
            if self._operator.has_new_residents() and self._lock.acquire(blocking=False):
                try:
                    if self._change is None:
                        self._go_on_with(self._site)
                finally:
                    self._lock.release()

    def _checked(self) -> Site:
        site, old = self._read(), self._site
        if self.next or ((status := self._context.mailbox.status) and status.controls.stop):
            raise InputError("the service is stopping, or taking up an earlier change. Try again.")
        if (site.name, site.database) != (old.name, old.database):
            raise InputError(f"{site.path}: another site.name or site.database needs a restart.")
        with contextlib.suppress(SQLAlchemyError):  # The next run checks them again.
            check_renames(site, self._context.engine)
        return site

    def _go_on_with(self, site: Site) -> None:
        leaving = self._leaving(site) & (not self._hands_back(site))
        if leaving.any():
            _log.info("Restoring %d devices before they leave the site.", leaving.sum())
        now_s, nobody = self._context.clock.now(), np.zeros_like(leaving)
        self._change = _Change(site, leaving, nobody, time.monotonic(), now_s, now_s)

    def _let_go(self, change: _Change, status: Status) -> None:
        """Restore the devices that leave, while the rest of the fleet makes up for them."""
        roster, shifted = self._context.roster, status.fleet.setpoints.shifted
        wave = max(_WAVE_SHARE * roster.size, _LEAST_WAVE)
        allowed = int(wave * (1 + max(status.time_s - change.asked_s, 0.0) / _WAVE_S))
        let_go = change.let_go | (change.leaving & ~shifted)
        let_go[np.flatnonzero(change.leaving)[:allowed]] = True
        if (let_go != change.let_go).any():
            change.let_go, change.let_go_s = let_go, status.time_s
        self._operator.let_go({roster.names[row] for row in np.flatnonzero(let_go)})
        if not (change.leaving & ~status.controls.excluded).any():
            waiting = change.leaving & status.writes.unsettled & status.writes.reachable
            change.restored = not waiting.any() or status.time_s > change.let_go_s + _RESTORING_S

    def _leaving(self, site: Site) -> Bools:
        staying = set(_ways(site) if site.config.control.mode == "active" else ())
        gone = [way not in staying for way in _ways(self._site)]
        gone += [False] * self._site.config.simulation.devices
        return np.logical_and(gone, self._context.roster.journalled)

    def _hands_back(self, site: Site) -> bool:
        """Whether no real device would go on being driven."""
        leaving, journalled = self._leaving(site), self._context.roster.journalled
        return bool(leaving.any() and (leaving == journalled).all())

    def _watch_clock(self) -> None:
        """Durations never follow the wall clock. Dates do, from the next run on."""
        clock = self._context.clock
        jump_s = time.time() - clock.epoch_s - clock.now() if clock.speed == 1 else 0.0
        if abs(jump_s) > _CLOCK_SLACK_S:
            message = f"was set by {jump_s:+.0f} s; events, prices and the log now follow it"
            self.news.append(Notice("clock", "wall clock", message))
            self._go_on_with(self._site)


def _ways(site: Site) -> list[tuple[object, ...]]:
    """How each real device is written, whatever its name."""
    devices = enumerate(site.config.devices)
    return [(*place_of(site, row), device.profile, device.variant) for row, device in devices]
