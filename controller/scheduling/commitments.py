"""What the site asks of a schedule: prices, a peak limit and events."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from datetime import UTC, datetime, tzinfo

import numpy as np

from controller.config.keys.events import EventSection, ScheduleSection
from controller.inputs.times.stamps import timestamp_as_stored
from controller.scheduling.forecast import Horizon
from db.events import Event
from device_drivers.types import Bools, Floats
from estimator.flexibility import Batteries
from planner.battery import sufficient_battery
from planner.schedule import Request

STEP_S = 900.0


def configured_events(sections: Sequence[EventSection], zone: tzinfo) -> list[Event]:
    events = []
    for section in sections:
        start_ms = round(1000 * timestamp_as_stored(section.start, zone))
        end_ms = start_ms + round(1000 * section.duration)
        power_kw = section.shed_kw if isinstance(section.shed_kw, float) else 0.0
        event = Event("", "config", start_ms, end_ms, power_kw)
        event = replace(
            event, most=section.shed_kw == "most", offset_c=section.offset, group_name=section.group
        )
        events.append(named_by_content(event))
    return events


def named_by_content(event: Event) -> Event:
    """Give an event from the site file an id made of its times and its request, so that reordering
    the file does not change the id."""
    if event.source != "config":
        return event
    asked = event.request if event.asked_kw is None else f"{event.shed_kw:g}"
    asked += f" in {event.group_name}" if event.group_name else ""
    mark = zlib.crc32(f"{event.start_ms} {event.end_ms} {asked}".encode()) % 0x10000
    start = datetime.fromtimestamp(event.start_s, UTC)
    return replace(event, id=f"config-{start:%m%d-%H%MZ}-{mark:04x}")


def around(events: Sequence[Event], times_s: Floats, before_s: float, after_s: float) -> Bools:
    """Whether each time lies in an event, widened by these margins."""
    inside = np.zeros(times_s.size, dtype=bool)
    for event in events:
        inside |= (times_s >= event.start_s - before_s) & (times_s < event.end_s + after_s)
    return inside


def shed_kw(events: Sequence[Event], times_s: Floats, span_s: float = 0.0) -> Floats:
    """The largest shed asked for at each time, or within `span_s` after it: NaN for none, and
    infinite where an event names no power."""
    asked = [
        np.where(around([e], times_s, max(span_s - 1e-3, 0), 0), e.asked_kw or np.inf, np.nan)
        for e in events
    ]
    return np.asarray(np.fmax.reduce([np.full(times_s.size, np.nan), *asked]))


def fleet_battery(horizon: Horizon) -> Batteries:
    """The sufficient battery of the whole fleet that the horizon's sample stands for."""
    battery = sufficient_battery(horizon.devices).battery
    names = [field.name for field in fields(battery) if "_kw" in field.name]
    return replace(battery, **{name: horizon.weight * getattr(battery, name) for name in names})


def request_for(
    horizon: Horizon,
    section: ScheduleSection,
    events: Sequence[Event],
    price: Callable[[Floats], Floats] | None,
    other_kw: float,
) -> Request:
    times_s, baseline_kw = horizon.times_s, horizon.baseline_kw + other_kw
    nothing = np.full(times_s.size, np.nan)
    near = around(events, times_s, section.precool + horizon.step_s - 1, section.recovery)
    return Request(
        baseline_kw=baseline_kw,
        price=price(times_s + horizon.step_s / 2) if price else nothing,
        peak_kw=np.full(times_s.size, section.peak_kw or np.nan),
        shed_kw=np.minimum(shed_kw(events, times_s, horizon.step_s), 2 * horizon.baseline_kw),
        most_extra_kw=np.where(
            around(events, times_s, 0, section.recovery),
            section.rebound * horizon.baseline_kw,
            np.nan,
        ),
        free=(near | bool(price or section.peak_kw)) & ~horizon.quiet,
    )
