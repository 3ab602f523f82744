"""What a call would give, by the forecast: its pre-cooling, its flat shed and its rebound."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from controller.scheduling.availability import ALL_OFF, BUDGET, COMFORT, LOCKS, QUIET, Cause
from controller.scheduling.calls import Call
from controller.scheduling.forecast import FleetForecast
from controller.scheduling.reach import RoomReach
from device_drivers.types import Floats
from estimator.belief.building import AIR_STORE
from estimator.forecast import Course
from planner.events import Stretch, follow, most_precool_kw, most_shed_kw
from planner.rebound import least_recovery_kw

_STEP_S, _FEWEST_STEPS, _MOST_STEPS = 900.0, 3, 24
_LONGEST_S, _OPEN_PLANNED_S = 48 * 3600.0, 3600.0
_STOPPABLE = 0.85
"""Of the baseline. The rest is in rooms that are already at the end of their band."""
_RESERVE = 1.5
"""Pre-cooling aims to make this many times the request possible."""
_OVERRIDING_HOURS = 2.0
"""Fewer people override a shorter event."""


@dataclass(frozen=True)
class CallPlan:
    """Draw `precool_kw` more until the call starts, and then shed no more than `most_kw`."""

    call: Call
    precool_kw: float
    most_kw: float


class Prospect:
    """Of the `usable` homes of the view, from `now_s` on. This share of them is `overriding`."""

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
            self._before, alone, _ = self._stretch(first_s, start_s, alone_c)
            alone_c = alone.rooms_c
        self._during, self._alone, self._reach = self._stretch(start_s, self.end_s, alone_c)
        middles_s = self._during.middles_s
        self._quiet = view.is_quiet(middles_s)
        self.asked_kw: Floats = np.nan_to_num(call.asked_kw(middles_s), posinf=np.inf)
        self.asked_kw[self._quiet] = 0.0
        self.baseline_kw = float(self._during.alone_kw.mean())
        self.usable_kw = float(self._alone.each_kw[view.usable].sum(axis=0).mean())
        # A unit that has just started runs on for its least time, and a polled one awaits its poll.
        waits_s = (view.roster.limits.min_on_s + view.thermostats.poll_s).mean() / 2
        self._waiting = min(waits_s / (self.end_s - call.start_s), 1.0)
        self._stoppable_kw = _STOPPABLE * (1 - self._waiting) * self.usable_kw

    @property
    def shares(self) -> Floats:
        """Roughly each home's part in the most that can be shed."""
        runs = self._alone.need.clip(0, 1).mean(axis=1) > 0.05
        parts = self._houses.power_kw * self._during.shed_c.mean(axis=1) * runs
        return np.asarray(parts / max(float(parts.sum()), 1e-9))

    def most_kw(self, precool_kw: float = 0.0, reach: float = 1.0, top_kw: float = np.inf) -> float:
        """The likely most, up to `top_kw`, if the rooms can move by this share of their `reach`.
        Where the call asks for less in some steps, the most is that of its largest request."""
        during = replace(self._during, shed_c=reach * self._during.shed_c)
        largest_kw = max(float(self.asked_kw.max()), 1e-9)
        shape = self.asked_kw / largest_kw if largest_kw < np.inf else np.sign(self.asked_kw)
        top_kw, rooms_c = (
            min(top_kw / self._staying, self._stoppable_kw),
            self._precooled(precool_kw),
        )
        return self._staying * most_shed_kw(self._houses, rooms_c, during, shape, top_kw)

    def full_precool_kw(self) -> float:
        return most_precool_kw(self._houses, self._rooms_c, self._before) if self._before else 0.0

    def plan(self) -> CallPlan:
        """With no more pre-cooling than is needed."""
        needed_kw = _RESERVE * float(self.asked_kw.max())
        plain_kw = self.most_kw(top_kw=needed_kw)
        if plain_kw >= 0.99 * needed_kw or not (full_kw := self.full_precool_kw()):
            return CallPlan(self.call, 0.0, plain_kw)
        gain_kw = self.most_kw(full_kw) - plain_kw
        if gain_kw < 0.02 * plain_kw or gain_kw <= 0:
            return CallPlan(self.call, 0.0, plain_kw)
        share = min((needed_kw - plain_kw) / gain_kw, 1.0)
        return CallPlan(self.call, share * full_kw, plain_kw + share * gain_kw)

    def deliverable(self, confidence: float, precool_kw: float) -> tuple[float, Cause]:
        """What can be held with this confidence, and what limits it."""
        houses, deviations = self._houses, float(ndtri(confidence))
        if self._quiet.any():
            return 0.0, QUIET
        likely_kw = self.most_kw(precool_kw)
        storage = math.exp(-deviations * houses.storage_doubt(self.hours))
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

    def rebound_kw(self, precool_kw: float, shed_kw: float) -> float:
        """The flat rise above the baseline by which the rooms recover in time."""
        change_kw = np.full(self.asked_kw.size, -shed_kw)
        rooms_c = follow(self._houses, self._precooled(precool_kw), self._during, change_kw).rooms_c
        then = replace(
            self._houses.if_on,
            epoch_s=self.end_s,
            outdoor_c=float(self._during.outdoor_c[-1]),
            rooms_c=rooms_c,
            alone_c=self._alone.rooms_c,
            setpoint_c=self._alone.setpoint_c,
        )
        return max(least_recovery_kw(then, self.call.closes_s - self.call.end_s), 0.0)

    def _precooled(self, precool_kw: float) -> Floats:
        if self._before is None:
            return self._rooms_c
        change_kw = np.full(self._before.outdoor_c.size, precool_kw)
        return follow(self._houses, self._rooms_c, self._before, change_kw).rooms_c

    def _stretch(
        self, start_s: float, end_s: float, alone_c: Floats
    ) -> tuple[Stretch, Course, RoomReach]:
        view, houses = self._view, self._houses
        steps = min(max(round((end_s - start_s) / _STEP_S), _FEWEST_STEPS), _MOST_STEPS)
        step_s = (end_s - start_s) / steps
        middles_s = start_s + step_s * (np.arange(steps) + 0.5)
        outdoor_c, setpoint_c = view.conditions(middles_s)
        alone = houses.course(alone_c, start_s, step_s, outdoor_c, setpoint_c)
        duty, hours = alone.need.mean(axis=1).clip(0, 1), (end_s - start_s) / 3600
        reach = RoomReach(houses, view.roster.limits, view.thermostats, duty, hours)
        shed_c, precool_c = np.zeros((2, *setpoint_c.shape))
        for k, middle_s in enumerate(middles_s.tolist()):
            agreed_c = view.agreement.reach_c(
                setpoint_c[:, k], view.thermostats.step_c, view.gentle
            )
            awake = view.usable & (view.agreement.quiet_in_s(middle_s) > 0)
            shed_c[:, k], precool_c[:, k] = (reach.within(limit_c) * awake for limit_c in agreed_c)
        precool_c[houses.plates.relay] = 0.0
        alone_kw = alone.each_kw.sum(axis=0)
        stretch = Stretch(start_s, step_s, outdoor_c, alone_kw, setpoint_c, shed_c, precool_c)
        return stretch, alone, reach
