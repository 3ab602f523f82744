"""Hot standby: observe while another service leads, and carry on from the journal when it fails."""

import time
from collections.abc import Callable

from sqlalchemy.exc import SQLAlchemyError

from controller.config.site import Site
from controller.safety.ledger import Ledger
from controller.safety.site_lock import SiteBusyError
from controller.service.assembly import Service
from db.engine import cause_of, sqlite_path
from db.leadership import Leadership
from db.queries import followed_baseline_kw
from device_drivers.link import Notice, Notify
from device_drivers.text_files import InputError

_LONGEST_WAIT_S = 15.0
_OLDEST_BASELINE_S = 300.0


class Succession:
    """A standby cannot tell the leader's writes from occupants', so when its term begins it forgets
    what it saw of set-points and calls `recover`. What it learned of rooms and locks stays, and it
    carries on from the leader's baseline, so that the target does not jump."""

    def __init__(
        self, leadership: Leadership, service: Service, recover: Callable[[], None]
    ) -> None:
        self._leadership, self._service, self._recover = leadership, service, recover
        self._term, self._standing_by = 0, False
        service.cycle.dispatcher.may_send = self.may_send
        service.cycle.another_leads = lambda: leadership.contested

    def may_send(self) -> bool:
        return self._leadership.is_leading() and self._term == self._leadership.term

    def watch(self, now_s: float) -> None:
        """Called after each cycle."""
        leadership, cycle, alarms = self._leadership, self._service.cycle, self._service.alarms
        term = leadership.term
        if leadership.is_leading() and self._term != term:
            cycle.dispatcher.forget()
            self._new_ledger(alarms.notify)
            # If the journal cannot be read, nothing is sent, and the next cycle tries again.
            try:
                self._adopt_baseline()
                self._recover()
            except SQLAlchemyError as error:
                alarms.notify(Notice("take-over", "site", f"is put off: {cause_of(error)}"))
            else:
                alarms.notify(Notice("take-over", "site", "is done", active=False))
                self._term, self._standing_by = term, False
        elif self._term != term or (not self._standing_by and not self._term):
            self._new_ledger(lambda notice: None)
            self._standing_by = True
        leads = self.may_send()
        role = "leads" if leads else "does not lead, so it only observes"
        alarms.notify(Notice("standby", "site", f"this service {role}", not leads))
        found = leadership.reachable
        news = "answers again" if found else "does not answer, so no service may be leading"
        alarms.notify(Notice("leadership", "database", news, not found))

    def _adopt_baseline(self) -> None:
        service, reference = self._service, self._service.site.config.reference
        if reference and reference.baseline_kw:
            return
        clock = service.cycle.clock
        since_s = max(clock.now() / (clock.speed or 1.0) - _OLDEST_BASELINE_S, 0.0)
        since_ms = service.run.started_ms + round(1000 * since_s)
        baseline_kw = followed_baseline_kw(service.engine, service.run, since_ms)
        if baseline_kw is not None:
            service.cycle.estimation.adopt_baseline(baseline_kw)

    def _new_ledger(self, notify: Notify) -> None:
        cycle = self._service.cycle
        cycle.ledger = Ledger(cycle.roster, cycle.control.period, notify, cycle.ledger.ids)


def check_standby(site: Site) -> None:
    if site.config.control.standby and sqlite_path(site.database):
        raise InputError(f"{site.path}: control.standby needs a postgresql:// database.")


def wait_for_turn(leadership: Leadership, site: str, standby: bool) -> None:
    """Start competing. Unless this is a standby, wait to lead, or raise SiteBusyError."""
    leadership.start()
    deadline = time.monotonic() + _LONGEST_WAIT_S
    while not standby and not leadership.is_leading():
        if leadership.contested or time.monotonic() > deadline:
            raise SiteBusyError(
                f"another thermofleet is already driving site {site!r}, and restores its devices "
                "when it stops. Stop it first; only `run` with control.standby waits for its turn."
            )
        time.sleep(0.05)
