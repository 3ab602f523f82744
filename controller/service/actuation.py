"""The actuation layer: turn a strategy's wish into the shift that each device needs.

A stock thermostat is switched by moving its set-point just past the switching point, and put back
once it has switched. A relay can only be interrupted and allowed. The guard has the last word.
"""

from dataclasses import dataclass

import numpy as np

from controller.safety.guard import CUT_C, Guard, Room
from controller.safety.latency import Latency
from controller.safety.ledger import Standing
from controller.service.roster import Roster
from controller.service.translation import draw_for_devices, switch_at_offset
from device_drivers.types import Bools, Commands, Floats, Snapshot
from estimator.devices import DeviceStates, DeviceTracker
from estimator.power import InFlight
from planner.strategy import Freedom, Offset, OnOff, Policy, Wish

_PAST_C = 0.01
_REST_S, _SHORT_REST_S = 300.0, 90.0
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class Scene:
    """One cycle's view of the devices, from the links, the estimator, the ledger and the guard."""

    snapshot: Snapshot
    devices: DeviceStates
    standing: Standing
    room: Room


@dataclass(frozen=True)
class Options:
    """The shifts that would switch or hold each device."""

    freedom: Freedom
    switch_c: Floats
    hold_c: Floats


class Told:
    """The devices that were told to switch and have not reported it, and how long that takes."""

    def __init__(self, devices: int, period_s: float) -> None:
        self.latency = Latency(period_s)
        self.at_s = np.full(devices, np.nan)
        self.to_run = np.zeros(devices, dtype=bool)
        self.own_latency_s = np.full(devices, np.nan)
        self._period_s = period_s

    def note_answers(self, rows: Bools, waited_s: Floats) -> None:
        self.latency.note(waited_s.tolist())
        known_s = self.own_latency_s[rows]
        self.own_latency_s[rows] = np.where(
            np.isnan(known_s), waited_s, 0.8 * known_s + 0.2 * waited_s
        )

    def in_flight(self, now_s: float, devices: DeviceStates) -> InFlight:
        rows = np.flatnonzero(~np.isnan(self.at_s) & (devices.running != self.to_run))
        change_kw = np.where(self.to_run[rows], 1.0, -1.0) * devices.power_kw[rows]
        return InFlight(
            change_kw, now_s - self.at_s[rows], self.latency.slow_s + self._period_s / 2
        )


