"""Say so when a fleet cannot be steered."""

import math

import numpy as np

from controller.cycle.status import Context, Status
from device_drivers.link import Notice
from planner.strategy import Offset

_EVERY_S = 30.0
_PATIENCE_S = 600.0


class SteeringWatch:
    def __init__(self, context: Context) -> None:
        self._roster, self._notify = context.roster, context.alarms.notify
        self._due_s, self._steered_s, self._usable_s = -math.inf, 0.0, 0.0
        self._drives = (
            context.roster.drivable.any() and context.site.config.control.strategy != "none"
        )

    def watch(self, status: Status) -> None:
        if status.writes.commands.lease_s.any():
            self._steered_s = status.time_s
        if status.time_s >= self._due_s:
            self._due_s = status.time_s + _EVERY_S
            self._watch_fleet(status)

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
        is_resting = status.fleet.terms.resting.mean() > 0.5
        if not decision.tracking or (fine and able) or is_resting:
            self._steered_s = now_s
        stuck = now_s - self._steered_s > _PATIENCE_S
        if leeway.usable.any() or is_resting or not (self._drives and status.controls.leads):
            self._usable_s = now_s
        # At the start, polled devices take minutes to be heard.
        idle = now_s - self._usable_s > (
            _EVERY_S if self._usable_s or status.fleet.devices.known.all() else _PATIENCE_S
        )
        what = "no device can be used" if idle else "no thermostat could be changed for 10 minutes"
        message = (
            f"{what}: {self._why(status)}" if idle or stuck else "the fleet can be controlled again"
        )
        self._notify(Notice("steering", "site", message, idle or stuck))

    def _why(self, status: Status) -> str:
        fleet, limits = status.fleet, self._roster.limits
        leeway, left = fleet.leeway, np.ones(self._roster.size, dtype=bool)
        coarse = (leeway.step_c > limits.max_offset_c + 1e-6) & ~self._roster.plates.relay
        causes = {
            "do not report": ~fleet.devices.known,
            "are off, overridden, opted out or only observed": ~leeway.usable,
            "have a step above max_offset": coarse,
            "have used up writes_per_hour or writes_per_day": leeway.writes_left < 2,
            "are inverters that the strategy leaves alone": fleet.devices.modulates
            & status.sent.policy,
            "are held by comfort_band, min_on or min_off": left,
        }
        counts = []
        for cause, rows in causes.items():
            if count := (rows & left).sum():
                counts.append(f"{count} {cause}")
            left = left & ~rows
        return f"of {left.size} devices, {', '.join(counts)}"
