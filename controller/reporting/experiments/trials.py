"""One trial's figures: what was asked beside what was done."""

import math
from collections import Counter
from datetime import UTC, datetime
from typing import Any

import numpy as np

from controller.reporting.experiments.log import Arrays, ExperimentLog, LoggedTrial, only
from controller.reporting.experiments.steps import measure_step
from controller.reporting.figures import known_mean, known_most, plain
from controller.reporting.scoring.tracking import sampled
from device_drivers.types import Floats

_BEFORE_MS = 60_000
_STEP_WATCHED_S, _LEAST_STEP_SHARE = 180.0, 0.02


def heading(trial: LoggedTrial) -> dict[str, Any]:
    attempt = trial.attempt
    return {
        "name": trial.name,
        "repeat": trial.repeat,
        "number": attempt.number,
        "status": attempt.status,
        "run": attempt.run,
        "start": datetime.fromtimestamp(attempt.start_ms / 1000, UTC).isoformat(
            "T", "milliseconds"
        ),
        "kind": trial.keys["kind"],
        "strategy": trial.keys["strategy"],
        "asked": trial.keys["asked"],
    }


def figures_of(log: ExperimentLog, trial: LoggedTrial) -> dict[str, Any]:
    """`asked_kw` and `done_kw` are mean changes from the baseline. An event's are without its
    pre-cooling."""
    run, cycles = log.runs[trial.attempt.run], log.cycles_of(trial)
    size = cycles["time_ms"].size
    duration_s = float(cycles["time_s"].max(initial=0.0)) + run.period_s
    scored = only(cycles, cycles["time_s"] >= trial.keys["precool"] - run.period_s / 2)
    error_kw = scored["power_kw"] - scored["target_kw"]
    scores = sampled([scored], run.period_s).scores()
    is_signal = trial.keys["kind"] in ("strategy", "sweep", "binary")
    return heading(trial) | {
        "duration_s": round(duration_s, 1),
        "controlled_share": plain((cycles["state"] == "tracking").sum() / max(size, 1), 3),
        "asked_kw": plain(known_mean(scored["target_kw"] - scored["baseline_kw"]), 3),
        "done_kw": plain(known_mean(scored["power_kw"] - scored["baseline_kw"]), 3),
        "asked_c": trial.keys["offset"],
        "done_c": plain(known_mean(cycles["offset_c"]), 2),
        "rmse_kw": plain(math.sqrt(known_mean(error_kw**2)), 3),
        "score_three_part": plain(scores.three_part) if is_signal else None,
        "score_precision": plain(scores.precision) if is_signal else None,
        **{key: int(cycles[key].sum()) for key in ("writes", "starts", "short_cycles")},
        "worst_excursion_c": plain(
            known_most(np.abs([cycles["coolest_c"], cycles["warmest_c"]])), 2
        ),
        "step": _fleet_step(log, trial),
        "units": _asked_units(log, trial),
        "real": _real_units(log, trial, scored),
    }


def _fleet_step(log: ExperimentLog, trial: LoggedTrial) -> dict[str, float | None] | None:
    """Of the whole fleet's power, in the first minutes of a power step or an offset."""
    keys, attempt = trial.keys, trial.attempt
    if keys["kind"] not in ("step", "offset") or keys["offset"] == 0:
        return None
    direction = np.sign(keys["step_kw"] or -keys["offset"])
    cycles = log.cycles(attempt.run)
    times_s = (cycles["time_ms"] - attempt.start_ms) / 1000
    rows = (cycles["time_ms"] > attempt.start_ms - _BEFORE_MS) & (times_s < _STEP_WATCHED_S)
    rows &= cycles["time_ms"] < attempt.end_ms
    least_kw = _LEAST_STEP_SHARE * float(np.nan_to_num(known_mean(cycles["power_kw"][rows])))
    step = measure_step(times_s[rows], cycles["power_kw"][rows], times_s[rows], direction, least_kw)
    return {key: plain(value, 3) for key, value in vars(step).items()} if step else None


def _readings(log: ExperimentLog, trial: LoggedTrial, device: int) -> Arrays:
    readings = log.readings(trial.attempt.run, device)
    return only(readings, trial.during(readings["time_ms"]))


def _writes(log: ExperimentLog, trial: LoggedTrial, devices: list[int]) -> int:
    commands = log.table("commands", trial.attempt.run)
    return int((trial.during(commands["time_ms"]) & np.isin(commands["device"], devices)).sum())


def _asked_units(log: ExperimentLog, trial: LoggedTrial) -> list[dict[str, Any]]:
    """For a trial that moves the devices itself: how long each was as asked, and why not longer."""
    if trial.keys["strategy"]:
        return []
    rows = []
    for unit in log.units(trial.attempt.run):
        if trial.keys["devices"] and unit["device"] not in trial.keys["devices"]:
            continue
        causes = Counter(_readings(log, trial, unit["device"])["hindrance"].tolist())
        shares = {cause: round(count / causes.total(), 3) for cause, count in causes.most_common()}
        writes = _writes(log, trial, [unit["device"]])
        done_share = shares.pop("", 0.0)
        rows.append(
            {"name": unit["name"], "done_share": done_share, "writes": writes, "hindered": shares}
        )
    return rows


def _real_units(log: ExperimentLog, trial: LoggedTrial, cycles: Arrays) -> dict[str, Any] | None:
    """The site's listed devices, apart from the simulated ones."""
    devices = [unit["device"] for unit in log.units(trial.attempt.run) if unit["listed"]]
    if not devices:
        return None
    readings = [_readings(log, trial, device) for device in devices]
    excursions_c = np.concatenate([unit["temperature_c"] - unit["occupant_c"] for unit in readings])
    change_kw = cycles["real_kw"] - cycles["real_baseline_kw"]
    return {
        "devices": len(devices),
        "power_kw": plain(known_mean(cycles["real_kw"]), 3),
        "done_kw": plain(known_mean(change_kw), 3),
        "correlation": _correlation(cycles["target_kw"] - cycles["baseline_kw"], change_kw),
        "writes": _writes(log, trial, devices),
        "starts": sum(_starts(unit["running"]) for unit in readings),
        "worst_excursion_c": plain(known_most(np.abs(excursions_c)), 2),
    }


def _starts(running: Floats) -> int:
    return int((np.diff(running[~np.isnan(running)]) > 0).sum())


def _correlation(asked_kw: Floats, done_kw: Floats) -> float | None:
    """None where one of them hardly varies, as a step's target."""
    known = ~np.isnan(asked_kw + done_kw)
    asked_kw, done_kw = asked_kw[known], done_kw[known]
    if known.sum() < 3 or min(asked_kw.std(), done_kw.std()) < 1e-3:
        return None
    return plain(np.corrcoef(asked_kw, done_kw)[0, 1], 3)
