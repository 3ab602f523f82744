"""Say so when a fleet cannot be steered, or a compressor is not of the kind that was configured."""

import math

import numpy as np

from controller.cycle.status import Context, Status
from device_drivers.link import Notice
from planner.strategy import Offset

_EVERY_S = 30.0
_PATIENCE_S = 600.0
_STEADY_RUN_S, _AT_SETPOINT_C = 3 * 3600.0, 0.3
_BRIEF_RUN_S, _BRIEF_RUNS = 1800.0, 8
_NO_INVERTER = (
    "is configured as an inverter, but starts and stops all the time. Unless its load is below its "
    'least speed, set compressor = "on-off"'
)
_INVERTER = 'runs on where an on/off unit would stop. If it modulates, set compressor = "inverter"'


class SteeringWatch:
    def __init__(self, context: Context) -> None:
        self._roster, self._notify = context.roster, context.alarms.notify
        self._due_s, self._steered_s, self._usable_s = -math.inf, 0.0, 0.0
        self._brief_runs, self._own_stops = np.zeros((2, context.roster.size), dtype=int)
        self._drives = (
            context.roster.drivable.any() and context.site.config.control.strategy != "none"
        )

    def watch(self, status: Status) -> None:
        devices = status.fleet.devices
        rows = np.flatnonzero(devices.ended_phase_s > 0)
        rows = rows[~devices.running[rows]]
        ours = status.fleet.setpoints.since_write_s[rows] < _BRIEF_RUN_S
        brief = devices.ended_phase_s[rows] < _BRIEF_RUN_S
        self._brief_runs[rows] = (self._brief_runs[rows] + ~ours) * brief
        self._own_stops[rows] += ~ours
        if status.writes.commands.lease_s.any():
            self._steered_s = status.time_s
        if status.time_s >= self._due_s:
            self._due_s = status.time_s + _EVERY_S
            self._watch_fleet(status)
            self._watch_compressors(status)

    def _watch_fleet(self, status: Status) -> None:
        decision, leeway = status.decision, status.fleet.leeway
        situation, now_s = decision.situation, status.time_s
        missed_kw = abs(situation.target_kw - situation.power_kw) - situation.tolerance_kw
        fine = not missed_kw > situation.devices.power_kw.mean()
        fine |= bool((situation.freedom.draws_itself & leeway.usable).any() and status.sent.policy)
        any_shifted = bool(status.fleet.setpoints.shifted.any())
        able = bool(situation.freedom.can_switch.any()) or any_shifted
        if isinstance(decision.wish, Offset) and decision.wish.rounded:  # It heeds no target.
            fine, able = True, not decision.wish.offset_c or any_shifted
        if not decision.tracking or (fine and able):
            self._steered_s = now_s
        stuck = now_s - self._steered_s > _PATIENCE_S
        if leeway.usable.any() or not (self._drives and status.controls.leads):
            self._usable_s = now_s
        # At the start, polled devices take minutes to be heard.
        idle = now_s - self._usable_s > (
            _EVERY_S if self._usable_s or status.fleet.devices.known.all() else _PATIENCE_S
        )
        what = "no device can be used" if idle else "nothing has been shifted for ten minutes"
        message = f"{what}: {self._why(status)}" if idle or stuck else "can be steered again"
        self._notify(Notice("steering", "site", message, idle or stuck))

    def _why(self, status: Status) -> str:
        fleet, limits = status.fleet, self._roster.limits
        leeway, left = fleet.leeway, np.ones(self._roster.size, dtype=bool)
        coarse = (leeway.step_c > limits.max_offset_c + 1e-6) & ~self._roster.plates.relay
        causes = {
            "are not heard": ~fleet.devices.known,
            "are off, overridden, opted out or only observed": ~leeway.usable,
            "have a step above max_offset": coarse,
            "have spent their write budget": leeway.writes_left < 2,
            "are inverters that the strategy leaves alone": fleet.devices.modulates
            & status.sent.policy,
            "cannot be shifted within comfort_band and their locks": left,
        }
        counts = []
        for cause, rows in causes.items():
            counts += [f"{(rows & left).sum()} {cause}"] * bool((rows & left).any())
            left = left & ~rows
        return f"of {left.size} devices, {', '.join(counts)}"

    def _watch_compressors(self, status: Status) -> None:
        fleet, inverter = status.fleet, self._roster.plates.inverter
        devices, prospects = fleet.devices, fleet.prospects
        steady = (devices.phase_s > _STEADY_RUN_S) & (devices.position_c < _AT_SETPOINT_C)
        defies = prospects.defiant & (devices.phase_s > 2 * _BRIEF_RUN_S)
        runs_on = devices.running & ~prospects.mute & (defies | steady) & (self._own_stops < 3)
        runs_on &= ~self._roster.plates.two_stage  # Its low stage may match the load for hours.
        doubted = np.where(inverter, self._brief_runs >= _BRIEF_RUNS, runs_on)
        for row in np.flatnonzero(doubted).tolist():
            message = _NO_INVERTER if inverter[row] else _INVERTER
            self._notify(Notice("compressor", self._roster.names[row], message))
