"""The pictures of `capacity` and `plan`, as PNG."""

from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from controller.reporting.pages.plots import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    Chart,
    chart,
    legend,
    new_axes,
    png,
    time_axis,
)
from device_drivers.types import Floats
from planner.schedule import Request, Schedule


def capacity_plot(result: dict[str, Any], zone: tzinfo, start_s: float, step_s: float) -> bytes:
    days = (start_s + step_s * np.arange(len(result["times"]) + 1)) / 86400
    figure, panels = new_axes(5.6, rows=2)
    for axes, unit, label in zip(
        panels, ("kw", "kwh"), ("Above the baseline, kW", "Stored, kWh"), strict=True
    ):
        for kind, colour in (("necessary", "#d7dade"), ("sufficient", "#9cc0e0")):
            low, high = (np.array(result[kind][f"{end}_{unit}"]) for end in ("min", "max"))
            axes.stairs(
                high,
                days,
                baseline=low,
                fill=True,
                color=colour,
                label=kind.capitalize(),
            )
        axes.axhline(0, color=ORANGE, linewidth=0.8, label="Baseline")
        axes.set_ylabel(label)
        axes.use_sticky_edges = False
        axes.autoscale_view()
    for sign in (1, -1) if result["offer_kw"] else ():
        offer_kw = sign * np.array(result["offer_kw"])
        panels[0].stairs(
            offer_kw,
            days,
            baseline=None,
            color=GREEN,
            linewidth=2,
            label="Offer" if sign > 0 else "_",
        )
    legend(panels[0])
    time_axis(panels[1], zone)
    return png(figure)


def policy_plot(
    times_s: Floats, wanted_kw: Floats, planned_kw: Floats, switch: Floats, zone: tzinfo
) -> bytes:
    figure, (power, *maps) = new_axes(6.4, rows=3)
    power.plot(times_s / 86400, wanted_kw, color=ORANGE, linewidth=2.4, label="Wished")
    power.plot(times_s / 86400, planned_kw, color=BLUE, label="Nearest that the fleet can follow")
    power.set_ylabel("kW")
    legend(power)
    extent = (times_s[0] / 86400, times_s[-1] / 86400, -1.0, 1.0)
    for mode, (axes, verb) in enumerate(zip(maps, ("start", "stop"), strict=True)):
        chances = switch[:, :, mode, 1:-1].mean(axis=0).T
        image = axes.imshow(
            chances,
            origin="lower",
            aspect="auto",
            extent=extent,
            vmin=0,
            vmax=1,
            cmap="Blues",
            interpolation="nearest",
        )
        axes.set_ylabel("Place in the band")
        figure.colorbar(image, label=f"Chance to {verb}", pad=0.01)
    time_axis(maps[-1], zone)
    return png(figure)


def schedule_plot(
    times_s: Floats, step_s: float, request: Request, best: Schedule, zone: tzinfo
) -> bytes:
    planned_kw, priced = request.baseline_kw + best.change_kw, not np.isnan(request.price).all()
    figure, (power, stored, *prices) = new_axes(6.4, rows=2 + priced)
    days = np.append(times_s, times_s[-1] + step_s) / 86400
    power.stairs(
        request.baseline_kw, days, baseline=None, color=GREY, linestyle="--", label="Baseline"
    )
    power.stairs(planned_kw, days, baseline=None, color=BLUE, linewidth=1.6, label="Schedule")
    power.set_ylabel("kW")
    legend(power)
    stored.plot(days[1:], best.energy_kwh, color=BLUE)
    stored.set_ylabel("Stored, kWh")
    for axes in prices:
        axes.stairs(request.price, days, baseline=None, color=ORANGE, linewidth=1.6)
        axes.set_ylabel("Price per MWh")
    time_axis([stored, *prices][-1], zone)
    return png(figure)


def methods_plot(events: Mapping[str, Mapping[str, Any]], zone: tzinfo) -> Chart:
    """One of a dry run's `twin_events` under each of two methods, by name."""
    figure, (axes,) = new_axes(3.6)
    event = next(iter(events.values()))
    halves = event["half_hours"]
    stamps = [*(half["start"] for half in halves), halves[-1]["end"]]
    days = [datetime.fromisoformat(stamp).timestamp() / 86400 for stamp in stamps]
    alone_kw = np.array([half["twin_kw"] for half in halves])
    during = np.array([half["part"] == "during" for half in halves])
    axes.stairs(alone_kw, days, baseline=None, color=GREY, linewidth=2, label="Left alone")
    for (name, method), colour in zip(events.items(), (PURPLE, BLUE), strict=True):
        fleet_kw = [half["fleet_kw"] for half in method["half_hours"]]
        axes.stairs(fleet_kw, days, baseline=None, color=colour, linewidth=2, label=name)
    asked_kw = np.where(during, alone_kw - event["asked_kw"], np.nan)
    axes.stairs(asked_kw, days, baseline=None, color=ORANGE, linestyle="--", label="Asked")
    axes.set_ylabel("kW, by the half hour")
    axes.set_ylim(bottom=0)
    time_axis(axes, zone)
    legend(axes)
    return chart(figure)
