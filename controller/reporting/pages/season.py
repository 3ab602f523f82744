"""The season's page for the operator, and one page for each household."""

import hashlib
import math
import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from controller.config.keys.degrees import difference_in
from controller.errors import InputError
from controller.inputs.times.stamps import DAY_S, local_time
from controller.reporting.figures import plain, ratio
from controller.reporting.pages.plots import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    legend,
    new_axes,
    png,
    time_axis,
)
from controller.reporting.pages.run import render_page
from controller.reporting.randomized.draws import PARTS
from controller.reporting.season import Season
from device_drivers.endpoint import Unit
from device_drivers.schema import nearest
from device_drivers.types import Floats

_QUARTER_S = 900.0
_MOST_STEPS = 120


def write_season(season: Season, path: Path) -> dict[str, Any]:
    figures, runs = season.figures(), season.log.within(*season.logged_s)
    page = render_page(
        "season.html",
        season.unit,
        season=figures,
        **{key: figures[key] for key in ("events", "periods", "homes")},
        simulated=sum(device["simulated"] for device in season.homes.devices.values()),
        fixed_baseline=any(run.config.get("reference", {}).get("baseline_kw") for run in runs),
        estimated=any((run.summary or {}).get("live_meter") is False for run in runs),
        power=_power_plot(season),
        deliveries=_delivery_plot(season) if season.events else None,
        trial=season.randomized,
        effects=_effect_plot(season.randomized["hours"]) if season.randomized else None,
        span=[local_time(time_s, season.log.zone) for time_s in season.logged_s],
        local=lambda time_ms: local_time(time_ms / 1000, season.log.zone),
    )
    path.write_text(page, encoding="utf-8")
    return figures


def home_files(names: Sequence[str], folder: Path) -> dict[str, Path]:
    """A name that no file system could take as it is, or that differs by case, gets a suffix."""
    folded = [name.casefold() for name in names]
    files = {}
    for name in names:
        safe = re.sub(r"[^\w-]+", "_", name)[:60]
        if safe != name or folded.count(name.casefold()) > 1:
            safe += f"-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        files[name] = folder / f"{safe}.html"
    return files


def write_home_pages(season: Season, files: dict[str, Path]) -> None:
    """A page holds figures of its own home alone."""
    homes, (first_s, last_s), zone = season.homes, season.logged_s, season.log.zone
    for name in files.keys() - homes.names:
        raise InputError(f"no home {name!r} was logged in that time. {nearest(name, homes.names)}")
    steps_s = (_QUARTER_S, 3600.0, 6 * 3600.0, DAY_S, 7 * DAY_S)
    step_s = next((s for s in steps_s if last_s - first_s <= s * _MOST_STEPS), steps_s[-1])
    offset = datetime.fromtimestamp(first_s, zone).utcoffset()
    start_s = first_s - (first_s + (offset.total_seconds() if offset else 0)) % step_s
    edges_s = start_s + step_s * np.arange(math.ceil((last_s - start_s) / step_s) + 1.0)
    edges_s = edges_s.clip(first_s, last_s)
    steps = [homes.over(*edges_s[at : at + 2]) for at in range(edges_s.size - 1)]
    rooms_c = np.array(
        [[s["coolest_c"], ratio(s["offset_c_s"], s["heard_s"]), s["warmest_c"]] for s in steps]
    )
    named = [{turn.name: turn for turn in turns} for turns in season.homes_turns]
    # Events that touch or overlap share their turns, and are one to a household.
    calls = {turns[0].start_ms for turns in season.homes_turns if turns}
    all_events = len(calls) + sum(not turns for turns in season.homes_turns)
    for name, path in files.items():
        place, band_c = homes.names.index(name), homes.devices[name]["comfort_band_c"]
        unit = season.unit_of(name)
        events = [
            {"start_ms": event["start_ms"], "end_ms": event["end_ms"]}
            | {
                key: plain(totals[key][place])
                for key in ("delivered_kwh", "coolest_c", "warmest_c")
            }
            | {"turn": turns.get(name)}
            for event, totals, turns in zip(
                season.events, season.homes_in_events, named, strict=True
            )
            if totals["shifted_s"][place] > 0 or (name in turns and turns[name].took_part)
        ]
        page = render_page(
            "home.html",
            unit,
            site=season.log.chosen.site,
            home=season.home_rows[place],
            simulated=homes.devices[name]["simulated"],
            band_c=band_c,
            events=events,
            all_events=all_events,
            rooms=_room_plot(season, edges_s, rooms_c[:, :, place], band_c, events, unit),
            span_ms=[1000 * first_s, 1000 * last_s],
            at=lambda time_ms, way: datetime.fromtimestamp(time_ms / 1000, zone).strftime(way),
        )
        path.write_text(page, encoding="utf-8")


