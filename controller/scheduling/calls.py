"""Events as residents meet them: those that touch or overlap are one call on the homes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from controller.config.schema import ScheduleSection
from db.events import Event
from device_drivers.types import Floats

_SETTLES_S = 900.0


@dataclass(frozen=True)
class Call:
    """In UTC seconds. Pre-cooling may begin when it `opens`, and the recovery is over when it
    `closes`."""

    events: tuple[Event, ...]
    opens_s: float
    start_s: float
    end_s: float
    closes_s: float

    @property
    def cooled_s(self) -> float:
        """Pre-cooling ends early, since units that have just started cannot be stopped, and
        inverters take minutes to slow down."""
        return self.start_s - min((self.start_s - self.opens_s) / 4, _SETTLES_S)

    def overlaps(self, start_s: float, end_s: float) -> bool:
        return start_s < self.end_s and self.start_s < end_s

    def asked_kw(self, times_s: Floats) -> Floats:
        """The largest request at each time: NaN for none, and infinite where it names no power."""
        asked_kw = np.full(times_s.size, np.nan)
        for event in self.events:
            during = (times_s >= event.start_s) & (times_s < event.end_s)
            power_kw = math.inf if event.asked_kw is None else event.asked_kw
            asked_kw[during] = np.fmax(asked_kw[during], power_kw)
        return asked_kw

    def offset_c(self, time_s: float) -> float | None:
        """The largest fixed offset that is asked for at this time."""
        during = (event for event in self.events if event.start_s <= time_s < event.end_s)
        return max((event.offset_c for event in during if event.offset_c), default=None)


def calls_of(events: Iterable[Event], section: ScheduleSection) -> list[Call]:
    """In order of time. Pre-cooling for one waits for the end of the one before."""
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
