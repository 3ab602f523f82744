"""Carry on from what an earlier run left in the journal, and tell the operator how that goes."""

import logging

from sqlalchemy import Engine

from controller.config.site import Site
from controller.safety import recovery
from controller.service.assembly import Service
from controller.service.roster import build_roster
from db.journal import Entry, Journal
from device_drivers.link import Notice

_log = logging.getLogger(__name__)


def journalled(site: Site, engine: Engine) -> tuple[dict[int, Entry], list[Entry]]:
    journal = Journal(engine, site.name)
    roster = build_roster(site, None, drive_real=True)
    entries, orphans = recovery.match_entries(roster, journal.entries())
    for entry in orphans:
        _log.warning(
            "%r (%s, address %s) may still be shifted, but is no longer in the config. "
            "Put it back and release it, or set it to %g by hand.",
            *(entry.device, entry.link, entry.address, entry.occupant_setting),
        )
    for other in journal.other_sites():
        _log.warning(
            "This database also has devices to restore under the site name %r. If that was this "
            "site's name, put it back and run `release`.",
            other,
        )
    return entries, orphans


class Resumption:
    """The `recovery` alarm lasts until each device of the journal has been as its occupant left it.

    A service that is not `active` only raises it.
    """

    def __init__(self, service: Service, active: bool) -> None:
        self._service, self._active = service, active
        self._rows: list[int] = []

    def begin(self) -> None:
        service, cycle = self._service, self._service.cycle
        entries, _ = journalled(service.site, service.engine)
        rows = [row for row, entry in entries.items() if entry.written]
        if self._active:
            now_s, speed = cycle.clock.now(), cycle.clock.speed or 1.0
            recovery.recall(entries, cycle.ledger, cycle.estimation.tracker, now_s)
            recovery.recall_writes(
                service.engine, service.site.name, cycle.roster, cycle.guard.budget, now_s, speed
            )
            self._rows += rows
        if rows:
            remedy = (
                "restoring them" if self._active else "observing writes nothing, so run `release`"
            )
            message = f"an earlier run may have left {len(rows)} devices shifted; {remedy}"
            service.alarms.notify(Notice("recovery", "site", message))

    def watch(self, now_s: float) -> None:
        """Called after each cycle."""
        cycle = self._service.cycle
        if self._rows and cycle.dispatcher.may_send():
            unsettled = cycle.ledger.unsettled()
            self._rows = [row for row in self._rows if unsettled[row]]
            if not self._rows:
                message = "what the earlier run left is restored"
                self._service.alarms.notify(Notice("recovery", "site", message, active=False))
