"""What happened in each home during its events, as temperatures."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from controller.reporting.figures import plain
from controller.reporting.harm.states import split_by_device, states_with_shifts
from controller.reporting.season import Season
from db.log.queries import Columns, numbers
from db.log.tallies import Span
from db.schema import device_hours
from device_drivers.types import Floats

MOST_EVENTS = 8
_HOUR_MS = 3_600_000
_AFTER_MS = 2 * _HOUR_MS
_READINGS = ("time_ms", "temperature_c", "shift_c", "occupant_c", "least_c", "most_c", "span_ms")


@dataclass(frozen=True)
class HomeEvent:
    """Events that touch or overlap are one to a household. The pairs are the lowest and the
    highest. `before_c` and `during_c` are our settings. What the log does not show is None."""

    start_ms: int
    end_ms: int
    occupant_c: tuple[float, float] | None
    before_c: tuple[float, float] | None
    during_c: tuple[float, float] | None
    room_c: tuple[float, float] | None
    overrode: bool
    delivered_kwh: float | None


@dataclass
class Household:
    """`events` are the latest `MOST_EVENTS` of the `event_count` that it took part in, the latest
    first. `readings` are from around the latest, or else of the last day."""

    events: list[HomeEvent] = field(default_factory=list)
    event_count: int = 0
    readings: Columns | None = None


def merged_events(season: Season) -> list[list[int]]:
    """The places in `season.events` of those that touch or overlap, in order of time."""
    merged: list[list[int]] = []
    until_ms = -1
    for place, event in enumerate(season.events):
        if event["end_ms"] <= event["start_ms"]:
            continue
        if event["start_ms"] > until_ms:
            merged.append([])
        merged[-1].append(place)
        until_ms = max(until_ms, event["end_ms"])
    return merged


def households(season: Season, names: Collection[str]) -> dict[str, Household]:
    found = {name: Household() for name in names}
    for places in reversed(merged_events(season)):
        _add_event(season, places, found)
    last_ms = round(1000 * season.logged_s[1])
    last_day_ms = max(round(1000 * season.logged_s[0]), last_ms - 24 * _HOUR_MS), last_ms
    without = [name for name, household in found.items() if not household.events]
    for name, readings in _readings(season, without, last_day_ms).items():
        found[name].readings = readings
    return found


def _add_event(season: Season, places: list[int], found: dict[str, Household]) -> None:
    start_ms = season.events[places[0]]["start_ms"]
    end_ms = max(season.events[place]["end_ms"] for place in places)
    turns = [turn for place in places for turn in season.homes_turns[place]]
    totals = [season.homes_in_events[place] for place in places]
    shifted_s, delivered_kwh = (
        np.sum([total[key] for total in totals], axis=0) for key in ("shifted_s", "delivered_kwh")
    )
    called = {turn.name for turn in turns if turn.took_part}
    overriding = {turn.name for turn in turns if turn.overrode}
    rows = season.homes.places
    taking_part = [name for name in found if name in called or shifted_s[rows[name]] > 0]
    for name in taking_part:
        found[name].event_count += 1
    listed = [name for name in taking_part if len(found[name].events) < MOST_EVENTS]
    precool_ms = round(1000 * season.log.run_at(start_ms / 1000).config["schedule"]["precool"])
    around_ms = start_ms - precool_ms - _HOUR_MS // 2, end_ms + _AFTER_MS
    readings = _readings(season, listed, around_ms)
    for name in listed:
        logged = readings.get(name) or {key: np.empty(0) for key in _READINGS}
        before = _within(logged, start_ms - precool_ms, start_ms)
        during = _within(logged, start_ms, end_ms)
        event = HomeEvent(
            start_ms,
            end_ms,
            occupant_c=_extremes(during["occupant_c"], during["occupant_c"]),
            before_c=_our_settings_c(before),
            during_c=_our_settings_c(during),
            room_c=_extremes(during["least_c"], during["most_c"]),
            overrode=name in overriding,
            delivered_kwh=plain(delivered_kwh[rows[name]]),
        )
        if not found[name].events:
            found[name].readings = readings.get(name)
        found[name].events.append(event)


def _readings(season: Season, names: Collection[str], span_ms: Span) -> dict[str, Columns]:
    """Across runs. Where the states have been pruned, their hourly roll-up stands in."""
    engine, parts = season.log.engine, defaultdict[str, list[Columns]](list)
    hourly = ("device", "least_c", "mean_c", "most_c", "occupant_c")
    within = device_hours.c.time_ms.between(span_ms[0] - _HOUR_MS + 1, span_ms[1] - 1)
    for run in season.log.within(span_ms[0] / 1000, span_ms[1] / 1000):
        if not (devices := season.homes.devices_in(run.id, names)):
            continue
        hours = split_by_device(numbers(engine, device_hours, run.id, hourly, within))
        states = states_with_shifts(engine, run.id, span_ms, devices.keys())
        for device, name in devices.items():
            if device in hours:
                parts[name].append(_from_hours(hours[device]))
            if device in states:
                parts[name].append(_from_states(states[device]))
    return {name: _in_order(columns) for name, columns in parts.items()}


def _from_hours(hours: Columns) -> Columns:
    return hours | {
        "temperature_c": hours["mean_c"],
        "shift_c": np.zeros_like(hours["mean_c"]),
        "span_ms": np.full_like(hours["mean_c"], _HOUR_MS),
    }


def _from_states(states: Columns) -> Columns:
    room_c = states["temperature_c"]
    return states | {"least_c": room_c, "most_c": room_c, "span_ms": np.ones_like(room_c)}


def _in_order(parts: list[Columns]) -> Columns:
    joined = {key: np.concatenate([part[key] for part in parts]) for key in _READINGS}
    order = np.argsort(joined["time_ms"], kind="stable")
    return {key: values[order] for key, values in joined.items()}


def _within(readings: Columns, start_ms: int, end_ms: int) -> Columns:
    rows = (readings["time_ms"] + readings["span_ms"] > start_ms) & (readings["time_ms"] < end_ms)
    return {key: values[rows] for key, values in readings.items()}


def _extremes(least_c: Floats, most_c: Floats) -> tuple[float, float] | None:
    if np.isnan(least_c).all():
        return None
    return float(np.nanmin(least_c)), float(np.nanmax(most_c))


def _our_settings_c(readings: Columns) -> tuple[float, float] | None:
    ours_c = (readings["occupant_c"] + readings["shift_c"])[readings["shift_c"] != 0]
    return _extremes(ours_c, ours_c)
