"""Each group's load, summed in five minutes of the clock and cut at events' edges."""

import numpy as np

from controller.clock import stamp_ms
from controller.cycle.decide.supervisor import State
from controller.cycle.status import Context, Status
from db import schema
from db.log.bins import STRAGGLERS
from db.log.group_loads import LONGEST_ROW_MS
from db.log.writer import LogWriter

_MEANS = ("load_kw", "fleet_kw", "baseline_kw")


class GroupLog:
    """A row has the highest quarter hour that ended in its time, and the highest limit."""

    def __init__(self, context: Context, writer: LogWriter) -> None:
        self._writer, self._clock, self._groups = writer, context.clock, context.roster.groups
        self._period_s = context.run.period_s
        self._stretch: tuple[int, float] | None = None
        self._begin(0)

    def _begin(self, start_ms: int) -> None:
        self._start_ms, self._cycles, count = start_ms, 0, self._groups.count
        self._sums, self._highest = np.zeros((len(_MEANS), count)), np.full((2, count), np.nan)
        self._shifted = np.zeros(self._groups.chain.shape[1], dtype=bool)

    def add(self, status: Status) -> None:
        if not self._groups.names:
            return
        time_ms, schedule = stamp_ms(self._clock, status.time_s), status.controls.schedule
        stretch = time_ms // LONGEST_ROW_MS, schedule.firm_s(status.time_s) if schedule else 0.0
        if stretch != self._stretch or not self._cycles:
            self.flush()
            self._stretch, self._start_ms = stretch, time_ms
        if status.decision.state is not State.STANDBY:
            loads = status.groups
            self._sums += [getattr(loads, name) for name in _MEANS]
            self._highest = np.fmax(self._highest, [loads.quarter_hour_kw, loads.limit_kw])
            self._shifted |= status.fleet.setpoints.shifted
            self._cycles += 1

    def flush(self) -> None:
        if self._cycles:
            self._writer.add(
                schema.group_loads,
                self._start_ms,
                group_name=self._groups.names,
                span_s=self._cycles * self._period_s,
                quarter_hour_kw=self._highest[0, :-1],
                limit_kw=self._highest[1, :-1],
                shifted=(self._groups.sums(self._shifted) > STRAGGLERS * self._groups.sizes)[:-1],
                **dict(zip(_MEANS, self._sums[:, :-1] / self._cycles, strict=True)),
            )
            self._begin(self._start_ms)
