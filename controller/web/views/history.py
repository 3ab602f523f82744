"""Any span of the fleet's power, of a group's or of one room, across runs."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.cycle.status import Context
from controller.reporting.figures import plain
from controller.reporting.joined import JoinedLog
from db.log.actions import device_number
from db.log.bins import device_bins, device_hour_bins
from db.log.group_loads import LONGEST_ROW_MS, group_rows
from device_drivers.types import Floats

_POINTS = 720
_OF_A_DEVICE = ("time_ms", "temperature_c", "setpoint_c", "occupant_c", "running")
_OF_A_GROUP = ("time_ms", "load_kw", "fleet_kw", "baseline_kw")
_RUNS_LAST_S = 60.0
_HOUR_MS = 3_600_000

Lists = dict[str, list[float | None]]


def plain_list(values: np.ndarray[Any, Any], digits: int = 2) -> list[float | None]:
    return [plain(value, digits) for value in values.tolist()]


class History:
    """Arguments and results are on the site's calendar. A rehearsal that begins anew on a site with
    earlier runs is logged by the wall clock, and its calendar is then `ahead_ms` of the log."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._log: JoinedLog | None = None
        self._listed_at = -math.inf

    @property
    def ahead_ms(self) -> int:
        ahead_s = self._context.feeds.epoch_s - self._context.clock.epoch_s
        return round(1000 * ahead_s)

    def log(self) -> JoinedLog:
        """A season's runs are slow to list, so that is done once a minute."""
        context = self._context
        is_old = time.monotonic() > self._listed_at + _RUNS_LAST_S
        if self._log is None or is_old or context.run.id not in self._log.spans_ms:
            self._log, self._listed_at = JoinedLog(context.engine, context.run), time.monotonic()
        self._log.extend_chosen(context.clock.epoch_s + context.clock.now())
        return self._log

    def span_ms(self, hours: float, end_ms: int | None) -> tuple[int, int]:
        """In the log's time. Without an end, it is until now."""
        end_ms = round(1000 * self._context.utc_s()) if end_ms is None else end_ms
        return end_ms - self.ahead_ms - round(_HOUR_MS * hours), end_ms - self.ahead_ms

    def stored_name(self, name: str) -> str:
        homes = self._context.homes
        return homes.stored_name(homes.key(name))

    def fleet(self, hours: float, end_ms: int | None) -> Lists:
        log, (start_ms, end_ms) = self.log(), self.span_ms(hours, end_ms)
        start_s, end_s = start_ms / 1000, end_ms / 1000
        period_s = max(run.period_s for run in (log.chosen, *log.within(start_s, end_s)))
        # A bin of less than two cycles might hold none, and would look like an outage.
        bins = log.bins(start_s, end_s, max(2 * period_s, 3600 * hours / _POINTS))
        columns = {name: getattr(bins, name) for name in ("power_kw", "target_kw", "baseline_kw")}
        return self._shown(columns | {"time_ms": 1000 * (bins.edges_s[:-1] + bins.step_s / 2)})

    def device(self, name: str, hours: float, end_ms: int | None) -> Lists:
        """Beyond a day, means over equal steps; `running` is then a share of the logged states.
        Where the log has kept only hourly means, there is no set-point in force and no `running`.
        """
        engine, span_ms = self._context.engine, self.span_ms(hours, end_ms)
        step_ms = round(_HOUR_MS * hours / _POINTS) if hours > 24 else 1
        name, parts = self.stored_name(name), [np.empty((0, len(_OF_A_DEVICE)))]
        for run in self.log().within(span_ms[0] / 1000, span_ms[1] / 1000):
            if (number := device_number(engine, run.id, name)) is not None:
                parts.append(device_hour_bins(engine, run.id, number, span_ms))
                parts.append(device_bins(engine, run.id, number, span_ms, step_ms))
        rows = np.vstack(parts)
        rows = rows[rows[:, 0].argsort()]
        config = self._context.site.config
        sampled_ms = max(step_ms, 1000 * max(config.log.device_interval, config.control.period))
        is_hourly = np.isnan(rows[:, 2]) & (rows[:, 0] % _HOUR_MS == _HOUR_MS // 2)
        rows = _with_gaps(rows, np.where(is_hourly, _HOUR_MS, sampled_ms))
        return self._shown(dict(zip(_OF_A_DEVICE, rows.T, strict=True)))

    def group(self, name: str, hours: float, end_ms: int | None) -> Lists:
        """In means of five minutes."""
        span_ms, parts = self.span_ms(hours, end_ms), [np.empty((0, len(_OF_A_GROUP)))]
        for run in self.log().within(span_ms[0] / 1000, span_ms[1] / 1000):
            columns = group_rows(self._context.engine, run.id, name, *span_ms)
            parts.append(np.column_stack([columns[key] for key in _OF_A_GROUP]))
        rows = np.vstack(parts)
        rows = _with_gaps(rows[rows[:, 0].argsort()], np.full(len(rows), LONGEST_ROW_MS))
        return self._shown(dict(zip(_OF_A_GROUP, rows.T, strict=True)))

    def _shown(self, columns: Mapping[str, Floats]) -> Lists:
        columns = {**columns, "time_ms": np.round(columns["time_ms"] + self.ahead_ms)}
        return {name: plain_list(values) for name, values in columns.items()}


def _with_gaps(rows: Floats, next_within_ms: Floats) -> Floats:
    """Put a row of unknowns into each outage, so that no chart draws a line through it. The first
    column is the time, in order."""
    after = np.flatnonzero(np.diff(rows[:, 0]) > 2.5 * next_within_ms[:-1])
    gaps = np.full((after.size, rows.shape[1]), np.nan)
    gaps[:, 0] = rows[after, 0] + next_within_ms[after]
    return np.insert(rows, after + 1, gaps, axis=0)
