"""The schedule in force, as the cycle follows it."""

import bisect
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.config.keys.events import ScheduleSection
from controller.config.keys.schema import Config
from controller.fleet.agreement import Turn
from controller.scheduling.calls import Call, calls_of
from controller.scheduling.commitments import STEP_S, shed_kw
from controller.scheduling.limits import Limits
from controller.scheduling.prospects import CallPlan
from controller.scheduling.turns.line_up import LineUp, line_up_for
from db.events import Event
from db.log.turns import Role
from device_drivers.types import Bools, Floats
from planner import strategy

_PLAN_LASTS_S = 3 * 3600.0
_NO_CHANGE_KW, _IDLE_STEPS = 0.05, 4
_STAYS_CLOSED_S = 6 * 3600.0
"""On a site that only serves events, no home is shifted for this long after a recovery, not even by
a hand-back."""


@dataclass(frozen=True)
class Plan:
    """The best change of power at each UTC time for prices and a peak limit, with these events."""

    times_s: Floats
    change_kw: Floats
    events: tuple[Event, ...]

    @cached_property
    def is_idle(self) -> Bools:
        """The steps for which it changes nothing, nor for an hour before and after."""
        changes = np.pad(np.abs(self.change_kw) > _NO_CHANGE_KW, _IDLE_STEPS)
        return np.asarray(np.convolve(changes, np.ones(2 * _IDLE_STEPS + 1), "valid") == 0)


