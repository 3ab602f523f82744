"""`run`: the service on real time, with its locks, links, journal and optional parts."""

import contextlib
import importlib
import logging
import math
import time
from collections.abc import Callable, Iterator

from sqlalchemy import Engine

from controller.config.cautions import warn_of_slips
from controller.config.site import Site
from controller.safety import recovery
from controller.safety.site_lock import Presence, SiteBusyError, lock_site
from controller.safety.succession import Succession, wait_for_turn
from controller.service.alarms import Alarms
from controller.service.assembly import Fleet, Service, assemble, gather_fleet
from controller.service.clock import RealClock
from controller.service.feeds import Feeds, scenario_epoch_s
from controller.service.links import close_links, open_links
from controller.service.loop import Watcher
from controller.service.openadr import Ven, require_openleadr
from controller.service.operator import Operator
from controller.service.roster import build_roster
from controller.service.runner import Summary, database, drive, finish
from controller.service.watchdog import Watchdog
from db.engine import sqlite_path
from db.journal import Entry, Journal
from db.leadership import Leadership
from device_drivers.link import LinkError, Notice
from device_drivers.mqtt.link import MqttLink
from device_drivers.text_files import InputError
from planner.registry import STRATEGIES
from planner.strategy import Settings, Strategy

_log = logging.getLogger(__name__)


def run(site: Site, duration_s: float | None = None, speed: float = 1.0) -> Summary:
    """The service, until `duration_s` after the warm-up or until it is stopped."""
    config = site.config
    if (
        config.control.mode == "active"
        and config.devices
        and config.reference
        and config.reference.synthetic
    ):
        raise InputError(
            f"{site.path}: reference.synthetic would drive real devices by a made-up signal. "
            "Give a file or a topic; on a bench, use `emulate --signal synthetic`."
        )
    warn_of_slips(site)
    with live_service(site, speed) as service:
        until_s = site.config.control.warmup + (math.inf if duration_s is None else duration_s)
        return finish(service, drive(service, until_s))


@contextlib.contextmanager
def live_service(
    site: Site,
    speed: float = 1.0,
    command: str = "run",
    make_strategy: Callable[[], Strategy] | None = None,
) -> Iterator[Service]:
    """A service on real time, with the site locked, its links open and its journal recalled."""
    config, seed = site.config, site.config.simulation.seed
    active = config.control.mode == "active" and bool(config.devices)
    staged = config.simulation.start is not None and (speed != 1 or not config.devices)
    epoch_s = scenario_epoch_s(site) if staged else time.time()
    feeds, alarms = Feeds(site, epoch_s, dry=False), Alarms()
    token = _prepare_extras(site) if command == "run" else None
    standby = config.control.standby
    with contextlib.ExitStack() as stack:
        if active and not standby:
            stack.enter_context(lock_site(site))
        clock = RealClock(speed)
        fleet = gather_fleet(site, clock, feeds, alarms, seed)
        brokers = [link for link in fleet.real_links if isinstance(link, MqttLink)]
        presence = Presence(site.name, brokers if active and not standby else [])
        engine = stack.enter_context(database(site))
        leadership = stack.enter_context(leading(site, standby)) if active else None
        clock.start()
        stack.callback(close_links, fleet.links)
        _open_or_fail(fleet)
        service = assemble(site, command, clock, engine, feeds, fleet, alarms, seed, make_strategy)
        operator = Operator(service)

        def take_over() -> None:
            _recover(service, active)
            operator.recall()

        if leadership:
            service.watchers.append(Succession(leadership, service, take_over).watch)
        else:
            _recover(service, active)
        if token:
            from controller.web.server import serving

            stack.enter_context(serving(service, operator, token))
        if config.openadr and command == "run":
            stack.enter_context(Ven(config.openadr, service, operator).running())
        service.watchers += [Watchdog().feed, _giving_way(presence, service)]
        yield service
    if presence.rival:
        raise SiteBusyError(f"another thermofleet is driving {site.name!r}; this one gave way.")


@contextlib.contextmanager
def leading(site: Site, standby: bool) -> Iterator[Leadership | None]:
    """On PostgreSQL the right to write is an advisory lock."""
    if sqlite_path(site.database):
        yield None
        return
    leadership = Leadership(site.database, site.name)
    try:
        wait_for_turn(leadership, site.name, standby)
        yield leadership
    finally:
        leadership.stop()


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


def _prepare_extras(site: Site) -> str | None:
    """Check the optional parts, and load them before the clock starts. Returns the web's token."""
    config = site.config
    if config.control.standby and sqlite_path(site.database):
        raise InputError(f"{site.path}: control.standby needs a postgresql:// database.")
    if config.openadr:
        require_openleadr()
    if config.prices or config.events or config.openadr or config.schedule.peak_kw:
        importlib.import_module("cvxpy")
    STRATEGIES.get(config.control.strategy, lambda settings: None)(Settings())
    if not config.web.enabled:
        return None
    from controller.web.server import web_token

    return web_token(site)


def _open_or_fail(fleet: Fleet) -> None:
    """One dead gateway among several does not keep the rest of a site from starting."""
    failures = open_links(fleet.links)
    lost_broker = any(isinstance(k, MqttLink) and k.name in failures for k in fleet.real_links)
    if failures and (lost_broker or len(failures) == len(fleet.real_links)):
        raise LinkError("\n".join(failures.values()))


def _recover(service: Service, active: bool) -> None:
    site, cycle = service.site, service.cycle
    entries, _ = journalled(site, service.engine)
    count = sum(bool(entry.written) for entry in entries.values())
    if active:
        now_s, speed = cycle.clock.now(), cycle.clock.speed or 1.0
        recovery.recall(entries, cycle.ledger, cycle.estimation.tracker, now_s)
        recovery.recall_writes(
            service.engine, site.name, cycle.roster, cycle.guard.budget, now_s, speed
        )
    if count:
        remedy = "restoring them" if active else "observing writes nothing, so run `release`"
        message = f"an earlier run may have left {count} devices shifted; {remedy}"
        service.alarms.notify(Notice("recovery", "site", message))


def _giving_way(presence: Presence, service: Service) -> Watcher:
    def watch(now_s: float) -> None:
        presence.beat()
        supervisor = service.cycle.supervisor
        if presence.rival:
            supervisor.stop_requests = max(supervisor.stop_requests, 2)

    return watch
