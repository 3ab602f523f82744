"""The season's page for the operator."""

import math
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from controller.config.keys.degrees import difference_in
from controller.inputs.times.stamps import DAY_S
from controller.reporting.pages.event_rows import event_rows
from controller.reporting.pages.plots import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Chart,
    chart,
    legend,
    new_axes,
    time_axis,
)
from controller.reporting.pages.rendering import render_page
from controller.reporting.randomized.draws import PARTS
from controller.reporting.season import Season
from controller.reporting.verdicts.answer import Answer, combined
from controller.reporting.verdicts.delivery import events_answer, regulation_answer
from controller.reporting.verdicts.harm import harm_answer
from controller.reporting.wording import WallClock


def write_season(season: Season, path: Path) -> dict[str, Any]:
    figures, runs = season.figures(), season.log.within(*season.logged_s)
    fixed_baseline = any(run.config.get("reference", {}).get("baseline_kw") for run in runs)
    page = render_page(
        "season.html",
        season.unit,
        season=figures,
        events=event_rows(season),
        periods=figures["periods"],
        homes=figures["homes"],
        delivery=_delivery_answer(figures, fixed_baseline),
        harm=harm_answer(season.harm, season.unit),
        simulated=sum(device["simulated"] for device in season.homes.devices.values()),
        emulated=season.log.is_of_a_bench,
        estimated=any((run.summary or {}).get("live_meter") is False for run in runs),
        power=_power_plot(season),
        deliveries=_delivery_plot(season) if _has_deliveries(season) else None,
        trial=season.randomized,
        effects=_effect_plot(season.randomized["hours"]) if season.randomized else None,
        span_ms=[1000 * time_s for time_s in season.logged_s],
        clock=WallClock(season.log.zone),
    )
    path.write_text(page, encoding="utf-8")
    return figures


def _delivery_answer(figures: dict[str, Any], fixed_baseline: bool) -> Answer:
    of_events = events_answer(figures["events"], figures["uncertainty_kwh"])
    if figures["score_three_part"] is None:
        return of_events
    of_signal = regulation_answer(figures, fixed_baseline)
    return combined([of_events, of_signal]) if figures["events"] else of_signal


def _mark_events(axes: Any, events: Sequence[dict[str, Any]]) -> None:
    for number, event in enumerate(events):
        span = event["start_ms"] / 864e5, event["end_ms"] / 864e5
        axes.axvspan(*span, color=GREEN, alpha=0.15, lw=0, label="_" if number else "Event")


def _power_plot(season: Season) -> Chart:
    bins, (figure, (power, rooms)) = season.bins, new_axes(5.2, rows=2)
    days = (bins.edges_s[:-1] + bins.step_s / 2) / DAY_S
    power.plot(days, bins.power_kw, color=BLUE, linewidth=0.8, label="Power")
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
    return chart(figure)


def _has_deliveries(season: Season) -> bool:
    return any(event["delivered_kwh"] is not None for event in season.events)


def _delivery_plot(season: Season) -> Chart:
    figure, (axes,) = new_axes(2.6)
    events, places = season.events, np.arange(1, len(season.events) + 1)
    kwh, uncertainty = (
        np.array([event[key] for event in events], dtype=float)
        for key in ("delivered_kwh", "uncertainty_kwh")
    )
    asked_kw = np.array([event["asked_kw"] for event in events], dtype=float)
    asked_kwh = asked_kw * [(event["end_ms"] - event["start_ms"]) / 3.6e6 for event in events]
    axes.bar(places, kwh, 0.6, color=BLUE, alpha=0.6, label="Delivered")
    axes.errorbar(places, kwh, uncertainty, fmt="none", color="black", lw=1, label="95 % interval")
    if not np.isnan(asked_kwh).all():
        axes.hlines(asked_kwh, places - 0.4, places + 0.4, color=ORANGE, label="Asked")
    shown, zone = slice(None, None, math.ceil(len(events) / 5)), season.log.zone
    starts = (datetime.fromtimestamp(event["start_ms"] / 1000, zone) for event in events[shown])
    axes.set_xticks(places[shown], [f"{start:%b %d}\n{start:%H:%M}" for start in starts])
    axes.set_xlim(0.3, max(len(events), 5) + 0.7)
    axes.set_ylabel("kWh")
    legend(axes)
    return chart(figure)


def _effect_plot(hours: Sequence[dict[str, Any]]) -> Chart:
    figure, (axes,) = new_axes(2.8)
    places, parts = np.arange(len(hours)), np.array([hour["part"] for hour in hours])
    kw, uncertainty_kw = (
        np.array([hour[key] for hour in hours], dtype=float)
        for key in ("per_home_kw", "per_home_uncertainty_kw")
    )
    for part, colour in zip(PARTS, (BLUE, GREEN, ORANGE), strict=True):
        if (shown := np.isin(parts, part)).any():
            axes.bar(
                places[shown], kw[shown], 0.6, color=colour, alpha=0.6, label=part.capitalize()
            )
    axes.errorbar(
        places, kw, uncertainty_kw, fmt="none", color="black", lw=1, label="95 % interval"
    )
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xticks(places, [str(hour["hour"]) for hour in hours])
    axes.set_xlim(-0.7, len(hours) - 0.3)
    axes.set_xlabel("Hour")
    axes.set_ylabel("kW less, for each home")
    legend(axes)
    return chart(figure)
