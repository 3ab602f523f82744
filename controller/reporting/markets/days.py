"""Local days, numbered from 1970: their kinds, their clock changes and their wall-clock times."""

import bisect
import functools
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from dateutil.relativedelta import MO, TH, relativedelta

from controller.inputs.times.stamps import DAY_S
from device_drivers.types import Floats

Span = tuple[float, float]
WEEKDAYS = "weekdays"

_EPOCH = date(1970, 1, 1)
_SATURDAY, _SUNDAY = 5, 6


def day_number(day: date) -> int:
    return (day - _EPOCH).days


def date_of(day: int) -> date:
    return _EPOCH + timedelta(days=day)


@functools.cache
def nerc_holidays(year: int) -> frozenset[date]:
    """One that falls on a Sunday moves to the Monday; one on a Saturday stays."""
    fixed = (date(year, 1, 1), date(year, 7, 4), date(year, 12, 25))
    return frozenset(
        [
            *(day + timedelta(days=day.weekday() == _SUNDAY) for day in fixed),
            date(year, 5, 31) + relativedelta(weekday=MO(-1)),
            date(year, 9, 1) + relativedelta(weekday=MO(1)),
            date(year, 11, 1) + relativedelta(weekday=TH(4)),
        ]
    )


class Calendar:
    """Knows the clock changes within `span`. Wall times are in seconds since 1970."""

    def __init__(self, zone: ZoneInfo, span: Span, holidays: Iterable[date] | None) -> None:
        def offset_s(epoch_s: int) -> float:
            return (
                datetime.fromtimestamp(epoch_s, zone).utcoffset() or timedelta()
            ).total_seconds()

        changes_s, offsets_s = [], [offset_s(int(span[0]))]
        for start_s in range(int(span[0]), int(span[1]), DAY_S):
            if (after_s := offset_s(start_s + DAY_S)) != offsets_s[-1]:
                seconds = range(start_s, start_s + DAY_S)
                at = bisect.bisect(seconds, False, key=lambda s: offset_s(s) != offsets_s[-1])
                changes_s.append(start_s + at)
                offsets_s.append(after_s)
        self._changes_s: Floats = np.array(changes_s, dtype=float)
        self._offsets_s: Floats = np.array(offsets_s)
        self._holidays = None if holidays is None else frozenset(holidays)
        self.clock_changes = {self.day(change_s) for change_s in changes_s}

    def wall(self, epoch_s: Floats) -> Floats:
        return epoch_s + self._offsets_s[np.searchsorted(self._changes_s, epoch_s, side="right")]

    def utc(self, wall_s: Floats) -> Floats:
        """The first of a time that is repeated, and NaN for one that is skipped."""
        at = np.searchsorted(self._changes_s + self._offsets_s[:-1], wall_s, side="right")
        epoch_s = wall_s - self._offsets_s[at]
        return np.where(np.abs(self.wall(epoch_s) - wall_s) < 1, epoch_s, np.nan)

    def day(self, epoch_s: float) -> int:
        return int(self.wall(np.array([epoch_s]))[0] // DAY_S)

    def days(self, span: Span) -> range:
        """A span that ends at midnight does not touch the next day."""
        return range(self.day(span[0]), self.day(span[1] - 1e-4) + 1)

    def kind(self, day: int, saturdays_apart: bool) -> str:
        """The name of the days that are like this one."""
        dated = date_of(day)
        holiday = dated in (nerc_holidays(dated.year) if self._holidays is None else self._holidays)
        if dated.weekday() < _SATURDAY and not holiday:
            return WEEKDAYS
        if not saturdays_apart:
            return "weekend days and holidays"
        return "Sundays and holidays" if holiday or dated.weekday() == _SUNDAY else "Saturdays"
