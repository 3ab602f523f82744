"""`run`, `simulate` and `release`: set the service up, drive it, and sum it up."""

import contextlib
import importlib
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError
from threadpoolctl import threadpool_limits

from controller.config.cautions import cautions
from controller.config.site import Site
from controller.reporting.summary import summarize
from controller.safety import recovery
from controller.safety.site_lock import Presence, SiteBusyError, lock_site
from controller.safety.succession import Succession, wait_for_turn
from controller.service.alarms import Alarms
from controller.service.assembly import Fleet, Service, assemble, gather_fleet
from controller.service.clock import RealClock, SimulatedClock, stamp_ms
from controller.service.feeds import Feeds, scenario_epoch_s
from controller.service.links import close_links, open_links
from controller.service.loop import Ending, Loop, Watcher, stop_on_signals
from controller.service.openadr import Ven, require_openleadr
from controller.service.operator import Operator
from controller.service.progress import show_progress
from controller.service.roster import build_roster
from controller.service.watchdog import Watchdog
from db.engine import cause_of, open_database, sqlite_path
from db.journal import Entry, Journal
from db.leadership import Leadership
from db.runs import end_run
from device_drivers.link import LinkError, Notice
from device_drivers.mqtt.link import MqttLink
from device_drivers.text_files import InputError
from planner.registry import STRATEGIES
from planner.strategy import Settings, Strategy
from sim_fallback.fleet import Audit
from sim_fallback.options import Hardware

_log = logging.getLogger(__name__)

Summary = dict[str, Any]
_USUAL_DRY_RUN_S = 3600.0
_ABSENT_AT_STOP_S = 5.0


def prepare_dry_run(
    site: Site,
    engine: Engine,
    feeds: Feeds,
    seed: int | None = None,
    make_strategy: Callable[[], Strategy] | None = None,
    command: str = "simulate",
    fitted: Callable[[Hardware], Hardware] | None = None,
) -> Service:
    """A service on simulated time, with every device simulated.

    A controller cannot know when a compressor last switched until it has watched for one lock
    time. A dry run with a shorter warm-up does that watching before its start.
    """
    control, limits = site.config.control, site.config.limits
    seed = site.config.simulation.seed if seed is None else seed
    lead_in_s = max(max(limits.min_on, limits.min_off) - control.warmup, 0.0)
    clock = SimulatedClock(
        scenario_epoch_s(site), -math.ceil(lead_in_s / control.period) * control.period
    )
    alarms = Alarms()
    fleet = gather_fleet(site, clock, feeds, alarms, seed, fitted=fitted)
    return assemble(site, command, clock, engine, feeds, fleet, alarms, seed, make_strategy)


def simulate(
    site: Site, duration_s: float | None = None, seed: int | None = None, command: str = "simulate"
) -> Summary:
    """A dry run, for the length of the reference file unless `duration_s` is given."""
    feeds = Feeds(site, scenario_epoch_s(site), dry=True)
    playback, warmup_s = feeds.playback, site.config.control.warmup
    if duration_s is None:
        ends = playback is not None and math.isfinite(playback.end_s)
        duration_s = playback.end_s - warmup_s if playback and ends else _USUAL_DRY_RUN_S
    with database(site, durable=False) as engine:
        service = prepare_dry_run(site, engine, feeds, seed, command=command)
        return finish(service, drive(service, warmup_s + duration_s))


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
    for caution in cautions(site):
        _log.warning("Caution: %s", caution)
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
        leadership = stack.enter_context(_leading(site, standby)) if active else None
        clock.start()
        stack.callback(close_links, fleet.links)
        _open_or_fail(fleet)
        service = assemble(site, command, clock, engine, feeds, fleet, alarms, seed, make_strategy)
        operator = Operator(service)

        def recover() -> None:
            _recover(service, active)
            operator.recall()

        if leadership:
            service.watchers.append(Succession(leadership, service, recover).watch)
        else:
            recover()
        if token:
            from controller.web.server import serving

            stack.enter_context(serving(service, operator, token))
        if config.openadr and command == "run":
            stack.enter_context(Ven(config.openadr, service, operator).running())
        service.watchers += [Watchdog().feed, _giving_way(presence, service)]
        yield service
    if presence.rival:
        raise SiteBusyError(f"another thermofleet is driving {site.name!r}; this one gave way.")


def release(site: Site, wait_s: float, speed: float | None = None) -> Summary:
    """Restore what the journal lists. The clock runs as in the run that wrote it, by default."""
    path = sqlite_path(site.database)
    if path and not path.exists():
        _log.warning("There is no database at %s, so nothing is journalled.", path)
        return {"restored": 0, "pending": 0, "pending_devices": []}
    with lock_site(site), database(site) as engine, _leading(site, standby=False) as leadership:
        entries, orphans = _journalled(site, engine)
        entries = {row: entry for row, entry in entries.items() if entry.written}
        pending = [entry.device for entry in orphans]
        if entries:
            speed = speed or max(entries.values(), key=lambda entry: entry.updated_ms).speed
            pending += _restore(site, engine, entries, wait_s, speed, leadership)
    restored = len(entries) + len(orphans) - len(pending)
    return {"restored": restored, "pending": len(pending), "pending_devices": pending}


