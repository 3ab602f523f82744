"""Put the parts of the service together. Only the links and the clock differ between commands."""

import functools
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from controller.alarms import Alarms
from controller.clock import Clock, stamp_ms
from controller.config.feeds.series import Feeds
from controller.config.keys.schema import Config
from controller.config.site import Site, with_strategy
from controller.config.strategies import is_built_in
from controller.cycle.decide.strategy import StrategyRunner
from controller.cycle.decide.supervisor import Supervisor
from controller.cycle.decide.user_strategy import OwnStrategy
from controller.cycle.estimate.estimation import Estimation
from controller.cycle.estimate.learning import PopulationModeller
from controller.cycle.links import Links
from controller.cycle.log.recorder import Recorder
from controller.cycle.status import Context, Mailbox, Watcher
from controller.cycle.step import Cycle
from controller.errors import InputError
from controller.fleet.meters import Meters
from controller.fleet.roster import Roster, build_roster
from controller.groups.loads import LoadWatch
from controller.journal.dispatcher import Dispatcher
from controller.reporting.energy_cost import EnergyCost
from controller.scheduling.operator import Operator
from controller.scheduling.scheduler import CHECK_EVERY_S, Scheduler
from controller.service.alerts.compressors import CompressorWatch
from controller.service.alerts.overloads import OverloadWatch
from controller.service.alerts.steering import SteeringWatch
from controller.service.jobs import Jobs
from controller.service.links import make_links
from controller.service.plants.built_in import RunningPlant, build_plant
from controller.service.restarts.stored_homes import StoredHomes
from db.homes import KnownHomes
from db.journal import Entry, Journal
from db.leadership import Leadership
from db.log.retention import prune
from db.log.runs import Run, begin_run
from db.log.writer import LogWriter
from device_drivers.board import Board
from device_drivers.link import Link, Notice, Notify, RealLink
from planner.registry import STRATEGIES
from planner.strategy import Settings
from sim_fallback.fleet import SimulatedFleet
from sim_fallback.link import SimulatedLink
from sim_fallback.options import Hardware

_NAMED_OTHERWISE = {"horizon", "replan", "lease", "deadline", "setback", "precool_by"}
"""Keys of [policy] that a strategy's settings have in another form."""


@dataclass(frozen=True)
class Fleet:
    """The devices and the links to them. `plant` is for the audit; the cycle never gets it."""

    roster: Roster
    board: Board
    links: list[Link]
    real_links: list[RealLink]
    meters: Meters
    plant: SimulatedFleet | None


Relink = Callable[[Fleet, Clock], Fleet]
"""Puts something between the cycle and its links, as an experiment does to delay commands."""


@dataclass(frozen=True)
class Service:
    """A run that is ready to start. `orphans` are journal entries that it cannot restore.

    Only one on real time has an `operator`.
    """

    context: Context
    fleet: Fleet
    cycle: Cycle
    dispatcher: Dispatcher
    writer: LogWriter
    jobs: Jobs
    scheduler: Scheduler
    stored_homes: StoredHomes
    strategy: StrategyRunner | None
    cost: EnergyCost
    watchers: list[Watcher]
    orphans: Callable[[], list[Entry]] = list
    operator: Operator | None = None


def gather_fleet(
    site: Site,
    clock: Clock,
    feeds: Feeds,
    alarms: Alarms,
    seed: int,
    restore_rows: Collection[int] | None = None,
    fitted: Callable[[Hardware], Hardware] | None = None,
    running_plant: RunningPlant | None = None,
) -> Fleet:
    """On simulated time every device is simulated. `restore_rows` reaches only those devices.

    A `running_plant` is used in place of a new one.
    """
    config, dry, restoring = site.config, clock.speed is None, restore_rows is not None
    if not (config.devices or config.simulation.devices):
        raise InputError(f"{site.path}: it has meters but no devices. Add [[devices]].")
    plant, ahead_s = None, 0.0
    if running_plant:
        plant, ahead_s = running_plant.under(feeds.outdoor_c), running_plant.ahead_s
    elif dry or (config.simulation.devices and not restoring):
        start_s, epoch_s = clock.now(), feeds.epoch_s
        plant = build_plant(
            site, feeds.outdoor_c, seed, twins=dry, start_s=start_s, epoch_s=epoch_s, fitted=fitted
        )
    roster = build_roster(site, plant, drive_real=restoring or config.control.mode == "active")
    wants_meter = config.dry_run_has_meter if dry else config.simulation.meter is not False
    meters = Meters.of(config, roster, has_real=not (dry or restoring), has_simulated=wants_meter)
    board = Board(roster.size, len(meters.names), clock.now)
    real_links = []
    alone = restoring or (config.control.mode == "active" and not config.control.standby)
    if clock.speed:
        real_links = make_links(site, board, alarms.notify, clock.speed, restore_rows, alone)
    links: list[Link] = [*real_links]
    if plant:
        first_row = roster.size - plant.size
        behind = roster.groups.members[meters.simulated_groups][:, first_row:]
        meter_rows = np.arange(len(meters.names) - behind.shape[0], len(meters.names))
        links.append(SimulatedLink(plant, board, first_row, meter_rows, behind, ahead_s))
    return Fleet(roster, board, links, real_links, meters, plant)


