"""What the residents agreed to, as the terms that the guard keeps in one cycle (safety rule 11)."""

from dataclasses import dataclass, replace
from datetime import datetime, tzinfo

import numpy as np

from controller.fleet.limits import DeviceLimits
from controller.fleet.roster import Roster
from device_drivers.types import Bools, Floats, Snapshot

_DAY_S = 86400.0
_TINY = 1e-3
_CLEAR_OF_STEP_C = 0.25
_DRIES_PERCENT = 3.0
"""A home that was too damp is shed again once it is this far below its limit."""
_ANSWER_S, _SPREAD_S = 90.0, 240.0
"""A put-back may take this long to arrive, and a fleet's are spread over this long."""
_BACKUP_STEP_S = 1200.0
"""A heat pump is put back in steps, each of which may wait this long for its room."""


@dataclass(frozen=True)
class Turn:
    """What the event at hand means for each home.

    Those `spared` may have no part in it, and among them is its `control` group. Those `aside` are
    not needed for it. Those that have overridden before go no further than `most_c`. The event
    ends in `ends_in_s`, and its shifts by `closes_in_s`, which is infinite where something else
    steers the fleet too.
    """

    spared: Bools
    aside: Bools
    control: Bools
    most_c: Floats
    ends_in_s: float
    closes_in_s: float


@dataclass(frozen=True)
class Terms:
    """How far each set-point may be from its occupant's: toward less power, and toward more.
    A relay has none, so its room stays within `band_c`. One that is `resting` has no shift, and
    among those is the `control` group of the event at hand. One that stands `aside` is shifted
    only to keep its group's limit."""

    shed_c: Floats
    precool_c: Floats
    band_c: Floats
    resting: Bools
    aside: Bools
    control: Bools

    def short_of(self, steps_c: Floats) -> "Terms":
        """Programmes are about to take these steps, which are positive toward less power. A shift
        to the same value would hide a step, and its put-back would then undo it."""
        short_c = (np.abs(steps_c) - _CLEAR_OF_STEP_C).clip(min=0.0)
        return replace(
            self,
            shed_c=np.minimum(self.shed_c, np.where(steps_c > _TINY, short_c, np.inf)),
            precool_c=np.minimum(self.precool_c, np.where(steps_c < -_TINY, short_c, np.inf)),
        )


