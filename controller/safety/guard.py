"""The guard: decides which writes happen, whatever a strategy wishes (safety rules 1 to 6, 9, 11).

It reasons about shifts: how far a set-point is from the occupant's, positive when it asks for less
power. An interrupted relay counts as a very large shift. To treat running and idle units alike,
`progress` is how far a room has come toward its unit's next switch, and `delay` is a shift in the
direction that puts that switch off. A thermostat switches when progress > delay + hysteresis.
Each margin is a multiple of the belief's spread, so a well-known device is used fully, and a poorly
known one gently.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from controller.fleet.agreement import Terms
from controller.fleet.limits import DeviceLimits
from controller.safety.budget import WriteBudget, have_quota, keep_within
from controller.safety.comfort import COMFORT_SD, comfortable_delays
from controller.safety.ledger import Setpoints
from device_drivers.types import ALLOW, INTERRUPT, Bools, Commands, Floats, SetpointGrid, Snapshot
from estimator.devices import DeviceStates, Nameplates, Prospects

CUT_C = 50.0
"""The shift that stands for an interrupted relay."""

_LOCK_SD = 2.8
_RISK = 0.002
"""The accepted chance that a unit switches just before a write arrives, and is switched straight
back by it."""
_RAMP_S, _SLOW_POLL_S = 130.0, 90.0
_BACKUP_WAIT_S = 1200.0
"""A room that has not followed its set-point for this long would call for backup heat anyway."""
_LEASE_BEYOND_LOCK_S = 300.0
_TINY = 1e-6


@dataclass(frozen=True)
class Leeway:
    """What may be written to each device in this cycle.

    `shift_c` is the shift in force. A new one must have a delay from `earliest_c` to `latest_c`,
    and is open only to devices that are `free`. One that is put back goes to `back_c`, which is 0
    unless that would call for backup heat. A `usable` one may follow a policy. `wear` is the
    share of the write budget that is used.
    """

    plates: Nameplates
    grid: SetpointGrid
    occupant: Floats
    heading: Floats
    shift_c: Floats
    step_c: Floats
    earliest_c: Floats
    latest_c: Floats
    usable: Bools
    unlocked: Bools
    free: Bools
    can_restore: Bools
    must_restore: Bools
    back_c: Floats
    writes_left: Floats
    wear: Floats

    def allows(self, shift_c: Floats) -> Bools:
        """Whether each device may be given this shift, which must be on its grid."""
        delay_c, grid = self.heading * shift_c, self.grid
        setpoint_c = self.occupant + self.plates.sign * shift_c
        in_range = (setpoint_c >= grid.min_c - _TINY) & (setpoint_c <= grid.max_c + _TINY)
        bounded = (delay_c >= self.earliest_c - _TINY) & (delay_c <= self.latest_c + _TINY)
        return self.free & bounded & (in_range | self.plates.relay)

    def on_grid(self, shift_c: Floats) -> Floats:
        """The nearest shift that each device accepts."""
        sign, origin_c = self.plates.sign, self.grid.origin_c
        steps = np.round((self.occupant + sign * shift_c - origin_c) / self.step_c)
        nearest_c = sign * (origin_c + steps * self.step_c - self.occupant)
        nearest_c *= (np.abs(nearest_c) >= 0.01) & (shift_c != 0)
        return np.where(self.plates.relay, CUT_C * (shift_c >= CUT_C / 2), nearest_c)

    def sort(self, wished_c: Floats) -> tuple[Floats, Bools, Bools]:
        """The wishes on their grids; the devices that may take theirs; and those put back."""
        with np.errstate(invalid="ignore", over="ignore"):
            # The last term keeps a NaN, and turns an infinite wish into one.
            wished_c = self.on_grid(wished_c.clip(-CUT_C, CUT_C)) + 0 * wished_c
        moves = (wished_c != 0) & (np.abs(wished_c - self.shift_c) > 0.004)
        shifts = moves & self.allows(wished_c)
        # A device that cannot take its new shift does not keep one in the opposite direction.
        reversed_ = moves & (wished_c * self.shift_c < 0)
        restores = self.can_restore & ~shifts & ((wished_c == 0) | reversed_ | self.must_restore)
        return wished_c, shifts, restores

    def outcome_c(self, wished_c: Floats) -> Floats:
        """The shifts that would be in force after these wishes."""
        wished_c, shifts, restores = self.sort(wished_c)
        return np.where(shifts, wished_c, np.where(restores, 0.0, np.nan_to_num(self.shift_c)))


class Guard:
    """Only `drivable` devices are ever written.

    A slowly polled one is written only within `poll_age_s` of a poll, unless its put-back is
    urgent. A later write might overwrite a turn of the dial that we have not seen yet.
    """

    def __init__(
        self, limits: DeviceLimits, plates: Nameplates, drivable: Bools, poll_age_s: float = np.inf
    ) -> None:
        self._budget, self._poll_age_s = WriteBudget(limits), poll_age_s
        self._limits, self._plates, self._drivable = limits, plates, drivable
        self._blind_since_s, self._wary_since_s = np.full((2, drivable.size), np.inf)
        self._stepped_s, self._resting_since_s = np.full((2, drivable.size), np.inf)
        self._slowed_s = np.full(drivable.size, -np.inf)
        self._longest_s = np.maximum(limits.min_on_s, limits.min_off_s)

    def write_within(self, poll_age_s: float) -> None:
        self._poll_age_s = poll_age_s

    def recall(self, writes: Iterable[tuple[float, int]]) -> None:
        """Count the budget afresh from the time and row of each earlier write."""
        self._budget = WriteBudget(self._limits)
        for time_s, row in sorted(writes):
            self._budget.spend(row, time_s)

    def assess(
        self,
        snapshot: Snapshot,
        devices: DeviceStates,
        prospects: Prospects,
        setpoints: Setpoints,
        terms: Terms,
        excluded: Bools,
        leads: bool,
    ) -> Leeway:
        """What may be written to each device now. `excluded` devices may only be restored, and
        nothing may be written unless this service `leads`."""
        plates, limits = self._plates, self._limits
        writes_left = self._budget.left(snapshot.time_s)
        heading = 1.0 - 2.0 * devices.running
        shift_c = plates.sign * (setpoints.setting - setpoints.occupant)
        shift_c = np.where(plates.relay, CUT_C * (setpoints.setting < setpoints.occupant), shift_c)
        delay_c = heading * shift_c
        for_lock_c = self._for_this_lock(snapshot, devices, prospects, setpoints)
        is_overdue = self._is_overdue(snapshot.time_s, devices, terms)
        for_lock_c[is_overdue & prospects.mute] = -np.inf
        # A shift that delays the switch is allowed even if it cannot delay it until the lock ends,
        # as it is no worse than no shift.
        for_shift_c = np.minimum(for_lock_c, np.maximum(delay_c, 0.0))
        for_shift_c = np.where(prospects.doubted, np.maximum(for_shift_c, 0.0), for_shift_c)
        for_next_c = self._for_next_lock(snapshot, devices, prospects, setpoints, delay_c)
        for_next_c[is_overdue] = np.inf
        # A relay has no set-point to bound, so its terms bound its room.
        band_c = np.where(plates.relay, terms.band_c, limits.comfort_band_c)
        (early_c, late_c), (new_early_c, new_late_c) = comfortable_delays(
            band_c, plates.inverter, devices, prospects
        )
        least_c = self._for_backup(snapshot.time_s, devices, prospects)
        usable = devices.known & (snapshot.enabled.value == 1) & ~setpoints.left_alone
        usable &= ~(excluded | setpoints.due_back)
        # A put-back writes the occupant's value, so that must be within reach of the anchor too.
        usable &= np.abs(setpoints.occupant - setpoints.anchor) <= limits.max_offset_c + _TINY
        down_c, up_c = np.where(
            plates.sign > 0, (terms.precool_c, terms.shed_c), (terms.shed_c, terms.precool_c)
        )
        maybe_chosen_c = setpoints.occupant, setpoints.anchor, setpoints.undone
        low_c = np.fmax.reduce(maybe_chosen_c) - down_c
        high_c = np.fmin.reduce(maybe_chosen_c) + up_c
        high_c = np.where(plates.sign < 0, np.fmin(high_c, setpoints.occupant - least_c), high_c)
        grid = replace(
            snapshot.grid,
            min_c=np.fmax(snapshot.grid.min_c, np.fmax(low_c, setpoints.low_c)),
            max_c=np.fmin(snapshot.grid.max_c, np.fmin(high_c, setpoints.high_c)),
        )
        usable &= ~plates.relay | (setpoints.occupant == ALLOW)
        writable = self._drivable & setpoints.ready & leads
        reach_c = np.where(plates.relay, CUT_C, limits.max_offset_c)
        # An idle unit's own thermostat could start it while the interruption is on its way.
        new_late_c = np.where(plates.relay & (shift_c == 0), 0.0, new_late_c)
        safe = (delay_c >= np.minimum(for_lock_c, 0.0) - _TINY) & (delay_c >= early_c - _TINY)
        safe &= delay_c <= late_c + _TINY
        agreed_c = np.where(shift_c > 0, terms.shed_c, terms.precool_c)
        safe &= plates.relay | ~(np.abs(shift_c) > agreed_c + grid.tolerance_c)
        is_urgent = setpoints.shifted & ~(usable & safe)
        usable &= ~terms.resting
        must_restore = setpoints.shifted & ~(usable & safe)
        age_s = np.fmin(snapshot.setpoint_c.age_s, snapshot.temperature_c.age_s)
        writable &= is_urgent | (devices.silence_s < _SLOW_POLL_S) | (age_s <= self._poll_age_s)
        return Leeway(
            plates=plates,
            grid=grid,
            occupant=setpoints.occupant,
            writes_left=writes_left,
            wear=self._budget.wear(),
            heading=heading,
            usable=usable & self._drivable,
            unlocked=usable & np.isinf(for_lock_c) & (shift_c == 0),
            shift_c=shift_c,
            step_c=np.where(setpoints.whole_degrees, 1.0, snapshot.grid.step_c),
            earliest_c=np.maximum(np.maximum(for_shift_c, new_early_c), -reach_c),
            latest_c=np.minimum(np.minimum(new_late_c, for_next_c), reach_c),
            # A shift needs room in the budget for itself and for the write that undoes it.
            free=writable & usable & (writes_left >= 2) & have_quota(snapshot.quotas, shift_c),
            # Where comfort and the compressor conflict, the compressor wins.
            can_restore=writable
            & setpoints.shifted
            & (for_next_c >= 0)
            & np.where(setpoints.jumps, np.isinf(for_lock_c), np.minimum(for_lock_c, delay_c) <= 0),
            must_restore=must_restore,
            back_c=np.where((least_c > 0) & (shift_c > 0) & ~plates.relay, least_c, 0.0),
        )

    def admit(
        self, snapshot: Snapshot, leeway: Leeway, wished_c: Floats, deadline_s: float
    ) -> Commands:
        """The writes that bring devices to their wished shift, as far as the rules allow.

        NaN wishes a device to stay as it is. The writes are charged to the budget.
        """
        wished_c, shifts, restores = leeway.sort(wished_c)
        if (stepwise := restores & (leeway.back_c > 0)).any():
            wished_c = np.where(
                stepwise, leeway.on_grid(leeway.back_c + leeway.step_c / 2), wished_c
            )
            shifts |= stepwise & (wished_c < leeway.shift_c - 0.004)
            restores &= ~stepwise
            self._stepped_s[stepwise & (shifts | np.isinf(self._stepped_s))] = snapshot.time_s
        self._stepped_s[leeway.shift_c <= 0] = np.inf
        for quota in snapshot.quotas:
            keep_within(quota, shifts, restores, leeway.shift_c, leeway.must_restore)
        rows = np.flatnonzero(shifts | restores)
        if rows.size:
            self._budget.spend(rows, snapshot.time_s)
            slowed = (wished_c[rows] * shifts[rows]) > leeway.shift_c[rows]
            self._slowed_s[rows[slowed]] = snapshot.time_s
        shifted = leeway.occupant[rows] + self._plates.sign[rows] * wished_c[rows]
        setting = np.where(self._plates.relay[rows], INTERRUPT, np.round(shifted, 6))
        return Commands(
            rows=rows,
            setting=np.where(shifts[rows], setting, leeway.occupant[rows]),
            lease_s=shifts[rows] * (self._longest_s[rows] + _LEASE_BEYOND_LOCK_S),
            replacing=snapshot.setpoint_c.value[rows],
            deadline_s=deadline_s,
        )

    def _for_this_lock(
        self, snapshot: Snapshot, devices: DeviceStates, prospects: Prospects, setpoints: Setpoints
    ) -> Floats:
        """The least delay that keeps a unit as it is until its lock ends."""
        limits, now_s = self._limits, snapshot.time_s
        least_c = prospects.lock_edge.at(_LOCK_SD)
        least_c = np.where(np.isnan(least_c) | self._plates.relay, CUT_C, least_c)
        # With no state to go by, the best that can be done is to wait out one whole lock.
        blind = setpoints.ready & ~devices.state_known
        self._blind_since_s = np.where(blind, np.minimum(self._blind_since_s, now_s), np.inf)
        locked = devices.phase_s < np.where(devices.running, limits.min_on_s, limits.min_off_s)
        # A mute inverter may have been standing until the last write.
        locked |= prospects.mute & devices.modulates & (setpoints.since_write_s < self._longest_s)
        locked = np.where(blind, now_s - self._blind_since_s < self._longest_s, locked)
        return np.where(locked & (snapshot.enabled.value != 0), least_c, -np.inf)

    def _is_overdue(self, now_s: float, devices: DeviceStates, terms: Terms) -> Bools:
        """The homes whose put-back has waited too long for a lock that is only suspected.

        A unit whose room lingers at its switching point may always be about to switch, and a mute
        one may always have just switched. That could delay a put-back for hours. So once a home has
        been due to rest for two lock times, only a lock that its unit has reported still counts.
        """
        since_s = np.where(terms.resting, np.minimum(self._resting_since_s, now_s), np.inf)
        self._resting_since_s = since_s
        return np.asarray(now_s - since_s >= 2 * self._longest_s + devices.silence_s)

    def _for_next_lock(
        self,
        snapshot: Snapshot,
        devices: DeviceStates,
        prospects: Prospects,
        setpoints: Setpoints,
        delay_c: Floats,
    ) -> Floats:
        """The greatest delay that is safe if the unit switches while the write is on its way.

        Say that we lowered a set-point to start a unit, and now put it back. If the unit starts
        just before the put-back arrives, it would be stopped after seconds. This holds a put-back
        up for at most two lock times, a report and an inverter's ramp.
        """
        now_s, since_s = snapshot.time_s, setpoints.since_write_s
        answering = since_s < 2 * setpoints.arrival_s + devices.silence_s
        # An inverter stops once it has ramped down after a write that slowed it, or hardly ever.
        unseen_s = _RAMP_S + devices.silence_s + prospects.mute * self._longest_s
        leaving = np.fmax(prospects.leaving, devices.switched)
        leaving = np.where(devices.modulates, now_s - self._slowed_s < unseen_s, leaving)
        leaving = np.where(self._plates.relay, answering & (delay_c < 0), leaving)
        wary = (leaving > _RISK) & (snapshot.enabled.value != 0) & (self._longest_s > 0)
        self._wary_since_s[~wary | (delay_c >= 0)] = np.inf
        self._wary_since_s[wary & (delay_c < 0) & np.isinf(self._wary_since_s)] = now_s
        wary &= ~(now_s - self._wary_since_s > 2 * self._longest_s + devices.silence_s + _RAMP_S)
        reserve_c = prospects.reserve.mean + prospects.reserve.sd * ndtri(
            _RISK / np.fmax(leaving, 1.01 * _RISK)
        )
        most_c = np.fmax(prospects.edge.at(-_LOCK_SD), delay_c) + reserve_c
        return np.where(
            wary, np.where(self._plates.relay, delay_c, np.fmax(most_c, delay_c)), np.inf
        )

    def _for_backup(self, now_s: float, devices: DeviceStates, prospects: Prospects) -> Floats:
        """The least shift that keeps a heat pump from calling for backup heat.

        With a room 3 °C below its occupant's set-point and a `backup_gap` of 1 °C, about 2 °C of
        the shift must stay for now, and more if the room's temperature is uncertain.
        """
        coldest_c = np.maximum(prospects.air.mean, devices.fine_c) + COMFORT_SD * prospects.air.sd
        least_c = coldest_c - self._limits.backup_gap_c
        least_c = np.minimum(least_c, np.where(now_s - self._stepped_s > _BACKUP_WAIT_S, 0, np.inf))
        return np.where((self._plates.sign < 0) & ~np.isnan(least_c), least_c, -np.inf)