class Actuator:
    """Works out each device's options, and follows a switch through until it is reported."""

    def __init__(
        self, roster: Roster, guard: Guard, tracker: DeviceTracker, period_s: float
    ) -> None:
        self.told = Told(roster.size, period_s)
        self._plates, self._guard, self._tracker = roster.plates, guard, tracker
        self._agent, self._period_s = roster.agent, period_s
        self._rng = np.random.default_rng(0)
        self._rest_until_s = np.full(roster.size, -np.inf)
        # Evenly spread over any run of rows, so that a share of the fleet is met closely.
        self._threshold = (np.arange(1, roster.size + 1) * _GOLDEN) % 1

    def survey(self, scene: Scene, *, reports_late: bool) -> Options:
        snapshot, devices, standing, room = (
            scene.snapshot,
            scene.devices,
            scene.standing,
            scene.room,
        )
        self._follow_up(scene)
        told = ~np.isnan(self.told.at_s)
        switch_c, hold_c = self._switch_shift(scene), self._hold_shift(scene)
        held = room.heading * room.shift_c > 0
        idle = ~told & (snapshot.time_s >= self._rest_until_s)
        if reports_late:  # A room this near its switching point may have passed it unreported.
            idle &= held | (
                room.heading * devices.position_c + devices.blur_c < devices.hysteresis_c - 0.01
            )
        can_switch = np.where(
            switch_c == 0, room.can_restore, self._guard.allows(snapshot, standing, room, switch_c)
        )
        can_hold = np.where(
            held, ~room.must_restore, self._guard.allows(snapshot, standing, room, hold_c)
        )
        freedom = Freedom(
            running=devices.running ^ told,
            can_switch=can_switch & idle & devices.known,
            can_hold=can_hold & ~told,
            held=held & ~told,
            wear=self._guard.budget.wear(),
            step_c=room.step_c,
            draws_itself=self._agent,
        )
        return Options(freedom, switch_c, hold_c)

    def shifts(self, wish: Wish | None, scene: Scene, options: Options) -> Floats:
        """The wished shift of each device; NaN to leave it as it is. No wish puts all back."""
        if isinstance(wish, Policy):
            wish = draw_for_devices(wish, scene.devices, options.freedom, self._period_s, self._rng)
        elif isinstance(wish, Offset) and wish.exact:
            wish = switch_at_offset(wish.offset_c, scene.devices, options.freedom)
        elif isinstance(wish, Offset):
            return self._for_offset(min(max(wish.offset_c, -CUT_C), CUT_C), scene)
        wished_c = np.zeros(self.told.at_s.size)
        if isinstance(wish, OnOff):
            running = scene.devices.running
            stay = running & wish.on | ~running & wish.off
            switch = running & wish.off | ~running & wish.on
            kept_c = np.where(options.freedom.held, np.nan, options.hold_c)
            wished_c = np.where(switch, options.switch_c, np.where(stay, kept_c, 0.0))
            wished_c[~np.isnan(self.told.at_s)] = np.nan
        return wished_c

    def note_sent(self, commands: Commands, scene: Scene) -> float:
        """Remember the writes that will switch their device. Returns the net share started."""
        rows, devices, relay = commands.rows, scene.devices, self._plates.relay[commands.rows]
        moved_c = self._plates.sign[rows] * (commands.setting - scene.standing.occupant[rows])
        shift_c = np.where(relay, CUT_C * (commands.lease_s > 0), moved_c)
        past_c = scene.room.heading[rows] * (devices.fine_c[rows] - shift_c)
        switches = np.where(
            relay, devices.running[rows] | (shift_c == 0), past_c > devices.hysteresis_c[rows]
        )
        self.told.at_s[rows] = np.where(switches, scene.snapshot.time_s, np.nan)
        self.told.to_run[rows] = ~devices.running[rows]
        return float(scene.room.heading[rows[switches]].sum()) / max(self.told.at_s.size, 1)

    def _follow_up(self, scene: Scene) -> None:
        now_s, devices = scene.snapshot.time_s, scene.devices
        waited_s = now_s - self.told.at_s
        done = ~np.isnan(waited_s) & (devices.running == self.told.to_run)
        self.told.note_answers(done, waited_s[done])
        arrived = scene.standing.ready & scene.standing.shifted
        lost = (
            (waited_s > 0)
            & scene.standing.ready
            & ~arrived
            & (waited_s > self.told.latency.patience_s)
        )
        stuck = ~done & (waited_s > max(2 * self.told.latency.patience_s, 40.0))
        self._rest_until_s[lost & ~done] = now_s + _SHORT_REST_S
        if stuck.any():
            self._tracker.doubt_hysteresis(stuck & arrived)
            self._rest_until_s[stuck] = now_s + _REST_S
        self.told.at_s[done | lost | stuck] = np.nan

    def _switch_shift(self, scene: Scene) -> Floats:
        """The smallest shift that switches each device at once; 0 where that ends our hold."""
        devices, room = scene.devices, scene.room
        delay_c = (
            room.heading * devices.position_c - devices.hysteresis_c - devices.blur_c - _PAST_C
        )
        shift_c = self._snap(scene, np.minimum(delay_c, 0.0) - room.step_c / 2 + 1e-6)
        ends_hold = (room.heading * room.shift_c > 0) & (
            room.heading * devices.fine_c > devices.hysteresis_c
        )
        shift_c = np.where(ends_hold | (delay_c >= 0), 0.0, shift_c)
        return np.where(self._plates.relay, CUT_C * devices.running, shift_c)

    def _hold_shift(self, scene: Scene) -> Floats:
        return np.where(
            self._plates.relay, np.nan, self._snap(scene, np.maximum(scene.room.step_c, 0.5))
        )

    def _snap(self, scene: Scene, delay_c: Floats) -> Floats:
        room = scene.room
        return self._guard.on_grid(scene.snapshot, scene.standing, room, room.heading * delay_c)

    def _for_offset(self, offset_c: float, scene: Scene) -> Floats:
        """Whole steps, on the share of the fleet that makes the mean right."""
        step_c, devices = scene.room.step_c, scene.devices
        steps = offset_c / step_c + self._threshold
        # A wish that wanders by less than a quarter of one device's step moves nobody.
        slack = 0.25 / steps.size + 0.5
        stays = np.abs(steps - 0.5 - scene.room.shift_c / step_c) < slack
        stays &= np.abs(offset_c / step_c - np.round(offset_c / step_c)) > 1e-6
        stepped_c = np.where(stays, np.nan, np.floor(steps) * step_c)
        cut: Bools = scene.room.shift_c > 0
        edge_c = offset_c + np.where(cut, devices.hysteresis_c, -devices.hysteresis_c)
        interrupt = (offset_c > 0) & (devices.position_c < edge_c)
        return np.where(self._plates.relay, CUT_C * interrupt, stepped_c)
