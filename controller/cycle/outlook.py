"""The target, and what may be known of its future: schedules, prices, weather, never a signal."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from device_drivers.types import Floats
from planner.strategy import Event

_SIGNAL_HELD_S = 30.0
_SIGNAL_FADES_S = 180.0


@dataclass(frozen=True)
class Forecast:
    """`scheduled_kw` gives the certain part of the target at times on the service's clock, NaN
    where there is none. `signal_kw` is a regulation signal's present part, expected to fade."""

    now_s: float
    baseline_kw: float
    signal_kw: float
    is_certain: bool
    scheduled_kw: Callable[[Floats], Floats]
    outdoor_c: Callable[[float], float]
    price: Callable[[Floats], Floats] | None
    sign: float

    def targets_kw(self, ahead_s: Floats) -> Floats:
        certain_kw = self.scheduled_kw(self.now_s + ahead_s)
        fading = np.exp(-np.maximum(ahead_s - _SIGNAL_HELD_S, 0.0) / _SIGNAL_FADES_S)
        return (
            np.where(np.isnan(certain_kw), self.baseline_kw, certain_kw) + self.signal_kw * fading
        )

    def ambient_change_c(self, ahead_s: Floats) -> Floats:
        coarse_s = np.linspace(0.0, ahead_s.max(), 2 + int(ahead_s.max() // 900))
        outdoor_c = np.array([self.outdoor_c(self.now_s + in_s) for in_s in coarse_s.tolist()])
        return np.asarray(
            self.sign * np.interp(ahead_s, coarse_s, np.nan_to_num(outdoor_c - outdoor_c[0]))
        )

    def prices(self, ahead_s: Floats) -> Floats | None:
        if self.price is None:
            return None
        day = self.price(self.now_s + np.arange(0.0, 86400.0, 3600.0))
        day = day[~np.isnan(day)]
        if day.size < 2 or day.std() == 0:
            return None
        return np.asarray(
            np.nan_to_num((self.price(self.now_s + ahead_s) - day.mean()) / day.std())
        )


@dataclass(frozen=True)
class Target:
    """`target_kw` is asked for now. The strategy aims at `aim_kw`, within `tolerance_kw`, for when
    its commands take effect. Unknown is NaN, and `fault` says why if there should be a target."""

    target_kw: float
    aim_kw: float
    baseline_kw: float
    capacity_kw: float
    outlook: Forecast
    fault: str = ""
    tolerance_kw: float = 0.0
    thrifty: bool = False
    """It only saves money, so part of each write budget is kept for commitments."""
    local_time: datetime | None = None
    event: Event | None = None
    next_event: Event | None = None
    offset_c: float | None = None
    """An event asks for this fixed offset, so the strategy is not asked."""
    rebound_kw: float | None = None
    """In an event and its recovery, what a hand-back should draw above the baseline at most."""
