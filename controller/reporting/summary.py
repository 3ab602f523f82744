"""A run's figures, computed from its log alone, so that a crashed run has them too.

The log is read in pieces, so a long run needs little memory.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from sqlalchemy import Engine

from controller.reporting.figures import known_most, plain
from controller.reporting.scoring.tracking import Tracking, sampled
from db import schema
from db.log.bins import logged_span_ms
from db.log.group_loads import highest_quarter_hours_kw
from db.log.queries import Columns, numbers, run_devices
from db.log.runs import Run

_CYCLE_COLUMNS = [c.name for c in schema.cycles.c if c.name not in ("run_id", "time_ms", "state")]
_OF_PEAK = ("time_ms", "power_kw")
_QUARTER_MS = 900_000
_PIECE_MS = 24 * _QUARTER_MS


def run_cycles(engine: Engine, run: Run, span_ms: tuple[int, int] | None = None) -> Columns:
    """With a column `standby`, which is 1 while another service led."""
    table = schema.cycles
    within = [table.c.time_ms.between(span_ms[0], span_ms[1] - 1)] if span_ms else []
    cycles = numbers(engine, table, run.id, _CYCLE_COLUMNS, *within)
    waits = numbers(engine, table, run.id, [], table.c.state == "standby", *within)
    return cycles | {"standby": np.isin(cycles["time_ms"], waits["time_ms"]).astype(float)}


def _pieces(engine: Engine, run: Run, from_ms: float, to_ms: float) -> Iterator[Columns]:
    first_ms, last_ms = logged_span_ms(engine, run.id) or (0, 0)
    first_ms, last_ms = int(max(first_ms, from_ms)), int(min(last_ms, to_ms))
    for start_ms in range(first_ms // _PIECE_MS * _PIECE_MS, last_ms, _PIECE_MS):
        yield run_cycles(engine, run, (max(start_ms, first_ms), min(start_ms + _PIECE_MS, last_ms)))


def _is_scored(cycles: Columns, run: Run) -> np.ndarray:
    time_ms = cycles["time_ms"]
    during = (time_ms >= run.scored_from_ms) & (time_ms < (run.scored_to_ms or math.inf))
    return np.asarray(during & (cycles["standby"] == 0))


def _scored(cycles: Columns, run: Run) -> Columns:
    is_scored = _is_scored(cycles, run)
    return {name: column[is_scored] for name, column in cycles.items()}


def run_tracking(
    engine: Engine, run: Run, from_ms: float = -math.inf, to_ms: float = math.inf
) -> Tracking:
    return sampled(
        (_scored(piece, run) for piece in _pieces(engine, run, from_ms, to_ms)), run.period_s
    )


def summarize(engine: Engine, run: Run) -> dict[str, Any]:
    """Scores and rates cover the time from the end of the warm-up to the stop, except standby."""
    devices, sums = run_devices(engine, run.id), _Sums(run)
    tracking = sampled(map(sums.add, _pieces(engine, run, -math.inf, math.inf)), run.period_s)
    totals, elapsed_ms = sums.totals, np.concatenate(sums.elapsed_ms)
    device_hours = len(devices) * totals["seconds"] / 3600 or math.nan
    capacity_kw = sums.mean("capacity_kw")
    fixed = run.config.get("reference", {}).get("baseline_kw")
    return {
        "run": run.id,
        "devices": len(devices),
        "simulated_devices": sum(device["simulated"] for device in devices),
        "duration_s": round(totals["seconds"], 1),
        "cycles": elapsed_ms.size,
        "overruns": int(totals["overruns"]),
        "cycle_p99_ms": plain(float(np.percentile(elapsed_ms, 99)), 2) if elapsed_ms.size else None,
        "baseline_kw": plain(sums.mean("baseline_kw"), 3),
        "baseline_method": "fixed" if fixed else "estimated",
        "capacity_kw": plain(tracking.mean_capacity if math.isnan(capacity_kw) else capacity_kw, 3),
        "rmse_kw": plain(math.sqrt(sums.mean("squared_error")), 3),
        "peak_quarter_hour_kw": plain(sums.peak_kw, 3),
        "scored_share": plain(sums.mean("has_error")),
        **tracking.figures(),
        "writes_per_device_hour": plain(totals["writes"] / device_hours, 2),
        "starts_per_device_hour": plain(totals["starts"] / device_hours, 2),
        "short_cycles": int(totals["short_cycles"]),
        "worst_excursion_c": plain(sums.worst_c, 3),
    } | _of_groups(engine, run)


def _of_groups(engine: Engine, run: Run) -> dict[str, Any]:
    """Of any quarter hour that ended after the warm-up."""
    if not (groups := run.config.get("groups")):
        return {}
    highest_kw = highest_quarter_hours_kw(engine, run.id, run.scored_from_ms)
    rows = [
        {
            "name": name,
            "limit_kw": group.get("limit_kw"),
            "peak_quarter_hour_kw": plain(highest_kw.get(name, math.nan), 2),
        }
        for name, group in groups.items()
    ]
    return {"groups": rows}


class _Sums:
    def __init__(self, run: Run) -> None:
        self.totals = defaultdict[str, float](float)
        self.elapsed_ms = [np.empty(0, np.float32)]
        self.peak_kw = self.worst_c = math.nan
        self._run = run

    def mean(self, name: str) -> float:
        return self.totals[name] / (self.totals[f"{name} known"] or math.nan)

    def add(self, cycles: Columns) -> Columns:
        """Returns the scored ones."""
        run, totals, time_ms = self._run, self.totals, cycles["time_ms"]
        is_scored, scored = _is_scored(cycles, run), _scored(cycles, run)
        counted = (time_ms >= run.started_ms) & (time_ms < (run.scored_to_ms or math.inf))
        self.elapsed_ms.append(cycles["elapsed_ms"][counted].astype(np.float32))
        totals["overruns"] += cycles["overrun"][counted].sum()
        # A cycle lasts until the next one, and the last of each stretch for one period.
        lengths_s = np.diff(time_ms)[is_scored[:-1] & is_scored[1:]] / 1000
        totals["seconds"] += float(
            lengths_s.sum() + (is_scored.sum() - lengths_s.size) * run.period_s
        )
        error_kw = scored["power_kw"] - scored["target_kw"]
        derived = {"squared_error": error_kw**2, "has_error": 1.0 * ~np.isnan(error_kw)}
        kept = {key: scored[key] for key in ("baseline_kw", "capacity_kw", "writes", "starts")}
        for name, values in (kept | derived).items():
            totals[name] += float(np.nansum(values))
            totals[f"{name} known"] += int(np.isfinite(values).sum())
        later = time_ms >= run.scored_from_ms
        totals["short_cycles"] += cycles["short_cycles"][later].sum()
        worst_c = known_most(np.abs([cycles["coolest_c"][later], cycles["warmest_c"][later]]))
        self.worst_c = float(np.fmax(self.worst_c, worst_c))
        # A peak in the hand-back is ours too.
        led = {name: cycles[name][later & (cycles["standby"] == 0)] for name in _OF_PEAK}
        self.peak_kw = float(np.fmax(self.peak_kw, _peak_kw(led, run.period_s)))
        return scored


def _peak_kw(cycles: Columns, period_s: float) -> float:
    """The highest mean of the clock's quarter hours that were measured nearly throughout."""
    known = ~np.isnan(cycles["power_kw"])
    _, quarters = np.unique(cycles["time_ms"][known] // _QUARTER_MS, return_inverse=True)
    counts = np.bincount(quarters).astype(float)
    means_kw = np.bincount(quarters, cycles["power_kw"][known]) / counts
    return known_most(means_kw[counts * period_s >= 800])
