"""The schedule in force, as the cycle follows it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.config.schema import ScheduleSection
from controller.cycle.estimation import Estimate
from controller.scheduling.commitments import STEP_S, around, shed_kw
from db.events import Event
from device_drivers.types import Floats
from planner import strategy

_PLAN_LASTS_S = 3 * 3600.0
_LONGEST_RECOVERY_S = 8 * 3600.0


@dataclass(frozen=True)
class Plan:
    """The best change of power at each UTC time, around these events."""

    times_s: Floats
    change_kw: Floats
    events: tuple[Event, ...]


@dataclass(frozen=True)
class SiteSchedule:
    """Arguments are on the service's clock, which begins at `epoch_s`. With prices or a peak limit
    it applies `always`, and else only around events."""

    section: ScheduleSection
    epoch_s: float
    always: bool
    events: tuple[Event, ...]
    plan: Plan | None = None

    def live_events(self, now_s: float) -> list[Event]:
        """To come, under way or being recovered from. A cancelled one ended then, if it began."""
        since_s = self.epoch_s + now_s - self.section.recovery
        return [e for e in self.events if e.end_s > max(since_s, e.start_s)]

    def change_kw(self, now_s: float, times_s: Floats, baseline_kw: float) -> Floats:
        change_kw, events, plan = np.full(times_s.size, np.nan), self.live_events(now_s), self.plan
        times_s, section = times_s + self.epoch_s, self.section
        until_s = times_s.max(initial=0.0) + section.precool
        events = [event for event in events if event.start_s <= until_s]
        if not (events or self.always):
            return change_kw
        if (
            plan
            and self.epoch_s + now_s < plan.times_s[0] + _PLAN_LASTS_S
            and all(event in self.events for event in plan.events)
        ):
            steps = (
                ((times_s - plan.times_s[0]) // STEP_S).astype(int).clip(0, plan.times_s.size - 1)
            )
            planned = self.always | around(events, times_s, section.precool, section.recovery)
            change_kw = np.where(planned, plan.change_kw[steps], np.nan)
            # A step that an event only begins or ends in is planned as shed throughout.
            shared = ~np.isnan(shed_kw(plan.events, plan.times_s, STEP_S))[steps]
            change_kw[shared & planned] = 0.0
        events = [replace(e, shed_kw=e.share * baseline_kw) if e.share else e for e in events]
        asked_kw = shed_kw(events, times_s)
        change_kw = np.where(np.isnan(asked_kw), change_kw, -asked_kw)
        return np.asarray(np.minimum(change_kw, self.peak_kw - baseline_kw))

    def awaits_plan(self, now_s: float) -> bool:
        if self.plan:
            return False
        now = np.array([self.epoch_s + now_s])
        near = around(self.live_events(now_s), now, self.section.precool, self.section.recovery)
        return self.always or bool(near.any())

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
            times_s = event.start_s - utc_s, event.end_s - utc_s
            return strategy.Event(event.id, *times_s, event.shed_kw)

        return (
            told(max(under_way, key=lambda event: event.shed_kw, default=None)),
            told(min(coming, key=lambda event: event.start_s, default=None)),
        )

    def rebound_kw(self, estimate: Estimate) -> float:
        """However small a fleet is, it needs two units of room to recover in."""
        now_s = self.epoch_s + estimate.time_s
        ends_s = (event.end_s for event in self.events if event.end_s > event.start_s)
        if not any(0 <= now_s - end_s < _LONGEST_RECOVERY_S for end_s in ends_s):
            return math.inf
        least_kw = 2 * float(estimate.devices.power_kw.mean())
        return max(least_kw, self.section.rebound * estimate.rated_baseline_kw)

    @property
    def peak_kw(self) -> float:
        return self.section.peak_kw or math.inf
