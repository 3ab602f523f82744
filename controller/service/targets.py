"""Turn the reference and the schedule into a power target."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from controller.config.schema import Reference
from controller.inputs.series import REGULATION_BOUND
from controller.service.feeds import Feeds
from controller.service.outlook import Forecast
from device_drivers.types import Floats, Snapshot
from planner.extrapolation import Extrapolator


class Schedule(Protocol):
    def change_kw(self, times_s: Floats, baseline_kw: float) -> Floats:
        """What is planned on top of the baseline; NaN where the fleet is to be left alone."""

    def is_firm(self, now_s: float) -> bool:
        """Whether a commitment depends on meeting it closely just now."""

    def ceiling_kw(self, now_s: float, baseline_kw: float) -> float:
        """The peak limit or the rebound limit; infinite without one."""


@dataclass(frozen=True)
class Goal:
    """`ahead_kw` is the target for when a command sent now takes effect. Unknown is NaN.

    `fault` says why there is no target, if there should be one. A `scheduled` target comes from
    the schedule alone. Unless it is `firm`, it only saves money and is not worth many writes.
    """

    target_kw: float
    ahead_kw: float
    baseline_kw: float
    capacity_kw: float
    outlook: Forecast
    fault: str = ""
    scheduled: bool = False
    firm: bool = True
    ceiling_kw: float = math.inf


class Targets:
    """A power file is a schedule, so it is read ahead. A regulation signal never is.

    A regulation signal rides on the schedule; a power reference replaces it.
    """

    def __init__(self, reference: Reference | None, feeds: Feeds, sign: float) -> None:
        self.schedule: Schedule | None = None
        self._reference, self._feeds, self._sign = reference, feeds, sign
        self._extrapolator = Extrapolator()

    def at(self, snapshot: Snapshot, baseline_kw: float, lead_s: float) -> Goal:
        reference, now_s = self._reference, snapshot.time_s
        value, capacity_kw = float(snapshot.reference.value[0]), math.nan
        if reference:
            baseline_kw = reference.baseline_kw or baseline_kw
            capacity_kw = reference.capacity_kw or (reference.capacity or math.nan) * abs(
                baseline_kw
            )
        scheduled_kw = self._scheduled(value, baseline_kw)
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
        fault = (
            "it is missing, stale, out of range or over" if reference and math.isnan(value) else ""
        )
        ahead_kw = math.nan if math.isnan(now_kw) else ahead_kw
        goal = Goal(now_kw, ahead_kw, baseline_kw, capacity_kw, outlook, fault)
        if reference or not self.schedule:
            return goal
        ceiling_kw = self.schedule.ceiling_kw(now_s, baseline_kw)
        return replace(
            goal, scheduled=True, firm=self.schedule.is_firm(now_s), ceiling_kw=ceiling_kw
        )

    def _scheduled(self, value: float, baseline_kw: float) -> Callable[[Floats], Floats]:
        playback, schedule = self._feeds.playback, self.schedule
        if self._reference and self._reference.kind == "power":
            return playback.over if playback else lambda times_s: np.full(times_s.size, value)
        if schedule:
            return lambda times_s: baseline_kw + schedule.change_kw(times_s, baseline_kw)
        return lambda times_s: np.full(times_s.size, np.nan)
