"""Numbers, counts and times as the reports write them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

UNKNOWN = "–"
_MOST_NAMED = 5


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    """What rounds to zero has no minus sign."""
    return UNKNOWN if value is None else f"{value:z,.{digits}f} {unit}".rstrip()


def percent(share: float | None, digits: int = 0) -> str:
    return UNKNOWN if share is None else number(100 * share, digits, "%")


def counted(count: int, noun: str) -> str:
    """As "1 room" or "3 rooms"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """As "a, b and c", or the first five "and 7 more"."""
    if len(names) > _MOST_NAMED:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


@dataclass(frozen=True)
class WallClock:
    """Writes the log's UTC milliseconds as local dates and times."""

    zone: tzinfo
    twelve_hour: bool = False

    def day(self, time_ms: float) -> str:
        moment = self._moment(time_ms)
        if self.twelve_hour:
            return f"{moment:%a}, {moment:%b} {moment.day}, {moment.year}"
        return f"{moment:%a} {moment.day} {moment:%b} {moment.year}"

    def time(self, time_ms: float) -> str:
        moment = self._moment(time_ms)
        if self.twelve_hour:
            return f"{moment.hour % 12 or 12}:{moment:%M} {'AM' if moment.hour < 12 else 'PM'}"
        return f"{moment:%H:%M}"

    def moment(self, time_ms: float) -> str:
        return f"{self.day(time_ms)}, {self.time(time_ms)}"

    def days(self, start_ms: float, end_ms: float) -> str:
        """A span that ends at midnight does not reach into the next day."""
        first, last = self.day(start_ms), self.day(max(start_ms, end_ms - 1))
        return first if first == last else f"{first} to {last}"

    def span(self, start_ms: float, end_ms: float) -> str:
        if self.days(start_ms, end_ms) != self.day(start_ms):
            return f"{self.moment(start_ms)} to {self._end(end_ms, dated=True)}"
        return f"{self.moment(start_ms)} to {self._end(end_ms, dated=False)}"

    def zone_name(self, time_ms: float) -> str:
        return f"{self._moment(time_ms):%Z}"

    def offset_ms(self, time_ms: float) -> float:
        """How far the local clock is ahead of UTC."""
        offset = self._moment(time_ms).utcoffset()
        return 1000 * offset.total_seconds() if offset else 0.0

    def _end(self, end_ms: float, dated: bool) -> str:
        if self.day(end_ms) == self.day(end_ms - 1):
            return self.moment(end_ms) if dated else self.time(end_ms)
        return f"{self.day(end_ms - 1)}, midnight" if dated else "midnight"

    def _moment(self, time_ms: float) -> datetime:
        return datetime.fromtimestamp(time_ms / 1000, self.zone)
