"""Set a dry run beside its twin: the scores, and what each event did."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controller.config.feeds.series import scenario_epoch_s
from controller.config.site import Site
from controller.inputs.times.stamps import iso
from controller.reporting.figures import known_most, plain
from controller.reporting.settlement.overlaps import shares
from controller.reporting.settlement.rebound import WATCHED_S
from controller.reporting.summary import run_tracking
from controller.scheduling.commitments import configured_events
from controller.service.assembly import Service
from db.events import Event
from db.log.runs import Run
from sim_fallback.fleet import SimulatedFleet
from sim_fallback.twin import Twin

_HALF_HOUR_S = 1800.0


def against_twin(service: Service, plant: SimulatedFleet, run: Run) -> dict[str, Any]:
    context, twin = service.context, Twin(plant)
    tracking = run_tracking(context.engine, run)
    response_kw = twin.response_kw(np.nan_to_num(tracking.times_s - run.started_ms / 1000))
    scores = replace(tracking, response=response_kw).figures()
    del scores["scored_periods"]
    events = _events(twin, context.site, context.feeds.epoch_s, plant.now_s, context.roster.names)
    return twin.figures | {f"twin_{key}": value for key, value in scores.items()} | events


def beside_twin(site: Site, plant: SimulatedFleet) -> dict[str, Any]:
    """Of an emulator, whose time 0 is the scenario's start."""
    twin, names = Twin(plant), [device.name for device in site.config.devices]
    return twin.figures | _events(twin, site, scenario_epoch_s(site), plant.now_s, names)


def _events(
    twin: Twin, site: Site, epoch_s: float, end_s: float, names: list[str]
) -> dict[str, Any]:
    events = list(dict.fromkeys(configured_events(site.config.events, site.zone)))
    if not (delivered := _delivered_kwh(twin, events, epoch_s, end_s)):
        return {}
    precool_s = site.config.schedule.precool
    beside = [
        _event_beside_twin(twin, event, _watched_s(event, events, precool_s), epoch_s, end_s, names)
        for event in sorted(events, key=lambda event: event.start_ms)
        if event.id in delivered
    ]
    return {"twin_delivered_kwh": delivered, "twin_events": beside}


def _delivered_kwh(
    twin: Twin, events: Sequence[Event], epoch_s: float, end_s: float
) -> dict[str, float]:
    limits_s = (time_s - epoch_s for event in events for time_s in (event.start_s, event.end_s))
    edges_s = np.unique([0, end_s, *limits_s])
    edges_s = edges_s[(edges_s >= 0) & (edges_s <= end_s)]
    saved_kwh = np.array([twin.saved_kwh(*span) for span in itertools.pairwise(edges_s.tolist())])
    return {
        event.id: round(float(share @ saved_kwh), 2)
        for event in events
        if (share := shares(event, events, edges_s + epoch_s)).any()
    }


def _watched_s(event: Event, events: Sequence[Event], precool_s: float) -> tuple[float, float]:
    """From its pre-cooling to two hours after it, but for what belongs to another event."""
    earlier_ends_s = [other.end_s for other in events if other.start_s < event.start_s]
    later_precools_s = [other.start_s - precool_s for other in events if other.end_s > event.end_s]
    first_s = max([event.start_s - precool_s, *earlier_ends_s])
    last_s = min([event.end_s + WATCHED_S, *later_precools_s])
    return min(first_s, event.start_s), max(last_s, event.end_s)


def _event_beside_twin(
    twin: Twin,
    event: Event,
    watched_s: tuple[float, float],
    epoch_s: float,
    run_end_s: float,
    names: list[str],
) -> dict[str, Any]:
    start_s, end_s = event.start_s - epoch_s, event.end_s - epoch_s
    first_s, last_s = (time_s - epoch_s for time_s in watched_s)
    parts = {"before": (first_s, start_s), "during": (start_s, end_s), "after": (end_s, last_s)}
    half_hours = [
        {"part": part, "start": iso(epoch_s + span_s[0]), "end": iso(epoch_s + span_s[1])}
        | _powers(twin, *span_s)
        for part, limits_s in parts.items()
        for span_s in _half_hours(*limits_s, run_end_s)
        # The few minutes of a half hour that the run's end cut off would overstate the snap-back.
        if part != "after" or span_s[1] < run_end_s or span_s[1] - span_s[0] == _HALF_HOUR_S
    ]
    ours, alone = twin.totals(first_s, last_s)
    during_s = max(start_s, 0.0), min(end_s, run_end_s)
    percent_hours = (totals.percent_hours.mean() for totals in twin.totals(start_s, end_s))
    humidity, twin_humidity = (
        total * 3600 / (during_s[1] - during_s[0]) for total in percent_hours
    )
    columns = ours.degree_hours, alone.degree_hours, ours.overrides, ours.writes
    return {
        "id": event.id,
        "start": iso(event.start_s),
        "end": iso(event.end_s),
        "asked_kw": event.asked_kw,
        "share_run": round((during_s[1] - during_s[0]) / (end_s - start_s), 3),
        **_powers(twin, *during_s),
        "half_hours": half_hours,
        **_snap_back([half for half in half_hours if half["part"] == "after"]),
        "homes_overriding": int(np.count_nonzero(ours.overrides)),
        "writes_per_home": plain(ours.writes.mean(), 2),
        "degree_hours": plain(ours.degree_hours.mean(), 2),
        "twin_degree_hours": plain(alone.degree_hours.mean(), 2),
        "most_added_degree_hours": plain(known_most(ours.degree_hours - alone.degree_hours), 2),
        "humidity_percent": plain(humidity, 1),
        "twin_humidity_percent": plain(twin_humidity, 1),
        "homes": [_home(*values) for values in zip(names, *columns, strict=True)],
    }


def _half_hours(first_s: float, last_s: float, run_end_s: float) -> Iterator[tuple[float, float]]:
    """The last may be shorter, and so may those that the run covered only in part."""
    for start_s in np.arange(first_s, last_s, _HALF_HOUR_S).tolist():
        span_s = max(start_s, 0.0), min(start_s + _HALF_HOUR_S, last_s, run_end_s)
        if span_s[0] < span_s[1]:
            yield span_s


def _powers(twin: Twin, start_s: float, end_s: float) -> dict[str, Any]:
    fleet_kw, twin_kw = twin.means_kw(start_s, end_s)
    powers_kw = {"fleet_kw": fleet_kw, "twin_kw": twin_kw, "shed_kw": twin_kw - fleet_kw}
    return {key: round(value, 2) for key, value in powers_kw.items()}


def _snap_back(after: list[dict[str, Any]]) -> dict[str, float | None]:
    """Of the half hour in which the fleet drew the most above its twin."""
    if not after:
        return {"snap_back_kw": None, "snap_back_share": None}
    worst = min(after, key=lambda half: half["shed_kw"])
    extra_kw = max(-worst["shed_kw"], 0.0)
    share = round(extra_kw / worst["twin_kw"], 3) if worst["twin_kw"] else None
    return {"snap_back_kw": extra_kw, "snap_back_share": share}


def _home(name: str, ours: float, alone: float, overrides: float, writes: float) -> dict[str, Any]:
    return {
        "name": name,
        "degree_hours": plain(ours, 2),
        "twin_degree_hours": plain(alone, 2),
        "overrides": int(overrides),
        "writes": int(writes),
    }
