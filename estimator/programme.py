"""Learn when a device's weekly programme steps. Times are on the site's clock, since 1970."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from device_drivers.types import Bools, Floats, Ints

_DAY_S = 86400.0
_BLIND_S = 1200.0
"""Where a programme's steps are not known, our hold of it lasts this long before it is resumed."""
_LONGEST_HOLD_S, _SHORTEST_HOLD_S = 4 * 3600.0, 300.0
_CLOCKS_DIFFER_S = 120.0
_MOST_PERIODS = 80
_SLOT_S, _SLOTS, _DAYS_RECALLED, _TABLE_LASTS_S = 900.0, 96, 14, 6 * 3600.0


@dataclass
class Period:
    """The programme showed `value` at `start_s` and at `end_s`, and no other in between."""

    start_s: float
    end_s: float
    value: float


@dataclass
class Programme:
    periods: list[Period] = field(default_factory=list)
    is_in_view: bool = False
    _table: tuple[float, Floats] | None = field(default=None, compare=False, repr=False)

    def see(self, value: float, now_s: float) -> None:
        """Call it whenever `value` changes. It is NaN while the programme cannot be seen."""
        last = self.periods[-1] if self.periods else Period(-math.inf, -math.inf, math.nan)
        if self.is_in_view:
            last.end_s = now_s
        self.is_in_view = not math.isnan(value)
        if _same(value, last.value) and 0 <= now_s - last.end_s < _LONGEST_HOLD_S + _BLIND_S:
            last.end_s = now_s
        elif self.is_in_view:
            # A step that a hold hid from us was most likely at its usual time.
            start_s = min(self._steps_to(value, last.end_s, now_s), default=now_s)
            last.end_s = start_s if start_s < now_s else last.end_s
            self.periods = [*self.periods[-_MOST_PERIODS:], Period(start_s, now_s, value)]

    def stored(self) -> list[tuple[int, int, float]]:
        """Its periods, to the second."""
        return [
            (round(period.start_s), round(period.end_s), period.value) for period in self.periods
        ]

    def is_usual_step(self, value: float, now_s: float, late_s: float) -> bool:
        """Whether it stepped to this value on two earlier days, up to `late_s` from this time."""
        slack_s = late_s + _CLOCKS_DIFFER_S
        return len(list(self._steps_to(value, now_s - slack_s, now_s + slack_s))) >= 2

    def longest_hold_s(self, value: float, now_s: float) -> float:
        """How long we may hold the programme at its present `value` before a step may be due.

        If it stepped at 17:00 on earlier weekdays, a hold at 15:00 may last until 17:02.
        """
        ends_s = []
        for ago_s in _like_days_ago_s(now_s):
            starts_s = [period.start_s for period in self.periods[1:]] + [math.inf]
            for period, next_s in zip(self.periods, starts_s, strict=False):
                near = period.start_s - _BLIND_S <= now_s - ago_s <= period.end_s + _BLIND_S
                if near and _same(period.value, value):
                    ends_s.append(min(next_s + _CLOCKS_DIFFER_S, period.end_s + _BLIND_S) + ago_s)
        hold_s = min(ends_s) - now_s if ends_s else _BLIND_S
        return min(max(hold_s, _SHORTEST_HOLD_S), _LONGEST_HOLD_S)

    def usual_c(self, now_s: float) -> Floats:
        """Its median value in each of the `slots_of` a week; NaN where it has not been seen."""
        if not (self._table and 0 <= now_s - self._table[0] < _TABLE_LASTS_S):
            self._table = now_s, self._medians(now_s)
        return self._table[1]

    def _medians(self, now_s: float) -> Floats:
        periods = [(-math.inf, -math.inf, math.nan)]
        periods += [(period.start_s, period.end_s, period.value) for period in self.periods]
        starts_s, ends_s, values = np.array(periods).T
        ends_s[-1] = now_s if self.is_in_view else ends_s[-1]
        days = now_s // _DAY_S - np.arange(_DAYS_RECALLED)
        times_s = _DAY_S * days[:, None] + _SLOT_S * (np.arange(_SLOTS) + 0.5)
        latest = np.searchsorted(starts_s, times_s) - 1
        seen = np.where(times_s <= ends_s[latest], values[latest], np.nan)
        medians = []
        for alike in (seen[_is_workday(days)], seen[~_is_workday(days)]):
            middle = np.isfinite(alike).sum(axis=0) // 2
            medians.append(
                np.sort(alike, axis=0)[middle.clip(max=len(alike) - 1), np.arange(_SLOTS)]
            )
        return np.concatenate(medians)

    def _steps_to(self, value: float, from_s: float, to_s: float) -> Iterator[float]:
        """The times in this span at which it stepped to `value` on one of the last seven days."""
        for before, period in zip(self.periods, self.periods[1:], strict=False):
            if _same(period.value, value) and period.start_s - before.end_s < 2 * _BLIND_S:
                times_s = (period.start_s + days * _DAY_S for days in range(1, 8))
                yield from (time_s for time_s in times_s if from_s <= time_s <= to_s)


def slots_of(times_s: Floats) -> Ints:
    """Each time's quarter hour: 0 to 95 on a workday, and 96 to 191 on a weekend."""
    days, seconds = np.divmod(times_s, _DAY_S)
    return np.asarray(seconds // _SLOT_S + _SLOTS * ~_is_workday(days), dtype=int)


def coming_setpoints(
    setpoint_c: Floats, programmes: Mapping[int, Programme], now_s: float, times_s: Floats
) -> Floats:
    """With a column for each time. A set-point stays until its programme, if any, next steps."""
    coming_c = np.tile(setpoint_c[:, None], times_s.size)
    if not programmes:
        return coming_c
    rows = np.array(list(programmes))
    tables = np.array([programme.usual_c(now_s) for programme in programmes.values()])
    # A step that is just due may not have been seen yet.
    between_s = np.arange(now_s - _BLIND_S, max(times_s[-1], now_s) + _SLOT_S, _SLOT_S)
    usual_c = tables[:, slots_of(between_s)]
    has_stepped = np.abs(usual_c - usual_c[:, :1]) > 0.01
    known = np.maximum.accumulate(has_stepped, axis=1) & ~np.isnan(usual_c)
    latest = np.maximum.accumulate(known * np.arange(between_s.size), axis=1)
    usual_c[:, 0] = setpoint_c[rows]
    columns = np.searchsorted(between_s // _SLOT_S, times_s // _SLOT_S).clip(max=between_s.size - 1)
    coming_c[rows] = np.take_along_axis(usual_c, latest[:, columns], axis=1)
    return coming_c


def _is_workday(days: np.ndarray) -> Bools:
    return np.asarray((days + 3) % 7 < 5)  # 1970 began on a Thursday.


def _same(one_c: float, other_c: float) -> bool:
    return abs(one_c - other_c) < 0.01


def _like_days_ago_s(now_s: float) -> list[float]:
    """How long ago each similar day of the last week was. Weekdays are similar, and so are Saturday
    and Sunday."""
    is_workday = _is_workday(now_s // _DAY_S - np.arange(8.0)).tolist()
    return [days * _DAY_S for days in range(1, 8) if is_workday[days] == is_workday[0]]
