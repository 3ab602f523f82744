"""What an operator or the grid may change in a running service. Changes are stored and logged."""

import uuid
from dataclasses import replace

from sqlalchemy.exc import SQLAlchemyError

from controller.inputs.stamps import local_time
from controller.service.assembly import Service
from db.events import Event, active_switches, load_events, store_event, store_switch
from device_drivers.link import Notice


class Operator:
    """Methods may be called from any thread. Those that make the fleet safer take effect even
    when the database cannot store them."""

    def __init__(self, service: Service) -> None:
        self._service, self._cycle = service, service.cycle
        self._store = (service.engine, service.site.name)
        self.rows = {name: row for row, name in enumerate(service.cycle.roster.names)}
        self.opted_out: set[str] = set()
        self._unstored: dict[tuple[str, str], bool] = {}
        self.recall()

    def recall(self) -> None:
        """Take up what is stored, with what could not be stored while the database was down."""
        for (kind, subject), active in list(self._unstored.items()):
            self._remember(kind, subject, active)
        self._cycle.supervisor.paused = bool(active_switches(*self._store, "paused"))
        self.opted_out = active_switches(*self._store, "opted-out") & set(self.rows)
        self._exclude()
        for event in load_events(*self._store):
            self._service.scheduler.put(event)

    def pause(self, paused: bool, by: str) -> bool:
        """Hand the fleet back, or resume. Returns whether that will survive a restart."""
        self._cycle.supervisor.paused = paused
        self._log("site", "handed back" if paused else "resumed", by)
        return self._remember("paused", "site", paused)

    def opt_out(self, name: str, out: bool, by: str) -> bool:
        self.opted_out = self.opted_out | {name} if out else self.opted_out - {name}
        self._exclude()
        self._log(name, "opted out" if out else "opted in", by)
        return self._remember("opted-out", name, out)

    def add_event(self, start_s: float, duration_s: float, shed_kw: float, by: str) -> Event:
        times_ms = (round(1000 * start_s), round(1000 * (start_s + duration_s)))
        event = Event(uuid.uuid4().hex[:12], "api", *times_ms, shed_kw)
        self.put_event(event, by)
        return event

    def put_event(self, event: Event, by: str) -> None:
        """A commitment is stored first; if that fails, it is not made."""
        store_event(*self._store, event)
        self._service.scheduler.put(event)
        zone = self._service.site.zone
        span = f"{local_time(event.start_s, zone)} to {local_time(event.end_s, zone)}"
        self._log(event.id, f"event to shed {event.shed_kw:g} kW from {span} set", by)

    def cancel_event(self, event: Event, by: str) -> None:
        scheduler = self._service.scheduler
        if event.cancelled_ms is None:
            event = replace(event, cancelled_ms=round(1000 * scheduler.now_s()))
            scheduler.put(event)
            self._log(event.id, "event cancelled", by)
            store_event(*self._store, event)

    def _exclude(self) -> None:
        excluded = self._cycle.roster.control_group.copy()
        excluded[[self.rows[name] for name in self.opted_out]] = True
        self._cycle.guard.excluded = excluded

    def _remember(self, kind: str, subject: str, active: bool) -> bool:
        try:
            store_switch(*self._store, kind, subject, active)
        except SQLAlchemyError:
            self._unstored[kind, subject] = active
            return False
        self._unstored.pop((kind, subject), None)
        return True

    def _log(self, subject: str, what: str, by: str) -> None:
        self._service.alarms.notify(Notice("operator", subject, f"{what} by {by}"))
