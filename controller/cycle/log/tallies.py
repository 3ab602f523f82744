"""Each device's comfort, wear and energy, summed by the quarter hour and cut at events' edges."""

import numpy as np

from controller.clock import stamp_ms
from controller.cycle.decide.supervisor import State
from controller.cycle.status import Context, Status
from db import schema
from db.log.writer import LogWriter

_QUARTER_MS = 900_000
_SUMS = ("heard_s", "shifted_s", "outside_s", "mean_c", "energy_kwh", "baseline_kwh")


class Tallies:
    """A device's energy is estimated from its belief and its rating, and its baseline from its heat
    balance. Neither is metered."""

    def __init__(self, context: Context, writer: LogWriter) -> None:
        self._writer, self._clock, self._roster = writer, context.clock, context.roster
        self._period_s = context.run.period_s
        self._stretch: tuple[int, bool] | None = None
        self._seen_off = np.zeros(self._roster.size, dtype=bool)
        self._start_ms, self._cycles, size = 0, 0, self._roster.size
        self._sums = np.zeros((len(_SUMS), size))
        self._coolest_c, self._warmest_c = np.full(size, np.nan), np.full(size, np.nan)
        self._writes, self._starts = np.zeros(size, dtype=int), np.zeros(size, dtype=int)

    def add(self, status: Status) -> None:
        time_ms, schedule = stamp_ms(self._clock, status.time_s), status.controls.schedule
        stretch = (
            time_ms // _QUARTER_MS,
            schedule is not None and schedule.firm_s(status.time_s) > 0,
        )
        if stretch != self._stretch or not self._cycles:
            self.flush()
            self._stretch, self._start_ms = stretch, time_ms
        if status.decision.state is State.STANDBY:
            return
        fleet, devices = status.fleet, status.fleet.devices
        offset_c = fleet.snapshot.temperature_c.value - status.estimate.occupant_c
        offset_c[fleet.snapshot.enabled.value == 0] = np.nan
        heard, baseline_kw = ~np.isnan(offset_c), status.estimate.houses.baseline_kw
        outside = np.abs(offset_c) > self._roster.limits.comfort_band_c + 1e-6
        energy = devices.power_kw * devices.load
        values = heard, fleet.setpoints.shifted, outside, np.where(heard, offset_c, 0), energy
        for total, value in zip(self._sums, (*values, baseline_kw), strict=True):
            total += value
        np.fmin(self._coolest_c, offset_c, out=self._coolest_c)
        np.fmax(self._warmest_c, offset_c, out=self._warmest_c)
        self._starts += self._seen_off & devices.running & devices.state_known
        self._seen_off = ~devices.running & devices.state_known
        np.add.at(self._writes, status.writes.commands.rows, 1)
        self._cycles += 1

    def flush(self) -> None:
        if not self._cycles:
            return
        sums = dict(zip(_SUMS, self._period_s * self._sums, strict=True))
        sums["mean_c"] /= np.where(sums["heard_s"] > 0, sums["heard_s"], np.nan)
        sums |= {name: sums[name] / 3600 for name in ("energy_kwh", "baseline_kwh")}
        self._writer.add(
            schema.device_tallies,
            self._start_ms,
            device=np.arange(self._roster.size),
            span_s=self._cycles * self._period_s,
            coolest_c=self._coolest_c,
            warmest_c=self._warmest_c,
            writes=self._writes,
            starts=self._starts,
            **sums,
        )
        # The writer may still hold the old arrays.
        self._cycles, self._sums = 0, np.zeros_like(self._sums)
        self._writes, self._starts = 0 * self._writes, 0 * self._starts
        self._coolest_c, self._warmest_c = np.nan * self._coolest_c, np.nan * self._warmest_c