def assemble(
    site: Site,
    command: str,
    clock: Clock,
    engine: Engine,
    feeds: Feeds,
    fleet: Fleet,
    alarms: Alarms,
    seed: int,
    leadership: Leadership | None = None,
    same_run: Run | None = None,
    homes: KnownHomes | None = None,
) -> Service:
    """Begin a run in the log and build its cycle.

    If that cannot be stored, the log goes on under `same_run`, an earlier one of this very config.
    """
    config, roster, notify = site.config, fleet.roster, alarms.notify
    driving = command != "release" and roster.drivable.any()
    strategy = strategy_of(site, seed, clock, notify) if driving else None
    try:
        run = _begin(site, command, clock, engine, roster, seed if fleet.plant else None)
    except SQLAlchemyError:
        if same_run is None:
            raise
        run = same_run
    homes = homes or KnownHomes(engine, site.name)
    context = Context(site, run, engine, clock, roster, feeds, alarms, Mailbox(), homes)
    writer, recorder = _open_log(context, fleet.meters.names)
    journal = Journal(engine)
    dispatcher = Dispatcher(fleet.links, journal, roster.journalled, clock.now, notify, leadership)
    cycle = Cycle(
        context,
        Links(context, fleet.board, fleet.links),
        Estimation(config, roster, fleet.meters, feeds.epoch_s, notify),
        LoadWatch(roster, fleet.meters),
        Supervisor(strategy, config.control, notify),
        dispatcher,
        recorder,
    )
    stored_homes, scheduler = StoredHomes(context, cycle.remember), Scheduler(context, writer)
    jobs, modeller = Jobs(clock, notify), PopulationModeller(config, roster)
    jobs.every(300, "population model", lambda: _remodel_population(context.mailbox, modeller))
    jobs.every(600, "stored homes", stored_homes.store)
    if strategy and strategy.replans:
        period_s, patience_s = config.control.period, 3 * config.policy.deadline
        jobs.every(period_s, "replan", strategy.replan, detached=True, patience_s=patience_s)
    jobs.every(3600, "alarm console", alarms.reset_console)
    jobs.every(alarms.AGE_EVERY_S, "alarms' ends", alarms.age)
    if clock.speed is None:
        jobs.every(60 * config.control.period, "log", writer.flush)
    else:
        jobs.every(3600, "retention", lambda: _prune(context))
    if command != "release":
        jobs.every(CHECK_EVERY_S, "capacity and schedule", scheduler.refresh)
    cost = EnergyCost(context)
    parts = (cycle, dispatcher, writer, jobs, scheduler, stored_homes, strategy, cost)
    alarming = SteeringWatch(context), CompressorWatch(context), OverloadWatch(context)
    watchers = stored_homes, cost, scheduler, *alarming
    return Service(context, fleet, *parts, [watcher.watch for watcher in watchers])


def _open_log(context: Context, meters: list[str]) -> tuple[LogWriter, Recorder]:
    def on_health(cause: str | None) -> None:
        message = f"cannot be written: {cause}" if cause else "can be written again"
        context.alarms.notify(Notice("log", "database", message, active=cause is not None))

    writer = LogWriter(context.engine, context.run.id, on_health)
    recorder = Recorder(context, writer, meters)
    context.alarms.keep_in(recorder.alarm)
    return writer, recorder


def _remodel_population(mailbox: Mailbox, modeller: PopulationModeller) -> None:
    if status := mailbox.status:
        mailbox.ask(modeller.build(status.estimate.houses, status.estimate.population_model))


def _prune(context: Context) -> None:
    """A standby leaves it to the leader, as two at once would roll the same hour up twice."""
    clock, site, status = context.clock, context.site, context.mailbox.status
    if status and status.controls.leads:
        now_s, log = min(clock.epoch_s + clock.now(), time.time()), site.config.log
        before_ms = (round(1000 * (now_s - kept_s)) for kept_s in (log.keep_detail, log.keep))
        prune(context.engine, site.name, *before_ms)


def strategy_settings(config: Config, *, simulated_time: bool) -> Settings:
    """On simulated time a solver has no deadline, so that a seed repeats a run."""
    policy = config.policy
    setback_c = policy.setback or config.limits.max_offset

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
        setback_c=setback_c,
        precool_c=setback_c / 2 if policy.precool_by is None else policy.precool_by,
        precool_s=config.schedule.precool,
        **policy.model_dump(exclude=_NAMED_OTHERWISE),
    )


def strategy_of(site: Site, seed: int, clock: Clock, notify: Notify) -> StrategyRunner | None:
    name = site.config.control.strategy
    settings = replace(strategy_settings(site.config, simulated_time=not clock.speed), seed=seed)
    if not is_built_in(name) and (user_class := with_strategy(site).own_strategy):
        return StrategyRunner(OwnStrategy(user_class, settings, bool(clock.speed)).renewed, notify)
    make = STRATEGIES.get(name)
    return StrategyRunner(functools.partial(make, settings), notify) if make else None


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
        wall_ms=round(1000 * (time.time() - clock.now() / clock.speed)) if clock.speed else None,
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
