"""Each home's use when nothing was asked of it, which explains most of how homes differ."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.meters.homes import HomeLoads
from controller.inputs.times.stamps import DAY_S
from controller.reporting.markets.days import Calendar, Span
from controller.reporting.markets.readings import known_mean
from device_drivers.types import Floats

_LIKE_DAYS, _REACH_DAYS = 10, 60
_BEFORE_S = 3 * 3600.0
_LINGERS_S = 4 * 3600.0
"""A home's walls remember control for this long."""


class UsualUse:
    """`disturbed` are the spans in which any home may have been controlled."""

    def __init__(self, loads: HomeLoads, zone: ZoneInfo, disturbed: Sequence[Span]) -> None:
        self._loads = loads
        self._calendar = Calendar(zone, (loads.start_s - DAY_S, loads.end_s + DAY_S), None)
        self._disturbed_s = np.array(disturbed, dtype=float).reshape(-1, 2)
        self._disturbed_s[:, 1] += _LINGERS_S

    def covariates(self, span: Span, whole: Span) -> Floats:
        """For a `span` within `whole`, which runs from the pre-cooling to the end of the recovery.

        The columns are mean kW, the most telling first: in these hours of like days, in the hours
        before the pre-cooling, and in those hours of the like days.
        """
        opens_s = self._loads.interval_start_s(whole[0])
        before, days = (opens_s - _BEFORE_S, opens_s), self._like_days(whole)
        columns = [self._mean_on(days, span), self._mean_on([0], before)]
        return np.column_stack([*columns, self._mean_on(days, before)])

    def _like_days(self, whole: Span) -> list[int]:
        """How many days later each is: the nearest, with working days and others kept apart as far
        as there are enough."""
        day, loads = self._calendar.day(whole[0]), self._loads
        kind = self._calendar.kind(day, False)
        found = []
        for later in range(-_REACH_DAYS, _REACH_DAYS + 1):
            start_s, end_s = moved = self._moved(whole, later)
            if later and loads.start_s <= start_s and end_s <= loads.end_s and self._quiet(moved):
                found.append((self._calendar.kind(day + later, False) != kind, abs(later), later))
        return [later for *_, later in sorted(found)[:_LIKE_DAYS]]

    def _mean_on(self, days: Sequence[int], span: Span) -> Floats:
        spans = [moved for later in days if self._quiet(moved := self._moved(span, later))]
        means_kw = np.array([self._loads.mean_kw(*moved) for moved in spans])
        return known_mean(means_kw.reshape(len(spans), self._loads.size).T, np.ones(len(spans)))

    def _moved(self, span: Span, days: int) -> Span:
        """By the local clock. It is NaN where that skips the time."""
        if not days:
            return span
        wall_s = self._calendar.wall(np.array(span[:1])) + days * DAY_S
        start_s = float(self._calendar.utc(wall_s)[0])
        return start_s, start_s + span[1] - span[0]

    def _quiet(self, span: Span) -> bool:
        starts_s, ends_s = self._disturbed_s.T
        return not (np.isnan(span[0]) or ((starts_s < span[1]) & (span[0] < ends_s)).any())
