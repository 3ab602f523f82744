"""What an operator or the grid may change in a running service. Changes are stored and logged."""

import logging
import threading
import uuid
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np
from sqlalchemy.exc import SQLAlchemyError

from controller.cycle.requests import Switches
from controller.cycle.status import Context
from controller.fleet.households import move_in
from controller.inputs.times.stamps import local_time
from controller.scheduling.commitments import named_by_content
from controller.scheduling.scheduler import Scheduler
from controller.scheduling.switches import Key, Unstored
from db.events import Event, active_switches, load_events
from db.grid_limits import GridLimit, load_grid_limits, store_grid_limits
from device_drivers.link import Notice
from device_drivers.types import Bools

_log = logging.getLogger(__name__)

_KEPT_S = 7 * 86400.0


class Operator:
    """Methods may be called from any thread. Those that make the fleet safer take effect even
    when the database cannot store them."""

    def __init__(
        self, context: Context, scheduler: Scheduler, unstored: Unstored | None = None
    ) -> None:
        """`unstored` is from the run before a reload."""
        self.scheduler, self._context = scheduler, context
        self._store, self._lock = (context.engine, context.site.name), threading.Lock()
        self.rows = {name: row for row, name in enumerate(context.roster.names)}
        self.paused, self.opted_out, self.gentle = False, set[str](), set[str]()
        self._skips_until_s: dict[str, float] = {}
        self._leaving = set[str]()
        self.unstored = unstored or Unstored(context.site.name)
        self._choosing, self._choices = threading.Lock(), 0
        self._moved_in = set[str]()
        self.recall()

    def recall(self) -> None:
        """Take up what is stored, with what could not be stored while the database was down."""
        self._recall_switches()
        for event in (*load_events(*self._store), *self.unstored.cancelled()):
            if event.end_ms / 1000 > self._context.utc_s() - _KEPT_S:
                self.scheduler.put(named_by_content(event))
        self.scheduler.set_limits(load_grid_limits(*self._store))

    def skips(self, name: str) -> bool:
        return self._skips_until_s.get(name, 0.0) > self._context.utc_s()

    def skip_today(self, name: str, skip: bool, by: str) -> bool:
        """Leave a home alone until the site's next midnight."""
        today = datetime.fromtimestamp(self._context.utc_s(), self._context.site.zone)
        midnight = datetime.combine(today + timedelta(days=1), time(), today.tzinfo)
        until_ms = round(1000 * midnight.timestamp()) if skip else 0
        self._log(name, "left out for today" if skip else "taken back in for today", by)
        return self._choose(("skips-until-ms", self._context.homes.key(name)), until_ms)

    def let_go(self, names: set[str]) -> None:
        """Restore these devices, as the next config does not have them."""
        if names != self._leaving:
            self._leaving = names
            self.tell_cycle()

    def pause(self, paused: bool, by: str) -> bool:
        """Hand the fleet back, or resume. Returns whether that will survive a restart."""
        self._log("site", "handed back" if paused else "resumed", by)
        return self._choose(("paused", "site"), paused)

    def opt_out(self, name: str, out: bool, by: str) -> bool:
        self._log(name, "opted out" if out else "opted in", by)
        return self._choose(("opted-out", self._context.homes.key(name)), out)

    def choose_level(self, name: str, gentle: bool, by: str) -> bool:
        """Returns whether that will survive a restart."""
        self._log(name, f"set to the {'gentler' if gentle else 'usual'} level", by)
        return self._choose(("gentle", self._context.homes.key(name)), gentle)

    def store_unstored(self) -> bool:
        """Also a slow job. Returns whether all is stored; the log's alarm tells why it is not."""
        try:
            self.unstored.store(self._context.engine)
        except SQLAlchemyError:
            return False
        return True

    def store_or_warn(self) -> None:
        """At the end of the service."""
        if not self.store_unstored():
            for (kind, subject), value in self.unstored.values().items():
                name = self._context.homes.name(subject) or f"home {subject}"
                message = "Not stored, so repeat it after the next start: %s, %s = %d."
                _log.warning(message, name, kind, value)
            for event in self.unstored.cancelled():
                start = local_time(event.start_s, self._context.site.zone)
                _log.warning("Not stored, so cancel the event of %s after the next start.", start)

    def move_in(self, name: str, by: str) -> str:
        """Let a home start afresh. Returns the name under which its history now is."""
        context = self._context
        self.unstored.store(context.engine)  # Lest an old choice be stored later.
        former = move_in(context.engine, context.homes, [name])[name]
        self._log(name, "given a new resident", by)
        self._recall_switches()
        return former

    def has_new_residents(self) -> bool:
        """Since the run began, also by another process. Their homes' old choices end here."""
        moved_in = self._context.homes.with_new_residents()
        if moved_in != self._moved_in:
            self._recall_switches()
            self._moved_in = moved_in
        return bool(moved_in)

    def add_event(
        self,
        start_s: float,
        duration_s: float,
        shed_kw: float,
        by: str,
        *,
        most: bool = False,
        offset_c: float | None = None,
        group: str | None = None,
    ) -> Event:
        """`shed_kw` is 0 for the `most` that can be held flat, and for a fixed `offset_c`."""
        times_ms = (round(1000 * start_s), round(1000 * (start_s + duration_s)))
        event = Event(uuid.uuid4().hex[:12], "api", *times_ms, shed_kw)
        event = replace(event, most=most, offset_c=offset_c, group_name=group)
        self.put_event(event, by)
        return event

    def put_event(self, event: Event, by: str) -> None:
        """A commitment is stored first; if that fails, it is not made."""
        self.unstored.store_event(self._context.engine, event)
        self.scheduler.put(event)
        zone = self._context.site.zone
        end = "its cancellation" if event.is_open else local_time(event.end_s, zone)
        span = f"{local_time(event.start_s, zone)} to {end}"
        what = "with" if event.offset_c else "to shed"
        where = f" in {event.group_name}" if event.group_name else ""
        self._log(event.id, f"event {what} {event.request}{where} from {span} set", by)

    def cancel_event(self, event: Event, by: str) -> bool:
        """Returns whether that will survive a restart."""
        if event.cancelled_ms is None:
            now_ms = round(1000 * self._context.utc_s())
            event = replace(event, cancelled_ms=now_ms, cancelled_by=by)
            self.scheduler.put(event)
            self._log(event.id, "event cancelled", by)
            self.unstored.add_cancelled(event)
        return self.store_unstored()

    def set_limits(self, limits: Sequence[GridLimit], by: str) -> None:
        """In place of all that the grid has set. They take effect even if this then raises
        SQLAlchemyError, as they could not be stored."""
        known, zone = set(self.scheduler.limits), self._context.site.zone
        self.scheduler.set_limits(limits)
        for source in sorted({limit.source for limit in known} - {new.source for new in limits}):
            self._log(source, "limit lifted", by)
        for source in sorted({limit.source for limit in set(limits) - known}):
            parts = [limit for limit in limits if limit.source == source]
            start = local_time(min(part.start_ms for part in parts) / 1000, zone)
            least_kw = min(part.limit_kw for part in parts)
            self._log(source, f"limit of {least_kw:g} kW from {start} set", by)
        store_grid_limits(*self._store, limits)

    def tell_cycle(self) -> None:
        """Also a slow job, as a day ends."""
        with self._lock:
            names = {*self.opted_out, *self._leaving, *filter(self.skips, [*self._skips_until_s])}
            switches = Switches(self.paused, self._marked(names), self._marked(self.gentle))
            self._context.mailbox.ask(switches)

    def _marked(self, names: set[str]) -> Bools:
        marked = np.zeros(len(self.rows), dtype=bool)
        marked[[self.rows[name] for name in names if name in self.rows]] = True
        return marked

    def _choose(self, key: Key, value: int) -> bool:
        """Put a choice in force, then try to store it."""
        with self._choosing:
            self.unstored.add(key, value)
            self._apply(key, value)
            self._choices += 1
        self.tell_cycle()
        return self.store_unstored()

    def _apply(self, key: Key, value: int) -> None:
        kind, subject = key
        if kind == "paused":
            self.paused = bool(value)
        elif (name := self._context.homes.name(subject)) is None:
            return
        elif kind == "opted-out":
            self.opted_out = self.opted_out | {name} if value else self.opted_out - {name}
        elif kind == "gentle":
            self.gentle = self.gentle | {name} if value else self.gentle - {name}
        else:
            self._skips_until_s[name] = value / 1000

    def _recall_switches(self) -> None:
        """A choice never waits for the database, so this reads again if one was made meanwhile."""
        homes, recalled = self._context.homes, False
        while not recalled:
            with self._choosing:
                choices, unstored = self._choices, self.unstored.values()
            paused, opted_out = bool(active_switches(*self._store, "paused")), homes.opted_out()
            skips_s = {name: until / 1000 for name, until in homes.skips_until_ms().items()}
            gentle = homes.gentle()
            with self._choosing, self._lock:
                if recalled := choices == self._choices:
                    self.paused, self.opted_out = paused, opted_out & set(self.rows)
                    self.gentle, self._skips_until_s = gentle & set(self.rows), skips_s
                    for key, value in unstored.items():
                        self._apply(key, value)
        self.tell_cycle()

    def _log(self, subject: str, what: str, by: str) -> None:
        self._context.alarms.notify(Notice("operator", subject, f"{what} by {by}"))
