"""Turn the reference into a power target."""

import math
from dataclasses import dataclass

from controller.config.schema import Reference
from controller.service.feeds import REGULATION_BOUND, Playback
from device_drivers.types import Snapshot
from planner.extrapolation import Extrapolator


@dataclass(frozen=True)
class Goal:
    """`ahead_kw` is the target for when a command sent now takes effect. Unknown is NaN."""

    target_kw: float
    ahead_kw: float
    baseline_kw: float
    capacity_kw: float


class Targets:
    """A power file is a schedule, so it is read ahead. A regulation signal never is."""

    def __init__(self, reference: Reference | None, playback: Playback | None) -> None:
        self._reference = reference
        self._schedule = playback if reference and reference.kind == "power" else None
        self._extrapolator = Extrapolator()

    def at(self, snapshot: Snapshot, baseline_kw: float, lead_s: float) -> Goal:
        reference = self._reference
        if reference is None:
            return Goal(math.nan, math.nan, baseline_kw, math.nan)
        value = float(snapshot.reference.value[0])
        baseline_kw = reference.baseline_kw or baseline_kw
        capacity_kw = reference.capacity_kw or (reference.capacity or math.nan) * abs(baseline_kw)
        if reference.kind == "power":
            ahead_kw = self._schedule.at(snapshot.time_s + lead_s) if self._schedule else value
            return Goal(
                value, value if math.isnan(ahead_kw) else ahead_kw, baseline_kw, capacity_kw
            )
        if not abs(value) <= REGULATION_BOUND:
            return Goal(math.nan, math.nan, baseline_kw, capacity_kw)
        signal = min(max(-value if reference.invert else value, -1.0), 1.0)
        ahead = self._extrapolator.ahead(snapshot.time_s, signal, lead_s)
        return Goal(
            baseline_kw + capacity_kw * signal,
            baseline_kw + capacity_kw * ahead,
            baseline_kw,
            capacity_kw,
        )
