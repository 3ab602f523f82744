"""The fleet's own record of the truth. It is for judging runs, never for control."""

from array import array
from dataclasses import dataclass

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from sim_fallback.compiling import Records, kernel, records
from sim_fallback.options import Hardware
from sim_fallback.thermostats import Thermostats

COMFORTABLE_C = 0.5
"""A room that is further than this from its occupant's set-point gathers degree-hours."""
_TRACE_EVERY_S = 2.0
_COUNTS = "starts short_cycles caused_short_cycles caused_in_odd_devices caused_backup_calls"


def history_records(steps: int, homes: int) -> Records:
    """What the auditor is told of each home after each step."""
    return records((steps, homes), "air_c power_kw", "running backup")


@dataclass
class Audit:
    """What really happened since the audit began.

    A short cycle counts as caused when a command arrived during it, or just before it began, and
    the occupant did nothing meanwhile. `worst_offset_c` is the furthest that a set-point was, when
    it was sent, from the one that the device would have had if left alone.
    `caused_in_odd_devices` is a part of `caused_short_cycles`. A call for backup heat counts as
    caused when it follows a command within a minute.
    """

    starts: int = 0
    short_cycles: int = 0
    caused_short_cycles: int = 0
    worst_excursion_c: float = 0.0
    worst_offset_c: float = 0.0
    caused_in_odd_devices: int = 0
    caused_backup_calls: int = 0
    energy_kwh: float = 0.0
    since_s: float = 0.0


@dataclass(frozen=True)
class Totals:
    """Of each home. `percent_hours` is its humidity summed over time, and NaN without one."""

    degree_hours: Floats
    percent_hours: Floats
    overrides: Floats
    writes: Floats

    def copy(self) -> "Totals":
        return Totals(*map(np.copy, vars(self).values()))

    def __sub__(self, earlier: "Totals") -> "Totals":
        return Totals(*(now - vars(earlier)[name] for name, now in vars(self).items()))


class Auditor:
    """It keeps the fleet's true power, and each room's worst distance from its occupant's
    set-point. The homes' totals are kept as they stood at each of `marks_s`."""

    def __init__(
        self,
        hardware: Hardware,
        thermostats: Thermostats,
        is_odd: Bools,
        marks_s: tuple[float, ...],
    ) -> None:
        numbers = "min_off_s min_on_s switched_s excursion_c degree_hours"
        self._homes = homes = records(is_odd.size, numbers, "running backup")
        homes["min_off_s"], homes["min_on_s"] = hardware.min_off_s, hardware.min_on_s
        homes["running"], homes["switched_s"] = thermostats.running, thermostats.switched_s
        self._thermostats, self._is_odd, self._trace = thermostats, is_odd, array("d")
        self.untouched_samples = 0  # Of the trace, from before the first write.
        self.totals = Totals(homes["degree_hours"], *np.zeros((3, is_odd.size)))
        self._marks_s, self._marked = sorted(set(marks_s), reverse=True), dict[float, Totals]()
        self._is_touched, self._samples = False, np.zeros((0, 2))
        self.begin(0.0)

    def begin(self, now_s: float) -> None:
        self._since_s, self._homes["excursion_c"] = now_s, 0.0
        self._sums = records(1, f"{_COUNTS} worst_excursion_c worst_offset_c energy_kwh")

    @property
    def audit(self) -> Audit:
        sums = dict(zip(self._sums.dtype.names, self._sums.item(), strict=True))
        return Audit(**sums | {n: int(sums[n]) for n in _COUNTS.split()}, since_s=self._since_s)

    @property
    def excursions_c(self) -> Floats:
        return np.array(self._homes["excursion_c"])

    @property
    def next_mark_s(self) -> float:
        return self._marks_s[-1] if self._marks_s else np.inf

    def trace(self) -> Floats:
        """Two rows: times, and the fleet's power at each."""
        return np.array(self._trace).reshape(-1, 2).T

    def forget_trace(self) -> None:
        del self._trace[:]

    def totals_at(self, mark_s: float) -> Totals:
        """The latest, for a mark that has not been reached."""
        return self._marked.get(mark_s, self.totals)

    def note_writes(self, rows: Ints | int) -> None:
        self.totals.writes[rows] += 1
        self._is_touched |= bool(np.size(rows))

    def note_offset(self, offset_c: float) -> None:
        self._sums["worst_offset_c"] = max(self._sums["worst_offset_c"][0], offset_c)

    def note_steps(
        self, history: Records, humidity_percent: Floats | None, start_s: float, dt_s: float
    ) -> None:
        """Nothing but the rooms and their units has changed during them."""
        if len(self._samples) < len(history):
            self._samples = np.zeros((len(history), 2))
        fleet = self._homes, self._thermostats.records, self._is_odd
        count = _tally(*fleet, history, float(start_s), float(dt_s), self._sums, self._samples)
        self._trace.frombytes(self._samples[:count].tobytes())
        self.untouched_samples += 0 if self._is_touched else count
        if self._marks_s:
            hours = len(history) * dt_s / 3600
            damp = np.nan if humidity_percent is None else humidity_percent
            self.totals.percent_hours[:] += hours * damp
            while self.next_mark_s <= start_s + len(history) * dt_s:
                self._marked[self._marks_s.pop()] = self.totals.copy()


def _note_switch(
    home: Records, thermostat: Records, is_odd: bool, now_s: float, dt_s: float, sums: Records
) -> None:
    least_s = home.min_on_s if home.running else home.min_off_s
    if now_s - home.switched_s < least_s and thermostat.enabled:
        before_s = home.switched_s - 2 * dt_s
        is_ours = thermostat.commanded_s >= before_s > thermostat.dialled_s
        sums.short_cycles += 1
        sums.caused_short_cycles += is_ours
        sums.caused_in_odd_devices += is_ours and is_odd
    home.running, home.switched_s = not home.running, now_s
    sums.starts += home.running


@kernel(_note_switch)
def _tally(
    homes: Records,
    thermostats: Records,
    is_odd: Bools,
    history: Records,
    start_s: float,
    dt_s: float,
    totals: Records,
    samples: Floats,
) -> int:
    """Returns how many `samples` of the time and the fleet's power it has filled."""
    sums, count = totals[0], 0
    for step in range(history.shape[0]):
        now_s, power_kw, worst_c = start_s + (step + 1) * dt_s, 0.0, sums.worst_excursion_c
        for row in range(homes.size):
            home, thermostat, then = homes[row], thermostats[row], history[step, row]
            if then.running != home.running:
                _note_switch(home, thermostat, is_odd[row], now_s, dt_s, sums)
            if then.backup and not home.backup:
                last_s = max(now_s - 60, thermostat.dialled_s)
                sums.caused_backup_calls += thermostat.commanded_s > last_s
            home.backup, power_kw = then.backup, power_kw + then.power_kw
            excursion_c = abs(then.air_c - thermostat.occupant_c) * thermostat.enabled
            worst_c = max(worst_c, excursion_c)
            # A room that is on its way to a new set-point is nobody's fault.
            if excursion_c > home.excursion_c and thermostat.dialled_s == -np.inf:
                home.excursion_c = excursion_c
            home.degree_hours += dt_s / 3600 * max(excursion_c - COMFORTABLE_C, 0.0)
        sums.worst_excursion_c = worst_c
        if now_s % _TRACE_EVERY_S < dt_s:
            samples[count, 0], samples[count, 1] = now_s, power_kw
            sums.energy_kwh += power_kw * max(_TRACE_EVERY_S, dt_s) / 3600
            count += 1
    return count
