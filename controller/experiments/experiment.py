"""`experiment`: check a plan, say what to expect, run what is left of it, and sum it up."""

import contextlib
import importlib
import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from controller.clock import SimulatedClock
from controller.config.arguments import File, SiteOrFile, as_site, checked, writable
from controller.config.site import Site, changed, database
from controller.errors import InputError
from controller.experiments.bench_log import BenchLog
from controller.experiments.conductor import Conductor
from controller.experiments.foresight import Foresight, foresee, lead_in_s, longest_lock_s
from controller.experiments.impairments import impairable
from controller.experiments.plan import Kind, Plan
from controller.experiments.plan_file import PlanFile, read_plan
from controller.experiments.record import fingerprint, record_of
from controller.experiments.setups import Setup, set_up
from controller.reporting.experiments.log import ExperimentLog
from controller.reporting.experiments.results import results_of
from controller.reporting.pages.experiment import write_experiment_report
from controller.reporting.runs import Run
from controller.service import runner
from controller.service.assembly import Service, strategy_of
from controller.service.live import live_service
from controller.service.release import release_orphans
from controller.service.restarts.checkpoints import fresh_beginning
from controller.service.restarts.renames import settle_names
from db.engine import sqlite_path
from db.events import active_switches
from db.experiments import (
    Experiment,
    experiment_of,
    join_experiment,
    last_cycle_ms,
    latest_experiment,
)
from db.log.runs import end_run

_log = logging.getLogger(__name__)

COMMAND = "experiment"
_FEEDS_EVERY_S = 10.0


@checked
def experiment(
    site: SiteOrFile,
    plan: File,
    *,
    dry_run: bool = False,
    speed: Annotated[float, Field(gt=0, lt=1e9)] = 1.0,
    seed: Annotated[int, Field(ge=0, le=2**62)] | None = None,
    fresh: bool = False,
    preview: bool = False,
    report: File | None = None,
) -> Run:
    """Run a plan's trials on a site, or carry on with those that an earlier start left undone.

    The arguments are the options of `thermofleet experiment`. A `preview` runs nothing, and its
    result has only a summary.
    """
    site, file, page = as_site(site), read_plan(Path(plan)), writable(report)
    site = site if seed is None else changed(site, simulation={"seed": seed})
    setups = set_up(site, file, dry=dry_run)
    _load_strategies(site, file, setups)
    if not (dry_run or preview):
        _refuse_unless_active(site)
    earlier = None if fresh else _unfinished(site, file, dry_run)
    numbers = earlier.numbers_left if earlier else list(range(1, len(file.plan.order()) + 1))
    bench = _for_experiments(site, file.plan, dry_run)
    is_disturbed = bool(earlier and earlier.attempts) and not dry_run
    before_s = lead_in_s(site, file.plan, bench.config.control.warmup, is_disturbed)
    expected = foresee(site, file.plan, setups, numbers, before_s)
    _announce(expected, len(numbers), earlier)
    foreseen = {
        "planned_s": expected.least_s,
        "planned_most_s": expected.most_s,
        "cautions": expected.cautions,
    }
    if preview:
        order = [(file.plan.trials[index], repeat) for index, repeat in file.plan.order()]
        trials = [{"name": order[n - 1][0].name, "repeat": order[n - 1][1]} for n in numbers]
        return Run(foreseen | {"trials": trials}, site.database)
    record = record_of(site, file, setups, dry=dry_run, speed=speed) | foreseen
    if earlier and earlier.record["config"] != record["config"]:
        _log.warning("The site has changed since this experiment began. --fresh begins anew.")
    with _service(bench, dry_run, speed, earlier) as service:
        context, log = service.context, BenchLog(service, setups)
        first_run = earlier.id if earlier else context.run.id
        join_experiment(context.engine, context.run.id, first_run, record | {"units": log.units()})
        conductor = Conductor(service, file.plan, setups, numbers, before_s, log)
        summary = _conduct(service, conductor, expected)
    return Run(_summed_up(site, summary, page), site.database)


def _refuse_unless_active(site: Site) -> None:
    control = site.config.control
    if site.config.devices and control.mode != "active":
        raise InputError(
            f'{site.path}: an experiment writes to the devices; set mode = "active" under '
            "[control] first, or rehearse it with --dry-run."
        )
    if control.standby:
        raise InputError(f"{site.path}: an experiment cannot share a site; set standby = false.")
    if _has_database(site):
        with database(site) as engine:
            if active_switches(engine, site.name, "paused"):
                raise InputError(
                    f"{site.path}: an operator has handed this fleet back. Resume it on the "
                    "dashboard of `run` first."
                )


