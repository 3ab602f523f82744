"""`plan`: the nearest reference that the fleet can follow, or the best schedule."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controller.config.arguments import File, SiteOrFile, Time, as_site, checked, writable
from controller.config.cautions import warn_of_slips
from controller.config.keys.values import Name
from controller.config.site import Site, changed
from controller.errors import InputError
from controller.fleet.roster import Roster
from controller.inputs.times.stamps import iso
from controller.reporting.export import write_columns
from controller.scheduling.commitments import STEP_S, configured_events, fleet_battery, request_for
from controller.service import runner
from controller.service.assembly import strategy_settings
from controller.studies.capacity import horizon_of
from controller.studies.error_bound import error_bound
from controller.studies.pictures import policy_plot, schedule_plot
from controller.studies.sheds import planned_changes
from controller.studies.survey import Survey, scratch, survey
from db.engine import DatabaseError
from device_drivers.types import Floats
from estimator.flexibility import Batteries
from estimator.forecast import Houses
from planner.battery import sufficient_battery
from planner.schedule import Request, Schedule, best_schedule

_log = logging.getLogger(__name__)

_LONGEST_S = 6 * 3600.0


@dataclass(frozen=True)
class Planned:
    """`table` has a row for each step, and can be read back as a power reference."""

    summary: dict[str, Any]
    table: dict[str, list[Any]]
    picture: bytes
    split: dict[str, list[Any]] | None = None


@checked
def plan(
    site: SiteOrFile,
    *,
    horizon: Time | None = None,
    group: Name | None = None,
    csv: File | None = None,
    plot: File | None = None,
    split: File | None = None,
) -> dict[str, Any]:
    """The best schedule, or the nearest reference that the fleet can follow.

    The arguments are the options of `thermofleet plan`, and the result is its JSON.
    """
    site, (csv, plot, split) = as_site(site), map(writable, (csv, plot, split))
    warn_of_slips(site)
    span_s, splits = float(horizon) if horizon else None, split is not None
    planned = _plan_group(site, group, span_s, splits) if group else _plan(site, span_s, splits)
    if csv:
        write_columns(csv, planned.table)
    if plot:
        plot.write_bytes(planned.picture)
    if split and planned.split:
        write_columns(split, planned.split)
    elif split:
        _log.warning("--split writes nothing for a [reference]: only a schedule can be split.")
    return planned.summary | {"table": planned.table}


def _plan(site: Site, span_s: float | None, split: bool) -> Planned:
    config = site.config
    if config.prices or config.schedule.peak_kw or config.events:
        return _schedule(site, survey(site, None), span_s, split)
    if config.reference and not config.reference.link:
        return _nearest_reference(site, span_s)
    raise InputError(
        f"{site.path}: there is nothing to plan. Give a [reference] file, [prices], "
        "[[events]], or peak_kw under [schedule]. For a group's limit, give --group."
    )


def _plan_group(site: Site, name: str, span_s: float | None, split: bool) -> Planned:
    """As if it were a site, with its limit as the peak, and only the events that name it."""
    found = survey(site, None, name)
    limit_kw = site.config.groups[name].limit_kw
    events = [event for event in site.config.events if event.group == name]
    if not (site.config.prices or limit_kw or events):
        raise InputError(
            f"{site.path}: there is nothing to plan for {name!r}. Give it a limit_kw or "
            "[[events]], or give [prices]."
        )
    alone = changed(site, events=events, schedule={"peak_kw": limit_kw})
    return _schedule(
        alone, found, span_s, split, found.view.other_kw[found.roster.groups.places[name]]
    )


def _table(times_s: Floats, **columns: Floats) -> dict[str, list[Any]]:
    numbers = {
        name: [round(v, 3) if math.isfinite(v) else None for v in column.tolist()]
        for name, column in columns.items()
    }
    return {"time": [iso(time_s) for time_s in times_s.tolist()], **numbers}


def _nearest_reference(site: Site, span_s: float | None) -> Planned:
    """The whole of the wish is given, so here even a recorded signal is read ahead."""
    from planner.convex.strategy import STEP_S as POLICY_STEP_S
    from planner.convex.strategy import make_plan

    left_alone, warmup_s = changed(site, control={"strategy": "none"}), site.config.control.warmup
    with (
        scratch(left_alone) as scratch_site,
        runner.dry_service(scratch_site, silent=True) as service,
    ):
        feeds, roster = service.context.feeds, service.context.roster
        status = runner.drive(service, warmup_s).status
    situation, target, playback = status.decision.situation, status.target, feeds.playback
    assert playback and site.config.reference  # noqa: PT018
    span_s = span_s or min(playback.end_s - warmup_s, _LONGEST_S)
    if not 120 <= span_s <= 86400:
        raise InputError("the horizon must be from 2 minutes to 24 hours.")
    regulating, sign = (
        site.config.reference.kind == "regulation",
        -1 if site.config.reference.invert else 1,
    )

    def wished_kw(times_s: Floats) -> Floats:
        values = np.mean([playback.over(times_s + lag_s) for lag_s in range(-29, 30, 2)], axis=0)
        return np.asarray(
            target.baseline_kw + sign * target.capacity_kw * values if regulating else values
        )

    outlook = replace(target.outlook, now_s=warmup_s, signal_kw=0.0, scheduled_kw=wished_kw)
    settings = replace(strategy_settings(site.config, simulated_time=True), horizon_s=span_s)
    timed = make_plan(replace(situation, outlook=outlook), settings)
    times_s = (
        feeds.epoch_s + warmup_s + POLICY_STEP_S * np.arange(timed.wanted_kw.size, dtype=np.float64)
    )
    miss_kw = timed.planned_kw - timed.wanted_kw
    fleet = _logged_fleet(site) or (roster, status.estimate.houses)
    summary = {
        "kind": "reference",
        "steps": times_s.size,
        "rated_kw": round(float(situation.devices.power_kw.sum()), 3),
        "rms_change_kw": round(float(np.sqrt(np.mean(miss_kw**2))), 3),
        "largest_change_kw": round(float(np.abs(miss_kw).max()), 3),
        "certified_gap": timed.plan.gap / max(timed.plan.cost, 1e-12),
        "error_bound": error_bound(site.config, *fleet, times_s.size * POLICY_STEP_S),
    }
    return Planned(
        summary,
        _table(times_s, planned_kw=timed.planned_kw, wished_kw=timed.wanted_kw),
        policy_plot(times_s, timed.wanted_kw, timed.planned_kw, timed.plan.switch, site.zone),
    )


def _logged_fleet(site: Site) -> tuple[Roster, Houses] | None:
    """The real devices as their log knows them. A reference can be planned without that log."""
    if not site.config.devices:
        return None
    try:
        found = survey(site, None)
    except (DatabaseError, InputError) as error:
        _log.warning("The error bound is for unfitted houses, as the log is unreadable: %s", error)
        return None
    return found.roster, found.view.houses


def _with_events(
    best: Schedule, battery: Batteries, request: Request, events_kw: Floats, missed_kw: Floats
) -> Schedule:
    """As in the service, the battery plans for prices and the peak, and the forecast for events."""
    headroom_kw = request.peak_kw - request.baseline_kw
    change_kw = np.where(np.isnan(events_kw), best.change_kw, np.fmin(events_kw, headroom_kw))
    if np.isnan(request.price).all() and np.isnan(request.peak_kw).all():
        change_kw = np.nan_to_num(events_kw)
    stored_kwh = [float(battery.start_kwh[0])]
    for step_kw in change_kw.tolist():
        stored_kwh.append(battery.keep[0] * stored_kwh[-1] + battery.hours[0] * step_kw)
    shortfall_kw = np.where(np.isnan(events_kw), best.shortfall_kw, missed_kw)
    return Schedule(change_kw, np.array(stored_kwh[1:]), shortfall_kw)


def _schedule(
    site: Site, found: Survey, span_s: float | None, split: bool, other_kw: float = 0.0
) -> Planned:
    span_s = span_s or site.config.schedule.horizon
    horizon, price = horizon_of(found, max(span_s, 2 * STEP_S), STEP_S), found.feeds.price
    by_epoch = price and (lambda times_s: price(times_s - found.start_s))
    request = request_for(
        horizon,
        site.config.schedule,
        configured_events(site.config.events, site.zone),
        by_epoch,
        other_kw,
    )
    battery = fleet_battery(horizon)
    around_events = planned_changes(site, found, horizon.times_s + STEP_S / 2)
    best = _with_events(best_schedule(battery, request), battery, request, *around_events)
    planned_kw, mwh_per_kw = request.baseline_kw + best.change_kw, STEP_S / 3.6e6
    summary: dict[str, Any] = {
        "kind": "schedule",
        "group": found.group,
        "steps": planned_kw.size,
        "peak_kw": round(float(planned_kw.max()), 3),
        "baseline_peak_kw": round(float(request.baseline_kw.max()), 3),
        "shortfall_kw": round(float(best.shortfall_kw.max()), 3),
        "set_aside": [found.roster.names[row] for row in horizon.set_aside],
        "error_bound": error_bound(
            site.config, found.roster, found.view.houses, planned_kw.size * STEP_S
        ),
    }
    if found.feeds.prices:
        cost, plain = (
            float(np.nansum(request.price * kw)) * mwh_per_kw
            for kw in (planned_kw, request.baseline_kw)
        )
        summary |= {
            "cost": round(cost, 2),
            "baseline_cost": round(plain, 2),
            "saving": round(plain - cost, 2),
        }
        summary["currency"] = found.feeds.prices.currency or None
    columns = {
        "baseline_kw": request.baseline_kw,
        "stored_kwh": best.energy_kwh,
        "price": request.price,
    }
    table = _table(horizon.times_s, planned_kw=planned_kw, **columns)
    shares = None
    if split:
        each_kw = sufficient_battery(horizon.devices).split(best.change_kw) + horizon.each_kw
        shares = _table(np.tile(horizon.times_s, len(each_kw)), planned_kw=each_kw.ravel())
        shares["device"] = [found.roster.names[row] for row in horizon.rows.repeat(planned_kw.size)]
    return Planned(
        summary, table, schedule_plot(horizon.times_s, STEP_S, request, best, site.zone), shares
    )
