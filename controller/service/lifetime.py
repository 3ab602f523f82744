"""`run`: one run after another, for as long as reloads end them."""

import contextlib
import gc
import logging
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from sqlalchemy.exc import SQLAlchemyError

from controller.clock import stamp_ms
from controller.config.cautions import warn_of_slips
from controller.config.feeds.series import Feeds
from controller.config.keys.feeds import Reference
from controller.config.site import Site, database, load_site, with_strategy
from controller.cycle.decide.user_strategy import in_time
from controller.cycle.requests import Stop
from controller.cycle.status import Status
from controller.errors import InputError, SiteBusyError
from controller.service.alerts.messenger import Messenger, tell_of_failure
from controller.service.assembly import Service
from controller.service.interfaces import check_extras, serving_interfaces
from controller.service.live import live_service
from controller.service.loop import Ending
from controller.service.release import release_orphans
from controller.service.restarts.checkpoints import (
    Checkpoints,
    EarlierRun,
    beginning,
    first_beginning,
    fresh_beginning,
)
from controller.service.restarts.reloading import Reloader
from controller.service.restarts.renames import settle_names
from controller.service.runner import Summary, drive, finish
from controller.service.watchdog import Watchdog
from controller.web.listeners import Listeners
from db.engine import DatabaseError, cause_of, sqlite_path
from db.log.runs import end_run, latest_real_runs
from device_drivers.link import LinkError, Notice

_log = logging.getLogger(__name__)

_FAILURES_TO_START = (InputError, LinkError, SiteBusyError, DatabaseError, SQLAlchemyError, OSError)
_RETRY_S = 2.0


def run(
    site: Site,
    duration_s: float | None = None,
    speed: float = 1.0,
    *,
    fresh: bool = False,
    read: Callable[[], Site] | None = None,
) -> Summary:
    """The service, until `duration_s` after the warm-up or until it is stopped. The summary is of
    the time since the last reload. Unless it is `fresh`, it carries on from the last run."""
    life = _Life(duration_s, speed, fresh, read or (lambda: load_site(site.path)))
    try:
        with life.signals(), contextlib.closing(life):
            return life.live(site)
    except Exception as error:
        if site.config.notify and not isinstance(error, SiteBusyError):
            tell_of_failure(site, error)
        raise