def _has_database(site: Site) -> bool:
    path = sqlite_path(site.database)
    return path is None or path.exists()


def _unfinished(site: Site, file: PlanFile, dry: bool) -> Experiment | None:
    if not _has_database(site):
        return None
    with database(site) as engine:
        latest = latest_experiment(engine, site.name, fingerprint(file, dry=dry))
    return latest if latest and latest.numbers_left else None


def _for_experiments(site: Site, plan: Plan, dry: bool) -> Site:
    """Only trials give it a target. The guard must watch for one lock time before the first, which
    a dry run does before its start."""
    warmup_s = max(site.config.control.warmup, 0.0 if dry else longest_lock_s(site))
    control = {"warmup": warmup_s, "strategy": "priority-stack"}
    site = changed(site, control=control, reference=None, prices=None, events=[], openadr=None)
    site = changed(site, schedule={"precool": max(trial.precool for trial in plan.trials)})
    return replace(site, own_strategy=None)


def _announce(expected: Foresight, count: int, earlier: Experiment | None) -> None:
    if earlier:
        _log.info(
            "Carrying on with experiment %d, at trial %d.", earlier.id, earlier.numbers_left[0]
        )
    least, most = (
        timedelta(seconds=round(span_s)) for span_s in (expected.least_s, expected.most_s)
    )
    takes = str(least) if least == most else f"{least} to {most}"
    _log.info(
        "Trials to do: %d. With the warm-up that takes %s, and then a hand-back.", count, takes
    )
    for caution in expected.cautions:
        _log.warning("Caution: %s", caution)


def _load_strategies(site: Site, file: PlanFile, setups: list[Setup]) -> None:
    """Each is made once before the clock starts, so that none fails or loads in its trial."""
    if site.config.schedule.peak_kw or any(setup.trial.kind is Kind.EVENT for setup in setups):
        importlib.import_module("cvxpy")
    for index, setup in enumerate(setups):
        try:
            if not setup.trial.is_open_loop:
                strategy_of(setup.site, 0, SimulatedClock(0.0), lambda notice: None)
        except InputError as error:
            raise file.fault(("trials", index, "strategy"), str(error)) from None


@contextlib.contextmanager
def _service(site: Site, dry: bool, speed: float, earlier: Experiment | None) -> Iterator[Service]:
    if dry:
        with runner.dry_service(site, command=COMMAND, relink=impairable) as service:
            yield service
        return
    settle_names(site)
    if site.config.devices and not release_orphans(site):
        raise KeyboardInterrupt
    begun = fresh_beginning(site, speed)
    if earlier and speed != 1:  # A quickened log is ahead of the wall clock, and goes on there.
        with database(site) as engine:
            logged_s = last_cycle_ms(engine, earlier.runs[-1].id) / 1000
        begun = replace(begun, log_epoch_s=max(logged_s + site.config.control.period, time.time()))
    with live_service(site, speed, COMMAND, begun, relink=impairable) as service:
        for name, source in service.context.feeds.sources.items():
            refresh = partial(lambda feed: feed.refresh(service.context.clock.now()), source)
            service.jobs.every(_FEEDS_EVERY_S, name, refresh, detached=True)
        yield service


def _conduct(service: Service, conductor: Conductor, expected: Foresight) -> dict[str, Any]:
    config, plant = service.context.site.config, service.fleet.plant
    period_s, patience_s = config.control.period, 3 * config.policy.deadline
    service.jobs.every(period_s, "replan", conductor.replan, detached=True, patience_s=patience_s)
    ending = runner.drive(service, math.inf, [conductor.watch], expected_s=expected.most_s)
    summary = runner.finish(service, ending, twin=False)
    if conductor.mistake:
        raise conductor.mistake
    if plant:
        summary["simulated_caused_short_cycles"] = plant.audit.caused_short_cycles
    return summary


def _summed_up(site: Site, summary: dict[str, Any], page: Path | None) -> dict[str, Any]:
    """The run's own summary, with the results of the whole experiment."""
    with database(site) as engine:
        whole = experiment_of(engine, summary["run"])
        assert whole is not None
        log = ExperimentLog(engine, whole)
        results = results_of(log)
        run = next(run for run in whole.runs if run.id == summary["run"])
        end_run(engine, replace(run, summary=summary | results))
        return summary | results | (write_experiment_report(log, results, page) if page else {})
