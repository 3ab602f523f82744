"""One page for each household, for a reader who has never heard of demand response."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from controller.errors import InputError
from controller.reporting.household import Household, households, merged_events
from controller.reporting.pages.plots import BLUE, GREEN, GREY, ORANGE, PHONE_INCHES, new_axes, png
from controller.reporting.pages.rendering import render_page
from controller.reporting.season import Season
from controller.reporting.wording import WallClock
from db.log.actions import latest_alarms
from db.log.queries import Columns
from device_drivers.endpoint import Unit, from_celsius
from device_drivers.schema import nearest

_HOUR_MS = 3_600_000
_MOST_TICKS = 4

_MOST_CHOICES = 20
_CHOICES = {
    "opted out": "it was taken out of the pilot.",
    "opted in": "it joined the pilot again.",
    "left out for today": 'you chose "Not today".',
    "taken back in for today": "you chose to take part that day after all.",
    "set to the gentler level": "you chose the gentler level.",
    "set to the usual level": "you chose the usual level.",
}


def home_files(names: Sequence[str], folder: Path) -> dict[str, Path]:
    """A name that no file system could take as it is, or that differs by case, gets a suffix."""
    folded = Counter(name.casefold() for name in names)
    files = {}
    for name in names:
        safe = re.sub(r"[^\w-]+", "_", name)[:60]
        if safe != name or folded[name.casefold()] > 1:
            safe += f"-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        files[name] = folder / f"{safe}.html"
    return files


def write_home_pages(season: Season, files: dict[str, Path]) -> None:
    """A page holds figures of its own home alone."""
    homes = season.homes
    for name in files.keys() - homes.names:
        raise InputError(f"no home {name!r} was logged in that time. {nearest(name, homes.names)}")
    all_events = len(merged_events(season))
    for name, household in households(season, files.keys()).items():
        unit = season.unit_of(name)
        clock = WallClock(season.log.zone, twelve_hour=unit == "F")
        choices = _choices(season, name)
        page = render_page(
            "home.html",
            unit,
            site=season.log.chosen.site,
            home=season.home_rows[homes.places[name]],
            household=household,
            all_events=all_events,
            simulated=homes.devices[name]["simulated"] or season.log.is_of_a_bench,
            band_c=homes.devices[name]["comfort_band_c"],
            excursion=season.harm.rooms.get(name),
            not_restored=name in season.harm.not_restored_names,
            residents=season.residents,
            choices=choices,
            is_out=_is_out(choices),
            chart=_room_chart(household, clock, unit),
            span_ms=[1000 * time_s for time_s in season.logged_s],
            clock=clock,
        )
        files[name].write_text(page, encoding="utf-8")


def _choices(season: Season, name: str) -> list[dict[str, Any]]:
    """What the residents or the operator chose for this home, the latest first."""
    start_s, end_s = season.logged_s
    run_ids = [run.id for run in season.log.within(start_s, end_s)]
    span_ms = round(1000 * start_s), round(1000 * end_s)
    changes = latest_alarms(season.log.engine, run_ids, span_ms, _MOST_CHOICES, [name], "operator")
    return [
        {"time_ms": change["time_ms"], "what": what, "words": _CHOICES[what]}
        for change in changes
        if (what := change["message"].partition(" by ")[0]) in _CHOICES
    ]


def _is_out(choices: list[dict[str, Any]]) -> bool:
    opts = [choice["what"] for choice in choices if choice["what"].startswith("opted")]
    return opts[:1] == ["opted out"]


def _room_chart(household: Household, clock: WallClock, unit: Unit) -> bytes | None:
    """Drawn for a phone's width, which is also how wide the page is on any screen."""
    if household.readings is None or np.isfinite(household.readings["temperature_c"]).sum() < 2:
        return None
    readings = _with_gaps(household.readings)
    figure, (axes,) = new_axes(3.3)
    figure.set_figwidth(PHONE_INCHES)
    time_ms = readings["time_ms"] + readings["span_ms"] // 2
    is_ours = np.abs(readings["shift_c"]) > 0
    room, occupant, ours = (
        np.array([from_celsius(value_c, unit) for value_c in values_c])
        for values_c in (
            readings["temperature_c"],
            readings["occupant_c"],
            np.where(is_ours, readings["occupant_c"] + readings["shift_c"], np.nan),
        )
    )
    axes.plot(time_ms, room, color=BLUE, linewidth=2, label="Your room", zorder=3)
    axes.step(time_ms, occupant, where="post", color=GREY, linestyle="--", label="Your setting")
    if is_ours.any():
        axes.stairs(ours[:-1], time_ms, baseline=None, color=ORANGE, lw=4.5, label="Our setting")
    for event in household.events[:1]:
        axes.axvspan(event.start_ms, event.end_ms, color=GREEN, alpha=0.15, lw=0, label="Event")
    axes.set_xlim(time_ms[0], time_ms[-1])
    axes.set_ylim(np.nanmin([room, occupant, ours]) - 1, np.nanmax([room, occupant, ours]) + 1)
    ticks_ms = _ticks_ms(time_ms[0], time_ms[-1], clock)
    axes.set_xticks(ticks_ms, [clock.time(tick_ms) for tick_ms in ticks_ms])
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g} °{unit}"))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0.1)
    return png(figure, dpi=220)


def _with_gaps(readings: Columns) -> Columns:
    """With an unknown reading in each outage, so that no line is drawn through it."""
    steps_ms = np.diff(readings["time_ms"])
    longest_ms = np.maximum(readings["span_ms"][:-1], max(5 * np.median(steps_ms), _HOUR_MS / 6))
    gaps = np.flatnonzero(steps_ms > longest_ms) + 1
    return {
        key: np.insert(values, gaps, values[gaps - 1] if key.endswith("_ms") else np.nan)
        for key, values in readings.items()
    }


def _ticks_ms(first_ms: float, last_ms: float, clock: WallClock) -> list[float]:
    """A few round times of the local clock."""
    steps_ms = [minutes * 60_000 for minutes in (5, 15, 30, 60, 120, 180, 360, 720, 1440)]
    fitting_ms = (step for step in steps_ms if last_ms - first_ms <= _MOST_TICKS * step)
    step_ms = next(fitting_ms, steps_ms[-1])
    start_ms = first_ms + -(first_ms + clock.offset_ms(first_ms)) % step_ms
    return [float(tick_ms) for tick_ms in np.arange(start_ms, last_ms, step_ms)]
