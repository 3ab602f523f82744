"""Drive a service and sum it up; and `simulate`, which does that on simulated time."""

import contextlib
import gc
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy.exc import SQLAlchemyError
from threadpoolctl import threadpool_limits

from controller.alarms import Alarms
from controller.clock import SimulatedClock, stamp_ms
from controller.config.feeds.series import Feeds, scenario_epoch_s
from controller.config.site import Site, database
from controller.cycle.requests import Stop
from controller.cycle.status import Status, Watcher
from controller.reporting.summary import summarize
from controller.service.assembly import Relink, Service, assemble, gather_fleet
from controller.service.loop import Ending, Loop, stop_on_signals
from controller.service.pending import described, told
from controller.service.progress import show_progress
from controller.service.twin_results import against_twin
from db.engine import cause_of
from db.log.runs import end_run
from sim_fallback.options import OWN_PLANTS, Hardware

_log = logging.getLogger(__name__)


Summary = dict[str, Any]
_USUAL_DRY_RUN_S = 3600.0
_ABSENT_AT_STOP_S = 5.0


@contextlib.contextmanager
def dry_service(
    site: Site,
    seed: int | None = None,
    feeds: Feeds | None = None,
    command: str = "simulate",
    fitted: Callable[[Hardware], Hardware] | None = None,
    silent: bool = False,
    relink: Relink | None = None,
) -> Iterator[Service]:
    """A service on simulated time, with every device simulated. One that is only a trial within
    another command is `silent` about its alarms.

    A controller cannot know when a compressor last switched until it has watched for one lock
    time. A dry run with a shorter warm-up does that watching before its start, unless its plant
    is not ours, and so counts its time from that start.
    """
    control, limits = site.config.control, site.config.limits
    seed = site.config.simulation.seed if seed is None else seed
    lead_in_s = max(max(limits.min_on, limits.min_off) - control.warmup, 0.0)
    if site.config.simulation.plant not in OWN_PLANTS:
        lead_in_s = 0.0
    clock = SimulatedClock(
        scenario_epoch_s(site), -math.ceil(lead_in_s / control.period) * control.period
    )
    feeds, alarms = feeds or Feeds(site, clock.epoch_s, dry=True), Alarms(silent, site.worded)
    fleet = gather_fleet(site, clock, feeds, alarms, seed, fitted=fitted)
    fleet = relink(fleet, clock) if relink else fleet
    assert fleet.plant is not None
    with contextlib.closing(fleet.plant), database(site, durable=False) as engine:
        yield assemble(site, command, clock, engine, feeds, fleet, alarms, seed)


def simulate(
    site: Site,
    duration_s: float | None = None,
    seed: int | None = None,
    command: str = "simulate",
    silent: bool = False,
) -> Summary:
    """A dry run, for the length of the reference file unless `duration_s` is given."""
    with dry_service(site, seed, command=command, silent=silent) as service:
        playback, warmup_s = service.context.feeds.playback, site.config.control.warmup
        if duration_s is None:
            ends = playback is not None and math.isfinite(playback.end_s)
            duration_s = playback.end_s - warmup_s if playback and ends else _USUAL_DRY_RUN_S
        return finish(service, drive(service, warmup_s + duration_s))


def drive(
    service: Service,
    until_s: float,
    watchers: Sequence[Watcher] = (),
    absent_wait_s: float = _ABSENT_AT_STOP_S,
    on_signal: Callable[[], None] = lambda: None,
    expected_s: float | None = None,
) -> Ending:
    """Run the loop, with its threads when time is real. `absent_wait_s` is in real seconds.

    Progress is shown against `expected_s`, where a watcher ends the run.
    """
    clock, plant = service.context.clock, service.fleet.plant
    warmup_s = service.context.site.config.control.warmup

    def begin_audit(status: Status) -> None:
        if plant and status.time_s <= warmup_s:
            plant.begin_audit()

    def end_at_a_mistake(status: Status) -> None:
        if _mistake(service):
            service.context.mailbox.ask(Stop.AT_ONCE)

    with contextlib.ExitStack() as stack:
        # The matrices are small; more threads only add jitter to the cycle.
        stack.enter_context(threadpool_limits(1))
        # A full collection would walk every imported library, and stall a cycle.
        gc.freeze()
        stack.callback(gc.unfreeze)
        progress = stack.enter_context(show_progress(expected_s or until_s, bool(clock.speed)))
        loop = Loop(
            service, [*service.watchers, *watchers, begin_audit, end_at_a_mistake, progress]
        )
        stack.enter_context(stop_on_signals(on_signal, loop.request_stop))
        stack.callback(service.writer.close)
        stack.callback(service.stored_homes.close)
        stack.callback(service.scheduler.close)
        stack.callback(service.jobs.stop)
        service.jobs.start()
        if clock.speed:
            service.writer.start()
            service.dispatcher.start()
        return loop.run(until_s, absent_wait_s * (clock.speed or 1.0))


def finish(service: Service, ending: Ending, *, twin: bool = True) -> Summary:
    """Sum the run up from its log, and store that with it. A dry run is set beside its `twin`."""
    clock, plant = service.context.clock, service.fleet.plant
    ended = replace(
        service.context.run,
        scored_to_ms=stamp_ms(clock, ending.stopped_s),
        ended_ms=stamp_ms(clock, clock.now()),
    )
    summary = summarize(service.context.engine, ended) | service.cost.summary()
    if plant and plant.size == service.fleet.roster.size:
        summary["short_cycles"] = plant.audit.short_cycles
        summary["caused_short_cycles"] = plant.audit.caused_short_cycles
        summary["worst_excursion_c"] = round(plant.audit.worst_excursion_c, 3)
        if twin and not (clock.speed or plant.failure):
            summary |= against_twin(service, plant, ended)
    summary["live_meter"] = bool(service.fleet.meters.site_rows.size)
    playback = service.context.feeds.playback
    summary["synthetic_signal"] = bool(playback and playback.synthetic)
    orphans = service.orphans() if ending.status.controls.leads else []
    details = [*map(described, ending.pending.values())]
    details += [
        described(entry, "It was removed or changed in the site's file.") for entry in orphans
    ]
    summary |= (
        told(service.context.site, details) if service.context.run.command != "release" else {}
    )
    summary["log_rows_lost"] = service.writer.rows_lost
    try:
        end_run(service.context.engine, replace(ended, summary=summary))
    except SQLAlchemyError as error:
        _log.warning("The run's summary could not be stored: %s", cause_of(error))
    if mistake := _mistake(service):
        raise mistake
    return summary


def _mistake(service: Service) -> Exception | None:
    """A failure of a plant ends any run. One of a user's strategy ends a dry run, whose figures
    would not be that strategy's."""
    if (plant := service.fleet.plant) and plant.failure:
        return plant.failure
    is_dry = not service.context.clock.speed
    return service.strategy.mistake if service.strategy and is_dry else None
