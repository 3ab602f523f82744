"""Say so when compressors are not as the site's file has them."""

import math

import numpy as np

from controller.cycle.status import Context, Status
from device_drivers.link import Notice

_EVERY_S = 30.0
_STEADY_RUN_S, _AT_SETPOINT_C = 3 * 3600.0, 0.3
_BRIEF_RUN_S, _BRIEF_RUNS = 1800.0, 8
_QUICK_PHASES, _MOST_NAMED = 2, 5
_MOST_PLUGS, _SWITCHES_ALIKE, _SAME_POWER = 500, 3, 0.03
_NO_INVERTER = (
    "is configured as an inverter, but starts and stops all the time. Unless its load is below its "
    'least speed, set compressor = "on-off"'
)
_INVERTER = 'runs on where an on/off unit would stop. If it modulates, set compressor = "inverter"'


class CompressorWatch:
    def __init__(self, context: Context) -> None:
        roster, self._notify, self._due_s = context.roster, context.alarms.notify, -math.inf
        self._roster, self._period_s = roster, context.run.period_s
        self._brief_runs, self._unforced_stops, self._quick = np.zeros((3, roster.size), dtype=int)
        self._shortest_s = np.full((2, roster.size), np.inf)  # Runs, and rests.
        self._plugs = np.flatnonzero(roster.plates.has_plug)[:_MOST_PLUGS]
        self._unlike = np.zeros((self._plugs.size,) * 2, dtype=int)
        self._plug_switches, self._comparisons = np.zeros(self._plugs.size, dtype=int), 0

    def watch(self, status: Status) -> None:
        if (rows := np.flatnonzero(status.fleet.devices.ended_phase_s > 0)).size:
            self._note_switches(status, rows)
        if status.time_s >= self._due_s:
            self._due_s = status.time_s + _EVERY_S
            self._tell_of_kinds(status)
            self._tell_of_quick_units()
            if self._plugs.size > 1:
                self._compare_plugs(status)

    def _note_switches(self, status: Status, rows: np.ndarray) -> None:
        devices, limits = status.fleet.devices, self._roster.limits
        lasted_s, started = devices.ended_phase_s[rows], devices.running[rows]
        is_unforced = status.fleet.setpoints.since_write_s[rows] >= _BRIEF_RUN_S
        stops = rows[~started]
        is_brief = lasted_s[~started] < _BRIEF_RUN_S
        self._brief_runs[stops] = (self._brief_runs[stops] + is_unforced[~started]) * is_brief
        self._unforced_stops[stops] += is_unforced[~started]
        lock_s = np.where(started, limits.min_off_s[rows], limits.min_on_s[rows])
        is_quick = is_unforced & (lasted_s < lock_s - self._period_s)
        self._quick[rows] += is_quick
        where = started[is_quick].astype(int), rows[is_quick]
        self._shortest_s[where] = np.minimum(self._shortest_s[where], lasted_s[is_quick])
        self._plug_switches += np.isin(self._plugs, rows) if self._plugs.size else 0

    def _tell_of_kinds(self, status: Status) -> None:
        devices, prospects, plates = (
            status.fleet.devices,
            status.fleet.prospects,
            self._roster.plates,
        )
        steady = (devices.phase_s > _STEADY_RUN_S) & (devices.position_c < _AT_SETPOINT_C)
        defies = prospects.defiant & (devices.phase_s > 2 * _BRIEF_RUN_S)
        runs_on = devices.running & ~prospects.mute & (defies | steady) & (self._unforced_stops < 3)
        # A low stage may match the load for hours, and another head may keep a compressor running.
        runs_on &= ~plates.two_stage & (plates.heads == 1)
        doubted = np.where(plates.inverter, self._brief_runs >= _BRIEF_RUNS, runs_on)
        for row in np.flatnonzero(doubted).tolist():
            message = _NO_INVERTER if plates.inverter[row] else _INVERTER
            self._notify(Notice("compressor", self._roster.names[row], message))

    def _tell_of_quick_units(self) -> None:
        """Only if they are enough to matter: a tenth of the fleet."""
        rows, size = np.flatnonzero(self._quick >= _QUICK_PHASES), self._roster.size
        if rows.size < size / 10:
            return
        names = ", ".join(self._roster.names[row] for row in rows[:_MOST_NAMED].tolist())
        more = f" and {rows.size - _MOST_NAMED} more" if rows.size > _MOST_NAMED else ""
        shortest_s = zip(("min_on", "min_off"), self._shortest_s[:, rows].min(axis=1), strict=True)
        keys = " and ".join(
            f"{key} (as short as {s:.0f} s)" for key, s in shortest_s if s < math.inf
        )
        message = (
            f"{rows.size} of {size} units cycle faster by themselves than {keys}: {names}{more}. "
            "They can be held, but seldom switched. If their makers allow, lower that in [limits]"
        )
        self._notify(Notice("locks", "site", message))

    def _compare_plugs(self, status: Status) -> None:
        """A reading may lag its twin's, so a tenth of the comparisons may differ."""
        plugs, names = self._plugs, self._roster.names
        power_kw = status.fleet.snapshot.device_kw.value[plugs]
        self._unlike += ~np.isclose(power_kw[:, None], power_kw, rtol=_SAME_POWER, atol=0.02)
        self._comparisons += 1
        compressor = self._roster.plates.compressor[plugs]
        alike = (self._unlike < self._comparisons / 10) & (compressor[:, None] != compressor)
        alike &= self._plug_switches >= _SWITCHES_ALIKE
        for one, other in plugs[np.argwhere(np.triu(alike))].tolist():
            message = (
                f"always shows the same power as {names[other]}. If they are heads of one outdoor "
                "unit, give both the same outdoor_unit, or its power counts twice"
            )
            self._notify(Notice("compressor", names[one], message))
