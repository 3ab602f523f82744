"""Turn the reference and the schedule into a power target."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from controller.config.feeds.series import Feeds, Playback
from controller.config.keys.feeds import Reference
from controller.config.keys.schema import Config
from controller.cycle.bias import BiasCorrection
from controller.cycle.estimate.estimation import Estimate
from controller.cycle.outlook import Forecast, Target
from controller.fleet.agreement import Turn
from controller.fleet.roster import Roster
from controller.inputs.series import REGULATION_BOUND
from device_drivers.types import Bools, Floats, Snapshot
from planner.strategies.extrapolation import Extrapolator
from planner.strategy import Event

_DEVICES_FOR_FULL_LEAD = 40
"""A smaller fleet looks less far ahead, as a wrong guess costs it a start that it cannot spare."""
_RECOVERED = 0.3
_WITHOUT_INTEGRAL = ("priority-stack", "smpc")


class Schedule(Protocol):
    def change_kw(self, now_s: float, times_s: Floats, baseline_kw: float) -> Floats:
        """What is planned on top of the baseline; NaN where the fleet is to be left alone."""

    def awaits_plan(self, now_s: float) -> bool:
        """Whether a plan is needed to say what is wanted now, and none has been made yet."""

    def firm_s(self, now_s: float) -> float:
        """The length of the event under way, during which the target must be met closely; or 0."""

    def events_at(self, now_s: float) -> tuple[Event | None, Event | None]:
        """The largest that is under way, and the next to begin."""

    def recovery_share(self, now_s: float) -> float | None:
        """How far above the baseline the fleet may draw; None unless an event has just ended."""

    def offset_c(self, now_s: float) -> float | None:
        """The fixed offset that an event calls for just now, in place of the strategy's wish."""

    def turn(self, now_s: float) -> Turn | None:
        """Each home's part in the call at hand, from its pre-cooling until after its recovery."""

    def homes_called_on(self, now_s: float) -> Bools | None:
        """Those of the groups that the events at hand are for; None if that is the whole site."""

    def limits_kw(self, now_s: float, ahead_s: float) -> Floats:
        """Each group's lowest limit from now until `ahead_s` later; infinite without one."""

    def group_sheds_kw(self, now_s: float) -> Floats:
        """Where events share the fleet's shed, each group's own part of it; NaN for no part."""

    def lined_up_s(self, now_s: float) -> float | None:
        """The start of the call at hand, if its homes have been given their roles."""

    @property
    def peak_kw(self) -> float:
        """Infinite without a limit."""


