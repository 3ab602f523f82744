"""The actuation layer: turn a strategy's wish into the shift that each device needs.

A stock thermostat is switched by moving its set-point surely past the switching point. An inverter
is slowed or sped up by about a degree. A relay can only be interrupted and allowed. The guard has
the last word.
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.cycle.decide.translation import draw_for_devices, switch_at_offset
from controller.fleet.agreement import Terms
from controller.fleet.roster import Roster
from controller.safety.guard import CUT_C, Leeway
from controller.safety.ledger import Setpoints
from device_drivers.types import Bools, Commands, Floats, Ints, Snapshot
from estimator.devices import DeviceStates, Prospects
from estimator.latency import Latency
from estimator.meter.timing import InFlight
from planner.strategy import Freedom, Offset, OnOff, Policy, Wish

_SURE_SD, _LIKELY_SD = 1.8, 0.5
"""Margins past the switching point, in standard deviations of the belief. A shift aims for the sure
one. If the guard forbids a shift that large, one that reaches the likely margin is used."""
_INVERTER_STEP_C, _LEAST_CHANGE = 0.95, 0.05
_RAMPS_WITHIN_S, _DWELL_S = 60.0, 90.0
_NUDGE_DWELL_S = 300.0
_REST_S, _SHORT_REST_S = 300.0, 90.0
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class FleetState:
    """One cycle's view of the devices, from the links, the estimator, the ledger and the guard."""

    snapshot: Snapshot
    devices: DeviceStates
    prospects: Prospects
    setpoints: Setpoints
    terms: Terms
    leeway: Leeway


@dataclass(frozen=True)
class Moves:
    """The shifts that would switch or hold each device, and how long a switch usually takes.

    For an inverter, `switch_c` slows it and `hold_c` speeds it up.
    """

    freedom: Freedom
    switch_c: Floats
    hold_c: Floats
    latency_s: float


@dataclass(frozen=True)
class Sent:
    """What a cycle did to the fleet, for the next cycle's estimate.

    `told_s` is when each device was told to switch, or NaN once it has reported the switch.
    `latency_s` is how long each usually takes. `unseen` has the change in kW and the time of recent
    writes whose effect is not reported at once. `offset_c` is the fleet offset in force. `idle`
    means that the warm-up is over, and that neither this service nor another controls the fleet.
    """

    told_s: Floats
    to_run: Bools
    overdue_s: float
    latency_s: Floats
    unseen: tuple[Floats, Floats]
    started_share: float
    offset_c: float
    shifted: bool
    policy: bool
    idle: bool

    def in_flight(self, now_s: float, devices: DeviceStates) -> InFlight:
        rows = np.flatnonzero(~np.isnan(self.told_s) & (devices.running != self.to_run))
        change_kw = np.where(self.to_run[rows], devices.more_kw[rows], -devices.less_kw[rows])
        unseen_kw, sent_s = self.unseen
        return InFlight(
            change_kw, now_s - self.told_s[rows], self.overdue_s, unseen_kw, now_s - sent_s
        )


