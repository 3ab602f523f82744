"""Draw each call's line-up, note what it costs each home, and keep that in the log."""

import math
import secrets
import threading
import zlib
from dataclasses import dataclass, replace

import numpy as np

from controller.cycle.actuation import FleetState
from controller.cycle.status import Context, Status
from controller.scheduling.calls import Call
from controller.scheduling.forecast import FleetForecast
from controller.scheduling.prospects import Prospect
from controller.scheduling.turns.line_up import (
    LineUp,
    draw_control_group,
    least_burdened,
    line_up_for,
)
from controller.scheduling.turns.record import Record
from db.log.turns import Role, store_turns
from device_drivers.types import Bools, Floats

_CALLED_FOR = 1.5
"""Homes are called until they could give this many times the request."""


@dataclass
class _Tally:
    """What this run has seen of one call."""

    line_up: LineUp
    shifted: Bools
    overrode: Bools
    degree_hours: Floats


class Turns:
    """A line-up is stored before it takes effect, so that no restart forgets a home's event.

    Only the scheduler's job draws and stores, and only the loop watches.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._control = context, context.site.config.control
        self._tallies: dict[float, _Tally] = {}
        self._lock = threading.Lock()
        self._is_plain = self._control.strategy == "setback"
        self._last: Status | None = None
        self.record = Record.blank(context.roster, context.site.zone)
        self.recall()

    @property
    def line_ups(self) -> tuple[LineUp, ...]:
        with self._lock:
            return tuple(tally.line_up for tally in self._tallies.values())

    def recall(self) -> None:
        """Read the record again, and carry on with the line-ups of an earlier run or a leader."""
        context, site = self._context, self._context.site
        dry_run, now_s = None if context.clock.speed else context.run.id, context.utc_s()
        self.record = Record.read(
            context.engine, site.name, context.roster, site.zone, now_s, dry_run
        )
        for line_up in self.record.line_ups(now_s - site.config.schedule.recovery):
            known = self._tallies.get(line_up.start_s)
            most_c = known.line_up.most_c if known else line_up.most_c
            self._keep(replace(line_up, most_c=self._unless_plain(most_c)))

    def draw(self, call: Call, view: FleetForecast, absent: Bools) -> LineUp:
        """Give each home its role in this call, unless a line-up is already stored. `absent` homes
        have opted out, are only observed, or are in another group."""
        self.recall()
        if known := line_up_for(call, self.line_ups):
            return known
        context, roster, record = self._context, self._context.roster, self.record
        eligible, now_s = ~(absent | record.at_their_limit(call)), context.utc_s()
        control, stratum, seed = roster.control_group, np.full(roster.size, -1), None
        if self._control.redraw_control_group and self._control.control_group:
            seed, hours = self._seed_for(call), min(call.end_s - call.start_s, 6 * 3600) / 3600
            usual_kw = view.left_alone(call.start_s, 3600 * hours, 1).each_kw[:, 0]
            control, stratum = draw_control_group(
                eligible, usual_kw, self._control.control_group, seed
            )
        called = candidates = eligible & ~control
        most_c = self._unless_plain(record.bearable_c(call))
        if not self._is_plain:
            willing = candidates & ~record.reluctant
            prospect = Prospect(view.narrowed(willing, most_c), call, now_s, record.overriding)
            called = self._needed(prospect, willing)
        roles = np.select(
            [control, called, candidates],
            [role.value for role in (Role.CONTROL, Role.CALLED, Role.RESTED)],
            Role.OUT.value,
        )
        span_s = call.start_s, call.end_s
        return self.store(LineUp(call.events[0].id, *span_s, roles, most_c, seed, stratum))

    def call(self, line_up: LineUp, homes: Bools) -> LineUp:
        roles = np.where(homes, Role.CALLED.value, line_up.roles)
        return self.store(replace(line_up, roles=roles))

    def admit(self, line_up: LineUp, call: Call, absent: Bools) -> LineUp:
        """Store the line-up with the call's present end, and call the homes that have joined or
        opted in since. If a control group was drawn they stay out, as they were not in the draw."""
        roles = line_up.roles
        if line_up.seed is None:
            may_serve = ~(absent | self.record.at_their_limit(call))
            roles = np.where(line_up.has(Role.OUT) & may_serve, Role.CALLED.value, roles)
        most_c = np.where(self._tallies[line_up.start_s].overrode, 0.0, line_up.most_c)
        most_c = self._unless_plain(most_c)
        return self.store(replace(line_up, roles=roles, most_c=most_c, end_s=call.end_s))

    def store(self, line_up: LineUp, *, is_over: bool = False) -> LineUp:
        """Write the line-up to the log, and then put it in force. If the database fails, it raises
        SQLAlchemyError and changes nothing."""
        with self._lock:
            tally = self._tallies.get(line_up.start_s) or self._new_tally(line_up)
            columns = {
                "role": line_up.roles.tolist(),
                "stratum": [None if number < 0 else number for number in line_up.stratum.tolist()],
                "took_part": (tally.shifted if is_over else line_up.has(Role.CALLED)).tolist(),
                "overrode": tally.overrode.tolist(),
                "degree_hours": tally.degree_hours.clip(min=0.0).tolist(),
            }
        of_call = {"run_id": self._context.run.id, "event": line_up.event, "seed": line_up.seed}
        of_call |= {
            "start_ms": round(1000 * line_up.start_s),
            "end_ms": round(1000 * line_up.end_s),
        }
        rows = [
            of_call | {"device": row} | dict(zip(columns, values, strict=True))
            for row, values in enumerate(zip(*columns.values(), strict=True))
        ]
        store_turns(self._context.engine, rows)
        self._keep(line_up)
        return line_up

    def close(self, line_up: LineUp, end_s: float, leads: bool) -> None:
        """Store who really took part in a call that is over or was withdrawn, and forget it."""
        if leads:
            self.store(replace(line_up, end_s=end_s), is_over=True)
        with self._lock:
            del self._tallies[line_up.start_s]

    def watch(self, status: Status) -> None:
        """Note who is shifted, who overrides, and each home's degree-hours. A room that is 1.5 °C
        past its set-point in the direction of our shift, for two hours, has 3."""
        last, self._last = self._last or status, status
        schedule, fleet = status.controls.schedule, status.fleet
        hours = (status.time_s - last.time_s) / 3600
        start_s = schedule.lined_up_s(status.time_s) if schedule and self._tallies else None
        with self._lock:
            if start_s is None or (tally := self._tallies.get(start_s)) is None:
                return
            commands = status.writes.commands
            rows = commands.rows[commands.lease_s > 0]
            tally.shifted[rows] |= ~tally.line_up.has(Role.OUT)[rows]
            tally.shifted |= fleet.setpoints.shifted & tally.line_up.has(Role.CALLED)
            tally.overrode |= _overriding(last.fleet, fleet) & tally.shifted
            off_c = np.sign(fleet.leeway.shift_c) * fleet.devices.fine_c
            tally.degree_hours += hours * np.nan_to_num(off_c).clip(min=0.0)

    def _needed(self, prospect: Prospect, candidates: Bools) -> Bools:
        """The homes to call: enough for 1.5 times the request, the least burdened first. A home
        with no degree-hours yet and no limit on events is always called."""
        record, limits = self.record, self._context.roster.limits
        fresh: Bools = candidates & (record.degree_hours == 0) & ~limits.has_event_limit
        asked_kw = float(prospect.asked_kw.max())
        has_parts = len(prospect.call.group_names) > 1  # Each part needs its own homes.
        if math.isinf(asked_kw) or has_parts or (fresh == candidates).all():
            return candidates
        needed = _CALLED_FOR * asked_kw / max(prospect.most_kw(), 1e-9)
        return fresh | least_burdened(candidates, record.degree_hours, prospect.shares, needed)

    def _unless_plain(self, most_c: Floats) -> Floats:
        """No limits under the strategy `setback`, which gives every home the same offset."""
        return np.full(most_c.size, np.inf) if self._is_plain else most_c

    def _seed_for(self, call: Call) -> int:
        """The seed for drawing the control group. It is random in a real run, unless the site names
        one; a dry run derives it from its own seed, so that it can be repeated."""
        base = self._control.control_group_seed
        if base is None and not self._context.clock.speed:
            base = self._context.run.seed
        if base is None:
            return secrets.randbits(32)
        return zlib.crc32(f"{base} {round(call.start_s)}".encode())

    def _keep(self, line_up: LineUp) -> None:
        with self._lock:
            self._tallies.setdefault(line_up.start_s, self._new_tally(line_up)).line_up = line_up

    def _new_tally(self, line_up: LineUp) -> _Tally:
        size = self._context.roster.size
        return _Tally(line_up, np.zeros(size, bool), np.zeros(size, bool), np.zeros(size))


def _overriding(before: FleetState, now: FleetState) -> Bools:
    """The homes whose residents have just turned the dial against our shift. On a programme, only
    a return to the set-point counts, as a larger change may well be its next step."""
    direction = now.leeway.plates.sign * np.sign(before.leeway.shift_c)
    is_against = direction * (now.setpoints.setting - before.setpoints.setting) < 0
    is_past = (
        direction * (now.setpoints.setting - before.setpoints.occupant) < -now.leeway.step_c / 2
    )
    on_programme = np.zeros(direction.size, dtype=bool)
    on_programme[list(before.setpoints.programmes)] = True
    return np.asarray(now.setpoints.left_alone & is_against & ~(is_past & on_programme))
