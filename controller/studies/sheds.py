"""How much the fleet can promise to shed, flat and against the same homes left alone."""

import math
import time
from typing import Any

import numpy as np

from controller.config.site import Site
from controller.inputs.times.stamps import iso
from controller.scheduling.calls import Call, calls_of
from controller.scheduling.commitments import configured_events
from controller.scheduling.feasibility import prospect_of
from controller.scheduling.prospects import Prospect
from controller.studies.survey import Survey
from db.events import Event
from device_drivers.types import Floats

_HOURS = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0)
_COUNTS_AS_MET = 0.95


def find_sheds(found: Survey, confidence: float) -> list[dict[str, Any]]:
    """From the survey's start, without pre-cooling, and if nobody overrides."""
    rows: list[dict[str, Any]] = []
    for hours in _HOURS:
        event = _most_of(found, 3600 * hours)
        call = Call((event,), event.start_s, event.start_s, event.end_s, event.end_s)
        sure_kw, cause = Prospect(found.view, call, event.start_s, 0.0).deliverable(confidence, 0.0)
        kw = min([sure_kw / _COUNTS_AS_MET, *(row["kw"] for row in rows)])
        cause = found.available.blame(cause, if_driven=True)
        rows.append(
            {"hours": hours, "kw": round(kw, 2), "cause": cause.text, "setting": cause.setting}
        )
    return rows


def promise_event(site: Site, found: Survey, span_s: float, confidence: float) -> dict[str, Any]:
    """From the survey's start: with pre-cooling, with those who will override, and of the homes
    that may still serve. The site's own events at that time are taken to be this one."""
    event, config = _most_of(found, span_s), site.config
    planned = *configured_events(config.events, site.zone), *found.events
    earlier = [other for other in planned if other.end_s < event.start_s]
    # A simulated fleet has no past, so all of its earlier events are still to come.
    now_s = time.time() if config.devices else -math.inf
    now_s = min(now_s, event.start_s - config.schedule.precool)
    prospect, available = prospect_of(
        found.view, found.available, config, found.record, event, earlier, now_s
    )
    precool_kw = prospect.full_precool_kw()
    sure_kw, cause = prospect.deliverable(confidence, precool_kw)
    middle_s = (event.start_s + event.end_s) / 2
    (outdoor_c,), _ = found.view.conditions(np.array([middle_s]))
    cause, kw = available.blame(cause, if_driven=True), sure_kw / _COUNTS_AS_MET
    return {
        "start": iso(event.start_s),
        "hours": round(prospect.hours, 3),
        "kw": round(kw, 2),
        "likely_kw": round(prospect.most_kw(precool_kw), 2),
        "baseline_kw": round(prospect.baseline_kw, 2),
        "outdoor_c": round(float(outdoor_c), 1),
        "has_weather": bool(config.weather) and not math.isnan(found.view.outdoor_c(middle_s)),
        "precool_kw": round(precool_kw, 2),
        "rebound_share": round(prospect.rebound_share(precool_kw, kw), 3),
        "eligible_homes": int(available.present.sum()),
        "overriding_share": round(found.record.overriding, 3),
        "cause": cause.text,
        "setting": cause.setting,
    }


def planned_changes(site: Site, found: Survey, times_s: Floats) -> tuple[Floats, Floats]:
    """What the service would draw above the baseline around the site's events, with NaN at other
    times; and by how much that falls short of the requests."""
    config, events = site.config, configured_events(site.config.events, site.zone)
    change_kw, shortfall_kw = np.full(times_s.size, np.nan), np.zeros(times_s.size)
    for call in calls_of(events, config.schedule):
        if call.end_s <= found.start_s or call.opens_s > times_s[-1]:
            continue
        fleet = found.view, found.available, config, found.record
        others = [event for event in events if event != call.events[0]]
        prospect, _ = prospect_of(*fleet, call.events[0], others, found.start_s)
        plan = prospect.plan(config.schedule.rebound)
        most_kw = plan.most_kw
        if offset_c := call.offset_c(call.start_s):
            most_kw = prospect.offset_shed_kw(offset_c, plan.precool_kw)
        asked_kw = call.asked_kw(times_s)
        shed_kw, during = np.minimum(asked_kw, most_kw), ~np.isnan(asked_kw)
        rebound = prospect.rebound_share(plan.precool_kw, min(prospect.asked_kw.max(), most_kw))
        change_kw[(times_s >= call.opens_s) & (times_s < call.start_s)] = 0.0
        change_kw[(times_s >= call.opens_s) & (times_s < call.cooled_s)] = plan.precool_kw
        change_kw[during] = -shed_kw[during]
        recovering = (times_s >= call.end_s) & (times_s < call.closes_s)
        if recovering.any():
            after = found.view.left_alone(call.end_s, call.closes_s - call.end_s, 1)
            change_kw[recovering] = rebound * after.each_kw.sum()
        shortfall_kw[during] = np.nan_to_num(asked_kw - shed_kw, posinf=0.0)[during]
    return change_kw, shortfall_kw


def _most_of(found: Survey, span_s: float) -> Event:
    start_ms = round(1000 * found.start_s)
    times_ms = start_ms, start_ms + round(1000 * span_s)
    return Event("asked", "capacity", *times_ms, 0.0, group_name=found.group, most=True)
