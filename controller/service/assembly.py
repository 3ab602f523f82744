"""Put the parts of the service together. Only the links and the clock differ between commands."""

import functools
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from importlib.metadata import version

import numpy as np
from sqlalchemy import Engine

from controller.config.schema import Config
from controller.config.site import Site
from controller.planning.scheduler import CHECK_EVERY_S, Scheduler
from controller.safety.dispatcher import Dispatcher
from controller.safety.guard import Guard
from controller.safety.ledger import Ledger
from controller.service import refitting
from controller.service.actuation import Actuator
from controller.service.alarms import Alarms
from controller.service.bill import Bill
from controller.service.broadcasting import Broadcaster
from controller.service.clock import Clock, stamp_ms
from controller.service.cycle import Cycle
from controller.service.estimation import Estimation
from controller.service.feeds import Feeds
from controller.service.jobs import Jobs
from controller.service.links import RealLink, make_links
from controller.service.plant import build_plant
from controller.service.recorder import Recorder
from controller.service.roster import Roster, build_roster
from controller.service.supervisor import Supervisor
from controller.service.targets import Targets
from controller.service.trim import Trim
from db.journal import Journal
from db.retention import prune
from db.runs import Run, begin_run
from db.writer import LogWriter
from device_drivers.board import Board
from device_drivers.link import Link, Notice
from device_drivers.text_files import InputError
from planner.registry import STRATEGIES
from planner.strategy import Settings, Strategy
from sim_fallback.fleet import SimulatedFleet
from sim_fallback.link import SimulatedLink
from sim_fallback.options import Hardware


@dataclass(frozen=True)
class Fleet:
    """The devices and the ways to them. `plant` is for the audit; the cycle never gets it."""

    roster: Roster
    board: Board
    links: list[Link]
    real_links: list[RealLink]
    meters: list[str]
    metered: np.ndarray
    plant: SimulatedFleet | None


@dataclass
class Service:
    """A run that is ready to start. `watchers` are called with the time after every cycle."""

    site: Site
    engine: Engine
    run: Run
    fleet: Fleet
    cycle: Cycle
    writer: LogWriter
    jobs: Jobs
    alarms: Alarms
    scheduler: Scheduler
    bill: Bill
    watchers: list[Callable[[float], None]] = field(default_factory=list)


def gather_fleet(
    site: Site,
    clock: Clock,
    feeds: Feeds,
    alarms: Alarms,
    seed: int,
    restore_rows: Collection[int] | None = None,
    fitted: Callable[[Hardware], Hardware] | None = None,
) -> Fleet:
    """On simulated time every device is simulated. `restore_rows` reaches only those devices."""
    config, dry, restoring = site.config, clock.speed is None, restore_rows is not None
    if not (config.devices or config.simulation.devices):
        raise InputError(f"{site.path}: there are meters but no devices; only `check` can use it.")
    plant = None
    if dry or (config.simulation.devices and not restoring):
        plant = build_plant(
            site, feeds.outdoor_c, seed, twins=dry, start_s=clock.now(), fitted=fitted
        )
    roster = build_roster(site, plant, drive_real=restoring or config.control.mode == "active")
    meters = [] if dry or restoring else [meter.name for meter in config.meters]
    metered = roster.simulated | bool(meters)
    board = Board(roster.size, len(meters) + bool(plant), clock.now)
    real_links = []
    if clock.speed:
        real_links = make_links(site, board, alarms.notify, clock.speed, restore_rows)
    links: list[Link] = [*real_links]
    if plant:
        links.append(SimulatedLink(plant, board, roster.size - plant.size, len(meters)))
        meters.append("simulated")
    return Fleet(roster, board, links, real_links, meters, metered, plant)


