"""`settle` for a meter file: what each event of a list delivered, by each market's baseline."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.config.arguments import zone_named
from controller.config.keys.settlement import METHODS, Settlement, load_settlement
from controller.errors import InputError
from controller.inputs.event_lists import read_events
from controller.inputs.meters import Meter, read_meter
from controller.inputs.series import Series
from controller.inputs.times.stamps import local_time
from controller.inputs.times.timeline import ReadOptions
from controller.inputs.weather import DatedWeather, read_weather
from controller.reporting.figures import plain
from controller.reporting.markets.baselines import (
    NOT_CERTIFIED,
    Estimate,
    MarketBaselines,
    Metered,
)
from controller.reporting.markets.rows import estimate_row
from controller.reporting.settlement.overlaps import overlapping
from controller.reporting.spans import span_between
from db.events import Event
from device_drivers.schema import nearest

_USUAL_HOURS = 12
_FIGURES = ("baseline_kw", "delivered_kw", "delivered_kwh", "uncertainty_kwh")


@dataclass(frozen=True)
class SettledMeter:
    """`estimates` has each method's curves, for each of the result's events."""

    result: dict[str, Any]
    estimates: list[dict[str, Estimate]]
    power: Series
    zone: ZoneInfo
    rules: Settlement


def settle_meter(
    *,
    meter: Path,
    events: Path,
    timezone: str | None,
    method: str | None,
    rules: Path | None,
    weather: Path | None,
    column: str | None,
    control_column: str | None,
    unit: str | None,
    day_first: bool | None,
    start: str | None,
    end: str | None,
) -> SettledMeter:
    settings = load_settlement(rules) if rules else Settlement()
    method = _method(method or settings.method, weather, control_column)
    options = ReadOptions(usual_zone=(named := zone_named(timezone)), day_first=day_first)
    listed = read_events(events, options)
    read = read_meter(meter, replace(options, column=column, unit=unit), control_column)
    zone, notes = (named, []) if named else _zone_of(read, meter)
    from_s, to_s = span_between(start, end, zone)
    wanted = [event for event in listed if from_s <= event.start_s < to_s]
    _check_metered(wanted, read.power, events, zone)
    outdoor_c = _weather(weather, options).at if weather else None
    baselines = MarketBaselines(
        Metered(read.power, zone, outdoor_c, read.control), listed, settings
    )
    estimates = [{name: baselines.estimate(name, event) for name in METHODS} for event in wanted]
    rows = [
        _row(event, listed, by_method, method, read.power, zone)
        for event, by_method in zip(wanted, estimates, strict=True)
    ]
    settled_kwh = [row["delivered_kwh"] for row in rows if row["delivered_kwh"] is not None]
    notes += [] if wanted else [f"None of the {len(listed)} events starts in the period."]
    result = {
        "method": method,
        "timezone": zone.key,
        "interval_s": read.power.step_s,
        "settled_events": len(settled_kwh),
        "delivered_kwh": plain(sum(settled_kwh), 3) if settled_kwh else None,
        "events": rows,
        "notes": [NOT_CERTIFIED, *read.notes, *notes],
    }
    return SettledMeter(result, estimates, read.power, zone, settings)


def _method(name: str, weather: Path | None, control_column: str | None) -> str:
    if (method := name.lower().replace("_", "-")) not in METHODS:
        raise InputError(f"unknown method {name!r}. {nearest(name, METHODS)}")
    if method == "caiso-weather" and not weather:
        raise InputError(f"{method} needs outdoor temperatures. Give weather (--weather).")
    if method == "caiso-control-group" and not control_column:
        raise InputError(
            f"{method} needs the group's load. Give control_column (--control-column)."
        )
    return method


def _zone_of(read: Meter, path: Path) -> tuple[ZoneInfo, list[str]]:
    """Days and holidays are local, so times with offsets need a zone too."""
    offsets_h = [offset_s / 3600 for offset_s in read.offsets_s] or [0.0]
    if len(offsets_h) > 1 or offsets_h[0] not in range(-12, 15):
        raise InputError(f"{path}: baselines compare local days. Set timezone (--timezone).")
    hours = int(offsets_h[0])
    note = (
        f"Days are counted in UTC{f'{hours:+d}' if hours else ''}, as the meter's times are. "
        "If that is not the local time, set timezone (--timezone)."
    )
    return ZoneInfo(f"Etc/GMT{-hours:+d}" if hours else "UTC"), [note]


def _check_metered(events: list[Event], power: Series, path: Path, zone: ZoneInfo) -> None:
    first_s, last_s = float(power.times_s[0]), power.end_s
    if events and not any(
        event.start_s < last_s and event.end_ms > 1000 * first_s for event in events
    ):
        raise InputError(
            f"{path}: no event lies within the readings, which run from "
            f"{local_time(first_s, zone)} to {local_time(last_s, zone)}. "
            f"The first event starts at {local_time(events[0].start_s, zone)}."
        )


def _weather(path: Path, options: ReadOptions) -> DatedWeather:
    if not isinstance(weather := read_weather(path, options), DatedWeather):
        raise InputError(
            f"{path}: this is a typical year. Weather matching needs the temperatures that were "
            "measured on the meter's days."
        )
    return weather


def _row(
    event: Event,
    events: list[Event],
    estimates: dict[str, Estimate],
    method: str,
    power: Series,
    zone: ZoneInfo,
) -> dict[str, Any]:
    baselines = {
        name: estimate_row(estimate, event, events) for name, estimate in estimates.items()
    }
    lengths_s = np.diff(estimates[method].edges_s)
    covered = lengths_s @ ~np.isnan(estimates[method].power_kw) / (lengths_s.sum() or np.nan)
    overlaps = overlapping(event, events)
    notes = [baselines[method]["note"]]
    if covered == 0:
        span = f"{local_time(power.times_s[0], zone)} to {local_time(power.end_s, zone)}"
        notes = [f"The event is not metered. The readings span {span}."]
    elif covered < 1 - 1e-9:
        notes.append(f"{100 * (1 - covered):.3g} % of the event is not metered, nor credited.")
    if covered > 0 and (lengths_s < power.step_s - 1).any():
        notes.append("It starts or ends within an interval, whose mean load is used.")
    if (hours := (event.end_s - event.start_s) / 3600) > _USUAL_HOURS:
        notes.append(f"It lasts {hours:.0f} hours. Check its end.")
    if overlaps:
        notes.append(f"It shares time, and what was delivered then, with {', '.join(overlaps)}.")
    return {
        "id": event.id,
        "start_ms": event.start_ms,
        "end_ms": round(1000 * event.end_s),
        "cancelled": event.cancelled_ms is not None,
        "asked_kw": plain(event.shed_kw, 3),
        "covered_share": plain(float(covered)),
        "overlaps": overlaps,
        "method": method,
        **{key: baselines[method][key] for key in _FIGURES},
        "note": " ".join(filter(None, notes)),
        "baselines": baselines,
    }
