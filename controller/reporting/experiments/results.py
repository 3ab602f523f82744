"""An experiment's results, as `--json` prints them. Trials that were cut count in none."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from controller.reporting.experiments.commands import Followed, follow_commands
from controller.reporting.experiments.comparison import differences, interval
from controller.reporting.experiments.frequency import Point, from_sequence, from_sines
from controller.reporting.experiments.log import ExperimentLog, LoggedTrial
from controller.reporting.experiments.trials import figures_of, heading
from controller.reporting.figures import plain

Row = dict[str, Any]

_STEP_KINDS = ("offset", "units", "step", "event")
_COMPARED = ("rmse_kw", "score_three_part", "score_precision", "done_kw", "writes", "starts")


def results_of(log: ExperimentLog) -> dict[str, Any]:
    done = sorted((trial for trial in log.trials if trial.is_done), key=lambda t: t.attempt.number)
    trials = [figures_of(log, trial) for trial in done]
    steps = [_step_row(trial, command) for trial, command in unit_steps(log)]
    return {
        "experiment": log.experiment.id,
        "runs": list(log.runs),
        **{key: log.record[key] for key in ("dry_run", "planned_s", "planned_most_s", "cautions")},
        "trials_left": len(log.experiment.numbers_left),
        "trials": trials,
        "cut_trials": [heading(trial) for trial in log.trials if not trial.is_done],
        "steps": steps,
        "units": _units(steps),
        "frequency_response": list(_frequency_response(log, done)),
        "comparisons": list(_comparisons(log, trials)),
    }


def unit_steps(log: ExperimentLog) -> Iterator[tuple[LoggedTrial, Followed]]:
    """The commands that a unit answered, in each step trial and in the rest after it."""
    for run in log.runs:
        trials = [trial for trial in log.trials if trial.attempt.run == run]
        if not any(trial.keys["kind"] in _STEP_KINDS for trial in trials):
            continue
        for command in follow_commands(log, run):
            begun = [trial for trial in trials if trial.attempt.start_ms <= command.sent_ms]
            last = begun[-1] if begun else None
            if command.answer and last and last.is_done and last.keys["kind"] in _STEP_KINDS:
                yield last, command


def _step_row(trial: LoggedTrial, command: Followed) -> Row:
    assert command.answer is not None
    step, sent_ms = command.answer.step, command.sent_ms
    return {
        "trial": trial.name,
        "repeat": trial.repeat,
        "unit": command.unit,
        "sent_s": round((sent_ms - trial.attempt.start_ms) / 1000, 1),
        "direction": "up" if command.direction > 0 else "down",
        "source": "plug" if command.on_plug else "meter",
        "added_delay_s": trial.keys["delay"] if sent_ms < trial.attempt.end_ms else 0.0,
        "confirmed_s": plain(((command.confirmed_ms or math.nan) - sent_ms) / 1000, 2),
        "delay_s": plain(step.delay_s, 2),
        "rise_s": plain(step.rise_s, 2),
        "size_kw": plain(abs(step.size_kw), 3),
    }


def _units(steps: list[Row]) -> list[Row]:
    """Medians, as now and then a unit switches by itself just after a command. A delay that a trial
    added is taken out."""
    groups = defaultdict[tuple[str, str], list[Row]](list)
    for step in steps:
        unit_delay_s = step["delay_s"] - step["added_delay_s"]
        groups[step["unit"], step["direction"]].append(step | {"delay_s": unit_delay_s})
    return [
        {"name": name, "direction": direction, "steps": len(alike)}
        | {
            key: plain(float(np.median([step[key] for step in alike])), 3)
            for key in ("delay_s", "rise_s", "size_kw")
        }
        for (name, direction), alike in sorted(groups.items())
    ]


def _frequency_response(log: ExperimentLog, trials: list[LoggedTrial]) -> Iterator[Row]:
    groups = defaultdict[tuple[str, str, float], list[Point]](list)
    for trial in trials:
        for part, point in _points(log, trial):
            groups[trial.name, part, round(point.period_s, 1)].append(point)
    for (name, part, period_s), points in groups.items():
        keys = log.record["trials"][name]
        mean = sum(point.response for point in points) / len(points)
        # Along and across the mean, so that neither noise nor a wrap of the phase biases them.
        turned = [point.response * cmath.exp(-1j * cmath.phase(mean)) for point in points]
        phases = [math.degrees(cmath.phase(mean) + cmath.phase(response)) for response in turned]
        yield {
            "trial": name,
            "of": part,
            "period_s": period_s,
            "gain_unit": "kW/kW" if keys["strategy"] else "kW/°C",
            "gain": interval([response.real for response in turned]),
            "phase_deg": interval(phases),
            "coherence": plain(float(np.mean([point.coherence for point in points])), 3),
            "repeats": len(points),
        }


def _points(log: ExperimentLog, trial: LoggedTrial) -> Iterator[tuple[str, Point]]:
    """An offset asks for less power, so it counts with its sign turned."""
    keys, run = trial.keys, log.runs[trial.attempt.run]
    if not (keys["sweep"] or keys["binary"]):
        return
    cycles = log.cycles_of(trial)
    asked = cycles["target_kw"] - cycles["baseline_kw"] if keys["strategy"] else -cycles["asked_c"]
    responses = {"fleet": cycles["power_kw"] - cycles["baseline_kw"]}
    if run.config["devices"] and run.config["simulation"]["devices"]:
        responses["real units"] = cycles["real_kw"] - cycles["real_baseline_kw"]
    for part, done_kw in responses.items():
        series = cycles["time_s"], asked, done_kw
        if keys["sweep"]:
            points = from_sines(*series, keys["tones"])
        else:
            points = from_sequence(*series, run.period_s, keys["binary"]["hold"], keys["duration"])
        yield from ((part, point) for point in points)


def _comparisons(log: ExperimentLog, trials: list[Row]) -> Iterator[Row]:
    """One for each thing to follow: a signal, a step, a wave or an event."""
    tasks = defaultdict[str, dict[str, list[Row]]](dict)
    for name, keys in log.record["trials"].items():
        if keys["task"] and (repeats := [trial for trial in trials if trial["name"] == name]):
            tasks[keys["task"]][name] = repeats
    for by_name in tasks.values():
        sides = [
            {"name": name, "strategy": repeats[0]["strategy"], "repeats": len(repeats)}
            | {key: interval([trial[key] for trial in repeats]) for key in _COMPARED}
            for name, repeats in by_name.items()
        ]
        errors_kw = {
            name: [trial["rmse_kw"] for trial in repeats if trial["rmse_kw"] is not None]
            for name, repeats in by_name.items()
        }
        yield {"trials": sides, "pairs": differences(errors_kw)}
