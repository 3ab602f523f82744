"""When an event's intervals are: inherited, following one another, shifted, repeated or cut."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from controller.grid.orders import LAST_TIME_S, RefusedError, drawn_share
from controller.grid.v3.wire import NOW, Event, Interval

_QUARTER_S = 900.0


@dataclass(frozen=True)
class Slot:
    """An interval with its UTC times."""

    interval: Interval
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Timeline:
    """The `slots` of one round, which is repeated until `end_s` if that leaves time."""

    slots: tuple[Slot, ...] = ()
    end_s: float = -math.inf

    @cached_property
    def start_s(self) -> float:
        return min((slot.start_s for slot in self.slots), default=math.inf)

    @cached_property
    def round_s(self) -> float:
        return max((slot.end_s for slot in self.slots), default=0.0) - self.start_s

    def at(self, index: int) -> Slot | None:
        """Counted on through the rounds. None beyond the end."""
        if not self.slots:
            return None
        rounds, place = divmod(index, len(self.slots))
        slot, later_s = self.slots[place], rounds * self.round_s if rounds else 0.0
        # A sum of fractions of a second may leave a sliver at the end.
        if slot.start_s + later_s >= self.end_s - 1e-3:
            return None
        return replace(slot, start_s=slot.start_s + later_s, end_s=slot.end_s + later_s)

    def ahead(self, now_s: float, span_s: float) -> Iterator[Slot]:
        """All that is left of the present round, and the rounds that begin within `span_s`."""
        if not self.slots:
            return
        present = int(max(now_s - self.start_s, 0.0) // self.round_s)
        for rounds in itertools.count(present):
            begins_s = self.start_s + (rounds * self.round_s if rounds else 0.0)
            if begins_s >= self.end_s or (rounds > present and begins_s > now_s + span_s):
                return
            indices = range(rounds * len(self.slots), (rounds + 1) * len(self.slots))
            yield from (slot for slot in map(self.at, indices) if slot and slot.end_s > now_s)


def timeline_of(event: Event, heard_s: float, lot: str) -> Timeline:
    """`heard_s` is what "now" meant. The `lot` draws a random start. Raises RefusedError.

    An event that only asks for reports may leave out its intervals, which are then all alike.
    """
    usual = event.interval_period
    if event.duration == 0 or (usual.start == NOW and usual.duration == 0):
        return Timeline()
    if not event.intervals and usual.duration is None:
        return quarter_hours(heard_s, heard_s + (event.duration or math.inf))
    next_s = heard_s if usual.start == NOW else usual.start
    drawn, spread_s, slots = 2 * drawn_share(lot) - 1, usual.randomize_start or 0.0, []
    for interval in event.intervals or [Interval()]:
        period = interval.interval_period
        length_s = usual.duration if period.duration is None else period.duration
        if period.start == NOW:
            next_s = heard_s if next_s is None else next_s
        elif period.start is not None:
            next_s = period.start
        if next_s is None or length_s is None:
            missing = "start" if next_s is None else "duration"
            raise RefusedError(f"interval {interval.id} has no {missing}")
        spread_s = period.randomize_start or spread_s
        if math.isinf(spread_s):
            raise RefusedError("its randomizeStart has no end")
        if length_s and math.isfinite(next_s):
            start_s = next_s + round(drawn * abs(spread_s))
            if not 0 <= start_s < LAST_TIME_S:
                raise RefusedError(f"interval {interval.id} is too far from now")
            slots.append(Slot(interval, start_s, start_s + length_s))
        next_s += length_s
    if not slots:
        return Timeline()
    once = Timeline(tuple(slots))
    lasts_s = event.duration or (once.round_s if event.intervals else math.inf)
    return replace(once, end_s=once.start_s + lasts_s)


def quarter_hours(start_s: float, end_s: float) -> Timeline:
    """For reports on an event that names no intervals, or one without an end."""
    return Timeline((Slot(Interval(), start_s, start_s + _QUARTER_S),), end_s)