def _mark_events(axes: Any, events: Sequence[dict[str, Any]]) -> None:
    for number, event in enumerate(events):
        span = event["start_ms"] / 864e5, event["end_ms"] / 864e5
        axes.axvspan(*span, color=GREEN, alpha=0.15, lw=0, label="_" if number else "Event")


def _power_plot(season: Season) -> bytes:
    bins, (figure, (power, rooms)) = season.bins, new_axes(5.2, rows=2)
    days = (bins.edges_s[:-1] + bins.step_s / 2) / DAY_S
    power.plot(days, bins.power_kw, color=BLUE, linewidth=0.8, label="Measured power")
    power.plot(days, bins.baseline_kw, color=GREY, linewidth=1.2, label="Baseline")
    rooms_c = np.array([bins.coolest_c, bins.mean_c, bins.warmest_c])
    low, mean, high = difference_in(season.unit, 1.0) * rooms_c
    rooms.fill_between(days, low, high, color=BLUE, alpha=0.22, lw=0, label="All rooms")
    rooms.plot(days, mean, color=BLUE, linewidth=1.0, label="Mean")
    for axes, unit in ((power, "kW"), (rooms, f"°{season.unit} from the set-point")):
        _mark_events(axes, season.events)
        axes.set_ylabel(unit)
        legend(axes)
    rooms.set_xlim(np.array(season.logged_s) / DAY_S)
    time_axis(rooms, season.log.zone)
    return png(figure)


def _delivery_plot(season: Season) -> bytes:
    figure, (axes,) = new_axes(2.6)
    events, places = season.events, np.arange(1, len(season.events) + 1)
    kwh, doubt = (
        np.array([event[key] for event in events], dtype=float)
        for key in ("delivered_kwh", "uncertainty_kwh")
    )
    asked_kw = np.array([event["asked_kw"] for event in events], dtype=float)
    asked_kwh = asked_kw * [(event["end_ms"] - event["start_ms"]) / 3.6e6 for event in events]
    axes.bar(places, kwh, 0.6, color=BLUE, alpha=0.6, label="Delivered")
    axes.errorbar(places, kwh, doubt, fmt="none", color="black", lw=1, label="95 % interval")
    if not np.isnan(asked_kwh).all():
        axes.hlines(asked_kwh, places - 0.4, places + 0.4, color=ORANGE, label="Asked")
    shown, zone = slice(None, None, math.ceil(len(events) / 10)), season.log.zone
    starts = (datetime.fromtimestamp(event["start_ms"] / 1000, zone) for event in events[shown])
    axes.set_xticks(places[shown], [f"{start:%b %d}\n{start:%H:%M}" for start in starts])
    axes.set_xlim(0.3, max(len(events), 5) + 0.7)
    axes.set_ylabel("kWh")
    legend(axes)
    return png(figure)


def _effect_plot(hours: Sequence[dict[str, Any]]) -> bytes:
    figure, (axes,) = new_axes(2.8)
    places, parts = np.arange(len(hours)), np.array([hour["part"] for hour in hours])
    kw, doubt_kw = (
        np.array([hour[key] for hour in hours], dtype=float)
        for key in ("per_home_kw", "per_home_uncertainty_kw")
    )
    for part, colour in zip(PARTS, (BLUE, GREEN, ORANGE), strict=True):
        if (shown := np.isin(parts, part)).any():
            axes.bar(
                places[shown], kw[shown], 0.6, color=colour, alpha=0.6, label=part.capitalize()
            )
    axes.errorbar(places, kw, doubt_kw, fmt="none", color="black", lw=1, label="95 % interval")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xticks(places, [str(hour["hour"]) for hour in hours])
    axes.set_xlim(-0.7, len(hours) - 0.3)
    axes.set_xlabel("Hour")
    axes.set_ylabel("kW less, for each home")
    legend(axes)
    return png(figure)


def _room_plot(
    season: Season,
    edges_s: Floats,
    rooms_c: Floats,
    band_c: float,
    events: list[dict[str, Any]],
    unit: Unit,
) -> bytes:
    figure, (axes,) = new_axes(2.4)
    days, per_c = edges_s / DAY_S, difference_in(unit, 1.0)
    low, mean, high = per_c * np.vstack([rooms_c, rooms_c[-1:]]).T
    axes.fill_between(
        days, low, high, step="post", color=BLUE, alpha=0.22, lw=0, label="Coolest to warmest"
    )
    axes.step(days, mean, where="post", color=BLUE, label="Mean")
    axes.axhline(per_c * band_c, color=ORANGE, label="Agreed limits")
    axes.axhline(-per_c * band_c, color=ORANGE)
    _mark_events(axes, events)
    axes.set_xlim(days[0], days[-1])
    axes.set_ylabel(f"°{unit} from your setting")
    time_axis(axes, season.log.zone)
    legend(axes)
    return png(figure)