class Actuator:
    """Works out each device's possible moves, and follows a switch through until it is reported."""

    def __init__(self, roster: Roster, period_s: float) -> None:
        self._plates, self._agent, self._period_s = roster.plates, roster.agent, period_s
        self._latency = Latency(period_s)
        self._told_s, self._own_latency_s = np.full((2, roster.size), np.nan)
        self._to_run = np.zeros(roster.size, dtype=bool)
        self._unseen = np.zeros(0), np.zeros(0)
        self._rng = np.random.default_rng(0)
        self._rest_until_s = np.full(roster.size, -np.inf)
        # Each device's threshold for rounding an offset up. Multiples of the golden ratio are
        # spread evenly over any run of rows, so the share that rounds up is close to the one
        # wanted.
        self._threshold = (np.arange(1, roster.size + 1) * _GOLDEN) % 1

    def possible_moves(self, fleet: FleetState) -> Moves:
        snapshot, devices, leeway = fleet.snapshot, fleet.devices, fleet.leeway
        self._follow_up(fleet)
        told, modulates = ~np.isnan(self._told_s), devices.modulates
        switch_c, hold_c = self._switch_shift(fleet), self._hold_shift(fleet)
        held = (leeway.heading * leeway.shift_c > 0) & ~modulates
        idle = ~told & (snapshot.time_s >= self._rest_until_s) & devices.known
        idle &= ~(modulates & (fleet.setpoints.since_write_s < _DWELL_S))
        can_switch = np.where(switch_c == 0, leeway.can_restore, leeway.allows(switch_c))
        can_switch &= idle & (devices.switched < 0.3) & ~fleet.prospects.defiant
        can_hold = np.where(hold_c == 0, leeway.can_restore, leeway.allows(hold_c))
        least_kw = _LEAST_CHANGE * devices.power_kw
        freedom = Freedom(
            running=devices.running ^ (told | (devices.switched > 0.5)),
            can_switch=can_switch & (devices.less_kw > least_kw),
            can_hold=np.where(held, ~leeway.must_restore, can_hold)
            & ~(told | modulates | (devices.switched > 0.3)),
            held=held & ~told,
            wear=leeway.wear,
            step_c=leeway.step_c,
            draws_itself=self._agent,
            shift_c=np.nan_to_num(leeway.shift_c),
            can_raise=modulates & idle & can_hold & (devices.more_kw > least_kw),
            can_nudge=self._can_nudge(fleet) & idle & ~modulates,
        )
        return Moves(freedom, switch_c, hold_c, self._latency.typical_s)

    def shifts(self, wish: Wish | None, fleet: FleetState, moves: Moves) -> Floats:
        """The wished shift of each device; NaN to leave it as it is. No wish puts all back."""
        if isinstance(wish, Policy):
            wish = draw_for_devices(wish, fleet.devices, moves.freedom, self._period_s, self._rng)
        elif isinstance(wish, Offset) and wish.exact:
            switches = switch_at_offset(wish.offset_c, fleet.devices, moves.freedom)
            wished_c = self.shifts(switches, fleet, moves)
            if fleet.devices.modulates.any():
                stepped_c = self._for_offset(min(max(wish.offset_c, -CUT_C), CUT_C), fleet)
                stepped_c[fleet.setpoints.since_write_s < _DWELL_S] = np.nan
                wished_c = np.where(fleet.devices.modulates, stepped_c, wished_c)
            return wished_c
        elif isinstance(wish, Offset) and wish.rounded:
            return self._rounded(min(max(wish.offset_c, -CUT_C), CUT_C), fleet)
        elif isinstance(wish, Offset):
            return self._for_offset(min(max(wish.offset_c, -CUT_C), CUT_C), fleet)
        wished_c = np.zeros(self._told_s.size)
        if isinstance(wish, OnOff):
            running = fleet.devices.running
            stay = running & wish.on | ~running & wish.off
            switch = running & wish.off | ~running & wish.on
            kept_c = np.where(moves.freedom.held | fleet.devices.modulates, np.nan, moves.hold_c)
            rest_c = 0.0 if wish.kept is None else np.where(wish.kept, np.nan, 0.0)
            wished_c = np.where(switch, moves.switch_c, np.where(stay, kept_c, rest_c))
            if wish.run_harder is not None:
                wished_c = np.where(
                    wish.run_harder & fleet.devices.modulates, moves.hold_c, wished_c
                )
            if wish.nudge is not None:
                wished_c = np.where(wish.nudge, self._nudged(fleet, wish.nudge), wished_c)
                # Where the guard ends a deep shift, it may still allow one that is a step less.
                eased_c = self._nudged(fleet, -np.sign(fleet.leeway.shift_c))
                is_ended = fleet.leeway.must_restore & np.isnan(wished_c) & ~self._plates.relay
                wished_c = np.where(is_ended, eased_c, wished_c)
            wished_c[~np.isnan(self._told_s) | (fleet.devices.switched > 0.5)] = np.nan
        return wished_c

    def less_power_c(self, fleet: FleetState, moves: Moves) -> Floats:
        """The shift that stops or slows each running unit, or else is one step further. It is NaN
        while the last write is still taking effect."""
        stops = moves.freedom.can_switch & fleet.devices.running
        less_c = np.where(stops, moves.switch_c, self._nudged(fleet, 1.0))
        is_answering = ~np.isnan(self._told_s) | (fleet.setpoints.since_write_s < _DWELL_S)
        return np.where(is_answering & ~stops, np.nan, less_c)

    def note_sent(
        self, commands: Commands, wish: Wish | None, fleet: FleetState, moves: Moves, idle: bool
    ) -> Sent:
        """Remember the writes that will switch their device."""
        rows, devices, relay = commands.rows, fleet.devices, self._plates.relay[commands.rows]
        moved_c = self._plates.sign[rows] * (commands.setting - fleet.setpoints.occupant[rows])
        shift_c = np.where(relay, CUT_C * (commands.lease_s > 0), moved_c)
        heading, now_s = fleet.leeway.heading[rows], fleet.snapshot.time_s
        modulates, switched = devices.modulates[rows], devices.switched[rows]
        switches = np.where(
            relay, devices.running[rows] | (shift_c == 0), devices.past_c[rows] > heading * shift_c
        )
        # The belief counts these as done from the next cycle on.
        unseen = (fleet.prospects.late[rows] | modulates) & ~relay
        moved_c = (fleet.leeway.shift_c[rows] - shift_c).clip(-1.5, 1.5)
        share = np.where(modulates, moved_c, heading * (switches - switched))
        change_kw = share * np.where(share > 0, devices.more_kw[rows], devices.less_kw[rows])
        (earlier_kw, sent_s), recent = self._unseen, self._unseen[1] > now_s - _RAMPS_WITHIN_S
        self._unseen = (
            np.append(earlier_kw[recent], change_kw[unseen].sum()),
            np.append(sent_s[recent], now_s),
        )
        switches &= ~modulates
        self._told_s[rows] = np.where(switches & ~unseen, now_s, np.nan)
        self._to_run[rows] = ~devices.running[rows]
        started = float(fleet.leeway.heading[rows[switches]].sum()) / max(self._told_s.size, 1)
        return Sent(
            told_s=self._told_s.copy(),
            to_run=self._to_run.copy(),
            overdue_s=self._latency.slow_s + self._period_s / 2,
            latency_s=self._own_latency_s.copy(),
            unseen=self._unseen,
            started_share=0.0 if isinstance(wish, Offset) else started,
            offset_c=self._offset_in_force(commands, wish, fleet.setpoints),
            shifted=bool(commands.lease_s.any()),
            policy=isinstance(wish, Policy),
            idle=idle,
        )

    def _offset_in_force(self, commands: Commands, wish: Wish | None, before: Setpoints) -> float:
        if not isinstance(wish, Offset):
            return 0.0
        if wish.exact:
            return wish.offset_c
        stock, setting = ~self._plates.relay & ~np.isnan(before.occupant), before.setting.copy()
        setting[commands.rows] = commands.setting
        shifts_c = (self._plates.sign * (setting - before.occupant))[stock]
        return float(shifts_c.mean()) if stock.any() else 0.0

    def _follow_up(self, fleet: FleetState) -> None:
        """Stop waiting for the switches that were reported, or that will not come.

        A device whose write was lost is not told to switch again for 90 s. One that is long overdue
        for any other reason gets a rest of five minutes.
        """
        now_s, devices = fleet.snapshot.time_s, fleet.devices
        waited_s = now_s - self._told_s
        done = ~np.isnan(waited_s) & (devices.running == self._to_run)
        self._latency.note(waited_s[done].tolist())
        usual_s = 0.8 * self._own_latency_s[done] + 0.2 * waited_s[done]
        self._own_latency_s[done] = np.where(np.isnan(usual_s), waited_s[done], usual_s)
        arrived = fleet.setpoints.ready & fleet.setpoints.shifted
        lost = fleet.setpoints.ready & ~arrived & (waited_s > self._latency.patience_s)
        stuck = ~done & (waited_s > max(2 * self._latency.patience_s, 40.0))
        self._rest_until_s[lost & ~done] = now_s + _SHORT_REST_S
        self._rest_until_s[stuck] = now_s + _REST_S
        self._told_s[done | lost | stuck] = np.nan

    def _switch_shift(self, fleet: FleetState) -> Floats:
        """The smallest shift that switches each device at once. It is 0 where only our hold keeps
        the unit from switching, as the put-back is then enough."""
        devices, leeway = fleet.devices, fleet.leeway
        edge, half_c = fleet.prospects.edge, leeway.step_c / 2 - 1e-6
        shift_c = self._snap(fleet, np.minimum(edge.at(-_SURE_SD), 0.0) - half_c)
        furthest_c = self._snap(fleet, np.minimum(leeway.earliest_c, 0.0) + half_c)
        likely = ~leeway.allows(shift_c) & (edge.at(-_LIKELY_SD) > leeway.heading * furthest_c)
        shift_c = np.where(likely & (furthest_c != leeway.shift_c), furthest_c, shift_c)
        ends_hold = (leeway.heading * leeway.shift_c > 0) & (edge.at(-_LIKELY_SD) > 0)
        shift_c = np.where(ends_hold, 0.0, shift_c)
        if devices.modulates.any():
            shift_c = np.where(devices.modulates, self._inverter_shift(fleet, 1.0), shift_c)
        return np.where(self._plates.relay, CUT_C * devices.running, shift_c)

    def _hold_shift(self, fleet: FleetState) -> Floats:
        shift_c = self._snap(fleet, np.maximum(fleet.leeway.step_c, 0.5))
        if fleet.devices.modulates.any():
            shift_c = np.where(fleet.devices.modulates, self._inverter_shift(fleet, -1.0), shift_c)
        return np.where(self._plates.relay, np.nan, shift_c)

    def _nudged(self, fleet: FleetState, steps: Floats | Ints | float) -> Floats:
        leeway = fleet.leeway
        return leeway.on_grid(leeway.shift_c + steps * np.maximum(leeway.step_c, 0.5))

    def _can_nudge(self, fleet: FleetState) -> Bools:
        leeway = fleet.leeway
        shifts_c = np.array([self._nudged(fleet, 1.0), self._nudged(fleet, -1.0)])
        allowed = np.where(shifts_c == 0, leeway.can_restore, leeway.allows(shifts_c))
        return allowed & ~self._plates.relay & (fleet.setpoints.since_write_s > _NUDGE_DWELL_S)

    def _inverter_shift(self, fleet: FleetState, direction: float) -> Floats:
        """The present shift, moved by about a degree in `direction`. It stops at the occupant's
        set-point: from +0.5 °C, a move down goes to 0 and not to -0.5."""
        shift_c = fleet.leeway.shift_c
        moved_c = fleet.leeway.on_grid(shift_c + direction * _INVERTER_STEP_C)
        return np.where(
            shift_c * direction < 0, np.where(moved_c * shift_c > 0, moved_c, 0), moved_c
        )

    def _snap(self, fleet: FleetState, delay_c: Floats) -> Floats:
        return fleet.leeway.on_grid(fleet.leeway.heading * delay_c)

    def _rounded(self, offset_c: float, fleet: FleetState) -> Floats:
        leeway, sign = fleet.leeway, self._plates.sign
        if not offset_c:
            return np.zeros(sign.size)
        direction = math.copysign(1.0, offset_c)
        end_c = np.where(sign * direction > 0, leeway.grid.max_c, leeway.grid.min_c)
        reach_c = np.maximum(sign * direction * (end_c - leeway.occupant), 0.0)
        shift_c = leeway.on_grid(direction * np.minimum(abs(offset_c) + 1e-6, reach_c))
        shift_c -= direction * leeway.step_c * (direction * shift_c > reach_c + 1e-6)
        return np.where(self._plates.relay, self._for_offset(offset_c, fleet), shift_c)

    def _for_offset(self, offset_c: float, fleet: FleetState) -> Floats:
        """Shifts in whole steps whose mean is the offset. For 0.3 °C on thermostats with steps of
        1 °C, 30 % of them get one step and the others none."""
        step_c, devices = fleet.leeway.step_c, fleet.devices
        steps = offset_c / step_c + self._threshold
        # A wish that wanders by less than a quarter of one device's step moves nobody.
        slack = 0.25 / steps.size + 0.5
        stays = np.abs(steps - 0.5 - fleet.leeway.shift_c / step_c) < slack
        stays &= np.abs(offset_c / step_c - np.round(offset_c / step_c)) > 1e-6
        stepped_c = np.where(stays, np.nan, np.floor(steps) * step_c)
        cut: Bools = fleet.leeway.shift_c > 0
        edge_c = offset_c + np.where(cut, devices.hysteresis_c, -devices.hysteresis_c)
        interrupt = (offset_c > 0) & (devices.position_c < edge_c)
        return np.where(self._plates.relay, CUT_C * interrupt, stepped_c)
