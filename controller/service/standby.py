"""Hot standby: observe while another service leads, and carry on from the journal when it fails."""

import contextlib
import time
from collections.abc import Callable, Iterator

from sqlalchemy.exc import SQLAlchemyError

from controller.config.site import Site
from controller.cycle.status import Context, Status
from controller.errors import InputError, SiteBusyError
from db.engine import cause_of, sqlite_path
from db.leadership import Leadership
from db.log.queries import followed_baseline_kw
from device_drivers.link import Notice

_LONGEST_WAIT_S = 15.0
_OLDEST_BASELINE_S = 300.0


class Standby:
    """Calls `take_over` when a term begins, with the term and the last leader's baseline. Carrying
    on from that keeps the target from jumping."""

    def __init__(
        self,
        leadership: Leadership,
        context: Context,
        take_over: Callable[[int, float | None], None],
    ) -> None:
        self._leadership, self._context, self._take_over = leadership, context, take_over
        self._term = 0

    def watch(self, status: Status) -> None:
        leadership, alarms, term = self._leadership, self._context.alarms, self._leadership.term
        if leadership.is_leading() and self._term != term:
            # If the journal cannot be read, nothing is sent, and the next cycle tries again.
            try:
                self._take_over(term, self._leaders_baseline_kw())
            except SQLAlchemyError as error:
                alarms.notify(
                    Notice(
                        "take-over",
                        "site",
                        f"taking over is put off by the database: {cause_of(error)}",
                    )
                )
            else:
                alarms.notify(
                    Notice("take-over", "site", "this service has taken over", active=False)
                )
                self._term = term
        leads = leadership.is_leading() and self._term == leadership.term
        role = "leads" if leads else "does not lead, so it only observes"
        alarms.notify(Notice("standby", "site", f"this service {role}", not leads))
        found = leadership.reachable
        news = "answers again" if found else "does not answer, so no service may be leading"
        alarms.notify(Notice("leadership", "database", news, not found))

    def _leaders_baseline_kw(self) -> float | None:
        context, reference = self._context, self._context.site.config.reference
        if reference and reference.baseline_kw:
            return None
        since_s = max(context.clock.now() / (context.clock.speed or 1.0) - _OLDEST_BASELINE_S, 0.0)
        since_ms = context.run.started_ms + round(1000 * since_s)
        return followed_baseline_kw(context.engine, context.run, since_ms)


def check_standby(site: Site) -> None:
    if site.config.control.standby and sqlite_path(site.database):
        raise InputError(f"{site.path}: control.standby needs a postgresql:// database.")


def _wait_for_turn(leadership: Leadership, site: str, standby: bool) -> None:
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


@contextlib.contextmanager
def leading(site: Site, standby: bool) -> Iterator[Leadership | None]:
    """On PostgreSQL the right to write is an advisory lock."""
    if sqlite_path(site.database):
        yield None
        return
    leadership = Leadership(site.database, site.name)
    try:
        _wait_for_turn(leadership, site.name, standby)
        yield leadership
    finally:
        leadership.stop()
