"""What a call would give, by the forecast: its pre-cooling, its flat shed and its rebound."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from controller.scheduling.calls import Call
from controller.scheduling.forecast import FleetForecast
from controller.scheduling.stretches import recovery_share, stretch_of
from controller.scheduling.turns.availability import ALL_OFF, BUDGET, COMFORT, LOCKS, QUIET, Cause
from device_drivers.types import Floats
from estimator.belief.building import AIR_STORE
from planner.events import Stretch, follow, most_precool_kw, most_shed_kw

_LONGEST_S, _OPEN_PLANNED_S = 48 * 3600.0, 3600.0
_STOPPABLE = 0.85
"""The share of the baseline that can be shed at most. The rest is drawn for rooms that are already
at the end of their band."""
_RESERVE = 1.5
"""Pre-cooling aims to make this many times the request possible."""
_REACH_DOUBT = 0.06
"""The relative standard deviation of how far rooms really move, as locks and polls keep some from
their limit."""
_OVERRIDING_HOURS = 2.0
"""In an event shorter than this, proportionally fewer people are expected to override."""


@dataclass(frozen=True)
class CallPlan:
    """Draw `precool_kw` more before the call starts, then shed no more than `most_kw`, and after it
    draw `recovery_share` above the baseline. The fleet takes `answer_s` to follow a step."""

    call: Call
    precool_kw: float = 0.0
    most_kw: float = math.inf
    recovery_share: float = 0.0
    answer_s: float = 0.0


class Prospect:
    """The forecast for one call from `now_s` on, with the `usable` homes of the view. `overriding`
    is the share of them whose residents are expected to override it."""

    def __init__(self, view: FleetForecast, call: Call, now_s: float, overriding: float) -> None:
        self._view, self._houses, self.call = view, view.houses, call
        first_s, start_s = max(call.opens_s, now_s), max(call.start_s, now_s)
        is_open = any(event.is_open for event in call.events)
        self.end_s = min(call.end_s, start_s + (_OPEN_PLANNED_S if is_open else _LONGEST_S))
        self.hours = (self.end_s - start_s) / 3600
        self._staying = 1 - overriding * min(self.hours / _OVERRIDING_HOURS, 1.0)
        self._rooms_c = view.rolled_on(view.houses.rooms_c, first_s)
        alone_c = view.rolled_on(view.houses.alone_c, first_s)
        self._before: Stretch | None = None
        if start_s - first_s >= 60:
            self._before, alone, _ = stretch_of(view, first_s, start_s, alone_c)
            alone_c, self._cooling = alone.rooms_c, self._before.middles_s < call.cooled_s
        self._during, self._alone, self._reach = stretch_of(view, start_s, self.end_s, alone_c)
        middles_s = self._during.middles_s
        self._quiet = view.is_quiet(middles_s)
        self.asked_kw: Floats = np.nan_to_num(call.asked_kw(middles_s), posinf=np.inf)
        self.asked_kw[self._quiet] = 0.0
        self.baseline_kw = float(self._during.alone_kw.mean())
        self.usable_kw = float(self._alone.each_kw[view.usable].sum(axis=0).mean())
        # A unit that has just started runs on for its least time, and a polled one awaits its poll.
        self._answer_s = float((view.roster.limits.min_on_s + view.thermostats.poll_s).mean() / 2)
        self._waiting = min(self._answer_s / (self.end_s - call.start_s), 1.0)
        self._stoppable_kw = _STOPPABLE * (1 - self._waiting) * self.usable_kw

    @property
    def shares(self) -> Floats:
        """Roughly each home's part in the most that can be shed."""
        runs = self._alone.need.clip(0, 1).mean(axis=1) > 0.05
        parts = self._houses.power_kw * self._during.shed_c.mean(axis=1) * runs
        return np.asarray(parts / max(float(parts.sum()), 1e-9))

    def most_kw(self, precool_kw: float = 0.0, reach: float = 1.0, top_kw: float = np.inf) -> float:
        """The largest shed that can likely be held, up to `top_kw`, if the rooms move by the share
        `reach` of what they may. If the request varies over the call, the shed keeps that shape,
        and the result is its highest step."""
        if self._quiet.all():
            return 0.0
        during = replace(self._during, shed_c=reach * self._during.shed_c)
        largest_kw = max(float(self.asked_kw.max()), 1e-9)
        shape = self.asked_kw / largest_kw if largest_kw < np.inf else np.sign(self.asked_kw)
        top_kw, rooms_c = (
            min(top_kw / self._staying, self._stoppable_kw),
            self._precooled(precool_kw),
        )
        return self._staying * most_shed_kw(self._houses, rooms_c, during, shape, top_kw)

    def full_precool_kw(self) -> float:
        if self._before is None or not self._cooling.any():
            return 0.0
        return most_precool_kw(self._houses, self._rooms_c, self._before, self._cooling)

    def plan(self, rebound: float) -> CallPlan:
        """With as much pre-cooling as the request needs, or as keeps the recovery within this
        `rebound`, a share of the baseline."""
        asked_kw = float(self.asked_kw.max())
        plain_kw = self.most_kw(top_kw=_RESERVE * asked_kw)
        if not (full_kw := self.full_precool_kw()):
            return CallPlan(self.call, most_kw=plain_kw)
        cooled_kw = self.most_kw(full_kw)
        share = _share_to_reach(0.99 * _RESERVE * asked_kw, plain_kw, cooled_kw)
        if share < 1:
            without, with_all = (self.rebound_share(kw, asked_kw) for kw in (0.0, full_kw))
            share = max(share, _share_to_reach(-rebound, -without, -with_all))
        most_kw = plain_kw + share * (cooled_kw - plain_kw)
        return CallPlan(self.call, share * full_kw, most_kw, answer_s=self._answer_s)

    def deliverable(self, confidence: float, precool_kw: float) -> tuple[float, Cause]:
        """The shed that can be held with this confidence, and what limits it."""
        houses, deviations = self._houses, float(ndtri(confidence))
        if self._quiet.any():
            return 0.0, QUIET
        likely_kw = self.most_kw(precool_kw)
        storage = math.exp(-deviations * math.hypot(houses.storage_doubt(self.hours), _REACH_DOUBT))
        light_kw = self.most_kw(precool_kw * storage, reach=storage) if deviations else likely_kw
        # By chance, each room begins anywhere in its thermostat's swing, and would have ended so.
        kwh_per_c = houses.power_kw * houses.balance[:, AIR_STORE] / houses.drive
        swings_kw = math.sqrt(2 / 3) * houses.hysteresis_c * kwh_per_c / self.hours
        chance_kw = np.minimum(swings_kw, self._alone.each_kw.mean(axis=1)) * self._view.usable
        doubt_kw = math.hypot(likely_kw - light_kw, deviations * float(np.linalg.norm(chance_kw)))
        if likely_kw >= 0.99 * self._staying * self._stoppable_kw:
            cause = LOCKS if self._waiting > 0.1 else ALL_OFF
        else:
            cause = BUDGET if self.shares @ self._reach.short_of_writes > 0.5 else COMFORT
        return max(likely_kw - doubt_kw, 0.0), cause

    def offset_shed_kw(self, offset_c: float, precool_kw: float) -> float:
        """The mean shed when every set-point is moved by this much."""
        during = replace(self._during, shed_c=np.minimum(self._during.shed_c, offset_c))
        at_once_kw = np.full(self.asked_kw.size, -np.inf)
        followed = follow(self._houses, self._precooled(precool_kw), during, at_once_kw)
        return -self._staying * float(followed.change_kw.mean())

    def rebound_share(self, precool_kw: float, shed_kw: float) -> float:
        """After this pre-cooling and shed, how far above its baseline the fleet must draw for the
        rooms to recover in time, as a share."""
        change_kw = np.full(self.asked_kw.size, -shed_kw)
        rooms_c = follow(self._houses, self._precooled(precool_kw), self._during, change_kw).rooms_c
        closes_s = self.end_s + self.call.closes_s - self.call.end_s
        return recovery_share(self._view, rooms_c, self._alone.rooms_c, self.end_s, closes_s)

    def _precooled(self, precool_kw: float) -> Floats:
        if self._before is None:
            return self._rooms_c
        change_kw = np.where(self._cooling, precool_kw, 0.0)
        return follow(self._houses, self._rooms_c, self._before, change_kw).rooms_c


def _share_to_reach(wanted: float, without: float, with_all: float) -> float:
    """How much of a remedy, from 0 to 1, raises a figure to what is `wanted`; 0 if it hardly helps.

    If the fleet can shed 40 kW without pre-cooling and 60 kW with all of it, 45 kW needs 0.25.
    """
    if with_all - without <= 0.02 * abs(without):
        return 0.0
    return min(max((wanted - without) / (with_all - without), 0.0), 1.0)
