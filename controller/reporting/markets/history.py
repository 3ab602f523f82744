"""The hours of one event, and the same hours by the clock on each day before it.

Arrays have a row for each day, counted back from the event's, and a column for each interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from controller.inputs.times.stamps import DAY_S
from controller.reporting.markets.days import Calendar, Span, day_number
from controller.reporting.markets.readings import Readings
from device_drivers.types import Floats


@dataclass(frozen=True)
class Hours:
    middles_s: Floats
    lengths_s: Floats
    kw: Floats


@dataclass(frozen=True)
class Baseline:
    """One day's baseline. `rows` are the days that it was made from; `kw` is None without one."""

    kw: Floats | None
    rows: Sequence[int] = ()
    adjustment: float | None = None
    note: str = ""


class History:
    """What was metered, and when the load was not its usual self."""

    def __init__(
        self,
        readings: Readings,
        calendar: Calendar,
        events: Sequence[Span],
        disturbed: Sequence[Span],
        excluded: Sequence[date],
    ) -> None:
        self.readings, self.calendar = readings, calendar
        self.events, self.disturbed = events, disturbed
        self.excluded = {day_number(day) for day in excluded}
        controlled = [*events, *disturbed]
        self._controlled_s = np.array(sorted(controlled), dtype=float).reshape(-1, 2)
        self.event_days = {
            day
            for start_s, end_s in controlled
            for day in calendar.days(
                (max(start_s, readings.start_s - DAY_S), min(end_s, readings.end_s + DAY_S))
            )
        }

    def hours(self, spans: Sequence[Span], days_back: int) -> Hours:
        edges = [self.readings.edges(span) for span in spans]
        lengths_s = np.concatenate([[], *map(np.diff, edges)])
        first_day_s = np.concatenate([[], *(edges_s[:-1] for edges_s in edges)]) + lengths_s / 2
        back_s = DAY_S * np.arange(days_back + 1.0)[:, None]
        middles_s = self.calendar.utc(self.calendar.wall(first_day_s) - back_s)
        middles_s[0] = first_day_s
        return Hours(middles_s, lengths_s, self.readings.at(middles_s))

    def under_control(self, hours: Hours) -> list[bool]:
        """For each day, whether these hours meet an event or other control."""
        starts_s, ends_s = self._controlled_s.T
        latest_end_s = np.concatenate([[-np.inf], np.maximum.accumulate(ends_s)])
        begun = np.searchsorted(starts_s, hours.middles_s + hours.lengths_s / 2)
        meets = latest_end_s[begun] > hours.middles_s - hours.lengths_s / 2
        return [bool(row.any()) for row in meets]

    def touching(self, days: set[int], spans: Sequence[Span], days_back: int) -> list[bool]:
        """For each day, whether the spans, moved back to it, touch one of `days`."""
        spanned = {day for span in spans for day in self.calendar.days(span)}
        return [any(day - row in days for day in spanned) for row in range(days_back + 1)]

    def on_event_days(self, span: Span, days_back: int) -> list[bool]:
        return self.touching(self.event_days | set(self.calendar.days(span)), [span], days_back)

    def kinds(self, span: Span, days_back: int, saturdays_apart: bool) -> list[str]:
        """An event belongs to the day on which it starts."""
        day = self.calendar.day(span[0])
        return [self.calendar.kind(day - row, saturdays_apart) for row in range(days_back + 1)]