class Targets:
    """Works out each cycle's target.

    A power reference from a file is known in advance, so strategies may read ahead in it. They may
    never do so in a regulation signal. A regulation signal is added to the schedule; a power
    reference replaces it. An experiment's `playback` stands in for the site's own signal.
    """

    def __init__(
        self, config: Config, roster: Roster, feeds: Feeds, playback: Playback | None = None
    ) -> None:
        self._playback = playback
        self._reference, self._feeds, self._period_s = (
            config.reference,
            feeds,
            config.control.period,
        )
        power = config.reference is not None and config.reference.kind == "power"
        self._holds_power = power and config.control.strategy in _WITHOUT_INTEGRAL
        self._zone = ZoneInfo(config.site.timezone)
        self._sign = 1.0 if roster.cools else -1.0
        self._lead_share = min(roster.size / _DEVICES_FOR_FULL_LEAD, 1.0)
        self._extrapolator, self._bias = Extrapolator(), BiasCorrection(self._period_s)
        self._rebound = config.schedule.rebound

    def at(
        self,
        snapshot: Snapshot,
        estimate: Estimate,
        latency_s: float,
        schedule: Schedule | None,
        tracking: bool,
    ) -> Target:
        """`tracking` says whether the strategy decided in the last cycle."""
        unseen = float((estimate.prospects.late | estimate.devices.modulates).mean())
        latency_s += unseen * (estimate.acts_after_s - latency_s)
        lead_s = max(latency_s * self._lead_share, self._period_s)
        now_s, ratings_kw = snapshot.time_s, estimate.devices.power_kw
        homes = schedule.homes_called_on(now_s) if schedule and not self._reference else None
        if homes is not None and homes.any():
            estimate, ratings_kw = estimate.of_homes(homes), ratings_kw[homes]
        recovery_kw, ceiling_kw = self._recovery(estimate, schedule, tracking)
        target = self._asked(snapshot, estimate, lead_s, schedule, recovery_kw)
        measured_kw = estimate.measured_kw if tracking else math.nan
        if schedule and self._reference:
            capped_kw = np.minimum([target.target_kw, target.aim_kw], schedule.peak_kw).tolist()
            target = replace(target, target_kw=capped_kw[0], aim_kw=capped_kw[1])
        if self._holds_power:
            return self._bias.held(target, measured_kw, ratings_kw)
        if self._reference or not schedule:
            return target
        firm_s = schedule.firm_s(now_s)
        if firm_s or math.isfinite(ceiling_kw):
            target = replace(target, rebound_kw=_above_baseline_kw(estimate, self._rebound))
        target = replace(target, offset_c=schedule.offset_c(now_s))
        ceiling_kw = min(schedule.peak_kw, target.baseline_kw + ceiling_kw)
        return self._bias.corrected(target, firm_s, ceiling_kw, measured_kw, ratings_kw)

    def _recovery(
        self, estimate: Estimate, schedule: Schedule | None, tracking: bool
    ) -> tuple[float, float]:
        """What the rooms are to draw above the baseline after an event, or NaN if they have
        recovered, and the most that they may."""
        share = schedule.recovery_share(estimate.time_s) if schedule else None
        if share is None:
            return math.nan, math.inf
        owed_kw, ceiling_kw = estimate.houses.rebound_kw, _above_baseline_kw(estimate, share)
        if not (tracking and owed_kw > _RECOVERED * _above_baseline_kw(estimate, self._rebound)):
            return math.nan, ceiling_kw
        return min(owed_kw, ceiling_kw) if self._reference else ceiling_kw, ceiling_kw

    def _asked(
        self,
        snapshot: Snapshot,
        estimate: Estimate,
        lead_s: float,
        schedule: Schedule | None,
        recovery_kw: float,
    ) -> Target:
        reference, now_s = self._reference, snapshot.time_s
        value, capacity_kw = float(snapshot.reference.value[0]), math.nan
        if self._playback:
            value = self._playback.at(now_s)
        baseline_kw = estimate.baseline_kw
        if reference:
            own_kw = reference.baseline_kw or baseline_kw - estimate.other_kw
            baseline_kw = reference.baseline_kw or baseline_kw
            capacity_kw = reference.capacity_kw or (reference.capacity or math.nan) * abs(own_kw)
        scheduled_kw = self._scheduled(estimate, value, baseline_kw, schedule, recovery_kw)
        now_kw, ahead_kw = scheduled_kw(np.array([now_s, now_s + lead_s])).tolist()
        ahead_kw, signal_kw = now_kw if math.isnan(ahead_kw) else ahead_kw, 0.0
        regulating = reference is not None and reference.kind == "regulation"
        if reference and regulating:
            value = value if abs(value) <= REGULATION_BOUND else math.nan
            signal = float(np.clip(-value if reference.invert else value, -1.0, 1.0))
            ahead = (
                signal if math.isnan(signal) else self._extrapolator.ahead(now_s, signal, lead_s)
            )
            signal_kw = capacity_kw * ahead
            now_kw, ahead_kw = (baseline_kw if math.isnan(kw) else kw for kw in (now_kw, ahead_kw))
            now_kw, ahead_kw = now_kw + capacity_kw * signal, ahead_kw + signal_kw
        feeds = self._feeds
        outlook = Forecast(
            now_s,
            baseline_kw,
            signal_kw,
            not regulating,
            scheduled_kw,
            feeds.outdoor_c,
            feeds.price,
            self._sign,
        )
        fault = self._fault(reference, snapshot) if reference and math.isnan(value) else ""
        ahead_kw = math.nan if math.isnan(now_kw) else ahead_kw
        event, next_event = schedule.events_at(now_s) if schedule else (None, None)
        return Target(
            now_kw,
            ahead_kw,
            baseline_kw,
            capacity_kw,
            outlook,
            fault,
            local_time=datetime.fromtimestamp(feeds.epoch_s + now_s, self._zone),
            event=event,
            next_event=next_event,
        )

    def _fault(self, reference: Reference, snapshot: Snapshot) -> str:
        """Why there is no signal to follow, for the alarm."""
        source = reference.topic or reference.file or "the trial's signal"
        value, age_s = float(snapshot.reference.value[0]), float(snapshot.reference.age_s[0])
        if self._playback:
            value = self._playback.at(snapshot.time_s)
        if not math.isnan(value):
            wrong = f"the grid signal from {source} is {value:.4g}, outside -1 to 1"
            remedy = 'Check its scale; a target in kW needs kind = "power"'
        elif not reference.link:
            wrong = f"{source} has no grid signal for this time"
            remedy = "See whether it has ended or has a gap"
        else:
            lately = f"for {age_s:.0f} s" if math.isfinite(age_s) else "yet"
            wrong = f"no usable grid signal on {source} {lately}"
            remedy = "Check its sender, and the topic under [reference]"
        return f"{wrong}; the fleet is handed back. {remedy}"

    def _scheduled(
        self,
        estimate: Estimate,
        value: float,
        baseline_kw: float,
        schedule: Schedule | None,
        recovery_kw: float,
    ) -> Callable[[Floats], Floats]:
        """The part of the target that is known in advance, as a function of time. A schedule's
        target is never below the other loads, as the fleet cannot draw less than nothing."""
        playback, now_s = self._playback or self._feeds.playback, estimate.time_s
        if self._reference and self._reference.kind == "power":
            return playback.over if playback else lambda times_s: np.full(times_s.size, value)
        if schedule is None:
            return lambda times_s: np.full(times_s.size, np.nan)

        def scheduled_kw(times_s: Floats) -> Floats:
            change_kw = schedule.change_kw(now_s, times_s, baseline_kw)
            change_kw = np.where(np.isnan(change_kw), recovery_kw, change_kw)
            return np.asarray(np.maximum(baseline_kw + change_kw, estimate.other_kw))

        return scheduled_kw


def _above_baseline_kw(estimate: Estimate, share: float) -> float:
    """This share of the baseline, but at least two units' power. In a fleet of five, a share alone
    might not let one more unit run."""
    return max(2 * float(estimate.devices.power_kw.mean()), share * estimate.rated_baseline_kw)
