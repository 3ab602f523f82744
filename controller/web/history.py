"""Hours to weeks of the fleet's power, or of one room, across runs."""

from typing import Any

import numpy as np

from controller.cycle.status import Context
from controller.reporting.figures import plain
from controller.reporting.joined import JoinedLog
from db.log.bins import device_bins

_POINTS = 720
_OF_A_DEVICE = ("time_ms", "temperature_c", "setpoint_c", "occupant_c", "running")

Lists = dict[str, list[float | None]]


def plain_list(values: np.ndarray[Any, Any], digits: int = 2) -> list[float | None]:
    return [plain(value, digits) for value in values.tolist()]


def fleet_history(context: Context, hours: float) -> Lists:
    log, (start_s, end_s) = JoinedLog(context.engine, context.run), _span_s(context, hours)
    bins = log.bins(start_s, end_s, max(log.step_s, 3600 * hours / _POINTS))
    columns = {name: getattr(bins, name) for name in ("power_kw", "target_kw", "baseline_kw")}
    return _shown(context, columns | {"time_ms": 1000 * (bins.edges_s[:-1] + bins.step_s / 2)})


def device_history(context: Context, name: str, hours: float) -> Lists:
    """Beyond a day, means over equal steps; `running` is then a share of the logged states."""
    start_s, end_s = _span_s(context, hours)
    step_ms = round(3.6e6 * hours / _POINTS) if hours > 24 else 1
    name = context.homes.stored_name(context.homes.key(name))
    parts = [
        device_bins(context.engine, run.id, name, round(1000 * start_s), step_ms)
        for run in JoinedLog(context.engine, context.run).within(start_s, end_s)
    ]
    rows = np.vstack([np.empty((0, len(_OF_A_DEVICE))), *parts])
    return _shown(context, dict(zip(_OF_A_DEVICE, rows[rows[:, 0].argsort()].T, strict=True)))


def _span_s(context: Context, hours: float) -> tuple[float, float]:
    now_s = context.clock.epoch_s + context.clock.now()
    return now_s - 3600 * hours, now_s


def _shown(context: Context, columns: dict[str, np.ndarray[Any, Any]]) -> Lists:
    """The pages show the scenario's time, which on a bench need not be the log's."""
    ahead_ms = 1000 * (context.feeds.epoch_s - context.clock.epoch_s)
    columns["time_ms"] = np.round(columns["time_ms"] + ahead_ms)
    return {name: plain_list(values) for name, values in columns.items()}