@contextlib.contextmanager
def database(site: Site, *, durable: bool = True) -> Iterator[Engine]:
    engine = open_database(site.database, durable=durable)
    try:
        yield engine
    finally:
        engine.dispose()


def drive(
    service: Service,
    until_s: float,
    watchers: Sequence[Watcher] = (),
    absent_wait_s: float = _ABSENT_AT_STOP_S,
) -> Ending:
    """Run the loop, with its threads when time is real. `absent_wait_s` is in real seconds."""
    clock, plant = service.cycle.clock, service.fleet.plant
    warmup_s = service.site.config.control.warmup

    def begin_audit(now_s: float) -> None:
        if plant and now_s <= warmup_s:
            plant.audit = Audit()

    with contextlib.ExitStack() as stack:
        # The matrices are small; more threads only add jitter to the cycle.
        stack.enter_context(threadpool_limits(1))
        progress = stack.enter_context(show_progress(service.cycle, until_s))
        loop = Loop(service, [*service.watchers, *watchers, begin_audit, progress])
        stack.enter_context(stop_on_signals(loop.request_stop))
        stack.callback(service.writer.close)
        stack.callback(service.jobs.stop)
        service.jobs.start()
        if clock.speed:
            service.writer.start()
            service.cycle.dispatcher.start()
        return loop.run(until_s, absent_wait_s * (clock.speed or 1.0))


def finish(service: Service, ending: Ending) -> Summary:
    """Sum the run up from its log, and store that with it."""
    clock, plant = service.cycle.clock, service.fleet.plant
    ended = replace(
        service.run,
        scored_to_ms=stamp_ms(clock, ending.stopped_s),
        ended_ms=stamp_ms(clock, clock.now()),
    )
    summary = summarize(service.engine, ended)
    if plant and plant.size == service.fleet.roster.size:
        summary["short_cycles"] = plant.audit.short_cycles
        summary["caused_short_cycles"] = plant.audit.caused_short_cycles
        summary["worst_excursion_c"] = round(plant.audit.worst_excursion_c, 3)
    playback = service.cycle.feeds.playback
    summary["synthetic_signal"] = bool(playback and playback.synthetic)
    summary |= {"pending": len(ending.pending), "log_rows_lost": service.writer.rows_lost}
    if ending.pending:
        _log.warning("Not restored: %s. Run `thermofleet release`.", ", ".join(ending.pending[:20]))
    try:
        end_run(service.engine, replace(ended, summary=summary))
    except SQLAlchemyError as error:
        _log.warning("The run's summary could not be stored: %s", cause_of(error))
    return summary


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


@contextlib.contextmanager
def _leading(site: Site, standby: bool) -> Iterator[Leadership | None]:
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


def _open_or_fail(fleet: Fleet) -> None:
    """One dead gateway among several does not keep the rest of a site from starting."""
    failures = open_links(fleet.links)
    lost_broker = any(isinstance(k, MqttLink) and k.name in failures for k in fleet.real_links)
    if failures and (lost_broker or len(failures) == len(fleet.real_links)):
        raise LinkError("\n".join(failures.values()))


def _journalled(site: Site, engine: Engine) -> tuple[dict[int, Entry], list[Entry]]:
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


def _recover(service: Service, active: bool) -> None:
    site, cycle = service.site, service.cycle
    entries, _ = _journalled(site, service.engine)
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


def _restore(
    site: Site,
    engine: Engine,
    entries: dict[int, Entry],
    wait_s: float,
    speed: float,
    leadership: Leadership | None,
) -> list[str]:
    # Neither the reference nor the weather is needed, and a fault in them must not be in the way.
    site = replace(
        site,
        config=site.config.model_copy(update=dict.fromkeys(("reference", "weather", "prices"))),
    )
    clock, alarms = RealClock(speed), Alarms()
    feeds = Feeds(site, clock.epoch_s, dry=False)
    fleet = gather_fleet(site, clock, feeds, alarms, 0, restore_rows=entries)
    clock.start()
    try:
        for cause in open_links(fleet.links).values():
            _log.warning("%s", cause)
        service = assemble(site, "release", clock, engine, feeds, fleet, alarms, 0)
        recovery.recall(
            entries, service.cycle.ledger, service.cycle.estimation.tracker, clock.now()
        )
        if leadership:
            service.cycle.dispatcher.may_send = leadership.is_leading
        ending = drive(service, 0.0, absent_wait_s=wait_s)
        finish(service, ending)
    finally:
        close_links(fleet.links)
    lost_lead = leadership is not None and not leadership.is_leading()
    return [entry.device for entry in entries.values()] if lost_lead else ending.pending


def _giving_way(presence: Presence, service: Service) -> Watcher:
    def watch(now_s: float) -> None:
        presence.beat()
        supervisor = service.cycle.supervisor
        if presence.rival:
            supervisor.stop_requests = max(supervisor.stop_requests, 2)

    return watch