class Agreement:
    def __init__(self, roster: Roster, zone: tzinfo, period_s: float = 0.0) -> None:
        self._limits, self._plates, self._zone = roster.limits, roster.plates, zone
        self._has_quiet_hours = bool(np.isfinite(roster.limits.quiet_from_s).any())
        self._damp, self._control_group = np.zeros(roster.size, dtype=bool), roster.control_group
        self._lock_s = np.maximum(roster.limits.min_on_s, roster.limits.min_off_s)
        self._margin_s = _ANSWER_S + 2 * period_s + np.linspace(0, _SPREAD_S, roster.size)

    def terms(
        self,
        utc_s: float,
        snapshot: Snapshot,
        occupant_c: Floats,
        whole_degrees: Bools,
        silence_s: Floats,
        gentle: Bools,
        turn: Turn | None,
        limited: Bools,
    ) -> Terms:
        """For this cycle. A device may wait `silence_s` to show a write. The `limited` ones are in
        a group that has a limit."""
        limits, relay = self._limits, self._plates.relay
        step_c = np.where(whole_degrees, 1.0, snapshot.grid.step_c)
        humidity_percent = snapshot.humidity_percent.value
        most_c = chosen_most_c(limits, gentle)
        most_c = np.minimum(most_c, turn.most_c) if turn else most_c
        shed_c, precool_c = self.reach_c(occupant_c, step_c, most_c)
        self._damp |= humidity_percent > limits.max_humidity_percent
        self._damp &= ~(humidity_percent <= limits.max_humidity_percent - _DRIES_PERCENT)
        shed_c[self._damp] = 0.0
        band_c = np.where(shed_c < limits.max_offset_c, shed_c, np.inf)
        band_c = np.minimum(band_c, limits.comfort_band_c)
        resting, aside = relay & (band_c == 0), np.zeros(relay.size, dtype=bool)
        if turn or self._has_quiet_hours:
            lead_s = self.put_back_s(silence_s)
            resting |= self.quiet_in_s(utc_s) <= lead_s
            if turn:
                aside = turn.aside | (turn.closes_in_s <= lead_s)
                resting |= turn.spared | (aside & ~limited)
                if turn.ends_in_s <= 0 and np.isfinite(turn.closes_in_s):
                    precool_c[:] = 0.0
        control = turn.control | self._control_group if turn else self._control_group
        return Terms(shed_c, precool_c, band_c, resting, aside & limited, control)

    def reach_c(self, occupant_c: Floats, step_c: Floats, most_c: Floats) -> tuple[Floats, Floats]:
        """How far a home may be shed and pre-cooled from this set-point. One that is already past
        its ceiling or its floor stays there."""
        limits, cools = self._limits, self._plates.sign > 0
        shed_c, precool_c = gentler_c(limits, step_c, most_c)
        up_c, down_c = limits.never_above_c - occupant_c, occupant_c - limits.never_below_c
        within = ~(np.minimum(up_c, down_c) < -_TINY)
        shed_c = np.fmin(shed_c, np.where(cools, up_c, down_c).clip(min=0.0))
        precool_c = np.fmin(precool_c, np.where(cools, down_c, up_c).clip(min=0.0))
        return shed_c * within, precool_c * within

    def quiet_in_s(self, utc_s: float) -> Floats:
        """How soon each home's quiet hours begin: 0 within them, and infinite without any. In the
        hour before a change of the clocks, they count by both the old time and the new."""
        from_s, until_s = self._limits.quiet_from_s, self._limits.quiet_until_s
        wait_s = np.full(from_s.size, np.inf)
        if self._has_quiet_hours:
            for offset_s in {self._utc_offset_s(utc_s), self._utc_offset_s(utc_s + 3600)}:
                since_s = (utc_s + offset_s - from_s) % _DAY_S
                is_quiet = since_s < (until_s - from_s) % _DAY_S
                wait_s = np.fmin(wait_s, np.where(is_quiet, 0.0, _DAY_S - since_s))
        return wait_s

    def put_back_s(self, silence_s: Floats) -> Floats:
        """How long before a deadline a put-back is due. It may have to wait for the last write to
        show, for a unit that is about to switch, and then for its lock: three locks in all."""
        limits, plates = self._limits, self._plates
        steps = np.ceil(limits.max_offset_c + 0.5 - limits.backup_gap_c).clip(0, 2)
        stepping_s = _BACKUP_STEP_S * steps * ((plates.sign < 0) & ~plates.relay)
        return np.asarray(3 * self._lock_s + 2 * silence_s + stepping_s + self._margin_s)

    def _utc_offset_s(self, utc_s: float) -> float:
        offset = datetime.fromtimestamp(utc_s, self._zone).utcoffset()
        return offset.total_seconds() if offset else 0.0


def gentler_c(limits: DeviceLimits, step_c: Floats, most_c: Floats) -> tuple[Floats, Floats]:
    """The limits for shedding and for pre-cooling, where a shed is to go no further than `most_c`.
    Both shrink in proportion, but not below one step unless that is 0."""
    share = np.minimum(most_c / np.maximum(limits.max_offset_c, _TINY), 1.0)
    least_c = step_c * (most_c > 0)
    return (
        np.minimum(limits.max_offset_c, np.fmax(share * limits.max_offset_c, least_c)),
        np.minimum(limits.max_precool_c, np.fmax(share * limits.max_precool_c, least_c)),
    )


def chosen_most_c(limits: DeviceLimits, gentle: Bools) -> Floats:
    """Residents who have chosen the `gentle` level are shifted half as far."""
    return np.where(gentle, limits.max_offset_c / 2, np.inf)
