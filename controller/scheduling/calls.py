"""Events as residents meet them: those that touch or overlap are one call on the homes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from controller.config.keys.events import ScheduleSection
from db.events import Event
from device_drivers.types import Floats

_SETTLES_S = 900.0


@dataclass(frozen=True)
class Call:
    """Events that touch or overlap, such as 14:00 to 16:00 and 16:00 to 17:00.

    Times are UTC seconds. Pre-cooling may begin at `opens_s`, and the recovery ends at `closes_s`.
    """

    events: tuple[Event, ...]
    opens_s: float
    start_s: float
    end_s: float
    closes_s: float

    @property
    def cooled_s(self) -> float:
        """When pre-cooling ends: up to 15 minutes before the start, since units that have just
        started cannot be stopped, and inverters take minutes to slow down."""
        return self.start_s - min((self.start_s - self.opens_s) / 4, _SETTLES_S)

    def overlaps(self, start_s: float, end_s: float) -> bool:
        return start_s < self.end_s and self.start_s < end_s

    @property
    def group_names(self) -> set[str | None]:
        """None stands for the site."""
        return {event.group_name for event in self.events}

    def groups_at(self, time_s: float) -> set[str | None]:
        """The groups of the events under way. Before the call, those of its first events; when none
        is under way, those of all its events."""
        time_s = max(time_s, self.start_s)
        under_way = {e.group_name for e in self.events if e.start_s <= time_s < e.end_s}
        return under_way or self.group_names

    def asked_kw(self, times_s: Floats) -> Floats:
        """The shed asked for at each time: NaN for none, and infinite where an event names no
        power.

        Requests for different groups add up, and count toward the site's. So 10 kW and 15 kW in two
        groups, with 20 kW for the site, come to 25 kW.
        """
        of_groups = [self.asked_of(name, times_s) for name in self.group_names - {None}]
        asked_kw = self.asked_of(None, times_s)
        if of_groups:
            summed_kw = np.where(np.isnan(of_groups).all(axis=0), np.nan, np.nansum(of_groups, 0))
            asked_kw = np.fmax(asked_kw, summed_kw)
        return asked_kw

    def asked_of(self, group_name: str | None, times_s: Floats) -> Floats:
        """The largest request for just this group at each time."""
        asked_kw = np.full(times_s.size, np.nan)
        for event in (event for event in self.events if event.group_name == group_name):
            during = (times_s >= event.start_s) & (times_s < event.end_s)
            power_kw = math.inf if event.asked_kw is None else event.asked_kw
            asked_kw[during] = np.fmax(asked_kw[during], power_kw)
        return asked_kw

    def offset_c(self, time_s: float) -> float | None:
        """The largest fixed offset that is asked for at this time."""
        during = (event for event in self.events if event.start_s <= time_s < event.end_s)
        return max((event.offset_c for event in during if event.offset_c), default=None)


def calls_of(events: Iterable[Event], section: ScheduleSection) -> list[Call]:
    """Join events into calls, in order of time. A call's pre-cooling cannot begin before the
    previous call has ended."""
    chains: list[list[Event]] = []
    end_s = -math.inf
    for event in sorted(events, key=lambda event: event.start_s):
        if event.end_s <= event.start_s:
            continue
        if event.start_s > end_s:
            chains.append([])
        chains[-1].append(event)
        end_s = max(end_s, event.end_s)
    calls, last_end_s = [], -math.inf
    for chain in chains:
        start_s, end_s = chain[0].start_s, max(event.end_s for event in chain)
        opens_s = max(start_s - section.precool, last_end_s)
        calls.append(Call(tuple(chain), opens_s, start_s, end_s, end_s + section.recovery))
        last_end_s = end_s
    return calls
