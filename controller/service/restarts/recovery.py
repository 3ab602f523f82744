"""Carry on from what an earlier run left in the journal, and tell the operator how that goes."""

import time
from collections.abc import Mapping

import numpy as np

from controller.cycle.requests import TakeOver
from controller.cycle.status import Context, Status
from controller.journal.balances import clock_time_s
from controller.safety.reports import SAME_C
from controller.service.pending import journalled, name_of
from db.journal import Entry
from db.log.queries import real_writes_since
from device_drivers.link import Notice


def simulated_entries(context: Context, status: Status) -> dict[int, Entry]:
    """Simulated devices never reach the journal, so a reload hands their shifts on like this."""
    setpoints, first_row = status.fleet.setpoints, len(context.site.config.devices)
    setting = setpoints.setting.copy()
    setting[status.writes.commands.rows] = status.writes.commands.setting
    shown = status.fleet.snapshot.setpoint_c.value
    entries = {}
    for row in np.flatnonzero(context.roster.simulated & status.writes.pending).tolist():
        occupant = float(setpoints.occupant[row])
        values = {float(setting[row]), float(shown[row])}
        entries[row - first_row] = Entry(
            device=context.roster.names[row],
            link="",
            address="",
            occupant_setting=occupant,
            written=[value for value in values if abs(value - occupant) > SAME_C],
            hold_s=0.0,
            running=None,
            phase_s=0.0,
            speed=context.clock.speed or 1.0,
            updated_ms=round(1000 * time.time()),
            site=context.site.name,
        )
    return entries


class Recovery:
    """The `recovery` alarm lasts until each device of the journal has been as its occupant left it,
    or is in use again. A service that is not `active` restores nothing, so it calls a person.
    """

    def __init__(
        self, context: Context, active: bool, simulated: Mapping[int, Entry] | None = None
    ) -> None:
        """`simulated` has the entries of a plant that goes on after a reload, by its own rows."""
        self._context, self._active = context, active
        first_row = len(context.site.config.devices)
        self._simulated = {first_row + row: entry for row, entry in (simulated or {}).items()}
        self._rows: list[int] = []
        self.orphans: list[Entry] = []

    def begin(self, term: int = 0, baseline_kw: float | None = None) -> None:
        context = self._context
        entries, orphans = journalled(context.site, context.engine)
        rows = [row for row, entry in entries.items() if entry.owed]
        if self._active:
            writes, barred = self._writes_of_a_day(), self._shared_with(orphans)
            recalled = entries | self._simulated
            context.mailbox.ask(TakeOver(recalled, writes, term, baseline_kw, barred))
            self._rows, self.orphans = self._rows + rows, orphans
        elif self._simulated:
            context.mailbox.ask(TakeOver(self._simulated))
        self._simulated = {}
        for entry in orphans:
            message = (
                "may still hold our setting, but was removed or changed in the site's file. "
                "Stop the service and run `thermofleet release`"
            )
            context.alarms.notify(Notice("left-changed", f"{name_of(entry)} (former)", message))
        if rows:
            remedy = "this run only observes, so stop it and run `thermofleet release`"
            if self._active:
                remedy = "each is restored now, unless control still needs it"
            message = f"an earlier run may have left {len(rows)} devices shifted; {remedy}"
            context.alarms.notify(Notice("recovery", "site", message))
            if not self._active:
                context.alarms.notify(Notice("left-changed", "site", message))

    def watch(self, status: Status) -> None:
        if self._rows and status.controls.leads:
            in_hand = status.fleet.leeway.usable & status.decision.tracking
            self._rows = [row for row in self._rows if status.writes.pending[row] > in_hand[row]]
            if not self._rows:
                message = "what the earlier run left is restored, or in use again"
                self._context.alarms.notify(Notice("recovery", "site", message, active=False))

    def _shared_with(self, orphans: list[Entry]) -> list[int]:
        """The rows that may show an orphan's value, and take it for their occupant's."""
        places = {(entry.address, entry.config.get("device", {}).get("load")) for entry in orphans}
        endpoints = (wired.endpoint for wired in self._context.site.wiring.devices)
        return [
            row
            for row, endpoint in enumerate(endpoints)
            if (endpoint.address, "heating" if endpoint.heating else "cooling") in places
        ]

    def _writes_of_a_day(self) -> list[tuple[float, int]]:
        """Neither a restart nor a new resident renews the write budget."""
        context, roster = self._context, self._context.roster
        now_s, speed = context.clock.now(), context.clock.speed or 1.0
        rows = {name: row for row, name in enumerate(roster.names) if not roster.simulated[row]}
        since_ms = round(1000 * (time.time() - 86400 / speed))
        names = context.homes.by_logged_name()
        return [
            (clock_time_s(time_ms, now_s, speed), rows[name])
            for logged, time_ms in real_writes_since(context.engine, context.site.name, since_ms)
            if (name := names.get(logged, logged)) in rows
        ]
