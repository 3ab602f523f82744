"""The fleet's own record of the truth. It is for judging runs, never for control."""

from dataclasses import dataclass

import numpy as np

from device_drivers.types import Bools, Floats
from sim_fallback.options import Hardware
from sim_fallback.plants.rooms import Rooms
from sim_fallback.thermostats import Thermostats

COMFORTABLE_C = 0.5
"""A room that is further than this from its occupant's set-point gathers degree-hours."""
_TRACE_EVERY_S = 2.0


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
    """`trace` has the fleet's true power, and `excursions_c` each room's worst distance from its
    occupant's set-point. The homes' totals are kept as they stood at each of `marks_s`."""

    def __init__(
        self, hardware: Hardware, thermostats: Thermostats, marks_s: tuple[float, ...]
    ) -> None:
        self._hardware, self._thermostats, self._size = hardware, thermostats, hardware.band_c.size
        self.trace: list[tuple[float, float]] = []
        self.untouched_samples = 0  # Of the trace, from before the first write.
        self.totals = Totals(*np.zeros((4, self._size)))
        self._marks_s, self._marked = sorted(set(marks_s), reverse=True), dict[float, Totals]()
        self._backup, self._is_touched = np.zeros(self._size, dtype=bool), False
        self.begin(0.0)

    def begin(self, now_s: float) -> None:
        self.audit, self.excursions_c = Audit(since_s=now_s), np.zeros(self._size)

    def totals_at(self, mark_s: float) -> Totals:
        """The latest, for a mark that has not been reached."""
        return self._marked.get(mark_s, self.totals)

    def note_switches(self, running: Bools, is_odd: Bools, now_s: float, dt_s: float) -> None:
        """Before the thermostats are told of them."""
        hardware, thermostats, audit = self._hardware, self._thermostats, self.audit
        rows = np.flatnonzero(running != thermostats.running)
        least_s = np.where(running[rows], hardware.min_off_s[rows], hardware.min_on_s[rows])
        short = (now_s - thermostats.switched_s[rows] < least_s) & thermostats.enabled[rows]
        before_s = thermostats.switched_s[rows] - 2 * dt_s
        ours = (thermostats.commanded_s[rows] >= before_s) & (
            thermostats.dialled_s[rows] < before_s
        )
        audit.short_cycles += int(short.sum())
        audit.caused_short_cycles += int((short & ours).sum())
        audit.caused_in_odd_devices += int((short & ours & is_odd[rows]).sum())
        audit.starts += int(running[rows].sum())

    def note_backup(self, backup: Bools, now_s: float) -> None:
        commanded_s = self._thermostats.commanded_s
        ours = (commanded_s > now_s - 60) & (commanded_s > self._thermostats.dialled_s)
        self.audit.caused_backup_calls += int((backup & ~self._backup & ours).sum())
        self._backup = backup

    def note_rooms(self, rooms: Rooms, now_s: float, dt_s: float) -> None:
        thermostats, audit = self._thermostats, self.audit
        air_c = rooms.temperature_c if rooms.air_c is None else rooms.air_c
        excursion_c = np.abs(air_c - thermostats.occupant_c) * thermostats.enabled
        audit.worst_excursion_c = max(audit.worst_excursion_c, float(excursion_c.max(initial=0.0)))
        # A room that is on its way to a new set-point is nobody's fault.
        settled = thermostats.dialled_s == -np.inf
        np.maximum(self.excursions_c, excursion_c * settled, out=self.excursions_c)
        if now_s % _TRACE_EVERY_S < dt_s:
            self.trace.append((now_s, float(rooms.power_kw.sum())))
            self._is_touched = self._is_touched or bool(self.totals.writes.any())
            self.untouched_samples += not self._is_touched
            audit.energy_kwh += self.trace[-1][1] * max(_TRACE_EVERY_S, dt_s) / 3600
        if self._marks_s:
            self._add_to_totals(excursion_c, rooms.humidity_percent, now_s, dt_s / 3600)

    def _add_to_totals(
        self, excursion_c: Floats, humidity_percent: Floats | None, now_s: float, hours: float
    ) -> None:
        totals = self.totals
        totals.degree_hours[:] += hours * np.maximum(excursion_c - COMFORTABLE_C, 0.0)
        totals.percent_hours[:] += hours * (
            np.nan if humidity_percent is None else humidity_percent
        )
        while self._marks_s and self._marks_s[-1] <= now_s:
            self._marked[self._marks_s.pop()] = totals.copy()
