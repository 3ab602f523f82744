"""An experiment's figures, each as SVG."""

import io
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from controller.reporting.experiments.commands import Answer
from controller.reporting.experiments.log import ExperimentLog, LoggedTrial
from controller.reporting.experiments.results import Row, unit_steps
from controller.reporting.pages.plots import BLUE, GREEN, GREY, ORANGE, phone_png

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A $ in a name stays a $.
    "svg.hashsalt": "thermofleet",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_MOST_PANELS, _MOST_LABEL = 12, 40
_AROUND_MS = 120_000
_COMPARED = {"rmse_kw": "RMS error, kW", "score_precision": "Precision", "writes": "Writes"}


@dataclass(frozen=True)
class Picture:
    """`name` is fit for a file."""

    name: str
    section: str
    caption: str
    svg: bytes
    phone_png: bytes


def pictures_of(log: ExperimentLog, results: dict[str, Any]) -> list[Picture]:
    with matplotlib.rc_context(_STYLE):
        return [
            Picture(name, section, caption, _svg(figure), phone_png(figure))
            for name, section, caption, figure in _figures(log, results)
        ]


def _figures(log: ExperimentLog, results: dict[str, Any]) -> Iterator[tuple[str, str, str, Figure]]:
    for number, name in enumerate(log.record["trials"], 1):
        if repeats := [trial for trial in log.trials if trial.name == name and trial.is_done]:
            caption = f"{name}: {repeats[0].keys['asked']}"
            yield f"trial-{number}", "trials", caption, _trial(log, repeats)
    if results["steps"]:
        yield "steps", "steps", "Each unit's power around its commands", _steps(log)
    for number, name in enumerate(log.record["trials"], 1):
        if rows := [row for row in results["frequency_response"] if row["trial"] == name]:
            yield f"response-{number}", "response", f"{name}: gain and phase", _bode(rows)
    for number, comparison in enumerate(results["comparisons"], 1):
        if len(comparison["trials"]) > 1:
            caption = "Each repeat, and the mean with its 95 % interval"
            figure = _side_by_side(comparison["trials"], results["trials"])
            yield f"comparison-{number}", f"comparison-{number}", caption, figure


def _svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return buffer.getvalue()


def _panels(rows: int, columns: int, height: float, **shared: bool) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)  # type: ignore[call-overload]
    for axes in panels:
        axes.grid(alpha=0.2)
    return figure, panels


def _short(name: str) -> str:
    return name if len(name) <= _MOST_LABEL else f"{name[: _MOST_LABEL - 1]}…"


def _trial(log: ExperimentLog, repeats: list[LoggedTrial]) -> Figure:
    """Changes from the baseline. The first repeat is drawn in full, and the others faintly."""
    config = log.experiment.runs[0].config
    is_mixed = bool(config["devices"] and config["simulation"]["devices"])
    figure, panels = _panels(1 + is_mixed, 1, 2.5 + 1.5 * is_mixed, sharex=True)
    for place, trial in enumerate(repeats):
        attempt, cycles = trial.attempt, log.cycles(trial.attempt.run)
        time_ms, alpha = cycles["time_ms"], 0.3 if place else 1.0
        rows = (time_ms > attempt.start_ms - _AROUND_MS) & (time_ms < attempt.end_ms + _AROUND_MS)
        minutes = (time_ms[rows] - attempt.start_ms) / 60_000
        asked_kw = np.where(
            trial.during(time_ms), cycles["target_kw"] - cycles["baseline_kw"], np.nan
        )
        lines = [
            (panels[0], asked_kw, "Asked", ORANGE, 2.2),
            (panels[0], cycles["power_kw"] - cycles["baseline_kw"], "Done", BLUE, 1.0),
            (panels[-1], cycles["real_kw"] - cycles["real_baseline_kw"], "Real units", GREEN, 1.0),
        ]
        for axes, power_kw, label, colour, width in lines[: 2 + is_mixed]:
            if not np.isnan(power_kw[rows]).all():
                label = "" if place else label
                axes.plot(minutes, power_kw[rows], c=colour, lw=width, alpha=alpha, label=label)
    length_s = repeats[0].keys["duration"] + repeats[0].keys["precool"]
    for axes in panels:
        label = "Trial" if axes is panels[-1] else ""
        axes.axvspan(0, length_s / 60, color=GREY, alpha=0.1, lw=0, label=label)
        axes.set_ylabel("kW from baseline")
        axes.margins(x=0)
    panels[-1].set_xlabel("Minutes from the trial's start")
    figure.legend(loc="outside upper left", ncols=4, columnspacing=1, handlelength=1.2)
    return figure