def assemble(
    site: Site,
    command: str,
    clock: Clock,
    engine: Engine,
    feeds: Feeds,
    fleet: Fleet,
    alarms: Alarms,
    seed: int,
    make_strategy: Callable[[], Strategy] | None = None,
) -> Service:
    """Begin a run in the log and build its cycle. `make_strategy` replaces the configured one."""
    config, control, roster = site.config, site.config.control, fleet.roster
    run = _begin(site, command, clock, engine, roster, seed if fleet.plant else None)

    def on_log_health(cause: str | None) -> None:
        message = f"cannot be written: {cause}" if cause else "can be written again"
        alarms.notify(Notice("log", "database", message, active=cause is not None))

    writer = LogWriter(engine, run.id, on_log_health)
    recorder = Recorder(
        writer, clock, roster, fleet.meters, config.log.device_interval, control.period
    )
    alarms.store = recorder.alarm
    for notice in alarms.active():
        recorder.alarm(notice)
    if make_strategy is None and command != "release" and roster.drivable.any():
        make_strategy = _configured_strategy(config, simulated_time=clock.speed is None)
    estimation = Estimation(config, roster, fleet.metered, feeds.epoch_s, alarms.notify)
    guard = Guard(roster.limits, roster.plates, roster.drivable)
    guard.excluded = roster.control_group.copy()
    journal = Journal(engine, site.name)
    cycle = Cycle(
        control=control,
        clock=clock,
        roster=roster,
        board=fleet.board,
        links=fleet.links,
        feeds=feeds,
        ledger=Ledger(roster, control.period, alarms.notify),
        estimation=estimation,
        targets=Targets(config.reference, feeds, 1.0 if roster.plates.sign.sum() >= 0 else -1.0),
        trim=Trim(control.period),
        supervisor=Supervisor(make_strategy, control.warmup, control.handback, alarms.notify),
        actuator=Actuator(roster, guard, estimation.tracker, control.period),
        guard=guard,
        dispatcher=Dispatcher(fleet.links, journal, roster.journalled, clock.now, alarms.notify),
        recorder=recorder,
        broadcaster=Broadcaster(roster, fleet.links, control.period),
    )
    jobs = Jobs(clock, alarms.notify)
    jobs.every(300, "population model", estimation.learning.refresh_population)
    jobs.every(refitting.EVERY_S, "refit", lambda: refitting.refit(engine, site.name, cycle))
    refitting.recall_fits(engine, site.name, cycle)
    if cycle.supervisor.replans:
        jobs.every(control.period, "replan", cycle.supervisor.replan)
    jobs.every(3600, "alarm console", alarms.reset_console)
    if clock.speed is None:
        jobs.every(60, "log", writer.flush)
    else:
        jobs.every(3600, "retention", lambda: _prune(engine, site, cycle))
    cycle.targets.schedule = scheduler = Scheduler(site, cycle, writer, alarms.notify)
    if command != "release":
        jobs.every(CHECK_EVERY_S, "capacity and schedule", scheduler.refresh)
    bill = Bill(cycle)
    return Service(
        site, engine, run, fleet, cycle, writer, jobs, alarms, scheduler, bill, [bill.watch]
    )


def _prune(engine: Engine, site: Site, cycle: Cycle) -> None:
    """A standby leaves it to the leader, as two at once would roll the same hour up twice."""
    if not cycle.dispatcher.may_send():
        return
    now_s = min(cycle.clock.epoch_s + cycle.clock.now(), time.time())
    log, now_ms = site.config.log, round(1000 * now_s)
    prune(
        engine, site.name, now_ms - round(1000 * log.keep_detail), now_ms - round(1000 * log.keep)
    )


def strategy_settings(config: Config, *, simulated_time: bool) -> Settings:
    """On simulated time a solver has no deadline, so that a seed repeats a run."""
    policy = config.policy

    def start_timer() -> Callable[[], bool]:
        deadline = time.monotonic() + policy.deadline
        return lambda: not simulated_time and time.monotonic() > deadline

    return Settings(
        period_s=config.control.period,
        locks_s=(config.limits.min_off, config.limits.min_on),
        horizon_s=policy.horizon,
        replan_s=policy.replan,
        lease_s=policy.lease,
        start_timer=start_timer,
        **policy.model_dump(exclude={"horizon", "replan", "lease", "deadline"}),
    )


def _configured_strategy(config: Config, *, simulated_time: bool) -> Callable[[], Strategy] | None:
    make = STRATEGIES.get(config.control.strategy)
    settings = strategy_settings(config, simulated_time=simulated_time)
    return functools.partial(make, settings) if make else None


def _begin(
    site: Site, command: str, clock: Clock, engine: Engine, roster: Roster, seed: int | None
) -> Run:
    control = site.config.control
    run = Run(
        site=site.name,
        command=command,
        version=version("thermofleet"),
        config=site.without_secrets(),
        seed=seed,
        speed=clock.speed,
        period_s=control.period,
        started_ms=stamp_ms(clock, 0.0),
        scored_from_ms=stamp_ms(clock, control.warmup),
    )
    columns = {
        "name": roster.names,
        "simulated": roster.simulated.tolist(),
        "control_group": roster.control_group.tolist(),
        "rated_kw": roster.plates.rated_kw.tolist(),
        "comfort_band_c": roster.limits.comfort_band_c.tolist(),
    }
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return replace(run, id=begin_run(engine, run, rows))