@dataclass(frozen=True)
class SiteSchedule:
    """Answers the cycle's questions about events, prices and limits.

    Times in arguments are on the service's clock, which begins at `epoch_s`. With prices or a peak
    limit the schedule applies `always`, and otherwise only around events. Homes that
    `need_line_up`, such as those with a limit on events, are not shifted until the call's line-up
    has been drawn.
    """

    config: Config
    epoch_s: float
    need_line_up: Bools
    limits: Limits
    events: tuple[Event, ...]
    plan: Plan | None = None
    call_plans: tuple[CallPlan, ...] = ()
    line_ups: tuple[LineUp, ...] = ()
    has_grid_prices: bool = False

    @property
    def section(self) -> ScheduleSection:
        return self.config.schedule

    @property
    def has_prices(self) -> bool:
        return bool(self.config.prices or self.has_grid_prices)

    @property
    def always(self) -> bool:
        return bool(self.has_prices or self.section.peak_kw)

    @property
    def peak_kw(self) -> float:
        return self.section.peak_kw or math.inf

    @cached_property
    def calls(self) -> list[Call]:
        return calls_of(self.events, self.section)

    def live_events(self, now_s: float) -> list[Event]:
        """The events to come, under way or in their recovery. One that was cancelled after it began
        ends at its cancellation, and still has a recovery."""
        since_s = self.epoch_s + now_s - self.section.recovery
        return [e for e in self.events if e.end_s > max(since_s, e.start_s)]

    def change_kw(self, now_s: float, times_s: Floats, baseline_kw: float) -> Floats:
        times_s, utc_s = times_s + self.epoch_s, self.epoch_s + now_s
        change_kw = self._for_prices_and_peak(utc_s, times_s)
        first = max(self._opened(utc_s) - 1, 0)
        for call in self.calls[first : self._opened(float(times_s.max(initial=0.0)))]:
            plan = next((plan for plan in self.call_plans if plan.call == call), None)
            answer_s = min(plan.answer_s, (call.start_s - call.opens_s) / 4) if plan else 0.0
            if plan and (plan.precool_kw or not self.always):
                before = (times_s >= call.opens_s) & (times_s < call.start_s)
                precool_kw = plan.precool_kw * (times_s[before] < call.cooled_s)
                change_kw[before] = np.fmax(change_kw[before], precool_kw)
            events = (event.at_site_baseline(baseline_kw) for event in call.events)
            asked_kw = replace(call, events=tuple(events)).asked_kw(
                np.where(times_s < call.start_s, times_s + answer_s, times_s)
            )
            asked_kw = np.minimum(asked_kw, plan.most_kw if plan else math.inf)
            # An event that names no power waits for its plan, at the baseline.
            asked_kw[np.isinf(asked_kw)] = 0.0
            change_kw = np.where(np.isnan(asked_kw), change_kw, -asked_kw)
        return np.asarray(np.minimum(change_kw, self.peak_kw - baseline_kw))

    def offset_c(self, now_s: float) -> float | None:
        utc_s, call = self.epoch_s + now_s, self._call_at(now_s)
        if call is None or utc_s >= call.start_s:
            return call.offset_c(utc_s) if call else None
        if not (coming_c := call.offset_c(call.start_s)):
            return None
        by_c = self.config.policy.precool_by
        return -(coming_c / 2 if by_c is None else by_c)

    def awaits_plan(self, now_s: float) -> bool:
        call = self._call_at(now_s)
        is_near = call is not None and self.epoch_s + now_s < call.closes_s
        return (self.always and not self.plan) or (is_near and not self.call_plans)

    def firm_s(self, now_s: float) -> float:
        under_way = (e for e in self.events if e.start_s <= self.epoch_s + now_s < e.end_s)
        return min((event.end_s - event.start_s for event in under_way), default=0.0)

    def events_at(self, now_s: float) -> tuple[strategy.Event | None, strategy.Event | None]:
        utc_s = self.epoch_s + now_s
        live = [event for event in self.events if event.end_s > max(utc_s, event.start_s)]
        under_way = (event for event in live if event.start_s <= utc_s)
        coming = (event for event in live if event.start_s > utc_s)

        def told(event: Event | None) -> strategy.Event | None:
            if event is None:
                return None
            planned_kw = (plan.most_kw for plan in self.call_plans if event in plan.call.events)
            power_kw = next(planned_kw, 0.0) if event.asked_kw is None else event.asked_kw
            return strategy.Event(event.id, event.start_s - utc_s, event.end_s - utc_s, power_kw)

        return (
            told(max(under_way, key=lambda event: event.shed_kw, default=None)),
            told(min(coming, key=lambda event: event.start_s, default=None)),
        )

    def turn(self, now_s: float) -> Turn | None:
        utc_s, call = self.epoch_s + now_s, self._call_at(now_s)
        is_only_aim = not (self.always or self.config.reference)
        closed_for_s = _STAYS_CLOSED_S if is_only_aim else 0.0
        if call is None or utc_s >= call.closes_s + closed_for_s:
            return None
        times_s = call.end_s - utc_s, call.closes_s - utc_s if is_only_aim else math.inf
        groups, nobody = self.limits.groups, np.zeros(self.need_line_up.size, dtype=bool)
        spared, aside, control, most_c = self.need_line_up, nobody, nobody, np.inf + nobody
        if line_up := line_up_for(call, self.line_ups):
            aside, control = line_up.has(Role.RESTED), line_up.has(Role.CONTROL)
            spared, most_c = ~(aside | line_up.has(Role.CALLED)), line_up.most_c
        if call.group_names != {None}:
            spared = spared & groups.homes_in(call.group_names)
            aside = aside | ~groups.homes_in(call.groups_at(utc_s))
        return Turn(spared, aside, control, most_c, *times_s)

    def homes_called_on(self, now_s: float) -> Bools | None:
        utc_s, call = self.epoch_s + now_s, self._call_at(now_s)
        if call is None or utc_s >= call.closes_s or None in (names := call.groups_at(utc_s)):
            return None
        return self.limits.groups.homes_in(names)

    def limits_kw(self, now_s: float, ahead_s: float) -> Floats:
        return self.limits.lowest_kw(self.epoch_s + now_s, self.epoch_s + now_s + ahead_s)

    def group_sheds_kw(self, now_s: float) -> Floats:
        groups, utc_s, call = self.limits.groups, self.epoch_s + now_s, self._call_at(now_s)
        shed_kw = np.full(groups.count, np.nan)
        if call and len(names := call.groups_at(utc_s)) > 1:
            for name in (names - {None}) & groups.places.keys():
                shed_kw[groups.places[name]] = call.asked_of(name, np.array([utc_s]))[0]
        return np.where(np.isinf(shed_kw), np.nan, shed_kw)

    def lined_up_s(self, now_s: float) -> float | None:
        call = self._call_at(now_s)
        line_up = call and line_up_for(call, self.line_ups)
        return line_up.start_s if line_up else None

    def recovery_share(self, now_s: float) -> float | None:
        utc_s = self.epoch_s + now_s
        ended = [call for call in self.calls[: self._opened(utc_s)][-2:] if call.end_s <= utc_s]
        if not ended or utc_s >= ended[-1].closes_s or self.firm_s(now_s):
            return None
        planned = (plan.recovery_share for plan in self.call_plans if plan.call == ended[-1])
        return max(self.section.rebound, next(planned, 0.0))

    def _opened(self, utc_s: float) -> int:
        """How many calls have opened by then."""
        return bisect.bisect_right(self.calls, utc_s, key=lambda call: call.opens_s)

    def _call_at(self, now_s: float) -> Call | None:
        """The latest call whose pre-cooling time has begun, even if it is long over."""
        opened = self._opened(self.epoch_s + now_s)
        return self.calls[opened - 1] if opened else None

    def _for_prices_and_peak(self, utc_s: float, times_s: Floats) -> Floats:
        plan = self.plan if self.always else None
        is_valid = plan and all(event in self.events for event in plan.events)
        if not (plan and is_valid and utc_s < plan.times_s[0] + _PLAN_LASTS_S):
            return np.full(times_s.size, np.nan)
        steps = ((times_s - plan.times_s[0]) // STEP_S).astype(int).clip(0, plan.times_s.size - 1)
        # A step that an event only begins or ends in is planned as shed throughout.
        shared = ~np.isnan(shed_kw(plan.events, plan.times_s, STEP_S))[steps]
        change_kw = np.where(shared, 0.0, plan.change_kw[steps])
        return np.where(plan.is_idle[steps] & (not self.has_prices), np.nan, change_kw)
