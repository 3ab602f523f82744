"""Apply the groups' limits in a cycle: narrow the strategy's choices, then limit its wish."""

from dataclasses import replace

import numpy as np

from controller.cycle.actuation import Actuator, FleetState, Moves
from controller.cycle.estimate.estimation import Estimate
from controller.fleet.roster import Roster
from controller.groups.demand import Demand
from controller.groups.limiter import Limited, Limiter
from controller.groups.loads import GroupLoads
from controller.groups.paces import Paces
from device_drivers.types import Bools, Floats
from planner.strategy import Freedom

_RESERVED_WRITES, _MOST_RESERVED = 4, 0.25
"""In a group with a limit, a strategy leaves this many writes, or this share of the budget."""


class Limiting:
    """For one cycle. It does nothing where no group has a limit."""

    def __init__(
        self, roster: Roster, loads: GroupLoads, paces: Paces, fleet: FleetState, estimate: Estimate
    ) -> None:
        self._fleet, self._limiter = fleet, None
        if np.isfinite(loads.allowed_kw).any():
            groups = roster.groups
            group_size = groups.least(np.where(np.isinf(loads.allowed_kw[0]), np.inf, groups.sizes))
            demand = Demand(
                fleet.devices,
                paces.c_per_s(estimate.time_s, fleet.devices),
                fleet.leeway.shift_c,
                roster.limits.comfort_band_c,
                fleet.snapshot.enabled.value != 0,
                estimate.houses.baseline_kw,
                group_size,
            )
            reserved = np.minimum(_RESERVED_WRITES, _MOST_RESERVED * roster.limits.writes_per_hour)
            self._is_spent = np.isfinite(group_size) & (fleet.leeway.writes_left < 2 + reserved)
            self._limiter = Limiter(groups, loads, fleet.devices, fleet.leeway, demand)

    def narrowed(self, freedom: Freedom) -> Freedom:
        """What the strategy may still do. It may not move a home that stands aside from the event
        or whose last writes are reserved for the limiter, nor add power in a full group."""
        if self._limiter is None:
            return freedom
        freedom, offered = (
            self._limiter.narrowed(freedom),
            ~self._fleet.terms.aside & ~self._is_spent,
        )
        names = "can_switch", "can_hold", "can_raise", "can_nudge"
        return replace(freedom, **{name: getattr(freedom, name) & offered for name in names})

    def limited(
        self, wished_c: Floats, actuator: Actuator, moves: Moves, protects: bool
    ) -> Limited:
        """The wished shifts, changed so that each group keeps its limit. Homes that stand aside are
        put back. If `protects` is false, nothing else is changed."""
        wished_c = np.where(self._fleet.terms.aside, 0.0, wished_c)
        if not (self._limiter and protects):
            return Limited(wished_c, np.zeros(wished_c.size, dtype=bool))
        wished_c = np.where(self._is_spent & (wished_c != 0), np.nan, wished_c)
        return self._limiter.limited(wished_c, actuator.less_power_c(self._fleet, moves))

    def may_follow_policy(self) -> Bools:
        """An agent that switches by chance would undo what keeps a full group within its limit."""
        usable = self._fleet.leeway.usable & ~self._fleet.terms.aside
        return usable & ~self._limiter.is_full if self._limiter else usable