def _steps(log: ExperimentLog) -> Figure:
    answers = defaultdict[str, list[Answer]](list)
    for _, command in unit_steps(log):
        answers[command.unit] += [command.answer] if command.answer else []
    names = sorted(answers)[:_MOST_PANELS]
    columns = min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure, panels = _panels(rows, columns, 0.6 + 1.8 * rows, sharex=True, sharey=True)
    risen_s = [
        answer.step.delay_s + answer.step.rise_s for name in names for answer in answers[name]
    ]
    until_s = max(30.0, 2 * float(np.quantile(risen_s, 0.75)))
    for axes, name in zip(panels, names, strict=False):
        for answer in answers[name]:
            start_kw = np.nanmedian(answer.power_kw[answer.times_s <= 0][-3:])
            colour = ORANGE if answer.step.size_kw > 0 else BLUE
            axes.plot(
                answer.times_s, answer.power_kw - start_kw, ".-", c=colour, lw=0.8, ms=3, alpha=0.6
            )
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set_title(_short(name), fontsize=10)
        axes.set_xlim(-until_s / 4, until_s)
    for axes in panels[len(names) :]:
        axes.set_visible(False)
    figure.supxlabel("Seconds from the command", fontsize=10)
    figure.supylabel("Change, kW", fontsize=10)
    return figure


def _error_bars(intervals: list[Row]) -> tuple[np.ndarray, np.ndarray]:
    means, highs = (
        np.array([interval[key] for interval in intervals], float) for key in ("mean", "high")
    )
    return means, np.nan_to_num(highs - means)


def _bode(rows: list[Row]) -> Figure:
    figure, (gains, phases) = _panels(2, 1, 4.2, sharex=True)
    for part, colour in (("fleet", BLUE), ("real units", GREEN)):
        points = sorted((row for row in rows if row["of"] == part), key=lambda row: row["period_s"])
        for axes, key in ((gains, "gain"), (phases, "phase_deg")) if points else ():
            means, halves = _error_bars([point[key] for point in points])
            label = part.capitalize() if axes is gains else ""
            millihertz = [1000 / point["period_s"] for point in points]
            axes.errorbar(millihertz, means, halves, fmt="o-", c=colour, capsize=3, label=label)
    gains.set_ylabel(f"Gain, {rows[0]['gain_unit']}")
    gains.set_ylim(bottom=0)
    phases.set(xscale="log", xlabel="Frequency, mHz", ylabel="Phase, degrees")
    low, high = phases.get_ylim()
    phases.set_ylim(max(low, -200), min(high, 200))
    low, high = phases.get_xlim()
    phases.xaxis.set_major_formatter(ScalarFormatter())
    phases.xaxis.set_minor_formatter(ScalarFormatter() if high < 20 * low else NullFormatter())
    figure.legend(loc="outside upper left", ncols=2)
    return figure


def _side_by_side(sides: list[Row], trials: list[Row]) -> Figure:
    keys = [key for key in _COMPARED if any(side[key]["mean"] is not None for side in sides)]
    figure, panels = _panels(1, len(keys), 1.0 + 0.5 * len(sides), sharey=True)
    for axes, key in zip(panels, keys, strict=True):
        means, halves = _error_bars([side[key] for side in sides])
        axes.errorbar(means, range(len(sides)), xerr=halves, fmt="D", c=BLUE, capsize=4)
        for place, side in enumerate(sides):
            values = np.array(
                [trial[key] for trial in trials if trial["name"] == side["name"]], float
            )
            axes.plot(values, np.full(values.size, place + 0.25), ".", color=GREY)
        axes.set_xlabel(_COMPARED[key])
    panels[0].set_yticks(range(len(sides)), [_short(side["name"]) for side in sides])
    panels[0].set_ylim(len(sides) - 0.4, -0.5)
    return figure
