"""Numbers, counts and times as the reports write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

UNKNOWN = "–"
_MOST_NAMED = 5
_MINUTE_MS = 60_000
_BEFORE_UNIT = re.compile(r"(?<=\d) (?=%|°|kW|±)|(?<=±) ")


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    """What rounds to zero has no minus sign."""
    return UNKNOWN if value is None else f"{value:z,.{digits}f} {unit}".rstrip()


def percent(share: float | None, digits: int = 0) -> str:
    return UNKNOWN if share is None else number(100 * share, digits, "%")


def unbroken(text: str) -> str:
    """So that no line ends between a number and its unit."""
    return _BEFORE_UNIT.sub("\u00a0", text)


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
        """A span that ends at 00:00 does not reach into the next day."""
        first, last = self.day(start_ms), self.day(max(start_ms, end_ms - _MINUTE_MS))
        return first if first == last else f"{first} to {last}"

    def span(self, start_ms: float, end_ms: float) -> str:
        last_day = self.day(max(start_ms, end_ms - _MINUTE_MS))
        end = self.time(end_ms) if last_day == self.day(end_ms) else "midnight"
        if last_day != self.day(start_ms):
            end = f"{last_day}, {end}"
        return f"{self.moment(start_ms)} to {end}"

    def zone_name(self, time_ms: float) -> str:
        return f"{self._moment(time_ms):%Z}"

    def offset_ms(self, time_ms: float) -> float:
        """How far the local clock is ahead of UTC."""
        offset = self._moment(time_ms).utcoffset()
        return 1000 * offset.total_seconds() if offset else 0.0

    def _moment(self, time_ms: float) -> datetime:
        return datetime.fromtimestamp(time_ms / 1000, self.zone)
