"""Which intervals each report of a descriptor covers, and when it is due."""

import bisect
import math
from dataclasses import dataclass, replace

from controller.grid.orders import RefusedError
from controller.grid.v3.listing import Heard
from controller.grid.v3.timeline import Slot, Timeline, quarter_hours
from controller.grid.v3.wire import ReportDescriptor

_MOST_INTERVALS = 3000
_WITHOUT_END = 2**31


@dataclass(frozen=True)
class Cadence:
    """Report 0 covers `size` intervals from the `first`, and each further one begins `step` later.
    Intervals that are `implied` are numbered by us."""

    timeline: Timeline
    implied: bool
    is_forecast: bool
    first: int
    size: int
    step: int
    count: int

    @staticmethod
    def of(heard: Heard, descriptor: ReportDescriptor, is_forecast: bool) -> "Cadence":
        timeline, implied = heard.timeline, not heard.event.intervals
        if timeline.round_s == math.inf:
            timeline = quarter_hours(max(timeline.start_s, heard.entry.heard_s), timeline.end_s)
            implied = True
        total = len(timeline.slots)
        step, size = descriptor.frequency, descriptor.num_intervals
        if size <= 0:
            size = step if step > 0 and descriptor.repeat != 1 else total
        step = step if step > 0 else size
        if size > _MOST_INTERVALS:
            raise RefusedError(f"it would have more than {_MOST_INTERVALS} intervals")
        if is_forecast:
            first = max(descriptor.start_interval, 0)
        elif descriptor.start_interval >= 0:
            first = descriptor.start_interval + 1 - size
        else:  # A single report comes at the end, and a series as soon as it can.
            first = (max(total, size) if descriptor.repeat == 1 else step) - size
        count = _WITHOUT_END if descriptor.repeat < 0 else descriptor.repeat
        return Cadence(timeline, implied, is_forecast, first, size, step, count if total else 0)

    def slots(self, number: int) -> list[Slot]:
        """Of one report."""
        first, slots = self.first + number * self.step, []
        for index in range(max(first, 0), first + self.size):
            if slot := self.timeline.at(index):
                interval = slot.interval
                interval = interval.model_copy(update={"id": index}) if self.implied else interval
                end_s = min(slot.end_s, self.timeline.end_s)
                slots.append(replace(slot, interval=interval, end_s=end_s))
        return slots

    def due_by(self, time_s: float) -> int:
        """How many reports are."""
        return bisect.bisect_right(range(self.count), time_s, key=self._due_s)

    def _due_s(self, number: int) -> float:
        """A history is due at its end. The first forecast is due at once, and the others as their
        time begins."""
        first = self.first + number * self.step
        if not (opening := self.timeline.at(max(first, 0))):
            return math.inf
        if self.is_forecast:
            return opening.start_s if number else -math.inf
        closing = self.timeline.at(first + self.size - 1)
        return min(closing.end_s if closing else math.inf, self.timeline.end_s)
