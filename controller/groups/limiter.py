"""Change the wished shifts so that no group passes its limit, whoever wished for them.

First what would draw more is put off: a pre-cooling, a start or a put-back. If that is not enough,
units are stopped, slowed or kept idle. Both begin with the rooms that need their unit least. The
guard still has the last word, so comfort and the compressor outrank a limit.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.fleet.groups import Groups
from controller.groups.demand import Demand
from controller.groups.loads import GroupLoads
from controller.safety.guard import Leeway
from device_drivers.types import Bools, Floats
from estimator.devices import DeviceStates
from planner.strategy import Freedom

_SLACK = 0.04
"""More power is admitted only up to this share below what is allowed, lest it be shed again."""
_WORTH_A_WRITE = 0.1
"""A write must save this share of a unit's power."""
_START_SHARE = 0.5
"""Of its power, a unit that is started draws about this much more over the next minutes."""
_WEAR_C = 1.0
"""A device with its write budget spent ranks as if its room were this much warmer."""


@dataclass(frozen=True)
class Limited:
    """The `wished_c` shifts as the groups allow them. Those of the `held` homes were changed."""

    wished_c: Floats
    held: Bools


class Limiter:
    """For one cycle."""

    def __init__(
        self,
        groups: Groups,
        loads: GroupLoads,
        devices: DeviceStates,
        leeway: Leeway,
        demand: Demand,
    ) -> None:
        self._groups, self._devices, self._leeway, self._demand = groups, devices, leeway, demand
        self._shift_c, self._allowed_kw = np.nan_to_num(leeway.shift_c), loads.allowed_kw
        self._admitted_kw = loads.allowed_kw * (1 - _SLACK * np.sign(loads.allowed_kw))
        self._now_kw = demand.kw(self._shift_c)
        spare_kw = groups.least((self._admitted_kw - groups.sums(self._now_kw)).min(axis=0))
        self.is_full: Bools = spare_kw < _START_SHARE * devices.more_kw
        """The homes whose group has no room for their unit to start."""

    def narrowed(self, freedom: Freedom) -> Freedom:
        """A strategy that is told this takes its extra power from other groups."""
        has_room, running = ~self.is_full, freedom.running
        can_nudge = freedom.can_nudge
        return replace(
            freedom,
            can_switch=freedom.can_switch & (running | has_room),
            can_hold=freedom.can_hold & (~running | has_room),
            can_raise=None if freedom.can_raise is None else freedom.can_raise & has_room,
            can_nudge=None
            if can_nudge is None
            else np.array([can_nudge[0], can_nudge[1] & has_room]),
        )

    def limited(self, wished_c: Floats, less_c: Floats) -> Limited:
        """`less_c` is the shift that would make each unit draw less now, or NaN."""
        leeway, shift_c = self._leeway, self._shift_c
        asked_c = leeway.outcome_c(wished_c)
        each_kw, held = self._demand.kw(asked_c), np.zeros(shift_c.size, dtype=bool)
        eased_c = leeway.on_grid(shift_c - np.maximum(leeway.step_c, 0.5))
        kept_c = leeway.outcome_c(np.where(leeway.must_restore & (eased_c > 0), eased_c, np.nan))
        remedies = (
            (kept_c, self._admitted_kw, 0.0),
            (leeway.outcome_c(less_c), self._allowed_kw, _WORTH_A_WRITE),
        )
        for remedy_c, most_kw, least_share in remedies:
            if (self._groups.sums(each_kw) <= most_kw).all():
                continue
            remedy_kw = self._demand.kw(remedy_c)
            worth_kw = least_share * self._devices.power_kw
            helps = (remedy_c > asked_c) & (each_kw - remedy_kw >= worth_kw)
            chosen = np.zeros(shift_c.size, dtype=bool)
            for ahead in range(len(most_kw)):
                powers_kw = each_kw[ahead], remedy_kw[ahead], most_kw[ahead]
                self._choose(chosen, helps[ahead], *powers_kw)
            asked_c = np.where(chosen, remedy_c, asked_c)
            each_kw = np.where(chosen, remedy_kw, each_kw)
            held |= chosen
        stays = (asked_c == shift_c) & ~leeway.must_restore
        return Limited(np.where(held, np.where(stays, np.nan, asked_c), wished_c), held)

    def _choose(
        self, chosen: Bools, helps: Bools, each_kw: Floats, remedy_kw: Floats, most_kw: Floats
    ) -> None:
        """Add to the `chosen` as many of those whom it `helps` as each group needs, from the
        lowest group up."""
        groups = self._groups
        need_c = self._devices.fine_c + _WEAR_C * self._leeway.wear
        for places in groups.chain[::-1]:
            over_kw = groups.sums(np.where(chosen, remedy_kw, each_kw)) - most_kw
            rows = np.flatnonzero(helps & ~chosen & (over_kw[places] > 0))
            rows = rows[np.lexsort((need_c[rows], places[rows]))]
            saved_kw, group = (each_kw - remedy_kw)[rows], places[rows]
            earlier_kw = saved_kw.cumsum() - saved_kw
            earlier_kw -= earlier_kw[np.searchsorted(group, group)]
            chosen[rows[earlier_kw < over_kw[group]]] = True
