"""Change the wished shifts so that no group passes its limit, whoever wished for them.

First what would draw more is put off: a pre-cooling, a start or a put-back. If that is not enough,
units are stopped, slowed or kept idle. Both begin with the rooms that need their unit least. The
guard still has the last word, so comfort and the compressor outrank a limit.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from controller.fleet.groups import Groups
from controller.groups.demand import Demand
from controller.groups.loads import GroupLoads
from controller.safety.guard import Leeway
from device_drivers.types import Bools, Floats, Ints
from estimator.devices import DeviceStates
from planner.strategy import Freedom

_SLACK, _MOST_SLACK_KW = 0.04, 0.5
"""More power is admitted only up to a gap below what is allowed, lest it be shed again. The gap is
this share of what is allowed, and at most these kW."""
_WORTH_A_WRITE = 0.1
"""A write must save this share of a unit's power."""
_START_SHARE = 0.5
"""Of its power, a unit that is started draws about this much more over the next minutes."""
_WARM_C = 1.0
"""From its occupant's set-point."""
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
        self._admitted_kw = loads.allowed_kw - (_SLACK * loads.allowed_kw).clip(0, _MOST_SLACK_KW)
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
        allowed_c, each_kw = self._put_off(asked_c, self._demand.kw(asked_c))
        allowed_c = self._shed(allowed_c, each_kw, less_c)
        held, stays = allowed_c != asked_c, (allowed_c == shift_c) & ~leeway.must_restore
        return Limited(np.where(held, np.where(stays, np.nan, allowed_c), wished_c), held)

    def _put_off(self, asked_c: Floats, each_kw: Floats) -> tuple[Floats, Floats]:
        """Keep the present shift where the one asked for would draw too much. One that has to end
        is eased by a step. Returns the shifts, and what each unit would draw with them."""
        leeway = self._leeway
        if (self._groups.sums(each_kw) <= self._admitted_kw).all():
            return asked_c, each_kw
        eased_c = leeway.on_grid(self._shift_c - np.maximum(leeway.step_c, 0.5))
        kept_c = leeway.outcome_c(np.where(leeway.must_restore & (eased_c > 0), eased_c, np.nan))
        kept_kw = self._demand.kw(kept_c)
        chosen = self._choose(kept_c > asked_c, each_kw, kept_kw, self._admitted_kw)
        chosen[self._left_behind(chosen & (self._shift_c > 0))] = False
        return np.where(chosen, kept_c, asked_c), np.where(chosen, kept_kw, each_kw)

    def _left_behind(self, waiting: Bools) -> Ints:
        """The warmest of the `waiting` rooms in each group where only cool ones are running. It
        might never find room, unless they make way for it."""
        devices, own_group = self._devices, self._groups.chain[-1]
        is_warm = devices.fine_c > _WARM_C
        has_its_turn = self._groups.sums(is_warm & devices.running) > 0
        rows = np.flatnonzero(waiting & is_warm & ~has_its_turn[own_group])
        rows = rows[np.argsort(-devices.fine_c[rows])]
        return rows[np.unique(own_group[rows], return_index=True)[1]]

    def _shed(self, asked_c: Floats, each_kw: Floats, less_c: Floats) -> Floats:
        """What would only start later can still be held then. To hold others for it now would
        keep a group far below its limit, and use up its rooms' comfort."""
        later_kw, soon_kw, _ = sums_kw = self._groups.sums(each_kw)
        most_kw = self._allowed_kw.copy()
        most_kw[0] += (later_kw - soon_kw).clip(min=0.0)
        if (sums_kw <= most_kw).all():
            return asked_c
        less_c = self._leeway.outcome_c(less_c)
        less_kw = self._demand.kw(less_c)
        is_worth_it = (each_kw - less_kw)[1:].max(axis=0) >= _WORTH_A_WRITE * self._devices.power_kw
        chosen = self._choose((less_c > asked_c) & is_worth_it, each_kw, less_kw, most_kw)
        return np.where(chosen, less_c, asked_c)

    def _choose(self, able: Bools, each_kw: Floats, remedy_kw: Floats, most_kw: Floats) -> Bools:
        """As many of the `able` homes as each group needs, from the lowest group up. The powers
        have a row for each of the times ahead."""
        groups, chosen = self._groups, np.zeros(able.size, dtype=bool)
        need_c = self._devices.fine_c + _WEAR_C * self._leeway.wear
        for places, ahead in itertools.product(groups.chain[::-1], range(len(most_kw))):
            savings_kw = each_kw[ahead] - remedy_kw[ahead]
            over_kw = groups.sums(each_kw[ahead] - savings_kw * chosen) - most_kw[ahead]
            rows = np.flatnonzero(able & ~chosen & (savings_kw >= 0) & (over_kw[places] > 0))
            rows = rows[np.lexsort((need_c[rows], places[rows]))]
            saved_kw, group = savings_kw[rows], places[rows]
            earlier_kw = saved_kw.cumsum() - saved_kw
            earlier_kw -= earlier_kw[np.searchsorted(group, group)]
            chosen[rows[earlier_kw < over_kw[group]]] = True
        return chosen
