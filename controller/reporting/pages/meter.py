"""One self-contained HTML page about the events at an interval meter."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from controller.config.keys.settlement import ControlGroup, DayMatching
from controller.reporting.markets.baselines import METHODS, NOT_CERTIFIED, Estimate
from controller.reporting.pages.plots import (
    BLUE,
    BROWN,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    Chart,
    chart,
    legend,
    new_axes,
    time_axis,
)
from controller.reporting.pages.rendering import render_page
from controller.reporting.settlement.from_meter import SettledMeter
from controller.reporting.verdicts.answer import Answer, Tone
from controller.reporting.verdicts.delivery import events_answer
from controller.reporting.wording import WallClock

_COLOURS = dict(zip(METHODS, (ORANGE, BROWN, GREEN, PURPLE, GREY), strict=True))
_MARGIN_S = 5 * 3600
"""Around an event, so that the usual adjustment windows and the rebound are in view."""
_NO_ROOMS = Answer(
    Tone.NEUTRAL, "Not known.", ["A meter's file says nothing about rooms or compressors."]
)


def write_meter_report(settled: SettledMeter, meter: Path, output: Path) -> None:
    result, rows = settled.result, settled.result["events"]
    shown = [
        method
        for method in METHODS
        if method == result["method"]
        or any(row["baselines"][method]["baseline_kw"] is not None for row in rows)
    ]
    page = render_page(
        "meter_report.html",
        **result,
        meter=meter.name,
        not_certified=NOT_CERTIFIED,
        methods=shown,
        totals={method: _total_kwh(rows, method) for method in shown},
        unused={
            method: figures["note"]
            for row in rows
            for method, figures in row["baselines"].items()
            if method not in shown and row["covered_share"]
        },
        additive=[method for method in shown if _is_additive(settled.rules.rule(method))],
        pictures=[
            _picture(settled, row, estimates) if row["covered_share"] else None
            for row, estimates in zip(rows, settled.estimates, strict=True)
        ],
        clock=WallClock(settled.zone),
        delivery=events_answer(rows),
        harm=_NO_ROOMS,
    )
    output.write_text(page, encoding="utf-8")


def _is_additive(rule: DayMatching | ControlGroup) -> bool:
    return isinstance(rule, DayMatching) and rule.adjustment == "additive"


def _total_kwh(rows: list[dict[str, Any]], method: str) -> float | None:
    figures = (row["baselines"][method]["delivered_kwh"] for row in rows)
    known: list[float] = [kwh for kwh in figures if kwh is not None]
    return sum(known) if known else None


def _picture(
    settled: SettledMeter, row: Mapping[str, Any], estimates: Mapping[str, Estimate]
) -> Chart:
    figure, (axes,) = new_axes(2.8)
    power, start_s, end_s = settled.power, row["start_ms"] / 1000, row["end_ms"] / 1000
    near = (power.times_s >= start_s - _MARGIN_S) & (power.times_s < end_s + _MARGIN_S)
    edges_s = np.append(power.times_s[near], power.times_s[near][-1] + power.step_s)
    axes.axvspan(start_s / 86400, end_s / 86400, color=GREEN, alpha=0.08, linewidth=0)
    axes.stairs(
        power.values[near], edges_s / 86400, baseline=None, color=BLUE, lw=1.6, label="Metered"
    )
    for method, estimate in estimates.items():
        if not np.isnan(estimate.baseline_kw).all():
            axes.stairs(
                estimate.baseline_kw,
                estimate.edges_s / 86400,
                baseline=None,
                color=_COLOURS[method],
                linewidth=2.4 if method == row["method"] else 1.0,
                label=method,
            )
    axes.use_sticky_edges = False
    axes.autoscale_view()
    axes.set_ylim(bottom=min(0.0, axes.get_ylim()[0]))
    axes.set_ylabel("kW")
    time_axis(axes, settled.zone)
    legend(axes)
    return chart(figure)