class _Life:
    def __init__(
        self, duration_s: float | None, speed: float, fresh: bool, read: Callable[[], Site]
    ) -> None:
        self.listeners, self._messenger = Listeners(), Messenger()
        self._left_s = math.inf if duration_s is None else duration_s
        self._speed, self._fresh, self._read = speed, fresh, read
        self._stopping = self._hung_up = self._begun = False
        self._news: list[Notice] = []
        self._played_s = 0.0
        self._reference: Reference | None = None
        self._earlier: EarlierRun | None = None
        self._held_open = contextlib.ExitStack()

    @contextlib.contextmanager
    def signals(self) -> Iterator[None]:
        """Also between two runs. SIGHUP reloads, unless it is a terminal that has gone."""
        on_terminal = os.isatty(2)

        def note(number: int, _: object) -> None:
            reloads = number == getattr(signal, "SIGHUP", None) and on_terminal == os.isatty(2)
            self._hung_up, self._stopping = reloads, self._stopping or not reloads

        main = threading.current_thread() is threading.main_thread()
        names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP") if main and hasattr(signal, name)]
        before = {name: signal.signal(getattr(signal, name), note) for name in names}
        try:
            yield
        finally:
            for name, handler in before.items():
                signal.signal(getattr(signal, name), handler)

    def close(self) -> None:
        self.listeners.close()
        self._held_open.close()

    def live(self, site: Site) -> Summary:
        """A new config that cannot start gives way to the one before, which is tried until it does.

        Devices may be shifted meanwhile, so only a stop or a rival ends the service here.
        """
        while True:
            last = self._earlier.site if self._earlier else None
            try:
                self._begun = False
                gc.collect()  # A run freezes what is there, so the last one would stay for good.
                outcome = self._one_run(site)
            except _FAILURES_TO_START as error:
                if last is None or self._begun:
                    raise
                cause = cause_of(error) if isinstance(error, SQLAlchemyError) else error
                if site is not last:
                    message = f"the new site file could not start, so the old one stays: {cause}"
                    self._news.append(Notice("config", "site", message))
                    site = last
                elif self._stopping or isinstance(error, SiteBusyError):
                    raise
                else:
                    _log.warning("The service cannot restart yet, and will try again: %s", cause)
                    Watchdog().feed(None)
                    time.sleep(_RETRY_S)
                continue
            if not isinstance(outcome, Site):
                return outcome
            site, self._fresh = outcome, False

    def _checked(self) -> Site:
        site = self._read()
        site = in_time(lambda: with_strategy(site), f"{site.path}: loading control.strategy")
        check_extras(site)
        for source in Feeds(site, time.time(), dry=False, forgiving=True).sources.values():
            if source.problem:
                raise InputError(source.problem)
        for link in site.wiring.by_link:
            site.credentials(link)
        return site

    def _one_run(self, site: Site) -> Summary | Site:
        before, control = self._earlier, site.config.control
        first, same_run = before is None, before.run if before and before.site is site else None
        if first:  # A reload has checked its config, and the old one must stay whatever is amiss.
            check_extras(site)
            site = with_strategy(site)
        if not same_run:
            warn_of_slips(site)
        settle_names(site)
        if control.mode == "active" and not control.standby:
            self._stopping |= not release_orphans(site)
        begun, earlier = fresh_beginning(site, self._speed), []
        if not (path := sqlite_path(site.database)) or path.exists():
            with database(site) as engine:
                earlier = latest_real_runs(engine, site.name, 1)
                begun = begun if self._fresh else beginning(site, self._speed, engine, before)
        if not (earlier or begun.resume or before):
            begun = first_beginning(site, self._speed)
        if first and earlier and earlier[0].ended_ms is None and not control.standby:
            self._messenger.add_news(
                "The service has started again after a crash, or from a backup."
            )
        # Someone is there for a site's first start, and not for every later one.
        feeds = Feeds(begun.site, begun.epoch_s, dry=False, forgiving=bool(earlier))
        self._played_s *= site.config.reference == self._reference
        feeds.play_on(self._played_s)
        with contextlib.ExitStack() as stack:
            service = stack.enter_context(
                live_service(begun.site, self._speed, "run", begun, feeds, same_run)
            )
            if first and sqlite_path(site.database):
                # SQLite needs room on the disk to open a file that nobody has open, even to read.
                self._held_open.enter_context(database(site))
            context, operator = service.context, service.operator
            assert operator is not None
            reloader = Reloader(site, self._checked, context, operator)
            stack.enter_context(
                serving_interfaces(service, reloader, self._messenger, self.listeners)
            )
            checkpoints = Checkpoints(service, site)
            ending = self._drive(service, reloader, checkpoints)
            self._reference = site.config.reference
            self._earlier = checkpoints.for_next_run(begun)
            if reloader.next and not ending.status.controls.stop:
                return _cut_short(service, ending, reloader.next)
            if reloader.next and not self._stopping:
                with contextlib.suppress(SQLAlchemyError):
                    finish(service, ending)
                return reloader.next
            operator.store_or_warn()
            return finish(service, ending)

    def _drive(self, service: Service, reloader: Reloader, checkpoints: Checkpoints) -> Ending:
        context, warmup_s = service.context, service.context.site.config.control.warmup

        def note_stop() -> None:
            self._stopping = True

        def heed_stop(status: Status) -> None:
            if self._stopping and not status.controls.stop:
                context.mailbox.ask(Stop.GENTLY)

        def heed_hang_up() -> None:
            if self._hung_up and not reloader.next:
                self._hung_up = False
                with contextlib.suppress(InputError):
                    reloader.reload("SIGHUP")

        for notice in self._news:
            context.alarms.notify(notice)
        service.jobs.every(context.run.period_s, "reload", heed_hang_up, detached=True)
        service.jobs.every(context.run.period_s, "reload's storage", reloader.try_database)
        service.jobs.every(context.run.period_s, "new residents", reloader.follow_new_residents)
        self._begun, self._news = True, reloader.news
        watchers = [checkpoints.watch, reloader.watch, heed_stop]
        until_s = 0.0 if self._stopping else warmup_s + self._left_s
        ending = drive(service, until_s, watchers, on_signal=note_stop)
        checkpoints.close()
        lasted_s = max(ending.stopped_s - warmup_s, 0.0)
        self._left_s, self._played_s = self._left_s - lasted_s, self._played_s + lasted_s
        return ending


def _cut_short(service: Service, ending: Ending, following: Site) -> Site:
    """Summing a long run up would lengthen the gap, and `report` can do that later."""
    context = service.context
    end_ms = stamp_ms(context.clock, ending.stopped_s)
    with contextlib.suppress(SQLAlchemyError):
        end_run(context.engine, replace(context.run, scored_to_ms=end_ms, ended_ms=end_ms))
    _log.info("Restarting as a new run, without handing the fleet back.")
    return following
